"""A model with the meaning of all its keys resolved. Nothing below this folder reads what the user wrote."""

import dataclasses
import functools
import math
from typing import Any, Self

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.catalog import ORDERS, UNRESTRICTED
from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.flavors import of_one_flavor
from dagc.model.hoppings import Hoppings
from dagc.model.interactions import Interaction
from dagc.model.measurement import Measurement
from dagc.model.named_lattices import CELLS
from dagc.model.orders.base import Order, order_named
from dagc.model.patterns import Colouring, Pattern
from dagc.model.settings import Settings
from dagc.model.sizes import Sizes
from dagc.model.start import PAIRED, TURNED, Rival, Start
from dagc.model.tilings import Supercell, Tiling

LEAST_GAP = 2e-3  # between mu and the bands at zero temperature, beside the hopping
FROZEN = 40.0  # temperatures, beyond which a level's occupation is lost in rounding


@dataclasses.dataclass(frozen=True, eq=False)
class Shift:
    """The choice of the start, which changes a series and not its sum."""

    delta: Floats  # by flavour
    alpha: Floats | None = None  # by flavour, and perhaps by orbital; None for the Hartree-Fock potential
    order: str = "none"  # or "auto", until that has been resolved
    gap: float | None = None
    pattern: Pattern | None = None
    cell: Supercell | None = None  # in which an unrestricted start is to be found
    start: Start | None = None  # that start, once it has been
    rival: Rival | None = None  # once other mean fields have been looked for
    is_automatic: bool = False  # whether the order was left to the program

    @property
    def is_given(self) -> bool:
        """Whether it is not the default."""
        return self.alpha is not None or bool(self.delta.any()) or self.order != "none"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A lattice, an interaction, a temperature and a filling; with the start, and what to measure and how."""

    lattice: Crystal
    cell_interaction: Interaction  # on the orbitals of the cell as it was written
    between_sites: str | None  # the name of an interaction that joins two sites
    interaction_parameters: dict[str, object]  # what a run records of those
    beta: float
    mu: Floats  # by flavour; zeros at a fixed density
    density: float | None  # of all flavours together
    densities: list[float] | None  # by flavour, if each is fixed
    shift: Shift
    measure: Measurement
    run: Settings
    open_sizes: Sizes | None  # to choose from; until then, ``lattice.size`` is the smallest
    is_infinite: bool  # whether it stands for the infinite lattice
    warnings: list[str]  # about what was written
    written: dict[str, dict[str, Any]]  # the user's keys, only for a run's file to hold

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed. Like all such copies, it is not checked."""
        return dataclasses.replace(self, **fields)

    def with_size(self, size: list[int]) -> Self:
        """The same problem on a lattice of this size."""
        return self.replace(lattice=dataclasses.replace(self.lattice, size=size), open_sizes=None)

    def as_infinite(self) -> Self:
        """The same problem on a lattice so large that no two bonds wrap onto each other, with even sides."""
        reach = np.abs(self.lattice.hoppings.steps).max(axis=0)
        return self.with_size([2 * int(steps) + 2 for steps, _ in zip(reach, self.lattice.size)])

    def at_mu(self, mu: Floats | float) -> Self:
        """The same problem at a fixed chemical potential."""
        return self.replace(mu=np.zeros(self.flavors) + mu, density=None, densities=None)

    def with_shift(self, **fields: Any) -> Self:
        """The same problem with some fields of its shift changed."""
        return self.replace(shift=dataclasses.replace(self.shift, **fields))

    def with_start(self, start: Start) -> Self:
        """The same problem with this unrestricted start in place of its shift."""
        plain = self.without_shift().shift
        shift = dataclasses.replace(plain, order=UNRESTRICTED, gap=start.gap, start=start)
        return self.replace(shift=shift).with_shift(is_automatic=self.shift.is_automatic)

    def with_settings(self, **fields: Any) -> Self:
        """The same problem with some of its settings changed."""
        return self.replace(run=dataclasses.replace(self.run, **fields))

    def with_couplings(self, couplings: Floats, flavors: int | None = None) -> Self:
        """The same problem with another on-site U, and perhaps another number of equal flavours."""
        interaction = Interaction(couplings, flavors or self.flavors, self.cell_interaction.entries)
        changed = self.replace(cell_interaction=interaction, mu=np.resize(self.mu, interaction.flavors))
        return changed.with_shift(delta=np.resize(self.shift.delta, interaction.flavors))

    @property
    def flavors(self) -> int:
        """The number of flavours."""
        return self.cell_interaction.flavors

    @property
    def is_ground_state(self) -> bool:
        """Whether the temperature is zero."""
        return math.isinf(self.beta)

    @property
    def staggered(self) -> bool:
        """Whether ``shift.delta`` tells two sublattices apart."""
        return bool(self.shift.delta.any())

    @functools.cached_property
    def order(self) -> Order | None:
        """The order that is named, with its pattern. There is none until ``auto`` has been resolved."""
        return order_named(self.shift.order)(self) if self.shift.order in ORDERS else None

    @property
    def is_paired(self) -> bool:
        """Whether the start is a superfluid."""
        return self.order.pairs if self.order else self._layout == PAIRED

    @property
    def _layout(self) -> str | None:
        return self.shift.start.layout if self.shift.start else None

    @property
    def is_ordered(self) -> bool:
        """Whether the start has a named order, or is an unrestricted one."""
        return self.order is not None or self.shift.start is not None

    @property
    def is_complex(self) -> bool:
        """Whether a hopping is complex, or the start."""
        return self.lattice.is_complex or bool(self.shift.start and self.shift.start.is_complex)

    @property
    def source_of_pairs(self) -> str | None:
        """The name of what makes or measures pairs, if anything does. Flavour 1 is then written as holes."""
        measured = (key for key in self.measure.keys if key.startswith("pair_"))
        return f'shift.order = "{self.shift.order}"' if self.is_paired else next(measured, None)

    @property
    def source_of_flips(self) -> str | None:
        """The name of what changes the flavour of a particle in K(0), if anything does."""
        return self.lattice.flip or ("a start with turned spins" if self._layout == TURNED else None)

    @property
    def hides_flavors(self) -> bool:
        """Whether lines change their flavour, or turn into holes, although the model's own hopping does
        not."""
        return bool(self.source_of_pairs or self.source_of_flips) and not self.lattice.flip

    @property
    def general_vertex(self) -> str | None:
        """The name of an entry that needs vertices whose two ends each have a row, if there is one."""
        chosen = f'run.algo = "{self.run.algo}"' if self.run.algo in ("wick", "cos2") else None
        return self.between_sites or self.source_of_flips or self.source_of_pairs or chosen

    @functools.cached_property
    def tiling(self) -> Tiling | None:
        """The pattern for which each orbital gets copies, as an order or ``shift.delta`` needs."""
        if self.shift.start:
            return self.shift.start.cell
        if self.staggered and self.lattice.hoppings.orbitals == 1:
            return Colouring(Pattern((1,) * len(self.lattice.size), (0,)), 2)
        return self.order.colouring if self.order else None

    @property
    def copies(self) -> int:
        """How many copies each orbital has in the cell that the shifts repeat in."""
        return self.tiling.copies if self.tiling else 1

    @functools.cached_property
    def hoppings(self) -> Hoppings:
        """The hoppings between the sites of that cell."""
        lattice = self.lattice
        if self.tiling is None:
            return lattice.hoppings
        if self.is_ordered or self.general_vertex or self.measure.arrays:
            return self.tiling.enlarged(lattice.hoppings)
        t, t_prime = lattice.amplitudes.values()
        return CELLS[lattice.kind].hoppings(t, t_prime, staggered=True)  # as released checkpoints count cells

    @property
    def spin_orbitals(self) -> Hoppings:
        """The hoppings of that cell between its spin-orbitals, ``orbital * N_f + flavour``."""
        hoppings = self.lattice.spin_orbitals(self.flavors)
        return self.tiling.enlarged(hoppings, self.flavors) if self.tiling else hoppings

    @functools.cached_property
    def flavor_hoppings(self) -> list[Hoppings]:
        """The hoppings of each flavour in that cell, but for those that change it."""
        if not self.lattice.by_flavor:
            return [self.hoppings] * self.flavors
        whole = self.spin_orbitals
        return [of_one_flavor(whole, self.flavors, f) for f in range(self.flavors)]

    @functools.cached_property
    def interaction(self) -> Interaction:
        """The interaction in that cell."""
        cell = self.cell_interaction
        entries = self.tiling.enlarged_entries(cell.entries) if self.tiling else cell.entries
        return Interaction(np.repeat(cell.couplings, self.copies), self.flavors, tuple(entries))

    @functools.cached_property
    def zero(self) -> float:
        """The mean on-site energy of the orbitals that interact, or of all if none does.

        Levels and the energy are computed from this zero, so that a shift of all energies changes nothing.
        """
        return float(self.lattice.hoppings.energies()[self.cell_interaction.active].mean())

    @property
    def unit(self) -> float:
        """The strongest hopping, or else the strongest interaction."""
        return float(self.lattice.hoppings.strongest or abs(self.cell_interaction.strongest) or 1)

    @property
    def energy_scale(self) -> float:
        """The strongest hopping, or the temperature if that is larger. Tolerances are relative to it."""
        return max(self.lattice.hoppings.strongest, 1 / self.beta) or self.unit

    @property
    def finite_beta(self) -> float:
        """The inverse temperature at which mean fields are solved. For the ground state it is so large that
        any gap which a run would accept is frozen."""
        return FROZEN / (LEAST_GAP * self.energy_scale) if self.is_ground_state else self.beta

    @functools.cached_property
    def unequal(self) -> list[str]:
        """The keys in which the flavours differ."""
        lists = {"model.mu": self.mu, "model.density": self.densities}
        lists |= {"shift.alpha": self.shift.alpha, "shift.delta": self.shift.delta}
        keys = [key for key, values in lists.items() if values is not None and np.ptp(values, axis=0).any()]
        if (name := self.lattice.by_flavor) and (self.lattice.flip or len(set(self.flavor_hoppings)) > 1):
            keys.append(name)
        return keys + ["shift.order"] * bool(
            self.shift.start or (self.order and self.order.tells_flavors_apart)
        )

    def parameters(self, mu: Floats, alpha: Floats) -> dict[str, object]:
        """What a run records of it, with these chemical potentials and shifts, in one form however the model
        was written."""
        lattice, shift, order = self.lattice, self.shift, self.order
        couplings = self.cell_interaction.couplings
        pattern = order.colouring.pattern if order and not order.pairs else None
        return {
            "kind": lattice.kind,
            "size": lattice.size,
            **(lattice.amplitudes or {"hoppings": (lattice.flavored or lattice.hoppings).digest}),
            "flavors": len(mu),
            "U": couplings.tolist() if np.ptp(couplings) else float(couplings[0]),
            **self.interaction_parameters,
            **({"beta": None, "temperature": 0} if self.is_ground_state else {"beta": self.beta}),
            "mu": mu.tolist(),
            "alpha": alpha.tolist(),
            "delta": shift.delta.tolist(),
            "order": shift.order,
            "gap": shift.gap or 0.0,
            "pattern": pattern and {name: list(numbers) for name, numbers in pattern._asdict().items()},
            **(shift.start.stored(len(lattice.size)) if shift.start else {}),
            **({"sites": self.sites.tolist()} if shift.start or self.measure.is_by_site else {}),
        }

    @property
    def sites(self) -> Integers:
        """Each site of the cell that the shifts repeat in, as its cell and then its orbital."""
        origins = (self.tiling or Supercell()).origins[:, : len(self.lattice.size)].tolist()
        return np.array([[*cell, a] for cell in origins for a in range(self.lattice.hoppings.orbitals)])

    def without_shift(self) -> Self:
        """The same problem as if its model had no ``[shift]``."""
        return self.replace(shift=Shift(np.zeros(self.flavors)))

    def checked(self) -> Self:
        """This problem, unless its order or its algorithm cannot express it."""
        algo = self.run.algo
        if (pairs := self.source_of_pairs) and (flip := self.source_of_flips):
            raise DagcError(f"{pairs} needs hopping that keeps the flavor, and {flip} changes it")
        entry = pairs if algo == "cos2" else self.general_vertex
        if algo in ("cos", "su2", "sbcos", "cos2") and entry:
            raise DagcError(f'run.algo = "{algo}" cannot express {entry}; use "wick", "cdet" or "auto"')
        if algo in ("cos", "cos2") and self.unequal:
            raise DagcError(
                f'run.algo = "{algo}" needs equal flavors, but they differ in {self.unequal[0]}; '
                f'use "{"sbcos" if algo == "cos" else "wick"}" or "auto"'
            )
        if algo == "su2" and self.flavors != 2:
            raise DagcError(f'run.algo = "su2" needs two flavors, not {self.flavors}; use "sbcos" or "auto"')
        return self
