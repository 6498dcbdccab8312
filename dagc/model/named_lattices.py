"""The lattices that have a name."""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.model.hoppings import Bond, Hoppings
from dagc.model.patterns import Pattern


class Cell(NamedTuple):
    """The unit cell of a named lattice."""

    orbitals: int
    bonds: tuple[Bond, ...]  # of amplitude t
    diagonals: tuple[Bond, ...] = ()  # of amplitude t_prime
    staggers: bool = True  # whether it takes shift.delta
    pattern: Pattern | None = None  # of an order, where it is not simply the two sublattices of the bonds
    hexagonal: bool = False  # whether its two axes meet at 60 degrees

    @property
    def dimensions(self) -> int:
        """The number of sides that ``lattice.size`` takes."""
        return len(self.bonds[0].step)

    @property
    def vectors(self) -> Floats:
        """Its three axes as rows. Where they are hexagonal, the first two meet at 60 degrees."""
        return np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 1]]) if self.hexagonal else np.eye(3)

    def hoppings(self, t: float, t_prime: float, staggered: bool = False) -> Hoppings:
        """The cell's hoppings at these amplitudes. If ``staggered``, orbital 0 is sublattice A, and
        orbital 1 is B.
        """
        bonds = [bond._replace(t=t) for bond in self.bonds] + [
            bond._replace(t=t_prime) for bond in self.diagonals
        ]
        if staggered and self.orbitals == 1:
            return Hoppings.of_bonds(_between_sublattices(bonds), [0.0, 0.0])
        return Hoppings.of_bonds(bonds, [0.0] * self.orbitals)


def _between_sublattices(bonds: list[Bond]) -> list[Bond]:
    """A cell of one orbital as two: A on an even point r, and B on r + x.

    Bonds then join only cells of one parity. The grid of cells so holds two separate copies of the
    lattice, which changes nothing per site, and keeps its shape and its Fourier transform.
    """
    ends = [(bond, start, (start + sum(bond.step)) % 2) for bond in bonds for start in range(2)]
    return [Bond(a, b, (bond.step[0] + a - b, *bond.step[1:]), bond.t) for bond, a, b in ends]


def _steps(*steps: tuple[int, ...], end: int = 0) -> tuple[Bond, ...]:
    return tuple(Bond(0, end, step) for step in steps)


_LIEB = (Bond(0, 1, (0, 0)), Bond(0, 2, (0, 0)), Bond(1, 0, (1, 0)), Bond(2, 0, (0, 1)))
CELLS = {
    "chain": Cell(1, _steps((1,))),
    "square": Cell(1, _steps((1, 0), (0, 1)), _steps((1, 1), (1, -1)), pattern=Pattern((1, 1), (0,))),
    "cubic": Cell(1, _steps((1, 0, 0), (0, 1, 0), (0, 0, 1))),
    "triangular": Cell(
        1, _steps((1, 0), (0, 1), (1, -1)), staggers=False, pattern=Pattern((1, -1), (0,)), hexagonal=True
    ),
    "honeycomb": Cell(2, _steps((0, 0), (1, 0), (0, 1), end=1), hexagonal=True),
    "kagome": Cell(3, (*_LIEB, Bond(1, 2, (0, 0)), Bond(1, 2, (1, -1))), staggers=False, hexagonal=True),
    "lieb": Cell(3, _LIEB, staggers=False),
}
