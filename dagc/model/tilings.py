"""Larger cells that tile a lattice, and the copies of the orbitals by which dagc holds one."""

import dataclasses
import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.interactions import Entry

MAX_SITES = 32  # of a cell that is searched for


def _hermite(generators: Sequence[Sequence[int]]) -> list[list[int]]:
    """The triangular basis of the lattice that some vectors span, by Euclid's algorithm on each column."""
    rows = [np.array(row, object) for row in generators]
    basis: list[np.ndarray] = []
    for column in range(len(rows[0])):
        while sum(row[column] != 0 for row in rows) > 1:
            pivot = min((row for row in rows if row[column]), key=lambda row: abs(row[column]))
            rows = [row if row is pivot else row - row[column] // pivot[column] * pivot for row in rows]
        for pivot in (row * np.sign(row[column]) for row in rows if row[column]):
            basis = [*(row - row[column] // pivot[column] * pivot for row in basis), pivot]
        rows = [row for row in rows if not row[column]]
    return [list(map(int, row)) for row in basis]


class Tiling(ABC):
    """A pattern that repeats only after some cells.

    Each orbital gets a copy for each cell of the pattern, and a bond leads from one copy to that of the cell
    at its other end. The grid of cells then holds several separate lattices, each with the pattern moved
    along. That changes nothing per site, and keeps the cells and the momenta as the user wrote them. Copy c
    of orbital a is orbital ``a * copies + c``.
    """

    @property
    @abstractmethod
    def cell(self) -> "Supercell":
        """The cell with which it repeats."""

    @abstractmethod
    def arrivals(self, steps: Integers) -> Integers:
        """The copy that each of some steps leads to, as ``[step, the copy that it leaves]``."""

    @property
    def copies(self) -> int:
        """How many copies each orbital has."""
        return math.prod(self.cell.sides)

    @functools.cached_property
    def origins(self) -> Integers:
        """For each copy, a cell that has it on the lattice whose origin has copy 0."""
        cells = np.indices(self.cell.sides).reshape(3, -1).T
        return cells[np.argsort(self.arrivals(cells)[:, 0])]

    def enlarged(self, hoppings: Hoppings, flavors: int = 1) -> Hoppings:
        """The hoppings between the copies of the orbitals, each of which has so many rows."""
        copies = self.copies
        orbitals = hoppings.orbitals // flavors
        split = hoppings.blocks.reshape(-1, orbitals, flavors, orbitals, flavors)
        blocks = np.einsum("kafbg,kcd->kadfbcg", split, np.eye(copies)[self.arrivals(hoppings.steps)])
        return Hoppings(hoppings.steps, blocks.reshape(-1, *[hoppings.orbitals * copies] * 2))

    def enlarged_entries(self, entries: Sequence[Entry]) -> list[Entry]:
        """The interactions between the copies of the orbitals."""
        copies = self.copies
        arrivals = self.arrivals(np.array([entry.step for entry in entries], int).reshape(-1, 3)).tolist()
        return [
            entry._replace(start=entry.start * copies + leaving, end=entry.end * copies + arriving)
            for entry, row in zip(entries, arrivals)
            for leaving, arriving in enumerate(row)
        ]

    def next_size(self, size: Sequence[int]) -> list[int]:
        """The smallest size that holds the pattern, and has no side shorter than those of ``size``."""
        return [-(-side // period) * period for side, period in zip(size, self.cell.periods)]


@dataclasses.dataclass(frozen=True)
class Supercell(Tiling):
    """A cell by its three vectors. They are in Hermite's triangular form, so equal cells are equal values."""

    vectors: tuple[tuple[int, ...], ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))

    @classmethod
    def of(cls, vectors: Sequence[Sequence[int]]) -> "Supercell | None":
        """The cell of a vector for each side of a lattice, or None if they are not independent."""
        basis = _hermite([*map(in_space, vectors), *cls().vectors[len(vectors) :]])
        return cls(tuple(map(tuple, basis))) if len(basis) == 3 else None

    @classmethod
    def all_within(cls, size: Sequence[int], most_copies: int) -> Iterator["Supercell"]:
        """All that tile a lattice."""
        divisors = ([k for k in range(1, most_copies + 1) if side % k == 0] for side in in_space(size, 1))
        for a, b, c in itertools.product(*divisors):
            for x, y, z in (
                itertools.product(range(b), range(c), range(c)) if a * b * c <= most_copies else ()
            ):
                if (cell := cls(((a, x, y), (0, b, z), (0, 0, c)))).next_size(size) == list(size):
                    yield cell

    def with_wave(self, numerators: Sequence[int], size: Sequence[int]) -> "Supercell":
        """The smallest cell that holds this one and the momentum ``numerators / size``."""
        whole = math.lcm(*size)
        wave = in_space([k * (whole // side) for k, side in zip(numerators, size)])
        phased = [(sum(k * x for k, x in zip(wave, row)), *row) for row in self.vectors]
        return Supercell(tuple(tuple(row[1:]) for row in _hermite([*phased, (whole, 0, 0, 0)])[1:]))

    @property
    def cell(self) -> "Supercell":
        return self

    @property
    def sides(self) -> tuple[int, ...]:
        """Those of a box of cells that has each copy once."""
        return tuple(row[k] for k, row in enumerate(self.vectors))

    @functools.cached_property
    def periods(self) -> list[int]:
        """The steps along each axis after which it repeats."""
        reciprocal = np.rint(np.linalg.inv(self.vectors) * self.copies).astype(int).tolist()
        return [self.copies // math.gcd(self.copies, *row) for row in reciprocal]

    def arrivals(self, steps: Integers) -> Integers:
        cells = steps[:, None] + np.indices(self.sides).reshape(3, -1).T
        for axis, vector in enumerate(self.vectors):
            cells = cells - cells[..., axis, None] // vector[axis] * np.array(vector)
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(cells, -1, 0)), self.sides))

    def distinct_momenta(self, size: Sequence[int]) -> Integers:
        """The indices of a grid's momenta that are not equivalent in its smaller zone."""
        whole = math.lcm(*size)
        points = np.indices(in_space(size, 1)).reshape(3, -1).T * (whole // np.array(in_space(size, 1)))
        phases = points @ np.transpose(self.vectors) % whole
        return np.sort(np.unique(phases @ [whole**2, whole, 1], return_index=True)[1])

    def listed(self, sides: int) -> list[list[int]]:
        """Its vectors on a lattice with so many sides."""
        return [list(row[:sides]) for row in self.vectors[:sides]]


def grid_of(size: Sequence[int]) -> Floats:
    """All the momenta of a lattice, as rows of three numbers."""
    return np.indices(in_space(size, 1)).reshape(3, -1).T / np.array(in_space(size, 1))
