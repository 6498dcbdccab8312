"""A whole model as its user wrote it, and the problem that it stands for."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, field_validator

from dagc.errors import DagcError
from dagc.model.hoppings import FileHoppings
from dagc.model.interactions import Interaction
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem, Shift
from dagc.model.schema.checks import check_problem
from dagc.model.schema.infinite import AUTO, count_sides, possible_sizes
from dagc.model.schema.lattice import LatticeSection
from dagc.model.schema.measure import MeasureSection
from dagc.model.schema.physics import PhysicsSection
from dagc.model.schema.run import RunSection
from dagc.model.schema.shift import ShiftSection
from dagc.model.schema.types import Section
from dagc.model.sizes import Sizes


class Sections(Section):
    """The sections of a model, each of which is valid on its own."""

    lattice: LatticeSection
    model: PhysicsSection
    shift: ShiftSection = ShiftSection()
    measure: MeasureSection | None = None
    run: RunSection = RunSection()
    _sizes: Sizes | None = PrivateAttr(None)

    @classmethod
    def of(cls, data: Mapping[str, Mapping[str, object]], known: FileHoppings | None) -> Self:
        """Check a model whose names are tidy. ``known`` stands for the contents of ``lattice.file``."""

        def with_size(size: list[int]) -> dict[str, object]:
            return {**data, "lattice": {**data["lattice"], "size": size}}

        if data.get("lattice", {}).get("size") == AUTO:
            probe = cls.model_validate(with_size([1] * count_sides(data)), context=known)
            flavors = probe.model.flavors
            steps = [entry.step for entry in probe.model.interactions or ()]
            sizes = possible_sizes(
                probe.lattice.resolved(flavors), steps, flavors, probe.shift, probe._measure
            )
            sections = cls.model_validate(with_size(sizes.smallest), context=probe.lattice.in_file)
            sections._sizes = sizes
        else:
            sections = cls.model_validate(data, context=known)
        check_problem(sections.problem)
        return sections

    @field_validator("model")
    @classmethod
    def _density_of_electrons(cls, physics: PhysicsSection, info: ValidationInfo) -> PhysicsSection:
        is_due = physics.electrons is not None and "lattice" in info.data
        return physics.with_density(info.data["lattice"].hoppings.orbitals) if is_due else physics

    def given(self) -> dict[str, dict[str, Any]]:
        """The keys that are not left to their defaults."""
        derived = {"model": {"density"}} if self.model.electrons else None
        return self._as_written(self.model_dump(exclude_defaults=True, exclude=derived))

    def stored(self) -> dict[str, dict[str, Any]]:
        """The keys with their defaults filled in, as a run's file holds them."""
        data = self._as_written(self.model_dump(exclude_none=True) | {"run": self.run.stored()})
        data["model"].setdefault("beta", None)
        return data

    def _as_written(self, data: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        if self._sizes:
            data["lattice"]["size"] = AUTO
        if math.isinf(self.model.beta):  # JSON has no infinity
            del data["model"]["beta"]
            data["model"]["temperature"] = 0
        return data

    @property
    def _measure(self) -> Measurement:
        return self.measure.resolved(self.model.flavors) if self.measure else Measurement()

    def _check_lists(self) -> None:
        """Refuse a list that lacks an item for each flavour, or for each orbital."""
        physics, alpha = self.model, self.shift.alpha
        by_flavor: dict[str, object] = {"model.mu": physics.mu, "model.electrons": physics.electrons}
        by_flavor |= {"model.density": physics.density, "shift.alpha": alpha, "shift.delta": self.shift.delta}
        for key, values in by_flavor.items():
            if isinstance(values, list) and len(values) != physics.flavors:
                raise DagcError(
                    f"{key} lists {len(values)} values, but there are {physics.flavors} flavors; "
                    "give one number, or one for each flavor"
                )
        orbitals = self.lattice.hoppings.orbitals
        rows = (("a row of shift.alpha", row) for row in (alpha if isinstance(alpha, list) else ()))
        for key, values in (("model.U", physics.U), *rows):
            if isinstance(values, list) and len(values) != orbitals:
                raise DagcError(
                    f"{key} lists {len(values)} values, but it takes one for each orbital, "
                    f"of which a cell has {orbitals}"
                )

    @functools.cached_property
    def problem(self) -> Problem:
        """What the keys mean."""
        physics, shift = self.model, self.shift
        flavors = physics.flavors
        self._check_lists()
        lattice = self.lattice.resolved(flavors)
        physics.check_filling(lattice.hoppings.orbitals)
        named = physics.named_entries(lattice)
        couplings = np.zeros(lattice.hoppings.orbitals) + physics.U
        alpha = None
        if not isinstance(shift.alpha, str):
            alpha = np.array(shift.alpha if isinstance(shift.alpha, list) else [shift.alpha] * flavors, float)
        return Problem(
            lattice=lattice,
            cell_interaction=Interaction(couplings, flavors, tuple(entry for _, entry in named)),
            between_sites=named[0][0].rstrip(",") if named else None,
            interaction_parameters=physics.interaction_parameters(lattice),
            beta=physics.beta,
            mu=np.zeros(flavors) + (physics.mu or 0.0),
            density=math.fsum(physics.density) if isinstance(physics.density, list) else physics.density,
            densities=physics.density if isinstance(physics.density, list) else None,
            shift=Shift(
                np.zeros(flavors) + shift.delta,
                alpha,
                shift.order,
                shift.gap,
                shift.given_pattern(lattice),
                shift.given_cell(len(lattice.size)),
                is_automatic=shift.order == AUTO,
            ),
            measure=self._measure,
            run=self.run.resolved(),
            open_sizes=self._sizes,
            is_infinite=self._sizes is not None,
            warnings=self.lattice.warnings(flavors)
            + physics.warnings(lattice)
            + shift.warnings(lattice.size),
            written=self.stored(),
        )
