"""The levels of one cluster in one sector, with what is measured in each of them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from dagc.arrays import Array, Floats
from dagc.expansions.linked_cluster import graphs
from dagc.expansions.linked_cluster.bases import Basis, Matrix, OccupationBasis, dense
from dagc.expansions.linked_cluster.graphs import Graph
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.symmetries import Symmetries, eigenspaces

LEAST_REFLECTED = 250  # states, below which it takes longer to split a block than to diagonalise it whole
_AT_ONCE = 256  # eigenvectors that are measured together


class Quantity(NamedTuple):
    """Something that is measured on a cluster. A ``charge`` counts from half filling, so that particle-hole
    symmetry only turns its sign."""

    kind: str  # "pairs", "interaction", "flavor", "charge", "spin"; or the sites "holding" so many particles
    of: tuple[int, ...] = ()  # a flavour; or one site, or the two of a product


class Spectrum(NamedTuple):
    """The levels of a block."""

    energies: Floats
    means: Floats  # as [level, quantity]

    def thermal(self, beta: float) -> Floats:
        """The logarithm of the block's partition function, its mean energy, and the mean of each quantity."""
        lowest = self.energies.min()
        weights = np.exp(-beta * (self.energies - lowest))
        total = weights.sum()
        weights /= total
        return np.r_[np.log(total) - beta * lowest, weights @ self.energies, weights @ self.means]


class Block:
    """The Hamiltonian of one cluster in one sector, without the chemical potential."""

    def __init__(
        self, network: Network, graph: Graph, symmetries: Symmetries, fields: Sequence[float]
    ) -> None:
        """Each flavour's levels are lowered by its entry in ``fields``, if there are any."""
        self._graph = graph
        self._symmetries = symmetries
        self._basis = basis = symmetries.basis
        sites = [network.elements[row[i]] for i, row in enumerate(graph)]
        couplings, is_counted = np.transpose([site.couplings for site in sites])
        occupations = basis.occupations
        pairs = occupations * (occupations - 1) / 2
        self._pairs = pairs @ is_counted
        self._interaction = basis.diagonal(pairs @ couplings)
        if network.hops_alike and not fields:
            free = basis.diagonal(occupations @ [site.hopping.item().real for site in sites])
        else:
            free = sum(self._of_flavors(i, i, site.hopping, fields) for i, site in enumerate(sites))
        hops = 0 * free
        for i, j in itertools.combinations(range(len(graph)), 2):
            if graph[i][j]:
                hopping, strengths = network.elements[graph[i][j]]
                hop = (
                    hopping.item() * basis.hop(i, j) if hopping.size == 1 else self._of_flavors(i, j, hopping)
                )
                hops = hops + hop
                self._add_interaction(i, j, *strengths)
        self._hamiltonian = free + hops + hops.conj().T + self._interaction

    def _of_flavors(self, i: int, j: int, hopping: Array, fields: Sequence[float] = ()) -> Matrix:
        """The one-body operator from site j to site i with this matrix in the flavours."""
        basis = cast(OccupationBasis, self._basis)
        matrix = hopping * np.eye(basis.flavors) if hopping.size == 1 else hopping
        matrix = matrix - np.diag(fields) if fields else matrix
        moves = (matrix[f, g] * basis.move(i, f, j, g) for f, g in np.argwhere(matrix).tolist())
        return sum(moves, basis.diagonal(np.zeros(len(basis))))

    def _add_interaction(self, i: int, j: int, repulsion: float, exchange: float, pair: float) -> None:
        basis = self._basis
        if repulsion:
            self._interaction += basis.diagonal(repulsion * basis.occupations[:, [i, j]].prod(axis=1))
        if exchange:
            self._interaction -= exchange * basis.exchange(i, j)
        if pair:
            self._interaction += pair * basis.pair_hop(i, j)

    def _operator(self, quantity: Quantity) -> Matrix:
        """That of a quantity; or only its values, if it is diagonal."""
        basis: Basis = self._basis
        kind, of = quantity
        if kind == "pairs":
            return self._pairs
        if kind == "holding":
            return (basis.occupations == of[0]).sum(axis=1)
        if kind == "flavor":
            return cast(OccupationBasis, basis).modes[:, of[0]].sum(axis=1)
        if kind == "charge":
            return (basis.occupations[:, of] - basis.flavors / 2).prod(axis=1)
        if kind == "spin" and len(of) == 1:
            return basis.spin(*of)
        operator = self._interaction if kind == "interaction" else basis.spin_product(*of)
        values = operator.diagonal()
        return values if (operator != 0).sum() == np.count_nonzero(values) else operator

    def _parts(self, pseudospin: bool) -> Iterator[tuple[Array, list[Matrix]]]:
        """The Hamiltonian in each subspace of the symmetries, with the maps that lead back to the basis."""
        hamiltonian, maps = self._hamiltonian, []
        if pseudospin:
            maps.append(self._symmetries.lowest_members(graphs.sublattices(self._graph) or ()))
            hamiltonian = maps[0].T @ (hamiltonian @ maps[0])
        reflections = graphs.reflections(self._graph) if hamiltonian.shape[0] >= LEAST_REFLECTED else []
        if not reflections:
            yield dense(hamiltonian), maps
            return
        # With these factors, each combination of the reflections' signs has an eigenvalue of its own.
        joint = sum(2**k * self._symmetries.reflection(mapping) for k, mapping in enumerate(reflections))
        for space in eigenspaces(maps[0].T @ (joint @ maps[0]) if maps else joint).values():
            yield space.T @ dense(hamiltonian @ space), [space, *maps]

    def spectrum(self, quantities: Sequence[Quantity], pseudospin: bool) -> Spectrum:
        """Diagonalise it. With ``pseudospin``, only the lowest member of each multiplet is kept."""
        operators = list(map(self._operator, quantities))
        is_diagonal = np.array([not sparse.issparse(x) and x.ndim == 1 for x in operators])
        diagonals = np.transpose(list(itertools.compress(operators, is_diagonal)))
        energies, means = [], []
        for hamiltonian, maps in self._parts(pseudospin):
            levels, eigenvectors = np.linalg.eigh(hamiltonian)
            energies.append(levels)
            for start in range(0, len(levels), _AT_ONCE):
                vectors = eigenvectors[:, start : start + _AT_ONCE]
                for back in maps:
                    vectors = back @ vectors
                measured = np.empty((vectors.shape[1], len(operators)))
                measured[:, is_diagonal] = (vectors.conj() * vectors).real.T @ diagonals
                for k in np.flatnonzero(~is_diagonal):
                    measured[:, k] = np.einsum("sl,sl->l", vectors.conj(), operators[k] @ vectors).real
                means.append(measured)
        return Spectrum(np.concatenate(energies), np.vstack(means))
