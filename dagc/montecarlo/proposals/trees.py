"""The proposal of configurations as random trees, and its exact density.

The last vertex is the root. Integrands do not change under translation, so only separations matter.
"""

from collections.abc import Iterator

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.catalog import MAX_ORDER
from dagc.montecarlo.configurations import Configurations, Weighted
from dagc.montecarlo.proposals.base import EdgeProposal, Proposed
from dagc.montecarlo.proposals.edges import EdgeProfile, ProposalDensity
from dagc.montecarlo.proposals.vertices import choice, vertices_of
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Reals
from dagc.native.staging import Int, Variable, backwards, integer, loop, when
from dagc.native.vectors import Real, real

_MOST_STAR_VERTICES = 3  # up to which every tree is a star


def random_tree(u: Reals, n: Int) -> Iterator[tuple[Int, Int, Int]]:
    """Loop over the number, the child and the parent of each edge of a random tree, from the root
    outwards.

    A uniform Pruefer sequence is a uniform tree. Decoding it removes leaves, so the edges come in
    reverse. It takes the first number of each row of ``u``, but for the last row.
    """
    parents, leaves, later = (Buffer.on_stack(n, MAX_ORDER) for _ in range(3))
    # Sets of vertices are bits; later[k] has those that are parents from step k on.
    parents[n - 2] = n - 1
    later[n - 2] = 1 << (n - 1)
    removed = Variable(integer(0))
    for k in backwards(n - 2):
        parents[k] = choice(u[k, 0], n)
        later[k] = later[k + 1] | 1 << parents[k]
    for k in loop(n - 1):
        leaves[k] = (~(later[k] | removed.value)).lowest_bit()
        removed.value |= 1 << leaves[k]
    for k in backwards(n - 1):
        yield k, leaves[k], parents[k]


@Kernel
def _grow(
    density: ProposalDensity[Ints, Reals], uniform: Reals, sites: Ints, times: Reals, drawn: Ints
) -> None:
    n = times.shape[1]
    for sample in loop(times.length):
        u = uniform.at(sample).reshaped(n - 1, 3)
        one = vertices_of(density, sites, times, sample)
        one.draw_root(u[n - 2, 0])
        for k, child, parent in random_tree(u, n):
            drawn[sample, k] = one.propose(child, parent, u[k, 1], u[k, 2])


def grow(density: ProposalDensity, uniform: Floats) -> tuple[Configurations, Integers]:
    """Grow a configuration from each ``[edge, 3]`` of uniform numbers. The bins of its edges come with it."""
    count = len(uniform)
    order = uniform.shape[1] + 1
    configurations = Configurations(np.zeros((count, order, 4), np.int32), np.zeros((count, order)))
    drawn = np.empty((count, order - 1), np.int32)
    _grow(density, uniform, *configurations, drawn)
    return configurations, drawn


def draw(
    density: ProposalDensity, order: int, count: int, rng: np.random.Generator
) -> tuple[Configurations, Integers]:
    """Draw ``count`` configurations of ``order`` vertices, with the bins of their edges."""
    return grow(density, rng.random((count, order - 1, 3)))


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
        inverse = 1 / pivot.value.at_least(1e-300)  # labels may leave a vertex with no edge at all
        for i in loop(k + 1, n - 1):
            share = link[i, k] * inverse
            for j in loop(k + 1, n):
                link[i, j] += share * link[k, j]
    return product.value


def _stars(link: Reals, n: Int) -> Real:
    total = Variable(real(0))
    for centre in loop(n):
        product = Variable(real(1))
        for child in loop(n):
            product.value *= link[child, centre]
        total.value += product.value
    return total.value


@Kernel
def _tree_sums(
    density: ProposalDensity[Ints, Reals], sites: Ints, times: Reals, stars: Int, out: Reals
) -> None:
    link = Buffer.on_stack(real(0), MAX_ORDER, MAX_ORDER)
    for sample in loop(times.length):
        one = vertices_of(density, sites, times, sample)
        for i in loop(one.order):
            for j in loop(i):
                pair = one.link(i, j)
                link[pair.late, pair.early], link[pair.early, pair.late] = pair.densities
            link[i, i] = one.root_weight(i)
        with when(stars.equals(0)):
            out[sample] = one.root_weight(one.order - 1) * spanning_trees(link, one.order)
        with when(stars > 0):
            out[sample] = _stars(link, one.order)


def tree_count(density: ProposalDensity, order: int) -> float:
    """The number of equally likely ways to start: the n^(n-2) trees, times the root's orbitals."""
    return len(density.factor) * float(order) ** (order - 2)


def tree_density(density: ProposalDensity, configurations: Configurations) -> Floats:
    """The density with which `draw` proposes each configuration."""
    sums = np.empty(len(configurations.times))
    _tree_sums(density, *configurations, 0, sums)
    return sums / tree_count(density, configurations.times.shape[1])


def grow_stars(density: ProposalDensity, uniform: Floats) -> tuple[Configurations, Floats]:
    """Grow configurations in which the root is the parent of all, and return them with their density.

    Each takes ``2 n - 1`` uniform numbers. With no choice of tree they suit quasi-random numbers, but
    only up to three vertices, where every tree is a star.
    """
    count = len(uniform)
    order = (uniform.shape[1] + 1) // 2
    numbers = np.full((count, order - 1, 3), 1 - 0.5 / order)
    numbers[:, :, 2], numbers[:, :, 1], numbers[:, -1, 0] = *np.hsplit(uniform[:, :-1], 2), uniform[:, -1]
    configurations, _ = grow(density, numbers)
    sums = np.empty(count)
    _tree_sums(density, *configurations, 1, sums)
    return configurations, sums / (order * len(density.factor))


@Kernel
def move_vertex(
    density: ProposalDensity[Ints, Reals],
    uniform: Reals,
    vertex: Int,
    sites: Ints,
    times: Reals,
    hastings: Reals,
) -> None:
    """Propose one vertex of each configuration anew, near a random other, and write the Hastings factors."""
    for sample in loop(times.length):
        u = uniform.at(sample)
        one = vertices_of(density, sites, times, sample)
        back = one.conditional_density(vertex)
        one.propose_anew(vertex, u)
        hastings[sample] = back / one.conditional_density(vertex)


@Kernel
def _propose_last(
    density: ProposalDensity[Ints, Reals], uniform: Reals, sites: Ints, times: Reals, densities: Reals
) -> None:
    for sample in loop(times.length):
        one = vertices_of(density, sites, times, sample)
        one.propose_anew(one.order - 1, uniform.at(sample))
        densities[sample] = one.conditional_density(one.order - 1) / real(one.order - 1)


def extra_point(
    density: ProposalDensity, configurations: Configurations, uniform: Floats
) -> tuple[Configurations, Floats]:
    """Propose one more point for each configuration, from three uniform numbers, with its density."""
    sites = np.pad(configurations.sites, ((0, 0), (0, 1), (0, 0)))
    times = np.pad(configurations.times, ((0, 0), (0, 1)))
    densities = np.empty(len(times))
    _propose_last(density, np.ascontiguousarray(uniform), sites, times, densities)
    return Configurations(sites[:, -1:].copy(), times[:, -1:].copy()), densities


def density_in_space(density: ProposalDensity, configurations: Configurations, points: Integers) -> Floats:
    """The chance that `extra_point` gives the site ``points[sample, 4]``, at any time."""
    bins = density.bins
    chances = np.empty(len(bins.listed))
    chances[bins.listed] = density.masses
    parents = configurations.sites
    cells = np.ravel_multi_index(tuple((points[:, None] - parents).T[:3]), bins.size, mode="wrap").T
    return np.asarray(chances.reshape(bins.shell.shape)[parents[..., 3], points[:, 3:], cells].mean(axis=1))


class TreeProposal(EdgeProposal):
    """Draws a uniform random spanning tree on ``order`` vertices, and then each of its edges.

    The density of a configuration is the mean over all ``n^(n-2)`` trees of the product of their edges'
    densities. By the matrix-tree theorem that is a determinant, so it is known exactly.
    """

    def __init__(self, profile: EdgeProfile, order: int) -> None:
        super().__init__(profile)
        self.order = order
        self.quasi_random_dimensions = (2 * order - 1) * (order <= _MOST_STAR_VERTICES)

    def propose(self, count: int, rng: np.random.Generator) -> Proposed:
        configurations, bins = draw(self.density, self.order, count, rng)
        return Proposed([Weighted(configurations, 1 / tree_density(self.density, configurations))], bins)

    def from_uniform(self, uniform: Floats) -> Weighted:
        configurations, densities = grow_stars(self.density, uniform)
        return Weighted(configurations, 1 / densities)
