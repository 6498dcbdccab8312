"""Configurations grown as random trees of branches, and their exact density.

The last vertex is the root. Integrands do not change under translation, so only separations matter.
"""

import numpy as np

from dagc.sampling.branches import Table
from dagc.sampling.integrand import Points
from dagc.support.arrays import Array
from dagc.support.grid import locate, separation
from dagc.support.jit import inline, jit


@inline
def _hang(
    table: Table, sites: Array, times: Array, child: int, parent: int, which: float, when: float
) -> int:
    """Draw a branch from two uniform numbers, and return its group."""
    orbitals, _, cells, bins = table.density.shape
    # Held below 1, the number cannot round up into the next orbital's part of the table.
    index = locate(table.cumulative, sites[parent, 3] + min(which, 1 - 1e-15))
    rest, k = divmod(np.uint32(index), np.uint32(bins))
    rest, cell = divmod(rest, np.uint32(cells))
    sites[child, 3] = rest - sites[parent, 3] * orbitals
    for axis in (2, 1, 0):
        cell, step = divmod(cell, np.uint32(table.size[axis]))
        place = sites[parent, axis] + step
        sites[child, axis] = place - table.size[axis] if place >= table.size[axis] else place
    edges = table.time.edges
    time = times[parent] + edges[k] + when * (edges[k + 1] - edges[k])
    times[child] = time - edges[-1] if time >= edges[-1] else time
    return table.group[index]


@inline
def _branch(table: Table, sites: Array, times: Array, child: int, parent: int) -> float:
    tau = times[child] - times[parent]
    k = locate(table.time, tau + table.time.edges[-1] if tau < 0 else tau)
    return table.density[sites[parent, 3], sites[child, 3], separation(sites, child, parent, table.size), k]


@jit
def _grow(table: Table, uniform: Array, sites: Array, times: Array, groups: Array) -> None:
    """A uniform Pruefer sequence is a uniform tree. Decoding it removes leaves, so hang them in reverse."""
    n = times.shape[1]
    parents, leaves, children = np.empty(n - 1, np.int64), np.empty(n - 1, np.int64), np.empty(n, np.int64)
    for sample in range(len(times)):
        u = uniform[sample]
        children[:] = 0
        for k in range(n - 1):
            parents[k] = int(u[k, 0] * n) if k < n - 2 else n - 1
            children[parents[k]] += 1
        for k in range(n - 1):
            leaf = 0
            while children[leaf]:
                leaf += 1
            leaves[k], children[leaf] = leaf, -1
            children[parents[k]] -= 1
        sites[sample, n - 1, 3] = int(u[n - 2, 0] * len(table.density))
        for k in range(n - 2, -1, -1):
            groups[sample, k] = _hang(
                table, sites[sample], times[sample], leaves[k], parents[k], u[k, 1], u[k, 2]
            )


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
    n = times.shape[1]
    result, link = np.empty(len(times)), np.zeros((n - 1, n))
    for sample in range(len(times)):
        own_sites, own_times = sites[sample], times[sample]
        for child in range(n - 1):
            for parent in range(n):
                if parent != child:
                    link[child, parent] = _branch(table, own_sites, own_times, child, parent)
        product = 1 / (len(table.density) * float(n) ** (n - 2))
        for k in range(n - 1):
            pivot = 0.0
            for j in range(k + 1, n):
                pivot += link[k, j]
            product *= pivot
            for i in range(k + 1, n - 1):
                share = link[i, k] / pivot
                for j in range(k + 1, n):
                    link[i, j] += share * link[k, j]
        result[sample] = product
    return result


@inline
def _pull(table: Table, sites: Array, times: Array, vertex: int) -> float:
    total = 0.0
    for parent in range(len(times)):
        if parent != vertex:
            total += _branch(table, sites, times, vertex, parent)
    return total


@jit
def rehang(table: Table, uniform: Array, vertex: int, sites: Array, times: Array) -> Array:
    """Move one vertex of each configuration onto a random other. Returns the Hastings factors."""
    n, factors = times.shape[1], np.empty(len(times))
    for sample in range(len(times)):
        own_sites, own_times, u = sites[sample], times[sample], uniform[sample]
        back = _pull(table, own_sites, own_times, vertex)
        _hang(table, own_sites, own_times, vertex, (vertex + 1 + int(u[0] * (n - 1))) % n, u[1], u[2])
        factors[sample] = back / _pull(table, own_sites, own_times, vertex)
    return factors
