"""Every lattice is a cell of one or two orbitals, and the bonds that leave it."""

import math
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array


class Bond(NamedTuple):
    """From orbital ``start`` of a cell to orbital ``end`` of the cell at ``step``; and back."""

    step: tuple[int, ...]
    start: int = 0
    end: int = 0
    hopping: str = "t"


class Cell(NamedTuple):
    dimensions: int
    orbitals: int
    bonds: tuple[Bond, ...]
    bipartite: bool = True


_AXES = (Bond((1, 0, 0)), Bond((0, 1, 0)), Bond((0, 0, 1)))
CELLS = {
    "chain": Cell(1, 1, _AXES[:1]),
    "square": Cell(
        2, 1, (*_AXES[:2], Bond((1, 1, 0), hopping="t_prime"), Bond((1, -1, 0), hopping="t_prime"))
    ),
    "cubic": Cell(3, 1, _AXES),
    "triangular": Cell(2, 1, (*_AXES[:2], Bond((1, -1, 0))), bipartite=False),
    "honeycomb": Cell(2, 2, (Bond((0, 0, 0), 0, 1), Bond((1, 0, 0), 0, 1), Bond((0, 1, 0), 0, 1))),
}


def _with_sublattices(cell: Cell) -> Cell:
    """A cell of one orbital as two: A on an even point r, and B on r + x.

    Bonds then join only cells of one parity. The grid of cells so holds two separate copies of the
    lattice, which changes nothing per site, and keeps its shape and its Fourier transform.
    """
    bonds = []
    for bond in cell.bonds:
        for start in range(2):
            end = (start + sum(bond.step)) % 2
            bonds.append(Bond((bond.step[0] + start - end, *bond.step[1:]), start, end, bond.hopping))
    return cell._replace(orbitals=2, bonds=tuple(bonds))


class Lattice:
    """Periodic in the Bloch sense. Orbital 0 is sublattice A, and orbital 1, if there is one, is B."""

    def __init__(self, kind: str, size: list[int], hoppings: dict[str, float], staggered: bool) -> None:
        cell = CELLS[kind]
        cell = _with_sublattices(cell) if staggered and cell.orbitals == 1 else cell
        self.size = (*size, 1, 1)[:3]
        self.cells, self.orbitals = math.prod(size), cell.orbitals
        self._bonds = [(bond, hoppings[bond.hopping]) for bond in cell.bonds if hoppings[bond.hopping]]

    def hopping(self) -> Array:
        """H(k), with shape ``(*size, orbitals, orbitals)``."""
        k = 2 * np.pi * np.moveaxis(np.indices(self.size), 0, -1) / self.size
        matrix = np.zeros((*self.size, self.orbitals, self.orbitals), complex)
        for bond, t in self._bonds:
            matrix[..., bond.start, bond.end] -= t * np.exp(1j * (k @ bond.step))
        return matrix + matrix.conj().swapaxes(-1, -2)

    def distances(self) -> Array:
        """``[a, b, cell]``: bonds from orbital b at the origin to orbital a of the cell; inf if cut off."""
        from scipy.sparse import coo_matrix, csgraph

        cells, count = np.arange(self.cells).reshape(self.size), self.cells * self.orbitals
        ends = np.zeros((2, 0), int)
        for bond, _ in self._bonds:
            reached = np.roll(cells, np.negative(bond.step), (0, 1, 2))
            ends = np.hstack(
                [ends, [bond.start * self.cells + cells.ravel(), bond.end * self.cells + reached.ravel()]]
            )
        network = coo_matrix((np.ones(ends.shape[1]), tuple(ends)), (count, count)).tocsr()
        found = csgraph.dijkstra(
            network, directed=False, unweighted=True, indices=range(0, count, self.cells)
        )
        return found.reshape(self.orbitals, self.orbitals, self.cells).swapaxes(0, 1)
