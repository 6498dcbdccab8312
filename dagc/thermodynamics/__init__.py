"""The equation of state, and the fit of a trap. It reads results, and samples nothing."""
