"""The section ``[measure]``: what is asked for beyond thermodynamics, and where."""

import math
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from dagc.arguments.scalars import suggestion
from dagc.arrays import Integers
from dagc.catalog import OBSERVABLES, optional_observables
from dagc.errors import DagcError
from dagc.model.momenta import Point, as_fraction, as_number, corners, legs, tidy_path
from dagc.model.schema.lattice import LatticeSection
from dagc.model.schema.types import Energy, Section, Step, Whole

MAX_ENTRIES = 2**19  # of all arrays together, at one order
MAX_FREQUENCIES = 1024
MAX_DISTANCES = 1024
_KEY_OF = {"momentum": "momenta", "frequency": "frequencies", "distance": "distances"}


class MeasureSection(Section):
    """The section ``[measure]``."""

    observables: list[str] | None = None
    momenta: list[list[Annotated[Energy, BeforeValidator(as_number)]]] | str | None = None
    frequencies: Annotated[Whole, Field(ge=1, le=MAX_FREQUENCIES)] | None = None
    distances: list[list[Step]] | None = None

    @field_validator("momenta")
    @classmethod
    def _tidy(cls, momenta: object) -> object:
        return tidy_path(momenta) if isinstance(momenta, str) and momenta != "all" else momenta

    @property
    def path(self) -> str | None:
        """The named points that the momenta run through, if they are a path."""
        return self.momenta if isinstance(self.momenta, str) and self.momenta != "all" else None

    def fractions(self, lattice: LatticeSection) -> list[Point]:
        """The momenta that such a lattice must hold, whatever its size."""
        sides = len(lattice.size)
        if isinstance(self.momenta, list):
            return [tuple(map(as_fraction, point)) for point in self.momenta if len(point) == sides]
        return [] if self.path is None else corners(self.path, lattice.kind, lattice.vectors, sides)

    def _lacks(self, key: str, flavors: int) -> str | None:
        """What the model would need in order to measure ``key``, or None if it has all that."""
        if flavors < (least := OBSERVABLES[key].least_flavors):
            return f"at least {'two' if least == 2 else least} flavors"
        keys = (_KEY_OF[axis] for axis in OBSERVABLES[key].axes if axis in _KEY_OF)
        return next((f"measure.{name}" for name in keys if not getattr(self, name)), None)

    def chosen(self, flavors: int) -> tuple[str, ...]:
        """The keys of the optional observables that are asked for, in the order of the catalog."""
        if self.observables is None:
            usual = (key for key in optional_observables() if not OBSERVABLES[key].on_request)
            return tuple(key for key in usual if not self._lacks(key, flavors))
        return tuple(key for key in optional_observables() if key in self.observables)

    def grid_points(self, lattice: LatticeSection) -> Integers:
        """The momenta as whole numbers, ``k * size``."""
        size = lattice.size
        if self.path is not None:
            return np.vstack(legs(self.path, lattice.kind, lattice.vectors, size))
        if self.momenta == "all":
            return np.indices(size).reshape(len(size), -1).T
        return np.rint(np.reshape(self.momenta or [], (-1, len(size))) * size).astype(int)

    def check(self, lattice: LatticeSection, flavors: int) -> None:
        """Refuse what cannot be measured on such a lattice, or is too much."""
        for key in self.observables or ():
            if key not in OBSERVABLES:
                raise DagcError(
                    f"measure.observables has the unknown {key!r}{suggestion(key, OBSERVABLES)}; "
                    f"choose from {', '.join(optional_observables())}"
                )
            if lacking := self._lacks(key, flavors):
                raise DagcError(f"{key} needs {lacking}")
        if self.frequencies and not self.momenta:
            raise DagcError('measure.frequencies needs measure.momenta: a list of them, a path, or "all"')
        self._check_points(lattice)
        if (entries := self.entries(lattice, lattice.hoppings.orbitals, flavors)) > MAX_ENTRIES:
            raise DagcError(
                f"[measure] asks for {entries:,} entries at each order, and the limit is {MAX_ENTRIES:,}; "
                "take fewer momenta, frequencies or observables"
            )

    def _check_points(self, lattice: LatticeSection) -> None:
        size = lattice.size
        momenta = self.momenta if isinstance(self.momenta, list) else []
        for name, points in (("momenta", momenta), ("distances", self.distances or [])):
            for point in points:
                if len(point) != len(size):
                    raise DagcError(
                        f"measure.{name} has {point}, but each takes {len(size)} "
                        f"{'numbers' if size[1:] else 'number'}, as lattice.size does"
                    )
        if len(self.distances or ()) > MAX_DISTANCES:
            raise DagcError(f"measure.distances may list at most {MAX_DISTANCES:,}")
        for given, nearest in zip(momenta, self.grid_points(lattice) / size):
            # A third may be written as 0.333.
            if (np.abs(given - nearest) > np.minimum(5e-4, 0.01 / np.array(size))).any():
                raise DagcError(
                    f"the momentum {given} is not on the grid of lattice.size = {size}; the nearest is "
                    f"{[float(f'{k:z.8g}') for k in nearest]}, in units of the reciprocal vectors"
                )

    def entries(self, lattice: LatticeSection, orbitals: int, flavors: int) -> int:
        """How many numbers all the optional observables have at one order. If the hopping flips flavours,
        a propagator has an entry for each pair of them."""
        sides = dict.fromkeys(("orbital", "a", "b"), orbitals) | {
            "flavor": flavors ** (1 + bool(lattice.flip)),
            "momentum": len(self.grid_points(lattice)),
            "frequency": self.frequencies or 0,
            "distance": len(self.distances or ()),
        }
        return sum(math.prod(sides[axis] for axis in OBSERVABLES[key].axes) for key in self.chosen(flavors))
