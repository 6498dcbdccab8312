"""The section ``[shift]``."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dagc.catalog import ORDERS
from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.patterns import Pattern
from dagc.model.schema.types import Energy, Section, Step, among


class PatternEntry(Section):
    """The table ``shift.pattern``. What is left out is zeros."""

    steps: list[Step] = Field(default_factory=list)
    orbitals: list[Step] = Field(default_factory=list)


class ShiftSection(Section):
    """The section ``[shift]``."""

    alpha: Energy | list[Energy] | list[list[Energy]] | Literal["hartree"] = "hartree"
    delta: Energy | list[Energy] = 0.0
    order: Annotated[str, among(lambda: ("none", *ORDERS, "auto"))] = "none"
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
