"""Uneven intervals on a line, and a constant-time search for the one that holds a point."""

from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.native.jit import inline
from dagc.native.simd import pointer


class Grid(NamedTuple):
    edges: Array  # rising from 0
    guide: Array  # for each of some equal steps, the interval that holds its start
    steps_per_unit: float


def make_grid(edges: Array) -> Grid:
    steps = 4 * len(edges) + 2048  # so fine that the search seldom moves, and its branch is predicted
    # Started a little early, the search need only go up, whatever the rounding.
    starts = (np.arange(steps + 1) - 1e-6) * (edges[-1] / steps)
    guide = np.clip(np.searchsorted(edges, starts, side="right") - 1, 0, len(edges) - 2)
    return Grid(edges, guide.astype(np.int32), steps / edges[-1])


@inline
def locate(grid: Grid, x: float) -> int:
    """The interval of ``x``, which must lie between the first edge and the last."""
    k, edges = pointer(grid.guide)[int(x * grid.steps_per_unit)], pointer(grid.edges)
    while x >= edges[k + 1] and k < len(grid.edges) - 2:
        k += 1
    return k


@inline
def separation(site: Any, origin: Any, size: Any) -> int:
    """The row-major index of the cell of ``site`` as seen from that of ``origin``, on a torus."""
    index = 0
    for axis in range(3):
        step = site[axis] - origin[axis]
        index = index * size[axis] + step + (size[axis] & (step >> 63))
    return index
