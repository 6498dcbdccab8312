"""The section ``[shift]``."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dagc.catalog import ORDERS, UNRESTRICTED
from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.patterns import Pattern
from dagc.model.schema.types import Energy, Section, Step, among
from dagc.model.tilings import Supercell


class PatternEntry(Section):
    """The table ``shift.pattern``. What is left out is zeros."""

    steps: list[Step] = Field(default_factory=list)
    orbitals: list[Step] = Field(default_factory=list)


class ShiftSection(Section):
    """The section ``[shift]``."""

    alpha: Energy | list[Energy] | list[list[Energy]] | Literal["hartree"] = "hartree"
    delta: Energy | list[Energy] = 0.0
    order: Annotated[str, among(lambda: ("none", *ORDERS, UNRESTRICTED, "auto"))] = "none"
    gap: Annotated[Energy, Field(ge=0)] | None = None
    pattern: PatternEntry | None = None
    cell: list[Step] | list[list[Step]] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.order == UNRESTRICTED:
            is_given = {"gap": self.gap is not None, "pattern": self.pattern is not None}
            is_given |= {"delta": bool(np.any(self.delta)), "alpha": self.alpha != "hartree"}
            if given := [key for key in is_given if is_given[key]]:
                raise DagcError(
                    f'shift.{given[0]} cannot go with shift.order = "{UNRESTRICTED}", which finds the whole '
                    "potential itself; remove one of them"
                )
        elif self.cell is not None:
            raise DagcError(f'shift.cell belongs to shift.order = "{UNRESTRICTED}"; set that, or remove it')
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

    def given_pattern(self, lattice: Crystal) -> Pattern | None:
        """The pattern as it was written, with zeros for what was left out."""
        if self.pattern is None:
            return None
        padded = []
        for name, numbers, count, each in (
            ("steps", self.pattern.steps, len(lattice.size), "side in lattice.size"),
            ("orbitals", self.pattern.orbitals, lattice.hoppings.orbitals, "orbital of a cell"),
        ):
            if len(numbers) > count:
                raise DagcError(
                    f"shift.pattern.{name} lists {len(numbers)} numbers, but takes {count}: one for each "
                    f"{each}"
                )
            padded.append((*numbers, *[0] * (count - len(numbers))))
        return Pattern(*padded)

    def given_cell(self, sides: int) -> Supercell | None:
        """The cell as it was written, on a lattice with so many sides."""
        if self.cell is None:
            return None
        rows: list[Any] = self.cell
        is_box = all(isinstance(side, int) and side > 0 for side in rows)
        vectors = np.diag(rows).tolist() if is_box and rows else rows
        is_square = len(vectors) == sides and all(np.shape(row) == (sides,) for row in vectors)
        if not is_square or (cell := Supercell.of(vectors)) is None:
            raise DagcError(
                f"shift.cell = {self.cell} is no cell: it takes {sides} positive sides, or {sides} "
                f"independent vectors of {sides} numbers each, as lattice.size has {sides}"
            )
        return cell
