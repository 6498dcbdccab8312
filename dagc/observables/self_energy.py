"""The self-energy at Matsubara frequencies. Its order 0 is the shift, and its order 1 the mean field."""

import functools
from collections.abc import Callable

import numpy as np

from dagc.arrays import Array, Floats
from dagc.montecarlo.estimates import ArrayEstimate
from dagc.observables import dyson
from dagc.observables.base import Orders, Resolved
from dagc.observables.estimators.general import GeneralSelfEnergy
from dagc.observables.estimators.self_energy import SelfEnergyEstimator
from dagc.reference.low_orders import OneBody, one_body
from dagc.series.terms import Series


class SelfEnergy(Resolved):
    """The self-energy by flavour, momentum, frequency and orbitals."""

    key, dimension = "self_energy", 1
    estimator, general_estimator = SelfEnergyEstimator, GeneralSelfEnergy

    @property
    def unit(self) -> float:
        return 1.0

    @functools.cached_property
    def _parts(self) -> OneBody:
        """The matrices as ``[class of sectors, orbit, any frequency, a, b]``."""
        momenta = np.unravel_index(self.request.line_orbits.momenta, self.system.lattice.size)
        return OneBody(*(stack[:, *momenta, None] for stack in one_body(self.system)))

    def by_orbit(self, orders: Orders) -> Series:
        """The series as ``[order, class of sectors, orbit, frequency, a, b]``."""
        count = 2 + len(orders) if self.system.interacting else self.request.max_order + 1
        terms, errors = np.zeros((2, count, *self._free_inverse().shape), complex)
        terms[0], terms[1] = self._parts.shift, self._parts.residual
        active = self.system.hamiltonian.modes.rows_of(self.system.interaction.active)

        def as_complex(parts: Floats) -> Array:
            return parts.reshape(*terms.shape[1:4], len(active), len(active), 2) @ [1, 1j]

        for order, measured in enumerate(self._sampled(orders), 2):
            terms[order][..., active[:, None], active] = as_complex(measured.mean)
            errors[order][..., active[:, None], active] = as_complex(measured.error)
        return Series(terms, errors)

    def _sampled(self, orders: Orders) -> list[ArrayEstimate]:
        return [measured[SelfEnergy.key] for measured in orders]

    def _free_inverse(self) -> Array:
        """``i w + mu - H(k)``, as ``[class of sectors, orbit, frequency, a, b]``."""
        frequencies = self.request.axes["frequency"][:, None, None]
        return 1j * frequencies * np.eye(self.system.hamiltonian.modes.rows) - self._parts.hopping

    def _as_asked(self, in_own_cell: Callable[[Array], Series]) -> Series:
        """Go from classes of sectors and orbits to the flavours and momenta that were asked for.

        ``in_own_cell`` gives the series for a matrix that adds up the copies of some rows.
        """
        modes = self.system.hamiltonian.modes
        folding = self.request.folding
        orbits = self.request.line_orbits
        if not self.system.hamiltonian.problem.hides_flavors:
            series = in_own_cell(np.kron(folding, np.eye(modes.flavors)) if modes.mixed else folding)
            return Series(*(orbits.spread(x.take(self.system.classes[1], 1), 2) for x in series))
        each = []
        for flavor, sign in zip(np.eye(modes.flavors), modes.signs):
            series = in_own_cell(np.kron(folding, flavor[None]))
            # A particle's line is minus the conjugate of the hole's, at the opposite momentum.
            mean, error = (
                np.split(orbits.spread(x, 2), 1 + modes.holes, axis=2)[int(sign < 0)] for x in series
            )
            each.append((mean if sign > 0 else -mean.conj(), error))
        return Series(*(np.concatenate(parts, axis=1) for parts in zip(*each)))

    def _propagator(self, orders: Orders, folding: Floats) -> tuple[Array, Array, Array]:
        """The full propagator in the model's own cell. It changes by ``left @ change @ right`` with the
        sampled self-energy, and those two series follow."""
        inverse = -self.by_orbit(orders).mean
        active = self.system.hamiltonian.modes.rows_of(self.system.interaction.active)
        inverse[0] += self._free_inverse()
        green = dyson.inverse(inverse)
        left = folding @ green / self.system.copies
        right = green[..., active, :] @ folding.T
        return left @ folding.T, left[..., active], right

    def series(self, orders: Orders) -> Series:
        """With an order, it is the self-energy of the normal propagator, averaged over the larger cell."""

        def in_own_cell(folding: Floats) -> Series:
            if folding.shape[0] == folding.shape[1]:
                return self.by_orbit(orders)
            green, left, right = self._propagator(orders, folding)
            inverse = dyson.inverse(green)
            terms = -inverse
            terms[0] += folding @ self._free_inverse() @ folding.T / self.system.copies
            left, right = dyson.product(inverse, left), dyson.product(right, inverse)
            return dyson.with_errors(terms, left, right, self._sampled(orders))

        return self._as_asked(in_own_cell)
