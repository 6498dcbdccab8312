"""The section ``[model]``: the interaction, the filling and the temperature."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from dagc.errors import DagcError
from dagc.model.schema.interactions import InteractionKeys
from dagc.model.schema.types import Energy


class PhysicsSection(InteractionKeys):
    """The section ``[model]``."""

    mu: Energy | list[Energy] | None = None
    density: float | list[float] | None = None
    electrons: float | list[float] | None = None
    beta: Annotated[float, Field(gt=0)] | Annotated[float, Field(ge=math.inf, allow_inf_nan=True)]

    def with_density(self, orbitals: int) -> Self:
        """The section with the density that its count of electrons gives. A stored run has both."""
        density = np.divide(self.electrons or 0.0, orbitals).tolist()
        if self.mu is not None or self.density not in (None, density):
            rival = "density" if self.mu is None else "mu"
            raise DagcError(f"model.{rival} and model.electrons are both set; keep one of them")
        return self.model_copy(update={"density": density})

    def check_filling(self, orbitals: int) -> None:
        """Refuse a filling that is missing, given twice, or more than a cell with so many orbitals holds."""
        density, flavors = self.density, self.flavors
        if self.mu is None and density is None:
            raise DagcError("model.mu (or density) is missing; `dagc example` has whole models")
        if self.mu is not None and density is not None:
            raise DagcError("model.mu and model.density are both set; keep one of them")
        if isinstance(density, list):
            if not (0 <= min(density) <= max(density) <= 1 and 0 < sum(density) < flavors):
                key, most = ("electrons", orbitals) if self.electrons else ("density", 1)
                raise DagcError(
                    f"as a list, model.{key} has a number for each flavor, between 0 and {most}, and is not "
                    f"all empty or all full; it is {getattr(self, key)!r:.200}"
                )
        elif density is not None and not 0 < density < flavors:
            if self.electrons is not None:
                raise DagcError(
                    f"model.electrons = {self.electrons:g} is out of range: a cell has {orbitals} orbitals "
                    f"of {flavors} flavors, so it lies strictly between 0 and {orbitals * flavors}"
                )
            hint = f"; for so many in a cell of {orbitals} orbitals, write model.electrons = {density:g}"
            raise DagcError(
                f"model.density = {density:g} is out of range: it counts all {flavors} flavors on a site, "
                f"so it lies strictly between 0 and {flavors}{hint * (0 < density < flavors * orbitals)}"
            )
