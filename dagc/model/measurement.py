"""What a problem measures beyond its thermodynamics, and where."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Integers
from dagc.catalog import OBSERVABLES
from dagc.model.crystal import Crystal
from dagc.model.momenta import Point, as_fraction, corners, legs


@dataclasses.dataclass(frozen=True)
class Measurement:
    """The optional observables, with the points of their axes."""

    keys: tuple[str, ...] = ()
    momenta: Sequence[Sequence[float]] | str = ()  # or a path, or "all"
    frequencies: int = 0
    distances: Sequence[Sequence[int]] = ()

    @property
    def arrays(self) -> list[str]:
        """The keys that have axes."""
        return [key for key in self.keys if OBSERVABLES[key].axes]

    @property
    def is_by_site(self) -> bool:
        """Whether an array has an entry for each site of the start's cell."""
        return any("site" in OBSERVABLES[key].axes for key in self.keys)

    def fractions(self, lattice: Crystal) -> list[Point]:
        """The momenta that such a lattice must hold, whatever its size."""
        sides = len(lattice.size)
        if isinstance(self.momenta, str):
            return corners(self.momenta, lattice.kind, lattice.vectors, sides)
        return [tuple(map(as_fraction, point)) for point in self.momenta if len(point) == sides]

    def grid_points(self, lattice: Crystal) -> Integers:
        """The momenta as whole numbers, ``k * size``."""
        size = lattice.size
        if self.momenta == "all":
            return np.indices(size).reshape(len(size), -1).T
        if isinstance(self.momenta, str):
            return np.vstack(legs(self.momenta, lattice.kind, lattice.vectors, size))
        return np.rint(np.reshape(self.momenta, (-1, len(size))) * size).astype(int)

    def entries(self, lattice: Crystal, orbitals: int, flavors: int) -> int:
        """How many numbers all these observables have at one order. If the hopping flips flavours, a
        propagator has an entry for each pair of them."""
        sides = dict.fromkeys(("orbital", "site", "a", "b"), orbitals) | {
            "direction": 3,
            "particles": flavors + 1,
            "flavor": flavors ** (1 + bool(lattice.flip)),
            "momentum": len(self.grid_points(lattice)),
            "frequency": self.frequencies,
            "distance": len(self.distances),
        }
        return sum(math.prod(sides[axis] for axis in OBSERVABLES[key].axes) for key in self.keys)
