"""What a run is asked to measure, and at which points."""

import functools

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.catalog import OBSERVABLES
from dagc.model.problem import Problem
from dagc.reference.orbital_images import OrbitalImages
from dagc.reference.orbits import Orbits
from dagc.reference.system import ReferenceSystem


class Request:
    """A model's ``[measure]`` and ``run.max_order``, as the observables need them."""

    def __init__(self, problem: Problem, system: ReferenceSystem) -> None:
        self._system = system
        self._size = problem.lattice.size
        self._has_holes = bool(problem.source_of_pairs)
        self.max_order = problem.run.max_order
        measure = problem.measure
        self.arrays = measure.arrays
        """The keys of the arrays."""
        points = {
            "momentum": measure.grid_points(problem.lattice) / self._size,
            "frequency": (2 * np.arange(measure.frequencies) + 1) * np.pi / system.beta,
            "distance": np.array(measure.distances),
        }
        used = {axis for key in self.arrays for axis in OBSERVABLES[key].axes}
        self.axes: dict[str, Array] = {axis: values for axis, values in points.items() if axis in used}
        """The momenta, frequencies and distances, as far as those arrays have such axes."""

    @functools.cached_property
    def folding(self) -> Floats:
        """The matrix ``[orbital of the model, orbital of the reference system]`` that adds up the copies."""
        return np.repeat(
            np.eye(self._system.lattice.orbitals // self._system.copies), self._system.copies, axis=1
        )

    @functools.cached_property
    def site_orbitals(self) -> Integers:
        """The orbital of the reference system that each of a run's ``sites`` is."""
        return np.arange(self._system.lattice.orbitals).reshape(-1, self._system.copies).T.ravel()

    def folded(self, values: Array) -> Array:
        """Take ``[..., a, b]`` to the model's own cell: summed over the copies of a, and averaged over those
        of b."""
        copies = self._system.copies
        return values if copies == 1 else self.folding @ values @ self.folding.T / copies

    def _orbits(self, momenta: Floats) -> Orbits:
        return Orbits(self._system.symmetric_matrices(), np.rint(momenta * self._size).astype(int))

    @functools.cached_property
    def orbits(self) -> Orbits:
        """The momenta, grouped by the symmetries of the reference system."""
        return self._orbits(self.axes["momentum"])

    @functools.cached_property
    def line_orbits(self) -> Orbits:
        """The same for propagators. Where some are of holes, the opposite momenta follow."""
        momenta = self.axes["momentum"]
        return self._orbits(np.vstack([momenta, -momenta])) if self._has_holes else self.orbits

    @functools.cached_property
    def orbital_images(self) -> OrbitalImages:
        """The symmetries that `orbits` leaves out, since they exchange orbitals."""
        return OrbitalImages(self._system)
