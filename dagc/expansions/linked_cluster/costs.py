"""What clusters cost, in memory and in the seconds of one core. The seconds only have to be roughly right,
since a run with a clock corrects them as it goes."""

import numpy as np

from dagc.arrays import Array, Floats
from dagc.expansions.linked_cluster.bases import MOST_DENSE
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.sectors import Sectors
from dagc.expansions.linked_cluster.spectra import LEAST_REFLECTED

_PLACING, _PAIR, _CLUSTER = 5e-6, 2e-7, 2e-4
_BLOCK, _SQUARE, _CUBE = 3e-4, 3e-8, 6e-11  # for any block, and for the square and the cube of its levels
_SPARSE = 1.5e-3  # for a block whose operators are sparse matrices
_BASIS = 4e-4  # for each site of each sector
_PRODUCT = 4e-9  # for each spin product, level and state
_COMPLEX = 3.0
_LEVEL_BYTES, _CLUSTER_BYTES = 100, 30_000
_MATRICES = 5  # the Hamiltonian, LAPACK's copy and its workspace of two more, and the eigenvectors


def listing_seconds(placings: float, clusters: float, measured_sites: int) -> float:
    """The time in which clusters are found, with the pairs of so many sites of each placing."""
    return placings * (_PLACING + _PAIR * measured_sites**2) + clusters * _CLUSTER


def seconds(network: Network, sectors: Sectors, levels: Floats, halvings: Array, products: Array) -> Floats:
    """The time of each block of ``levels[cluster, block]``. A cluster's reflections give it so many
    ``halvings``, which are never quite even, and it has so many ``products`` of spins to measure."""
    gain = np.where(levels < LEAST_REFLECTED, 1, 3.0**halvings)
    work = _CUBE * levels**3 / gain + _SQUARE * levels**2 + _PRODUCT * products * levels * sectors.dimensions
    fixed = _BLOCK + _SPARSE * (sectors.dimensions > MOST_DENSE)
    overhead = fixed * (1 + products / 4) + _BASIS * sectors.sites / max(len(levels), 1)
    return np.asarray((levels > 0) * (work * (_COMPLEX if network.is_complex else 1) + overhead))


def block_bytes(network: Network, levels: float) -> float:
    """The memory in which a block of so many levels is diagonalised."""
    return _MATRICES * (16 if network.is_complex else 8) * levels**2


def family_bytes(clusters: float, states_before: float) -> float:
    """The memory of the spectra of so many clusters, from the states of one that has a site fewer."""
    return clusters * (_LEVEL_BYTES * states_before + _CLUSTER_BYTES)
