"""All the clusters of one size, with the spectra that have been found for them so far."""

import functools
import itertools
import math

import numpy as np

from dagc.arrays import Array, Floats
from dagc.expansions.linked_cluster import costs, graphs
from dagc.expansions.linked_cluster.clusters import Cluster
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.request import OCCUPATION, PRODUCTS, Request
from dagc.expansions.linked_cluster.sectors import Conserved, Mirror, Sectors, sectors_of
from dagc.expansions.linked_cluster.spectra import Block, Quantity, Spectrum
from dagc.expansions.linked_cluster.symmetries import Symmetries

LOG_Z, ENERGY, FIRST_QUANTITY = range(3)
"""The columns of a table."""
_KEPT_BASES = 3


class Family:
    """Its arrays run over ``[cluster, block]``. A table has a third axis for what `Spectrum.thermal` gives,
    and NaN for a block that is left out."""

    def __init__(self, network: Network, request: Request, clusters: list[Cluster], sectors: Sectors) -> None:
        self.network = network
        self.request = request
        self.clusters = clusters
        self.sectors = sectors
        self.placings = sum(cluster.placings.total() for cluster in clusters)
        mirror = request.mirror(network)
        self.mirrors = [mirror if graphs.sublattices(cluster.graph) else Mirror.NONE for cluster in clusters]
        self._measured = list(map(self._quantities_of, clusters))
        every = dict.fromkeys(itertools.chain(*self._measured))
        self.columns = {quantity: column for column, quantity in enumerate(every, FIRST_QUANTITY)}
        shape = len(clusters), len(sectors.labels)
        self.levels = np.reshape([sectors.images(mirror).levels for mirror in self.mirrors], shape)
        self.spectra: dict[tuple[int, int], Spectrum] = {}
        self._tabled: tuple[float, Floats] = (math.nan, np.empty(0))
        self.symmetries = functools.lru_cache(_KEPT_BASES)(lambda block: Symmetries(sectors.basis(block)))
        """The operators of the last few sectors, so blocks are best diagonalised sector by sector."""

    def _quantities_of(self, cluster: Cluster) -> list[Quantity]:
        request = self.request
        quantities = [Quantity("pairs"), Quantity("interaction")]
        if request.conserved is Conserved.PARTICLES:
            quantities += [Quantity("flavor", (f,)) for f in range(self.network.flavors)]
        sites = [(i,) for i in range(self.sectors.sites)]
        pairs = sorted({key[2:4] for key in (*cluster.pairs, *cluster.spans)})
        for key in (key for key in request.arrays if key != OCCUPATION):
            kind = PRODUCTS.get(key, "charge")
            quantities += [Quantity(kind, of) for of in [*sites, *(pairs if key in PRODUCTS else ())]]
        if OCCUPATION in request.arrays:
            quantities += [Quantity("holding", (k,)) for k in range(self.network.flavors + 1)]
        return list(dict.fromkeys(quantities))

    @functools.cached_property
    def seconds(self) -> Floats:
        """About how long each block takes one core."""
        halvings = np.array([len(graphs.reflections(cluster.graph)) for cluster in self.clusters])
        products = [sum(x.kind == "spin" and len(x.of) == 2 for x in measured) for measured in self._measured]
        return costs.seconds(self.network, self.sectors, self.levels, halvings[:, None], np.c_[products])

    def diagonalise(self, cluster: int, block: int) -> Spectrum:
        """The spectrum of one block. Several threads may call it at once."""
        hamiltonian = Block(
            self.network, self.clusters[cluster].graph, self.symmetries(block), self.request.fields
        )
        return hamiltonian.spectrum(self._measured[cluster], self.mirrors[cluster] is Mirror.PSEUDOSPIN)

    def empty_table(self) -> Floats:
        """A table in which every block is left out."""
        return np.full((*self.levels.shape, FIRST_QUANTITY + len(self.columns)), np.nan)

    def table(self, beta: float) -> Floats:
        """That of the known spectra. The last one is kept, for a scan over mu."""
        tabled_beta, table = self._tabled
        if tabled_beta != beta:
            table = self.empty_table()
        if np.isfinite(table[..., LOG_Z]).sum() < len(self.spectra):
            table = table.copy()
            columns = [
                [LOG_Z, ENERGY, *map(self.columns.__getitem__, measured)] for measured in self._measured
            ]
            for (cluster, block), spectrum in list(self.spectra.items()):
                if np.isnan(table[cluster, block, LOG_Z]):
                    table[cluster, block] = 0
                    table[cluster, block, columns[cluster]] = spectrum.thermal(beta)
        self._tabled = beta, table
        return table

    @functools.cached_property
    def _least_hopping(self) -> Floats:
        """The lowest energy that hopping alone can give, as ``[cluster, particles]``."""
        amplitudes = np.array([0, *(element.hopping.item() for element in self.network.elements.values())])
        links = np.array([cluster.graph for cluster in self.clusters]) * (
            1 - np.eye(self.sectors.sites, dtype=int)
        )
        levels = np.linalg.eigvalsh(amplitudes[links]).repeat(self.network.flavors, axis=1)
        return np.pad(levels.cumsum(axis=1), ((0, 0), (1, 0)))

    def _of_atoms(self, labels: tuple[int, ...], beta: float, log_fugacities: Floats) -> tuple[Floats, float]:
        """For some sites without their links: the lowest energy of each number of particles, and ln Z."""
        atom = sectors_of(1, self.network.flavors, Conserved.MULTIPLETS)
        counts = atom.particles
        lowest, log_z = np.zeros(1), 0.0
        for level, (coupling, _) in map(self.network.elements.__getitem__, labels):
            energies = level.item().real * counts + coupling * counts * (counts - 1) / 2
            log_z += np.logaddexp.reduce(atom.weights(log_fugacities)[0] - beta * energies)
            sums = np.full(len(lowest) + len(counts) - 1, np.inf)
            np.minimum.at(sums, np.add.outer(range(len(lowest)), counts), np.add.outer(lowest, energies))
            lowest = sums
        return lowest, log_z

    def may_exceed(self, share: float, beta: float, log_fugacities: Floats) -> Array:
        """Whether each block may have more than this share of its cluster's partition function.

        No level lies below the least energies of the sites and of the hopping together, and by Peierls'
        inequality hopping only raises the partition function.
        """
        is_needed = self.levels > 0
        if not (self.clusters and self.network.is_on_site and self.request.conserved is Conserved.MULTIPLETS):
            return is_needed
        sectors = self.sectors
        logs = sectors.weights(log_fugacities)[0] + np.log(sectors.dimensions)
        atoms = functools.cache(lambda labels: self._of_atoms(labels, beta, log_fugacities))
        for number, (cluster, mirror) in enumerate(zip(self.clusters, self.mirrors)):
            lowest, log_z = atoms(tuple(sorted(row[i] for i, row in enumerate(cluster.graph))))
            bounds = logs - beta * (lowest + self._least_hopping[number])[sectors.particles] - log_z
            images = sectors.images(mirror)
            is_needed[number] = np.bincount(
                images.blocks, bounds[images.sectors] > math.log(share), len(logs)
            )
        return is_needed
