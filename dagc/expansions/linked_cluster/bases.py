"""The states of a cluster in one sector, and the operators that move particles between its sites."""

import functools
import itertools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from dagc.arrays import Array, Floats, Integers

Matrix = Any
"""A sparse matrix; or in a small sector a dense one, for which arithmetic has less overhead."""
Sector = tuple[int, ...]
"""What the Hamiltonian conserves: numbers of particles, or the rows of a Young diagram."""
MAX_MODES = 62  # that the bits of one integer hold
MOST_DENSE = 100  # states


def dense(matrix: Matrix) -> Array:
    """A matrix as an array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


class Basis(ABC):
    """An orthonormal basis in which every site has a definite number of particles."""

    flavors: int
    occupations: Integers
    """The particles, as ``[state, site]``."""

    def __init__(self) -> None:
        self._hops: dict[tuple[int, int], Matrix] = {}

    def __len__(self) -> int:
        return len(self.occupations)

    def matrix(self, values: Array, rows: Integers, columns: Integers) -> Matrix:
        """The operator with these elements, each of which is listed once."""
        if len(self) > MOST_DENSE:
            return sparse.csr_array((values, (rows, columns)), (len(self), len(self)))
        whole = np.zeros((len(self), len(self)), values.dtype)
        whole[rows, columns] = values
        return whole

    def diagonal(self, values: Array) -> Matrix:
        """The operator with this value in each state."""
        states = np.arange(len(self))
        return self.matrix(values + 0.0, states, states)

    def hop(self, i: int, j: int) -> Matrix:
        """The operator that moves a particle of any flavour from site j to another site i."""
        if (i, j) not in self._hops:
            self._hops[i, j] = self._hop(i, j) if i < j else self.hop(j, i).T
        return self._hops[i, j]

    @abstractmethod
    def _hop(self, i: int, j: int) -> Matrix:
        """The same, where i is below j."""

    def exchange(self, i: int, j: int) -> Matrix:
        """The sum over f and g of ``c+[i, f] c[i, g] c+[j, g] c[j, f]``."""
        return self.diagonal(self.occupations[:, i]) - self.hop(i, j) @ self.hop(j, i)

    def pair_hop(self, i: int, j: int) -> Matrix:
        """The hopping of a pair between two sites, in both directions."""
        forward = self.hop(i, j) @ self.hop(i, j) / 2
        return forward + forward.T

    @abstractmethod
    def spin(self, i: int) -> Floats:
        """The value of ``(n_0 - n_1) / 2`` on a site, in each state."""

    @abstractmethod
    def spin_product(self, i: int, j: int) -> Matrix:
        """An operator whose mean is that of the product of `spin` on two sites."""


class OccupationBasis(Basis):
    """The states in which each flavour of each site is empty or filled. The bit of a mode is
    ``flavor * sites + site``."""

    def __init__(self, sites: int, flavors: int, sector: Sector) -> None:
        """The sector has the particles of each flavour, or as its only number those of all."""
        super().__init__()
        self.flavors = flavors
        self._sites = sites
        width = sites * flavors // len(sector)
        states = np.zeros(1, np.int64)
        for group, count in enumerate(sector):
            modes = range(group * width, (group + 1) * width)
            filled = [sum(1 << mode for mode in chosen) for chosen in itertools.combinations(modes, count)]
            states = np.add.outer(states, np.array(filled, np.int64)).ravel()
        self._states = np.sort(states)
        self.modes = (self._states[:, None] >> np.arange(sites * flavors) & 1).reshape(-1, flavors, sites)
        """Whether each mode is filled, as ``[state, flavor, site]``."""
        self.occupations = self.modes.sum(axis=1)
        self.move = functools.cache(self._move)

    def _move(self, i: int, f: int, j: int, g: int) -> Matrix:
        """The operator ``c+[i, f] c[j, g]``."""
        arriving, leaving = 1 << (f * self._sites + i), 1 << (g * self._sites + j)
        emptied = self._states ^ leaving
        columns = np.flatnonzero((self._states & leaving > 0) & (emptied & arriving == 0))
        passed = np.bitwise_count(emptied[columns] & ((arriving - 1) ^ (leaving - 1)))
        rows = np.searchsorted(self._states, emptied[columns] | arriving)
        return self.matrix(1.0 - 2.0 * (passed % 2), rows, columns)

    def _hop(self, i: int, j: int) -> Matrix:
        return sum(self.move(i, f, j, f) for f in range(self.flavors))

    def spin(self, i: int) -> Floats:
        return np.asarray((self.modes[:, 0, i] - self.modes[:, 1, i]) / 2)

    def spin_product(self, i: int, j: int) -> Matrix:
        return self.diagonal(self.spin(i) * self.spin(j))
