"""The section ``[shift]``, and the order that it stands for."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dagc.errors import DagcError
from dagc.model.hoppings import MAX_DERIVED, check_elements
from dagc.model.named_lattices import CELLS
from dagc.model.orders import KINDS, Order, Pattern, bipartite_pattern
from dagc.model.schema.lattice import LatticeSection
from dagc.model.schema.types import Energy, Section, Step, among

_EXAMPLE = "such as {steps = [1, 1], orbitals = [0]}"


class PatternEntry(Section):
    """The table ``shift.pattern``. What is left out is zeros."""

    steps: list[Step] = Field(default_factory=list)
    orbitals: list[Step] = Field(default_factory=list)


class ShiftSection(Section):
    """The section ``[shift]``."""

    alpha: Energy | list[Energy] | list[list[Energy]] | Literal["hartree"] = "hartree"
    delta: Energy | list[Energy] = 0.0
    order: Annotated[str, among(lambda: ("none", *KINDS, "auto"))] = "none"
    gap: Annotated[Energy, Field(ge=0)] | None = None
    pattern: PatternEntry | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("gap", "pattern"):
            if self.order == "none" and getattr(self, key) is not None:
                raise DagcError(
                    f'shift.{key} belongs to an order; set shift.order, such as "neel", or remove it'
                )
        if self.order != "none" and np.any(self.delta):
            raise DagcError(
                "shift.delta cannot go with shift.order, whose gap takes its place; remove one of them"
            )
        return self

    def warnings(self, size: list[int]) -> list[str]:
        """A warning if the pattern has steps for only some of the sides."""
        steps = self.pattern.steps if self.pattern else []
        if not steps or max(size[len(steps) :], default=1) == 1:
            return []
        padded = steps + [0] * (len(size) - len(steps))
        return [
            f"shift.pattern.steps = {steps} is taken as {padded}, which makes stripes or layers of one "
            "colour; give a step for each side, and 1 where the colour is to alternate"
        ]


def given_pattern(entry: PatternEntry, lattice: LatticeSection) -> Pattern:
    """The pattern as it was written, with zeros for what was left out."""
    padded = []
    for name, numbers, count, each in (
        ("steps", entry.steps, len(lattice.size), "side in lattice.size"),
        ("orbitals", entry.orbitals, lattice.hoppings.orbitals, "orbital of a cell"),
    ):
        if len(numbers) > count:
            raise DagcError(
                f"shift.pattern.{name} lists {len(numbers)} numbers, but takes {count}: one for each {each}"
            )
        padded.append((*numbers, *[0] * (count - len(numbers))))
    return Pattern(*padded)


def default_pattern(lattice: LatticeSection) -> Pattern | None:
    """The pattern of a named lattice, or else the two sublattices of the bonds if they have such."""
    if (cell := CELLS.get(lattice.kind)) is None:
        return bipartite_pattern(lattice.hoppings, lattice.size)
    return cell.pattern or bipartite_pattern(cell.hoppings(1.0, 0.0), lattice.size)


def _checked_pairing(shift: ShiftSection, lattice: LatticeSection, flavors: int) -> Order:
    name = 'shift.order = "pairing"'
    if flavors != 2:
        raise DagcError(f"{name} needs two flavors, not {flavors}")
    if lattice.flip:
        raise DagcError(f"{name} needs hopping that keeps the flavor, and {lattice.flip} changes it")
    if shift.pattern:
        raise DagcError(f"{name} is the same on every site; remove shift.pattern")
    return Order("pairing", Pattern((0,) * len(lattice.size), (0,) * lattice.hoppings.orbitals), flavors)


def checked_order(shift: ShiftSection, lattice: LatticeSection, flavors: int, is_active: list[bool]) -> Order:
    """The order that ``shift`` names. One that the lattice cannot hold is refused, with what to try."""
    if shift.order == "pairing":
        return _checked_pairing(shift, lattice, flavors)
    name = f'shift.order = "{shift.order}"'
    pattern = given_pattern(shift.pattern, lattice) if shift.pattern else default_pattern(lattice)
    if pattern is None:
        raise DagcError(
            f"{name} has no default pattern on this lattice, whose bonds are not connected and bipartite; "
            f"give shift.pattern, {_EXAMPLE}"
        )
    order = Order(shift.order, pattern, flavors)
    if order.period < 2:
        raise DagcError(f'{name} needs at least two flavors; for one, try "charge"')
    colours = set(order.colours[np.repeat(is_active, order.copies)].tolist())
    if not shift.pattern and len(colours) < order.period:
        raise DagcError(
            f"{name} has {order.period} colours, but the default pattern gives only {len(colours)} to the "
            f"sites that interact; give shift.pattern, {_EXAMPLE}"
        )
    if (fitting := order.next_size(lattice.size)) != lattice.size:
        raise DagcError(
            f"lattice.size = {lattice.size} does not hold the pattern of {name}, whose steps "
            f"{list(pattern.steps)} run through {order.period} colours; the next size that does is {fitting}"
        )
    check_elements(len(lattice.hoppings.steps), lattice.hoppings.orbitals * order.copies, MAX_DERIVED)
    return order
