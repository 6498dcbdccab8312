"""From the terms of a series to its sum."""
