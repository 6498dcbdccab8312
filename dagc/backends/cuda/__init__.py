"""The CUDA back end: a plan of launches, captured once as a CUDA graph and replayed."""
