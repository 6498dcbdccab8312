"""``lattice.size = "auto"``: what the other keys demand of the size that will be chosen."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dagc.catalog import ORDERS
from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.measurement import Measurement
from dagc.model.momenta import denominators
from dagc.model.named_lattices import CELLS
from dagc.model.orders.base import order_named
from dagc.model.schema.shift import ShiftSection
from dagc.model.sizes import MAX_CELLS, Sizes
from dagc.model.tilings import Supercell

AUTO = "auto"
_MOST_COLOURS = 8  # of an order that ``auto`` may take


def _steps(data: Mapping[str, Mapping[str, object]]) -> Iterator[object]:
    for section, key in (
        ("lattice", "bonds"),
        ("model", "interactions"),
        ("measure", "momenta"),
        ("measure", "distances"),
    ):
        if isinstance(entries := data.get(section, {}).get(key), list):
            yield from (entry.get("step") if isinstance(entry, dict) else entry for entry in entries[:1])


def count_sides(data: Mapping[str, Mapping[str, object]]) -> int:
    """The number of sides of a model that is not yet checked: its kind's, or that of its first step."""
    if cell := CELLS.get(str(data["lattice"].get("kind"))):
        return cell.dimensions
    return next((len(step) for step in _steps(data) if isinstance(step, list) and 1 <= len(step) <= 3), 3)


def possible_sizes(
    lattice: Crystal, interacting: list[list[int]], flavors: int, shift: ShiftSection, measure: Measurement
) -> Sizes:
    """The sizes that hold a model's pattern, its momenta, its distances and the steps along which sites are
    ``interacting``. These are each valid, but have not been checked against each other."""
    if measure.momenta == "all":
        raise DagcError(
            'measure.momenta = "all" needs a lattice.size, since an infinite lattice has no grid; give a '
            'size, a list of momenta, or a path such as "G X M G"'
        )
    sides = len(lattice.size)
    hoppings = lattice.hoppings

    def longest(steps: Sequence[Sequence[int]]) -> list[int]:
        return (
            np.abs([[0] * sides, *(offset for offset in steps if len(offset) == sides)]).max(axis=0).tolist()
        )

    hopping = hoppings.steps[hoppings.blocks.any(axis=(1, 2)), :sides].tolist()
    is_extended = [step > 0 or lattice.kind in CELLS for step in longest(hopping + interacting)]
    periods = {name: order_named(name).period(flavors) for name in ORDERS if shift.order in (name, AUTO)}
    period = math.lcm(2, *(x for name, x in periods.items() if name == shift.order or x <= _MOST_COLOURS))
    pattern = [*(shift.pattern.steps if shift.pattern else ()), 0, 0, 0]
    held = denominators(measure.fractions(lattice)) or [1] * sides
    repeats = (shift.given_cell(sides) or Supercell()).periods
    multiples = [
        math.lcm(denominator, repeat, period if moves or step else 1)
        for denominator, repeat, moves, step in zip(held, repeats, is_extended, pattern)
    ]
    sizes = Sizes(multiples, longest([*interacting, *measure.distances]), is_extended)
    if math.prod(sizes.smallest) > MAX_CELLS:
        raise DagcError(
            f'lattice.size = "auto" needs at least {sizes.smallest} to hold the momenta, distances and '
            f"pattern, and the limit is {MAX_CELLS:,} cells; take simpler momenta, or nearer distances"
        )
    return sizes
