"""Patterns of colours on the sites."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Integers
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.tilings import Supercell, Tiling


class Pattern(NamedTuple):
    """Orbital a of cell r has the colour ``orbitals[a] + steps . r``."""

    steps: tuple[int, ...]
    orbitals: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Colouring(Tiling):
    """A pattern with a number of colours, which is its ``period``. An orbital has a copy for each colour that
    it takes."""

    pattern: Pattern
    period: int

    @functools.cached_property
    def cell(self) -> Supercell:
        return Supercell().with_wave(self.pattern.steps, [self.period] * len(self.pattern.steps))

    @property
    def colours(self) -> Integers:
        """The colour of each copy of each orbital."""
        offsets = np.arange(self.copies) * (self.period // self.copies)
        return np.add.outer(self.pattern.orbitals, offsets).ravel() % self.period

    def count(self, is_active: Array) -> int:
        """How many colours fall on some orbitals of the cell as it was written."""
        return len(set(self.colours[np.repeat(is_active, self.copies)].tolist()))

    def arrivals(self, steps: Integers) -> Integers:
        advances = steps @ in_space(self.pattern.steps) // (self.period // self.copies)
        return np.add.outer(advances, np.arange(self.copies)) % self.copies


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
