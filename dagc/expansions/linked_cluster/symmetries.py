"""The symmetries that cut a sector of one cluster into smaller blocks: reflections, and the pseudospin."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dagc.expansions.linked_cluster.bases import Basis, Matrix
from dagc.expansions.linked_cluster.graphs import Mapping

_ROUNDING = 1e-11


def _cleaned(matrix: Matrix) -> Matrix:
    """A sparse matrix without the elements that cancellation has left."""
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < _ROUNDING] = 0
    matrix.eliminate_zeros()
    return matrix


def eigenspaces(operator: Matrix) -> dict[int, Matrix]:
    """The eigenvectors, as sparse columns, for each eigenvalue of a symmetric operator. Its eigenvalues must
    be whole numbers, and it must fall into small blocks."""
    elements = _cleaned(operator).tocoo()
    blocks = csgraph.connected_components(elements, directed=False)[1]
    sizes = np.bincount(blocks)[blocks]
    ordered = np.lexsort((blocks, sizes))
    places = np.zeros(len(blocks), int)
    parts, levels = [], []
    for size in np.unique(sizes):  # blocks of one size are diagonalised together
        states = ordered[sizes[ordered] == size].reshape(-1, size)
        places[states.ravel()] = np.arange(states.size)
        inside = sizes[elements.row] == size
        stack = np.zeros((states.size, size))
        stack[places[elements.row[inside]], places[elements.col[inside]] % size] = elements.data[inside]
        values, vectors = np.linalg.eigh(stack.reshape(-1, size, size))
        rows = np.repeat(states, size, axis=0).ravel()
        layout = vectors.swapaxes(1, 2).ravel(), rows, np.arange(states.size + 1) * size
        parts.append(sparse.csr_array(layout, (states.size, len(blocks))))
        levels.append(np.rint(values).ravel())
    every, eigenvalues = sparse.vstack(parts, "csr"), np.concatenate(levels)
    return {int(value): _cleaned(every[eigenvalues == value].T) for value in np.unique(eigenvalues)}


class Symmetries:
    """The operators of these symmetries in one sector, which all clusters of its size share."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._swap = functools.cache(self._swapping)

    def _swapping(self, i: int, j: int) -> Matrix:
        """The exchange of two sites is three shears and a sign, and a shear's exponential series ends."""
        basis = self.basis
        power = shear = back = sparse.eye_array(len(basis), format="csr")
        for order in range(1, basis.flavors + 1):
            power = _cleaned(power @ basis.hop(i, j))
            shear = shear + power / math.factorial(order)
            back = back + power.T * (-1) ** order / math.factorial(order)
        return _cleaned(shear @ back @ shear @ basis.diagonal((-1) ** basis.occupations[:, i]))

    def reflection(self, mapping: Mapping) -> Matrix:
        """The operator of a mapping that exchanges some pairs of sites."""
        swaps = [self._swap(i, j) for i, j in enumerate(mapping) if i < j]
        return functools.reduce(lambda left, right: _cleaned(left @ right), swaps)

    @functools.cached_property
    def _without_uniform_pairs(self) -> Matrix:
        basis = self.basis
        doubles = basis.diagonal((basis.occupations == 2).sum(axis=1))
        hops = itertools.starmap(basis.pair_hop, itertools.combinations(range(basis.occupations.shape[1]), 2))
        vectors = eigenspaces(sum(hops, doubles))[0]
        return vectors if sparse.issparse(doubles) else vectors.toarray()

    def lowest_members(self, sublattices: Sequence[int]) -> Matrix:
        """For two flavours, the states from which Yang's operator cannot remove a pair, as columns. Every
        other level of a bipartite cluster is one of theirs with pairs added."""
        signs = (-1) ** ((self.basis.occupations == 2) @ np.array(sublattices))
        return self.basis.diagonal(signs) @ self._without_uniform_pairs
