"""The tables from which kernels read a reference system's lines. An on-site interaction has the faster
layout."""
