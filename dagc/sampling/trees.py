"""Configurations grown as random trees of branches, and their exact density.

The last vertex is the root. Integrands do not change under translation, so only separations matter.
"""

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.hubbard.grid import locate, separation, site, wrapped
from dagc.hubbard.sections import MAX_ORDER
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Reals
from dagc.native.staging import Int, Variable, backwards, integer, loop, when
from dagc.native.vectors import Real, real
from dagc.sampling.branches import TIME_BINS, Table
from dagc.sampling.integrand import Points


class _Configuration:
    """One sample's vertices, and the branches between them."""

    def __init__(self, table: Table[Ints, Reals], sites: Ints, times: Reals, sample: Int) -> None:
        self.table, self.order, self._size = table, times.shape[1], table.size.items(3)
        self.sites, self.times = sites.at(sample).reshaped(self.order, 4), times.at(sample)

    def hang(self, child: Int, parent: Int, which: Real, within: Real) -> Int:
        """Draw a branch from two uniform numbers, and return its group."""
        table, origin = self.table, site(self.sites, parent)
        # Held below 1, the number cannot round up into the next orbital's part of the table.
        index = locate(table.cumulative, real(origin.orbital) + which.at_most(1 - 1e-15))
        step, k = (
            site(table.steps, index // TIME_BINS - origin.orbital * table.steps.length),
            index % TIME_BINS,
        )
        for axis, side in enumerate(self._size):
            self.sites[child, axis] = wrapped(origin[axis] + step[axis] - side, side)
        self.sites[child, 3] = step.orbital
        edges = table.time.edges
        time, beta = self.times[parent] + edges[k] + within * (edges[k + 1] - edges[k]), edges[TIME_BINS]
        self.times[child] = (time >= beta).select(time - beta, time)
        return table.group[index]

    def branches(self, i: Int, j: Int) -> tuple[Real, Real]:
        """The densities of vertex i hanging on j, and of j on i. The table is even in time."""
        a, b, k = (
            site(self.sites, i),
            site(self.sites, j),
            locate(self.table.time, abs(self.times[i] - self.times[j])),
        )
        density = self.table.density.reshaped(*self.table.density.shape[:3], TIME_BINS)
        return (
            density[b.orbital, a.orbital, separation(a, b, self._size), k],
            density[a.orbital, b.orbital, separation(b, a, self._size), k],
        )

    def pull(self, vertex: Int) -> Real:
        """The sum of the densities of its hanging on each other vertex."""
        total = Variable(real(0))
        for parent in loop(self.order):
            with when(parent.differs(vertex)):
                total.value += self.branches(vertex, parent)[0]
        return total.value


def _choice(uniform: Real, count: Int) -> Int:
    return (uniform * real(count)).whole_part()


@Kernel
def _grow(table: Table[Ints, Reals], uniform: Reals, sites: Ints, times: Reals, groups: Ints) -> None:
    """A uniform Pruefer sequence is a uniform tree. Decoding it removes leaves, so hang them in reverse."""
    n = times.shape[1]
    parents, leaves, later = (Buffer.on_stack(n, MAX_ORDER) for _ in range(3))
    for sample in loop(times.length):
        u, one = uniform.at(sample).reshaped(n - 1, 3), _Configuration(table, sites, times, sample)
        # Sets of vertices are bits; later[k] has those that are parents from step k on.
        parents[n - 2], later[n - 2], removed = n - 1, 1 << (n - 1), Variable(integer(0))
        for k in backwards(n - 2):
            parents[k] = _choice(u[k, 0], n)
            later[k] = later[k + 1] | 1 << parents[k]
        for k in loop(n - 1):
            leaves[k] = (~(later[k] | removed.value)).lowest_bit()
            removed.value |= 1 << leaves[k]
        one.sites[n - 1, 3] = _choice(u[n - 2, 0], table.density.length)
        for k in backwards(n - 1):
            groups[sample, k] = one.hang(leaves[k], parents[k], u[k, 1], u[k, 2])


def draw(table: Table, order: int, count: int, rng: np.random.Generator) -> tuple[Points, Integers]:
    """Independent configurations, and the group of each of their branches."""
    points = Points(np.zeros((count, order, 4), np.int32), np.zeros((count, order)))
    groups = np.empty((count, order - 1), np.int32)
    _grow(table, rng.random((count, order - 1, 3)), *points, groups)
    return points, groups


def spanning_trees(link: Reals, n: Int) -> Real:
    """The sum over trees of the products of ``link[child, parent]``: a minor of the Laplacian.

    Each pivot is formed as the sum of its row, as Grassmann, Taksar and Heyman do for Markov chains.
    Nothing is subtracted, so the result is accurate however weakly two clusters are linked.
    """
    product = Variable(link.start.like.constant(1))
    for k in loop(n - 1):
        pivot = Variable(link.start.like.constant(0))
        for j in loop(k + 1, n):
            pivot.value += link[k, j]
        product.value *= pivot.value
        inverse = 1 / pivot.value
        for i in loop(k + 1, n - 1):
            share = link[i, k] * inverse
            for j in loop(k + 1, n):
                link[i, j] += share * link[k, j]
    return product.value


@Kernel
def _tree_sums(table: Table[Ints, Reals], sites: Ints, times: Reals, out: Reals) -> None:
    link = Buffer.on_stack(real(0), MAX_ORDER, MAX_ORDER)
    for sample in loop(times.length):
        one = _Configuration(table, sites, times, sample)
        for i in loop(one.order):
            for j in loop(i):
                link[i, j], link[j, i] = one.branches(i, j)
            link[i, i] = real(0)
        out[sample] = spanning_trees(link, one.order)


def density(table: Table, points: Points) -> Floats:
    """The density of `draw`: the mean over the n^(n-2) trees, and over the root's orbitals."""
    n, sums = points.times.shape[1], np.empty(len(points.times))
    _tree_sums(table, *points, sums)
    return sums / (len(table.density) * float(n) ** (n - 2))


@Kernel
def rehang(
    table: Table[Ints, Reals], uniform: Reals, vertex: Int, sites: Ints, times: Reals, hastings: Reals
) -> None:
    """Move one vertex of each configuration onto a random other, and write the Hastings factors."""
    for sample in loop(times.length):
        u, one = uniform.at(sample), _Configuration(table, sites, times, sample)
        back = one.pull(vertex)
        one.hang(vertex, (vertex + 1 + _choice(u[0], one.order - 1)) % one.order, u[1], u[2])
        hastings[sample] = back / one.pull(vertex)
