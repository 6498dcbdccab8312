"""Configurations grown as random trees of branches, and their exact density.

The last vertex is the root. Integrands do not change under translation, so only separations matter.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dagc.arrays import Array
from dagc.hubbard.grid import locate, separation
from dagc.native.jit import inline, jit
from dagc.native.simd import advance, opaque, pointer, registers
from dagc.sampling.branches import TIME_BINS, Table
from dagc.sampling.integrand import Points

_MOST, _MOST_LINKS = 32, 32**2  # vertices: more than a model may ask for
Pointer = Any  # into a configuration: to a site's four numbers, or to the times


@inline
def _hang(table: Table, sites: Pointer, times: Pointer, child: int, parent: int, uniform: Pointer) -> int:
    """Draw a branch from two uniform numbers, and return its group."""
    orbitals, _, cells, _ = table.density.shape
    site, origin, size = advance(sites, 4 * child), advance(sites, 4 * parent), pointer(table.size)
    # Held below 1, the number cannot round up into the next orbital's part of the table.
    index = np.uint64(locate(table.cumulative, origin[3] + min(uniform[0], 1 - 1e-15)))
    k = np.intp(index % np.uint64(TIME_BINS))
    step = advance(
        pointer(table.steps), 4 * (np.intp(index // np.uint64(TIME_BINS)) - origin[3] * orbitals * cells)
    )
    for axis in range(3):
        place = origin[axis] + step[axis] - size[axis]
        site[axis] = place + (size[axis] & (place >> 63))
    site[3] = step[3]
    edges = pointer(table.time.edges)
    time = times[parent] + edges[k] + uniform[1] * (edges[k + 1] - edges[k])
    times[child] = time - edges[TIME_BINS] * (time >= edges[TIME_BINS])
    return pointer(table.group)[index]


@inline
def _branches(table: Table, sites: Pointer, times: Pointer, i: int, j: int) -> tuple[float, float]:
    """The densities of vertex i hanging on j, and of j on i. The table is even in time."""
    orbitals, _, cells, _ = table.density.shape
    a, b, size = advance(sites, 4 * i), advance(sites, 4 * j), pointer(table.size)
    density = advance(pointer(table.density), locate(table.time, abs(times[i] - times[j])))
    return (
        density[((b[3] * orbitals + a[3]) * cells + separation(a, b, size)) * TIME_BINS],
        density[((a[3] * orbitals + b[3]) * cells + separation(b, a, size)) * TIME_BINS],
    )


@inline
def _configuration(sites: Array, times: Array, sample: int) -> tuple[Pointer, Pointer]:
    first = sample * times.shape[1]
    return advance(pointer(sites), 4 * first), advance(pointer(times), first)


@jit
def _grow(table: Table, uniform: Array, sites: Array, times: Array, groups: Array) -> None:
    """A uniform Pruefer sequence is a uniform tree. Decoding it removes leaves, so hang them in reverse."""
    n = times.shape[1]
    parents, leaves, later = registers(0, _MOST), registers(0, _MOST), registers(0, _MOST)
    for sample in range(len(times)):
        u, (own, when) = advance(pointer(uniform), 3 * (n - 1) * sample), _configuration(sites, times, sample)
        # Sets of vertices are bits; later[k] has those that are parents from step k on.
        parents[n - 2], later[n - 2], removed = n - 1, 1 << (n - 1), 0
        for k in range(n - 3, -1, -1):
            parents[k] = int(u[3 * k] * n)
            later[k] = later[k + 1] | 1 << parents[k]
        for k in range(n - 1):
            leaves[k] = trailing_zeros(~(later[k] | removed))
            removed |= 1 << leaves[k]
        own[4 * n - 1] = int(u[3 * (n - 2)] * len(table.density))
        for k in range(n - 2, -1, -1):
            groups[sample, k] = _hang(table, own, when, leaves[k], parents[k], advance(u, 3 * k + 1))


def draw(table: Table, order: int, count: int, rng: np.random.Generator) -> tuple[Points, Array]:
    """Independent configurations, and the group of each of their branches."""
    points = Points(np.zeros((count, order, 4), np.int32), np.zeros((count, order)))
    groups = np.empty((count, order - 1), np.int32)
    _grow(table, rng.random((count, order - 1, 3)), *points, groups)
    return points, groups


@jit
def density(table: Table, sites: Array, times: Array) -> Array:
    """The density of `draw`: by the matrix-tree theorem, a minor of the Laplacian over n^(n-2).

    Each pivot is formed as the sum of its row, as Grassmann, Taksar and Heyman do for Markov chains.
    Nothing is subtracted, so the result is accurate however weakly two clusters are linked.
    """
    n, result = times.shape[1], np.empty(len(times))
    link, trees = registers(0.0, _MOST_LINKS), len(table.density) * float(n) ** (n - 2)
    for sample in range(len(times)):
        own, when = _configuration(sites, times, sample)
        for i in range(n):
            for j in range(i):
                link[i * n + j], link[j * n + i] = _branches(table, own, when, i, j)
            link[i * n + i] = 0.0
        product = 1 / trees
        for k in range(n - 1):
            row, pivot = advance(link, k * n), 0.0
            j = k + 1
            while j < n:  # too short to gain from the unrolling that a range would get
                pivot, j = pivot + row[j], opaque(j + 1)
            product, inverse = product * pivot, 1 / pivot
            for i in range(k + 1, n - 1):
                other = advance(link, i * n)
                share, j = other[k] * inverse, k + 1
                while j < n:
                    other[j], j = other[j] + share * row[j], opaque(j + 1)
        result[sample] = product
    return result


@inline
def _pull(table: Table, sites: Pointer, times: Pointer, order: int, vertex: int) -> float:
    total = 0.0
    for parent in range(order):
        if parent != vertex:
            total += _branches(table, sites, times, vertex, parent)[0]
    return total


@jit
def rehang(table: Table, uniform: Array, vertex: int, sites: Array, times: Array) -> Array:
    """Move one vertex of each configuration onto a random other. Returns the Hastings factors."""
    n, factors = times.shape[1], np.empty(len(times))
    for sample in range(len(times)):
        u, (own, when) = advance(pointer(uniform), 3 * sample), _configuration(sites, times, sample)
        back = _pull(table, own, when, n, vertex)
        _hang(table, own, when, vertex, (vertex + 1 + int(u[0] * (n - 1))) % n, advance(u, 1))
        factors[sample] = back / _pull(table, own, when, n, vertex)
    return factors
