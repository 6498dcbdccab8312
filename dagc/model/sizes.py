"""The sizes that may stand for an infinite lattice."""

from collections.abc import Sequence
from typing import NamedTuple

MAX_CELLS = 2**16


class Sizes(NamedTuple):
    """The sizes that may stand for an infinite lattice. Each list has an item for each side."""

    multiples: list[int]  # of which a side must be one
    spans: list[int]  # the longest step of an interaction or of a measured distance
    is_extended: list[bool]  # whether anything hops or interacts along it

    def fitting(self, wanted: Sequence[int]) -> list[int]:
        """The least size with at least these sides, on which no interaction or distance wraps around."""
        least = [max(side, 2 * span + 1) for side, span in zip(wanted, self.spans)]
        return [-(-side // step) * step for side, step in zip(least, self.multiples)]

    @property
    def smallest(self) -> list[int]:
        """The size with which a model is checked, before one is chosen."""
        return self.fitting([4 if extended else 1 for extended in self.is_extended])
