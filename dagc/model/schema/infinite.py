"""``lattice.size = "auto"``: what the other keys demand of the size that will be chosen."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dagc.errors import DagcError
from dagc.model.momenta import denominators
from dagc.model.named_lattices import CELLS
from dagc.model.schema.interactions import InteractionEntry
from dagc.model.schema.lattice import MAX_CELLS, LatticeSection
from dagc.model.schema.measure import MeasureSection
from dagc.model.schema.shift import ShiftSection

AUTO = "auto"
_MOST_COLOURS = 8  # of a Neel order that ``auto`` may take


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


def _steps(data: Mapping[str, Mapping[str, object]]) -> Iterator[object]:
    for section, key in (
        ("lattice", "bonds"),
        ("model", "interactions"),
        ("measure", "momenta"),
        ("measure", "distances"),
    ):
        if isinstance(entries := data.get(section, {}).get(key), list):
            yield from (one.get("step") if isinstance(one, dict) else one for one in entries[:1])


def count_sides(data: Mapping[str, Mapping[str, object]]) -> int:
    """The number of sides of a model that is not yet checked: its kind's, or that of its first step."""
    if cell := CELLS.get(str(data["lattice"].get("kind"))):
        return cell.dimensions
    return next((len(step) for step in _steps(data) if isinstance(step, list) and 1 <= len(step) <= 3), 3)


def possible_sizes(
    lattice: LatticeSection,
    interactions: Sequence[InteractionEntry],
    flavors: int,
    shift: ShiftSection,
    measure: MeasureSection,
) -> Sizes:
    """The sizes that hold a model's pattern, momenta, interactions and distances. The sections are each
    valid, but have not been checked against each other."""
    if measure.momenta == "all":
        raise DagcError(
            'measure.momenta = "all" needs a lattice.size, since an infinite lattice has no grid; give a '
            'size, a list of momenta, or a path such as "G X M G"'
        )
    sides = len(lattice.size)
    hoppings = lattice.hoppings

    def longest(steps: Sequence[Sequence[int]]) -> list[int]:
        return np.abs([[0] * sides, *(one for one in steps if len(one) == sides)]).max(axis=0).tolist()

    interacting = [one.step for one in interactions]
    hopping = hoppings.steps[hoppings.blocks.any(axis=(1, 2)), :sides].tolist()
    is_extended = [step > 0 or lattice.kind in CELLS for step in longest(hopping + interacting)]
    is_neel = shift.order == "neel" or (shift.order == "auto" and flavors <= _MOST_COLOURS)
    period = math.lcm(2, flavors if is_neel else 1)
    pattern = [*(shift.pattern.steps if shift.pattern else ()), 0, 0, 0]
    held = denominators(measure.fractions(lattice)) or [1] * sides
    multiples = [
        math.lcm(own, period if moves or step else 1) for own, moves, step in zip(held, is_extended, pattern)
    ]
    sizes = Sizes(multiples, longest(interacting + (measure.distances or [])), is_extended)
    if math.prod(sizes.smallest) > MAX_CELLS:
        raise DagcError(
            f'lattice.size = "auto" needs at least {sizes.smallest} to hold the momenta, distances and '
            f"pattern, and the limit is {MAX_CELLS:,} cells; take simpler momenta, or nearer distances"
        )
    return sizes
