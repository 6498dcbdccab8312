"""From the spectra of clusters to the terms of the expansion.

A cluster of s sites, with b outside sites joined to it, adds ``(-1)^k binomial(b, k)`` times its own total to
term ``s + k``. That is the usual subtraction of subclusters, with no list of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from dagc.arrays import Array, Floats, Integers
from dagc.catalog import MAX_ORDER, OBSERVABLES
from dagc.expansions.linked_cluster.family import ENERGY, LOG_Z, Family
from dagc.expansions.linked_cluster.request import (
    CORRELATIONS,
    OCCUPATION,
    PRODUCTS,
    STRUCTURE_FACTORS,
    momenta_of,
)
from dagc.expansions.linked_cluster.sectors import Conserved, Mirror
from dagc.expansions.linked_cluster.spectra import Quantity
from dagc.model.problem import Problem


class Equilibrium(NamedTuple):
    """The totals of each cluster of a family, in the grand canonical ensemble."""

    means: Floats  # as [cluster, column], with the columns of a table
    particles: Floats  # as [cluster, flavor]
    variance: Floats  # of all particles together


def _of_images(holding: Floats, mirror: Mirror, gained: Integers) -> Floats:
    """How many sites hold each number of particles, in images that have ``gained`` so many on their
    blocks."""
    if mirror is Mirror.PSEUDOSPIN:  # which puts pairs on empty sites
        return holding + np.outer(gained / 2, [-1, 0, 1])
    return np.where(gained[:, None] != 0, holding[..., ::-1], holding)


def equilibrium(family: Family, table: Floats, beta: float, mu: Floats) -> Equilibrium:
    """Join the blocks of a table and their images. ``mu`` is measured from the zero of energy."""
    sectors, network, columns = family.sectors, family.network, family.columns
    logs, by_flavor = sectors.weights(beta * mu)
    count = len(family.clusters)
    whole = Equilibrium(np.zeros((count, table.shape[2])), np.zeros((count, len(mu))), np.zeros(count))
    coupling = network.elements[network.site_labels[0]].couplings[0]
    odd = [column for (kind, of), column in columns.items() if kind == "charge" and len(of) == 1]
    holding = [column for (kind, _), column in columns.items() if kind == "holding"]
    for mirror in set(family.mirrors):
        chosen = np.flatnonzero([x is mirror for x in family.mirrors])
        images = sectors.images(mirror)
        particles = sectors.particles[images.sectors]
        rows = table[chosen[:, None], images.blocks]
        # An image differs from its block only by whole pairs on sites, and by the signs of its charges.
        added = (network.flavors - 1) / 2 * (particles - sectors.particles[images.blocks])
        rows[..., columns[Quantity("pairs")]] += added
        rows[..., [ENERGY, columns[Quantity("interaction")]]] += coupling * added[:, None]
        rows[..., odd] *= np.where(images.blocks == images.sectors, 1, -1)[:, None]
        if holding:
            rows[..., holding] = _of_images(
                rows[..., holding], mirror, particles - sectors.particles[images.blocks]
            )
        exponents = rows[..., LOG_Z] - beta * coupling * added + logs[images.sectors]
        is_left_out = np.isnan(exponents)
        exponents[is_left_out] = -np.inf
        rows[is_left_out] = 0
        largest = exponents.max(axis=1)
        shares = np.exp(exponents - largest[:, None])
        totals = shares.sum(axis=1)
        shares /= totals[:, None]
        whole.means[chosen] = np.einsum("ci,ciq->cq", shares, rows)
        whole.means[chosen, LOG_Z] = largest + np.log(totals)
        whole.particles[chosen] = shares @ by_flavor[images.sectors]
        whole.variance[chosen] = (shares * (particles - (shares @ particles)[:, None]) ** 2).sum(axis=1)
    if family.request.conserved is Conserved.PARTICLES:
        whole.particles[:] = whole.means[:, [columns[Quantity("flavor", (f,))] for f in range(len(mu))]]
        whole.means[:, ENERGY] += whole.particles @ family.request.fields
    return whole


def _by_depth(counts: Sequence[dict[tuple[int, ...], int]], width: int) -> tuple[Integers, Floats]:
    """Each cluster's counts are keyed by a perimeter and ``width`` more numbers. This gives rows of the
    cluster and those numbers, and the factor of each row in the terms as ``[k, row]``."""
    rows = [(count, *key, number) for number, by_key in enumerate(counts) for key, count in by_key.items()]
    table = np.array(rows, int).reshape(-1, width + 3)
    keys, places = np.unique(np.roll(table[:, 2:], 1, axis=1), axis=0, return_inverse=True)
    depths = np.arange(MAX_ORDER)[:, None]
    factors = (-1) ** depths * np.rint(comb(table[:, 1], depths)) * table[:, 0]
    return keys, np.array([np.bincount(places.ravel(), row, len(keys)) for row in factors])


class Contribution:
    """What the clusters of one family add to their own term and the later ones, for each cell."""

    def __init__(self, family: Family) -> None:
        self.family = family
        clusters = family.clusters
        self._placings = _by_depth([{(b,): n for b, n in x.placings.items()} for x in clusters], 0)[1]
        self._sites = _by_depth([cluster.sites for cluster in clusters], 2)  # type: ignore[misc]
        self._pairs = _by_depth([cluster.pairs for cluster in clusters], 3)  # type: ignore[misc]
        self._spans = _by_depth([cluster.spans for cluster in clusters], 6)

    def of_totals(self, totals: Floats) -> Floats:
        """From ``totals[cluster, ...]``, as ``[k, ...]``."""
        return self._placings @ totals

    def _on_sites(self, kind: str, means: Floats) -> Floats:
        return means[:, [self.family.columns[Quantity(kind, (i,))] for i in range(self.family.sectors.sites)]]

    def _correlations(self, key: str, means: Floats, cluster: Integers, i: Integers, j: Integers) -> Floats:
        kind, sites = PRODUCTS[key], range(self.family.sectors.sites)
        places = np.array(
            [[self.family.columns.get(Quantity(kind, (a, b)), 0) for b in sites] for a in sites]
        )
        on_site = self._on_sites(kind, means)
        return np.asarray(means[cluster, places[i, j]] - on_site[cluster, i] * on_site[cluster, j])

    def of_structure_factor(self, key: str, means: Floats, momenta: Floats) -> Array:
        """As ``[k, momentum, a, b]``."""
        keys, factors = self._spans
        orbitals = self.family.network.orbitals
        values = factors * self._correlations(key, means, keys[:, 0], keys[:, 2], keys[:, 3])
        steps, step = np.unique(keys[:, 4:], axis=0, return_inverse=True)
        places = step.ravel() * orbitals**2 + keys[:, 1]
        in_space = np.array([np.bincount(places, row, len(steps) * orbitals**2) for row in values])
        phases = np.exp(-2j * np.pi * momenta @ steps[:, : momenta.shape[1]].T)
        return np.einsum("pr,krab->kpab", phases, in_space.reshape(-1, len(steps), orbitals, orbitals))

    def of_array(self, key: str, means: Floats, entries: int) -> Floats:
        """For any other array, with so many entries, as ``[k, entry]``."""
        if key == OCCUPATION:
            holding = means[:, [self.family.columns[Quantity("holding", (k,))] for k in range(entries)]]
            return self.of_totals(holding) / self.family.network.orbitals
        if key in CORRELATIONS:
            keys, factors = self._pairs
            cluster, entry, i, j = keys.T
            values = self._correlations(key, means, cluster, i, j)
        else:
            keys, factors = self._sites
            cluster, entry, i = keys.T
            values = self._on_sites("charge", means)[cluster, i] + self.family.network.flavors / 2
        return np.array([np.bincount(entry, row * values, entries) for row in factors], float)


def _totals(problem: Problem, family: Family, whole: Equilibrium, mu: Floats) -> dict[str, Floats]:
    """Each cluster's total of each single number, as a share of one cell's sites."""
    log_z, energy = whole.means[:, LOG_Z], whole.means[:, ENERGY]
    density = whole.particles.sum(axis=1)
    by_beta = whole.particles @ (mu - problem.zero) - energy
    totals = {"log_z": log_z, "dlog_z_dbeta": by_beta, "density": density}
    if counted := len(problem.cell_interaction.hubbard):
        pairs = whole.means[:, family.columns[Quantity("pairs")]]
        totals["double_occupancy"] = pairs * family.network.orbitals / counted
    totals["energy"] = energy + problem.zero * density
    totals |= {f"density_{f}": particles for f, particles in enumerate(whole.particles.T)}
    totals["interaction_energy"] = whole.means[:, family.columns[Quantity("interaction")]]
    totals["entropy"] = log_z - problem.beta * by_beta
    if "compressibility" in problem.measure.keys:
        totals["compressibility"] = problem.beta * whole.variance
    return {key: total / family.network.orbitals for key, total in totals.items()}


def series_of(
    problem: Problem, contributions: Sequence[Contribution], tables: Sequence[Floats], mu: Floats
) -> dict[str, Array]:
    """The terms of each key, from the table of each family."""
    orbitals = problem.lattice.hoppings.orbitals
    sides = dict.fromkeys(("orbital", "a", "b"), orbitals) | {
        "distance": len(problem.measure.distances),
        "particles": problem.flavors + 1,
    }
    series: dict[str, Array] = {}
    for sites, (contribution, table) in enumerate(zip(contributions, tables), 1):
        if not contribution.family.clusters:  # the lattice falls into molecules, which are all smaller
            break
        whole = equilibrium(contribution.family, table, problem.beta, mu - problem.zero)
        totals = _totals(problem, contribution.family, whole, mu)
        added = dict(zip(totals, contribution.of_totals(np.column_stack([*totals.values()])).T))
        for key in problem.measure.arrays:
            if key in STRUCTURE_FACTORS:
                added[key] = contribution.of_structure_factor(key, whole.means, momenta_of(problem))
                continue
            shape = [sides[axis] for axis in OBSERVABLES[key].axes]
            added[key] = contribution.of_array(key, whole.means, math.prod(shape)).reshape(-1, *shape)
        for key, terms in added.items():
            every = series.setdefault(key, np.zeros((len(tables) + 1, *terms.shape[1:]), terms.dtype))
            every[sites:] += terms[: len(every) - sites]
    return series
