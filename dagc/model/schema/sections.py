"""A whole model: its sections, and what follows from them."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, field_validator, model_validator

from dagc.arrays import Floats
from dagc.catalog import OBSERVABLES
from dagc.errors import DagcError
from dagc.model.flavors import of_one_flavor
from dagc.model.hoppings import FileHoppings, Hoppings
from dagc.model.interactions import OnSite, interaction_of
from dagc.model.named_lattices import CELLS
from dagc.model.orders import KINDS, Order, Pattern
from dagc.model.schema import checks
from dagc.model.schema.infinite import AUTO, Sizes, count_sides, possible_sizes
from dagc.model.schema.lattice import LatticeSection
from dagc.model.schema.measure import MeasureSection
from dagc.model.schema.physics import PhysicsSection
from dagc.model.schema.run import RunSection
from dagc.model.schema.shift import ShiftSection, checked_order
from dagc.model.schema.types import Section

LEAST_GAP = 2e-3  # between mu and the bands at zero temperature, beside the hopping
_FROZEN = 40.0  # temperatures, beyond which a level's occupation is lost in rounding


class _Apart(Section):
    """The sections of a model, each of which is valid on its own."""

    lattice: LatticeSection
    model: PhysicsSection
    shift: ShiftSection = ShiftSection()
    measure: MeasureSection | None = None
    run: RunSection = RunSection()


class Sections(_Apart):
    """A whole model, whose sections have been checked against each other."""

    _sizes: Sizes | None = PrivateAttr(None)
    _is_infinite: bool = PrivateAttr(False)

    @classmethod
    def of(cls, data: Mapping[str, Mapping[str, object]], known: FileHoppings | None) -> Self:
        """Check a model whose names are tidy. ``known`` stands for the contents of ``lattice.file``."""
        if data.get("lattice", {}).get("size") != AUTO:
            return cls.model_validate(data, context=known)

        def with_size(size: list[int]) -> dict[str, object]:
            return {**data, "lattice": {**data["lattice"], "size": size}}

        parts = _Apart.model_validate(with_size([1] * count_sides(data)), context=known)
        interactions = parts.model.interactions or []
        measure = parts.measure or MeasureSection()
        sizes = possible_sizes(parts.lattice, interactions, parts.model.flavors, parts.shift, measure)
        model = cls.model_validate(with_size(sizes.smallest), context=parts.lattice.in_file)
        model._sizes = sizes
        model._is_infinite = True
        return model

    @property
    def is_infinite(self) -> bool:
        """Whether the model stands for the infinite lattice, as ``size = "auto"`` asks."""
        return self._is_infinite

    @property
    def open_sizes(self) -> Sizes | None:
        """The sizes to choose from, until one is chosen. Until then ``lattice.size`` is the smallest."""
        return self._sizes

    def with_size(self, size: list[int]) -> Self:
        """The same model on a lattice of this size, which is not checked."""
        sized = self.model_copy(update={"lattice": self.lattice.model_copy(update={"size": size})})
        sized._sizes = None
        return sized

    @field_validator("model")
    @classmethod
    def _density_of_electrons(cls, physics: PhysicsSection, info: ValidationInfo) -> PhysicsSection:
        """A count for the cell gives the density. A stored run has both."""
        if physics.electrons is None or "lattice" not in info.data:
            return physics
        orbitals = info.data["lattice"].hoppings.orbitals
        if physics.mu is not None or physics.density not in (None, physics.electrons / orbitals):
            rival = "density" if physics.mu is None else "mu"
            raise DagcError(f"model.{rival} and model.electrons are both set; keep one of them")
        if not 0 < physics.electrons < orbitals * physics.flavors:
            raise DagcError(
                f"model.electrons = {physics.electrons:g} is out of range: a cell has {orbitals} orbitals of "
                f"{physics.flavors} flavors, so it lies strictly between 0 and {orbitals * physics.flavors}"
            )
        return physics.model_copy(update={"density": physics.electrons / orbitals})

    def given(self) -> dict[str, dict[str, object]]:
        """The keys that are not left to their defaults."""
        derived = {"model": {"density"}} if self.model.electrons else None
        return self._as_written(self.model_dump(exclude_defaults=True, exclude=derived))

    def stored(self) -> dict[str, dict[str, object]]:
        """The keys with their defaults filled in, as a run's file holds them."""
        data = self._as_written(self.model_dump(exclude_none=True))
        data["model"].setdefault("beta", None)
        return data

    def _as_written(self, data: dict[str, dict[str, object]]) -> dict[str, dict[str, object]]:
        if self.model.densities:
            data["model"]["density"] = self.model.densities
        if self._sizes:
            data["lattice"]["size"] = AUTO
        if self.is_ground_state:  # JSON has no infinity
            del data["model"]["beta"]
            data["model"]["temperature"] = 0
        return data

    @property
    def warnings(self) -> list[str]:
        """The doubts about what was written."""
        lattice = self.lattice
        return (
            lattice.warnings(self.model.flavors)
            + self.model.warnings(lattice)
            + self.shift.warnings(lattice.size)
        )

    @property
    def is_ground_state(self) -> bool:
        """Whether the temperature is zero."""
        return math.isinf(self.model.beta)

    def at_mu(self, mu: float | list[float]) -> Self:
        """The same model at a fixed chemical potential."""
        return self.model_copy(
            update={"model": self.model.model_copy(update={"mu": mu, "density": None, "electrons": None})}
        )

    def per_flavor(self, value: float | list[float]) -> list[float]:
        """A list with one value for each flavour, from such a list or one number."""
        return value if isinstance(value, list) else [value] * self.model.flavors

    @property
    def staggered(self) -> bool:
        """Whether ``shift.delta`` tells two sublattices apart."""
        return any(self.per_flavor(self.shift.delta))

    @property
    def sublattice_signs(self) -> Floats:
        """The sign of ``shift.delta`` on each orbital, and 0 on an orbital that takes no shift."""
        return (-1.0) ** np.arange(len(self.couplings)) * self.interaction.is_active

    @property
    def staggered_shifts(self) -> Floats:
        """The part of the shifts that ``shift.delta`` gives, as ``[flavor, orbital]``."""
        return np.outer(self.per_flavor(self.shift.delta), self.sublattice_signs)

    @property
    def has_order_of_pairs(self) -> bool:
        """Whether the order is a superfluid's."""
        return self.shift.order == "pairing"

    @property
    def source_of_pairs(self) -> str | None:
        """The name of what makes or measures pairs, if anything does."""
        measured = (key for key in self.measured if key.startswith("pair_"))
        return 'shift.order = "pairing"' if self.has_order_of_pairs else next(measured, None)

    @property
    def has_pairs(self) -> bool:
        """Whether pairs are made or measured, so that flavour 1 is written as holes."""
        return self.source_of_pairs is not None

    @property
    def order(self) -> Order | None:
        """The order that is named, with its pattern. There is none until ``auto`` has been resolved."""
        if self.shift.order not in KINDS:
            return None
        return checked_order(
            self.shift, self.lattice, self.model.flavors, self.own_interaction.is_active.tolist()
        )

    def checked(self) -> Self:
        """This model, after the checks that a copy with changed keys has not been through."""
        checks.check_order(self)
        checks.check_run(self)
        return self

    def with_shift(self, **keys: object) -> Self:
        """The same model with some keys of ``[shift]`` changed. They are not checked."""
        return self.model_copy(update={"shift": self.shift.model_copy(update=keys)})

    @property
    def enlargement(self) -> Order | None:
        """The pattern for which each orbital gets copies, as an order or ``shift.delta`` needs."""
        if (order := self.order) or not self.staggered or self.lattice.hoppings.orbitals > 1:
            return order
        return Order("charge", Pattern((1,) * len(self.lattice.size), (0,)), 1)

    @property
    def hoppings(self) -> Hoppings:
        """The hoppings of the cell that the shifts repeat in, where each orbital may have several copies."""
        shape, enlargement = self.lattice, self.enlargement
        if enlargement is None:
            return shape.hoppings
        if self.order or self.general_vertex or any(OBSERVABLES[key].axes for key in self.measured):
            return enlargement.enlarged(shape.hoppings)
        return CELLS[shape.kind].hoppings(shape.t, shape.t_prime, True)  # as released checkpoints count cells

    @property
    def spin_orbitals(self) -> Hoppings:
        """The hoppings of that cell between its spin-orbitals, ``orbital * N_f + flavour``."""
        own = self.lattice.spin_orbitals(self.model.flavors)
        enlargement = self.enlargement
        return enlargement.enlarged(own, self.model.flavors) if enlargement else own

    @property
    def flavor_hoppings(self) -> list[Hoppings]:
        """The hoppings of each flavour in that cell, but for those that change it."""
        if not self.lattice.by_flavor:
            return [self.hoppings] * self.model.flavors
        whole = self.spin_orbitals
        return [of_one_flavor(whole, self.model.flavors, f) for f in range(self.model.flavors)]

    @property
    def is_complex(self) -> bool:
        """Whether a hopping is complex."""
        shape = self.lattice
        return (shape.spin_orbitals(self.model.flavors) if shape.by_flavor else shape.hoppings).is_complex

    @property
    def copies(self) -> int:
        """How many copies each orbital has in `hoppings`."""
        return enlargement.copies if (enlargement := self.enlargement) else 1

    @property
    def couplings(self) -> Floats:
        """The U of each orbital of `hoppings`."""
        return np.repeat(np.zeros(self.lattice.hoppings.orbitals) + self.model.U, self.copies)

    @property
    def own_interaction(self) -> OnSite:
        """The interaction, on the orbitals of the cell as it was written."""
        couplings = np.zeros(self.lattice.hoppings.orbitals) + self.model.U
        entries = (entry for _, entry in self.model.named_entries(self.lattice))
        return interaction_of(couplings, self.model.flavors, entries)

    @property
    def interaction(self) -> OnSite:
        """The interaction, on the orbitals of `hoppings`."""
        own, enlargement = self.own_interaction, self.enlargement
        entries = enlargement.enlarged_entries(own.entries) if enlargement else own.entries
        return interaction_of(self.couplings, self.model.flavors, entries)

    @property
    def general_vertex(self) -> str | None:
        """The name of an entry that needs vertices whose two ends each have a row, if there is one."""
        names = [name.rstrip(",") for name, _ in self.model.named_entries(self.lattice)[:1]]
        chosen = [f'run.algo = "{self.run.algo}"'] if self.run.algo in ("wick", "cos2") else []
        return next(filter(None, [*names, self.lattice.flip, self.source_of_pairs, *chosen]), None)

    @property
    def zero(self) -> float:
        """The mean on-site energy of the orbitals that interact, or of all if none does.

        Levels and the energy are computed from this zero, so that a shift of all energies changes nothing.
        """
        return float(np.repeat(self.lattice.hoppings.energies(), self.copies)[self.interaction.active].mean())

    @property
    def energy_scale(self) -> float:
        """The strongest hopping, or the temperature if that is larger. Tolerances are relative to it."""
        return max(self.lattice.hoppings.strongest, 1 / self.model.beta) or self.unit

    @property
    def unit(self) -> float:
        """The strongest hopping, or else the strongest interaction."""
        return float(self.lattice.hoppings.strongest or abs(self.own_interaction.strongest) or 1)

    @property
    def finite_beta(self) -> float:
        """The inverse temperature at which mean fields are solved. For the ground state it is so large that
        any gap which a run would accept is frozen."""
        return _FROZEN / (LEAST_GAP * self.energy_scale) if self.is_ground_state else self.model.beta

    @property
    def field(self) -> Floats:
        """The order's part ``-gap * O`` of the shifts, as ``[flavor, orbital]``; 0 if no gap is set."""
        return -(self.shift.gap or 0.0) * self.operator

    @property
    def operator(self) -> Floats:
        """The weights ``[flavor, orbital]`` of the densities in the order's O; 0 without an order."""
        is_active = self.interaction.is_active
        order = self.order
        return order.operator(is_active) if order else np.zeros((self.model.flavors, len(is_active)))

    @property
    def measured(self) -> tuple[str, ...]:
        """The observables that not every run has."""
        return self.measure.chosen(self.model.flavors) if self.measure else ()

    @property
    def unequal(self) -> list[str]:
        """The keys in which the flavours differ."""
        keys = [
            key for key, values in self.lists_by_flavor().items() if any(one != values[0] for one in values)
        ]
        order = self.order
        if (name := self.lattice.by_flavor) and (self.lattice.flip or len(set(self.flavor_hoppings)) > 1):
            keys.append(name)
        return keys + (["shift.order"] if order and np.ptp(order.operator(True), axis=0).any() else [])

    @property
    def seeks_each_mu(self) -> bool:
        """Whether the flavours' densities are fixed, and no symmetry gives them one chemical potential."""
        return bool(self.model.densities and set(self.unequal) - {"shift.order"})

    def lists_by_flavor(self) -> dict[str, list[float] | list[list[float]]]:
        """The keys that were given as a list with an item for each flavour."""
        given: dict[str, object] = {"model.mu": self.model.mu, "model.density": self.model.densities}
        given |= {"shift.alpha": self.shift.alpha, "shift.delta": self.shift.delta}
        return {key: value for key, value in given.items() if isinstance(value, list)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.check_all(self)
        return self
