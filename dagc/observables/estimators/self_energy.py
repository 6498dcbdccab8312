"""The estimator of the self-energy, in which each pair of a configuration's vertices takes the two
external lines.
"""

import math
from abc import abstractmethod

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.cdet import irreducible
from dagc.cdet.timing import SECONDS_PER_OPERATION
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.estimators import Reading
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.native.grid import separation, site
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints
from dagc.native.staging import Variable, loop
from dagc.observables.estimators.base import DiagramEstimator, OnSiteDiagrams, Some
from dagc.observables.request import Request
from dagc.reference.layouts.on_site_matrices import SECONDS_PER_ENTRY
from dagc.reference.system import ReferenceSystem

_MOST_COVARIANCES = 1 << 21


@Kernel
def _gather(sigma: Buffer, sites: Ints, turns: Buffer, size: Ints, batches: Ints, out: Buffer) -> None:
    """Add the samples into ``out[cell, batch, class, frequency, a, b]``. A vertex's turn is ``exp(i pi tau
    / beta)``.
    """
    for sample in loop(sigma.length):
        for i in loop(turns.shape[1]):
            end = site(sites.at(sample), i)
            for j in loop(turns.shape[1]):
                start = site(sites.at(sample), j)
                first = turns[sample, i] * turns[sample, j].conjugate()
                target = out.at(separation(end, start, size.items(3)), batches[sample])
                for c in loop(target.length):
                    value = Variable(first.widened(sigma[sample, c, i, j]) * first)
                    for w in loop(target.shape[1]):
                        target[c, w, end.orbital, start.orbital] += value.value
                        value.value *= first * first


class SelfEnergyHistogram(DiagramEstimator[Some]):
    """Adds up the irreducible diagrams between the ends of vertices, by their distance and frequency."""

    def _set_shape(self, rows: int, is_folded: bool) -> None:
        """Each class of sectors has so many ``rows``. If they are ``folded``, Dyson's equation is needed."""
        self._shape = (len(self.system.classes[0]), len(self.request.axes["frequency"]), rows, rows)
        self.histogram = self.system.lattice.cells * math.prod(self._shape)
        # Dyson's equation mixes the orbitals, and the real and imaginary parts.
        covariances = 4 * rows**2 * math.prod(self._shape) * len(self.request.line_orbits.momenta)
        self._joint = ("green" in self.request.arrays or is_folded) and covariances <= _MOST_COVARIANCES
        self.products = covariances * self._joint

    def _reading(self, sigma: Array, places: Integers, times: Floats) -> Reading:
        flat = sigma.reshape(len(sigma), math.prod(sigma.shape[1:])).view(float)
        sizes = np.sqrt(np.einsum("sk,sk->s", flat, flat) / self._shape[0])
        return Reading(sizes, (sigma, places, np.exp(1j * np.pi / self.system.beta * times)))

    @abstractmethod
    def _gather(self, *arguments: Array) -> None:
        """Add a reading into a histogram, given its parts, the lattice's size, the batches and that."""

    def add_up(self, parts: tuple[Array, ...], batches: Integers, count: int) -> dict[str, Floats]:
        lattice = self.system.lattice
        sums = np.zeros((lattice.cells, count, *self._shape), complex)
        self._gather(*parts, np.array(lattice.size), batches, sums)
        in_k = scipy.fft.fftn(sums.reshape(*lattice.size, -1), axes=(0, 1, 2), overwrite_x=True).reshape(
            sums.shape
        )
        in_k = self.request.orbital_images.mean(in_k)
        by_orbit = np.ascontiguousarray(np.moveaxis(self.request.line_orbits.mean(in_k), 0, 2)).view(float)
        return {"self_energy": by_orbit.reshape(*by_orbit.shape[:4], *((-1,) if self._joint else (-1, 1)))}


class SelfEnergyEstimator(SelfEnergyHistogram[OnSiteDiagrams]):
    """Finds the irreducible diagrams between each pair of a configuration's on-site vertices."""

    def __init__(
        self, diagrams: OnSiteDiagrams, request: Request, keys: list[str], extra_points: ProposalDensity
    ) -> None:
        super().__init__(diagrams, request, keys, extra_points)
        self._first, classes = self.system.classes
        self._irreducible = irreducible.Irreducible(self.order, classes)
        self._set_shape(len(self.system.interaction.active), self.system.copies > 1)

    @classmethod
    def seconds(
        cls, system: ReferenceSystem, request: Request, keys: list[str], order: int
    ) -> tuple[float, float]:
        classes = len(system.classes[0])
        dyson = SECONDS_PER_OPERATION["dyson"] * irreducible.operations(order, system.flavors, classes)
        return dyson + classes * order**2 * (
            1.5 * SECONDS_PER_ENTRY + 2e-9 * len(request.axes["frequency"])
        ), 0.0

    @classmethod
    def memory_bytes(cls, system: ReferenceSystem, order: int) -> int:
        return irreducible.memory_bytes(order, system.flavors, len(system.classes[0]))

    def read(
        self, configurations: Configurations, factors: Floats, uniform: Floats, well_conditioned: Array
    ) -> Reading:
        sigma = self._irreducible(self.diagrams.matrices(configurations)[0][:, self._first])
        sigma *= (factors * self.diagrams.couplings(configurations))[:, None, None, None]
        return self._reading(sigma, *configurations)

    def _gather(self, *arguments: Array) -> None:
        _gather(*arguments)
