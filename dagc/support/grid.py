"""Uneven intervals on a line, and a constant-time search for the one that holds a point."""

from typing import NamedTuple

import numpy as np

from dagc.support.arrays import Array
from dagc.support.jit import inline


class Grid(NamedTuple):
    edges: Array  # rising from 0
    guide: Array  # for each of some equal steps, the interval that holds its start
    steps_per_unit: float


def make_grid(edges: Array) -> Grid:
    steps = 4 * len(edges)
    # Started a little early, the search need only go up, whatever the rounding.
    starts = (np.arange(steps + 1) - 1e-6) * (edges[-1] / steps)
    guide = np.clip(np.searchsorted(edges, starts, side="right") - 1, 0, len(edges) - 2)
    return Grid(edges, guide.astype(np.int32), steps / edges[-1])


@inline
def locate(grid: Grid, x: float) -> int:
    """The interval of ``x``, which must lie between the first edge and the last."""
    k = grid.guide[int(x * grid.steps_per_unit)]
    while k < len(grid.edges) - 2 and x >= grid.edges[k + 1]:
        k += 1
    return k


@inline
def separation(sites: Array, i: int, j: int, size: Array) -> int:
    """The row-major index of the cell of site ``i`` as seen from that of site ``j``, on a torus."""
    index = 0
    for axis in range(3):
        step = sites[i, axis] - sites[j, axis]
        index = index * size[axis] + (step + size[axis] if step < 0 else step)
    return index
