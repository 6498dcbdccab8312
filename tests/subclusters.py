"""The linked-cluster expansion by its definition: every set of sites in its whole Fock space, less the
weights of its connected subsets."""

import functools
import itertools

import networkx as nx
import numpy as np

from tests.general import Cluster


def _moved(site, step, way=1):
    return tuple(np.add(site[0], way * np.array(step)).tolist())


class Subclusters:
    """It takes the keys of a ``custom`` model. A site is a pair of a cell and an orbital."""

    def __init__(
        self, bonds, U, mu, beta, orbitals=1, flavors=2, interactions=(), energies=0.0, distances=()
    ):
        self.bonds, self.interactions, self.distances = bonds, interactions, distances
        self.U, self.energies = np.resize(U, orbitals), np.resize(energies, orbitals)
        self.mu, self.beta, self.orbitals, self.flavors = np.resize(mu, flavors), beta, orbitals, flavors
        self.weight = functools.cache(self._weight)

    def neighbours(self, site):
        for link in (*self.bonds, *self.interactions):
            if link["start"] == site[1]:
                yield _moved(site, link["step"]), link["end"]
            if link["end"] == site[1]:
                yield _moved(site, link["step"], -1), link["start"]

    def sets(self, size):
        """The connected ones, each with its least site in the cell at the origin."""
        origin = (0,) * len(self.bonds[0]["step"])
        sets = {((origin, a),) for a in range(self.orbitals)}
        for _ in range(size - 1):
            grown = ({*sites, new} for sites in sets for site in sites for new in self.neighbours(site))
            sets = {self._at_origin(sites) for sites in grown if len(sites) > len(next(iter(sets)))}
        return sets

    def _at_origin(self, sites):
        return tuple(sorted((_moved(site, min(sites)[0], -1), site[1]) for site in sites))

    def _inside(self, links, sites):
        return [
            link | {"start": k, "end": sites.index(end), "step": [0]}
            for link in links
            for k, site in enumerate(sites)
            if link["start"] == site[1] and (end := (_moved(site, link["step"]), link["end"])) in sites
        ]

    def _totals(self, sites):
        kinds = [site[1] for site in sites]
        bonds, entries = self._inside(self.bonds, sites), self._inside(self.interactions, sites)
        cluster = Cluster([1], bonds, self.U[kinds], len(sites), self.flavors, entries, self.energies[kinds])
        hamiltonian = cluster.hopping + cluster.interaction
        levels, vectors = np.linalg.eigh(hamiltonian - cluster.chemical(self.mu))
        log_z = np.logaddexp.reduce(-self.beta * levels)
        rho = (vectors * np.exp(-self.beta * levels - log_z)) @ vectors.conj().T
        chances, counts = rho.diagonal().real, np.einsum("faii->fai", cluster.counts)
        charges = counts.sum(axis=0)
        number = charges.sum(axis=0)
        totals = {
            "log_z": log_z,
            "dlog_z_dbeta": -levels @ np.exp(-self.beta * levels - log_z),
            "energy": np.vdot(rho, hamiltonian).real,
            "interaction_energy": np.vdot(rho, cluster.interaction).real,
            "density": number @ chances,
            "compressibility": self.beta * (number**2 @ chances - (number @ chances) ** 2),
            **{f"density_{f}": count.sum(axis=0) @ chances for f, count in enumerate(counts)},
        }
        totals = {key: total / self.orbitals for key, total in totals.items()}
        pairs = (charges * (charges - 1) / 2) @ chances
        totals["double_occupancy"] = pairs @ (self.U[kinds] != 0) / np.count_nonzero(self.U)
        totals["orbital_density"] = np.bincount(kinds, charges @ chances, self.orbitals)
        for key, values in (
            ("charge_correlation", charges),
            ("spin_correlation", (counts[0] - counts[1]) / 2),
        ):
            totals[key] = np.zeros((len(self.distances), self.orbitals, self.orbitals))
            for (d, step), (i, a), (j, b) in itertools.product(
                *map(enumerate, (self.distances, sites, sites))
            ):
                if a[0] == _moved(b, step):
                    product = (values[i] * values[j]) @ chances - (values[i] @ chances) * (
                        values[j] @ chances
                    )
                    totals[key][d, a[1], b[1]] += product
        return totals

    def _weight(self, sites):
        graph = nx.Graph((site, other) for site in sites for other in (site, *self.neighbours(site)))
        weight = self._totals(sites)
        for size in range(1, len(sites)):
            for part in itertools.combinations(sites, size):
                if nx.is_connected(graph.subgraph(part)):
                    weight = {key: x - self.weight(self._at_origin(part))[key] for key, x in weight.items()}
        return weight

    def terms(self, order):
        """Those from term 1 on."""
        weights = [list(map(self.weight, self.sets(size))) for size in range(1, order + 1)]
        return {key: np.array([sum(x[key] for x in same) for same in weights]) for key in weights[0][0]}
