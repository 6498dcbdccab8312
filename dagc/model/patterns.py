"""Patterns of colours on the sites, and the larger cell that holds one."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Integers
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.interactions import Entry


class Pattern(NamedTuple):
    """Orbital a of cell r has the colour ``orbitals[a] + steps . r``."""

    steps: tuple[int, ...]
    orbitals: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Colouring:
    """A pattern with a number of colours, which is its ``period``.

    The pattern repeats only after some cells. So each orbital gets a copy for each colour that it takes, and
    a bond leads from one copy to that of the colour at its other end. The grid of cells then holds several
    separate lattices, each with the pattern moved along. That changes nothing per site, and keeps the cells
    and the momenta as the user wrote them. Copy c of orbital a is orbital ``a * copies + c``.
    """

    pattern: Pattern
    period: int

    @property
    def copies(self) -> int:
        """How many colours one orbital takes, over all cells."""
        return self.period // math.gcd(self.period, *self.pattern.steps)

    @property
    def colours(self) -> Integers:
        """The colour of each copy of each orbital."""
        offsets = np.arange(self.copies) * (self.period // self.copies)
        return np.add.outer(self.pattern.orbitals, offsets).ravel() % self.period

    def count(self, is_active: Array) -> int:
        """How many colours fall on some orbitals of the cell as it was written."""
        return len(set(self.colours[np.repeat(is_active, self.copies)].tolist()))

    def _advance(self, steps: Integers) -> Integers:
        """By how many copies each of some steps leads on."""
        return steps @ in_space(self.pattern.steps) // (self.period // self.copies) % self.copies

    def enlarged(self, hoppings: Hoppings, flavors: int = 1) -> Hoppings:
        """The hoppings between the copies of the orbitals, each of which has so many rows."""
        copies = self.copies
        orbitals = hoppings.orbitals // flavors
        arrivals = np.add.outer(self._advance(hoppings.steps), np.arange(copies)) % copies
        split = hoppings.blocks.reshape(-1, orbitals, flavors, orbitals, flavors)
        blocks = np.einsum("kafbg,kcd->kadfbcg", split, np.eye(copies)[arrivals])
        return Hoppings(hoppings.steps, blocks.reshape(-1, *[hoppings.orbitals * copies] * 2))

    def enlarged_entries(self, entries: Sequence[Entry]) -> list[Entry]:
        """The interactions between the copies of the orbitals."""
        copies = self.copies
        advances = self._advance(np.reshape([entry.step for entry in entries], (-1, 3)))
        return [
            entry._replace(start=entry.start * copies + c, end=entry.end * copies + int(c + advance) % copies)
            for entry, advance in zip(entries, advances)
            for c in range(copies)
        ]

    def next_size(self, size: Sequence[int]) -> list[int]:
        """The smallest size that holds the pattern, and has no side shorter than those of ``size``."""
        units = (self.period // math.gcd(self.period, step) for step in self.pattern.steps)
        return [-(-side // unit) * unit for side, unit in zip(size, units)]


def bipartite_pattern(hoppings: Hoppings, size: Sequence[int]) -> Pattern | None:
    """The two sublattices of bonds that are connected and bipartite, or None if they are not.

    Orbital 0 of cell 0 has colour 0. A side of one cell with no hopping along it has a step of 0.
    """
    k, ends, starts = np.nonzero(hoppings.blocks)
    is_bond = (ends != starts) | hoppings.steps[k].any(axis=1)
    bonds = hoppings.steps[k[is_bond], : len(size)]
    ends = ends[is_bond]
    starts = starts[is_bond]
    choices = [(0, 1) if side > 1 or along.any() else (0,) for side, along in zip(size, bonds.T)]
    patterns = []
    for steps in itertools.product(*choices):
        changes = (1 + bonds @ steps) % 2
        colours = np.full(hoppings.orbitals, -1)
        colours[0] = 0
        while (new := (colours[starts] >= 0) & (colours[ends] < 0)).any():
            colours[ends[new]] = (colours[starts] + changes)[new] % 2
        if colours.min() >= 0 and not ((colours[starts] + changes - colours[ends]) % 2).any():
            patterns.append(Pattern(steps, tuple(colours.tolist())))
    return patterns[0] if len(patterns) == 1 else None  # several mean that the bonds leave cells apart
