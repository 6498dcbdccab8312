"""Series with known sums, from small clusters that are drawn at random and diagonalised.

The particle number is conserved, and the terms scale with U. So one diagonalisation at each temperature
serves every U, mu and shift.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from dagc.arrays import Array, Floats
from tests.diagonalise import one_flavor

TERMS = 11
KEYS = ("log_z", "density", "double_occupancy", "energy")
_SHAPES = [(1, 2), (1, 3), (1, 4), (2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (4, 2), (4, 2), (4, 2)]


class Case(NamedTuple):
    """The series of one model, per site, for each of the `KEYS`."""

    terms: Floats  # [key, order]
    sums: Floats


def _product(a: Array, b: Array) -> Array:
    """Of two series of matrices."""
    return np.array([(a[: n + 1] @ b[n::-1]).sum(axis=0) for n in range(len(a))])


def _exponential(free: Array, change: Floats) -> Array:
    """The series of ``exp(free + x * diag(change))``, by scaling and squaring."""
    squarings = math.ceil(math.log2(1 + np.abs(free).sum(axis=0).max() + np.abs(change).max())) + 1
    total = term = np.eye(len(free)) * (np.arange(TERMS) == 0)[:, None, None]
    for k in range(1, 24):
        term = (term @ free + np.concatenate([0 * term[:1], term[:-1] * change])) / (k * 2**squarings)
        total = total + term
    for _ in range(squarings):
        total = _product(total, total)
    return total


def _times(a: Array, b: Array) -> Array:
    """The product of series whose orders are the last axis."""
    return np.stack([(a[..., : n + 1] * b[..., n::-1]).sum(axis=-1) for n in range(TERMS)], axis=-1)


def _over(a: Array, b: Array) -> Array:
    ratio = np.zeros_like(a)
    for n in range(TERMS):
        ratio[..., n] = (a[..., n] - (ratio[..., : n + 1] * b[n::-1]).sum(axis=-1)) / b[0]
    return ratio


class Cluster:
    """The Hubbard model with these hoppings, at one temperature."""

    def __init__(self, hopping: Array, flavors: int, beta: float) -> None:
        self.flavors = flavors
        self.beta = beta
        self.bands = np.linalg.eigvalsh(hopping)
        blocks = [one_flavor(hopping, particles) for particles in range(len(hopping) + 1)]
        sectors = Counter(tuple(sorted(x)) for x in itertools.product(range(len(blocks)), repeat=flavors))
        self._copies = np.array([*sectors.values()])
        self._particles = np.sum([*sectors], axis=1)
        self._operators, traces = [], []
        for counts in sectors:
            matrices, fillings = zip(*(blocks[count] for count in counts))
            kinetic = functools.reduce(
                lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), matrices
            )
            on_site = np.array(list(itertools.product(*fillings))).sum(axis=1)
            pairs = (on_site * (on_site - 1) / 2).sum(axis=1)
            weights = _exponential(-beta * kinetic, -beta * (pairs - pairs.mean()))
            operators = np.array([np.eye(len(pairs)), np.diag(pairs), kinetic])
            traces.append(np.einsum("oij,nji->on", operators, weights).real)
            self._operators.append((kinetic, pairs))
        self._traces = np.array(traces, np.longdouble)  # [sector, operator, power of U]

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def _levels(self, u: float) -> Floats:
        """For each eigenstate: its copies, particles, pairs and energy."""
        rows = []
        for (kinetic, pairs), copies, particles in zip(self._operators, self._copies, self._particles):
            energies, states = np.linalg.eigh(kinetic + u * np.diag(pairs))
            rows.append(np.broadcast_arrays(copies, particles, pairs @ np.abs(states) ** 2, energies))
        return np.hstack(rows)

    def case(self, u: float, mu: float, alpha: float) -> Case:
        """The series at one coupling, chemical potential and shift."""
        orders = np.arange(TERMS)
        beta = self.beta
        particles = self._particles[:, None]
        traces = self._traces * np.longdouble(u) ** orders
        weights = self._copies * np.exp(np.longdouble(beta * (mu - alpha)) * self._particles)
        rates = beta * (
            alpha * self._particles - u * np.array([pairs.mean() for _, pairs in self._operators])
        )
        mean_rate = np.average(rates, weights=weights * traces[:, 0, 0])  # left in, it would cost digits
        growth = weights[:, None] * (rates - mean_rate)[:, None] ** orders / special.factorial(orders)
        one, pairs, kinetic = _times(traces, growth[:, None]).transpose(1, 0, 2)
        z = one.sum(axis=0)
        slope, density, double, kinetic = _over(np.sum([orders * one, particles * one, pairs, kinetic], 1), z)
        log_z = np.append(np.log(z[0]), slope[1:] / orders[1:]) + mean_rate * (orders == 1)
        energy = kinetic + alpha * density + np.append(0, (u * double - alpha * density)[:-1])
        copies, *levels = self._levels(u)
        exponents = np.log(copies) - beta * (levels[2] - mu * levels[0])
        sums = np.array([special.logsumexp(exponents), *(levels @ special.softmax(exponents))])
        return Case(
            np.array([log_z, density, double, energy], float) / len(self.bands), sums / len(self.bands)
        )


def hartree_shift(clusters: Sequence[Cluster], u: float, mu: float) -> float:
    """A self-consistent shift that some clusters share."""
    full = u * (clusters[0].flavors - 1)
    bands = np.array([one.bands for one in clusters])
    return optimize.brentq(
        lambda a: a - full * special.expit(clusters[0].beta * (mu - a - bands)).mean(), -99, 99
    )


def _hopping(sites: int, rng: np.random.Generator) -> Floats:
    """A ring, which may have second neighbours, or bonds of two strengths; or an open chain."""
    ring = np.roll(np.eye(sites), 1, axis=0)
    doubled = rng.integers(1, 3, 2)[np.arange(sites) % 2]
    one_way = [ring, np.tril(ring, -1), ring + rng.uniform(-0.5, 0.5) * ring @ ring, doubled * ring]
    return -((own := one_way[rng.integers(4)]) + own.T) * (1 - np.eye(sites))


def clusters(rng: np.random.Generator, each: int = 1, strength: float = 1) -> Iterator[Case]:
    """Clusters of up to four sites and four flavours, with so many models on ``each``. Many lie far beyond
    the reach of their series, unless their coupling is of less ``strength``."""
    while True:
        sites, flavors = _SHAPES[rng.integers(len(_SHAPES))]
        cluster = Cluster(
            _hopping(sites, rng), flavors, rng.choice([0.5, 1, 2, 3, 5]) * rng.uniform(0.9, 1.1)
        )
        for _ in range(each):
            u = strength * rng.uniform(1, 7) * rng.choice([1, 1, -1]) / math.sqrt(flavors - 1)
            mu = u * (flavors - 1) / 2 + rng.uniform(-2.5, 2.5)
            alpha = hartree_shift([cluster], u, mu) + strength * rng.choice([0, rng.uniform(-0.75, 0.75)])
            yield cluster.case(u, mu, alpha)


def twisted(rng: np.random.Generator, each: int = 1, twists: int = 8) -> Iterator[Case]:
    """Means over rings with several twists at their boundary, and with several levels, as a further dimension
    would give them. Their poles crowd into lines, as those of a large lattice do."""
    while True:
        ring = np.roll(np.eye(4), 1, axis=0)
        width = rng.uniform(1, 2)
        phases = np.exp(2j * np.pi * (np.arange(twists) + rng.random()) / twists / 4)
        levels = rng.choice([0, 0.5, 1]) * rng.permutation(np.cos(np.pi * (np.arange(twists) + 0.5) / twists))
        second = rng.choice([0, rng.uniform(-0.3, 0.3)])
        beta = 0.4 * 10 ** rng.random()
        one_way = (width * (x * ring + second * x**2 * ring @ ring) for x in phases)
        rings = [
            Cluster(level * np.eye(4) - hopping - hopping.conj().T, 2, beta)
            for hopping, level in zip(one_way, levels)
        ]
        for k in range(each):
            if k % 4 == 0:  # a new U needs new levels
                u = rng.uniform(2, 9) * rng.choice([1, 1, 1, -1])
            mu = u / 2 + rng.choice([0, 1, 1, 1, 1]) * rng.uniform(-1, 0) * (max(u, 0) / 2 + 2.2 * width)
            alpha = hartree_shift(rings, u, mu)
            yield Case(*(np.mean(x, axis=0) for x in zip(*(member.case(u, mu, alpha) for member in rings))))
