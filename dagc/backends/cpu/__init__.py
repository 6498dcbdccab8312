"""The Numba back end: tiles, run in a cache-friendly order, with one sample in each vector lane."""
