"""The density and the spin on each orbital, or on each site of the cell that the start repeats in."""

import functools
from abc import abstractmethod

import numpy as np

from dagc.arrays import Array, Floats
from dagc.observables.base import Orders, Resolved
from dagc.observables.estimators.general import GeneralCorrelator
from dagc.observables.estimators.on_site_correlator import OnSiteCorrelator
from dagc.reference.correlators import spin_matrices
from dagc.reference.hamiltonian import in_blocks
from dagc.reference.low_orders import local_means
from dagc.series.terms import Series


class _Local(Resolved):
    estimator, general_estimator = OnSiteCorrelator, GeneralCorrelator

    @property
    def unit(self) -> float:
        return self.system.energy_scale

    @abstractmethod
    def _of_means(self, means: Array) -> Array:
        """The array, which is linear in the means of the channels."""

    def _densities(self, means: Array) -> Array:
        return np.asarray(self.system.hamiltonian.channels.densities(means).sum(axis=0))

    @functools.cached_property
    def _exact(self) -> tuple[Floats, Floats]:
        return local_means(self.system, self._of_means, self.request.max_order)

    def series(self, orders: Orders) -> Series:
        terms, errors = self._exact
        return Series(
            np.array([*terms, *(measured[self.key].mean[..., 0] for measured in orders)]),
            np.array([*errors, *(measured[self.key].error[..., 0] for measured in orders)]),
        )


class OrbitalDensity(_Local):
    """The density by orbital, for all flavours together."""

    key = "orbital_density"

    def _of_means(self, means: Array) -> Array:
        return self.request.folding @ self._densities(means) / self.system.copies


class SiteDensity(_Local):
    """The density by site."""

    key = "site_density"

    def _of_means(self, means: Array) -> Array:
        return self._densities(means)[self.request.site_orbitals]


class SiteSpin(_Local):
    """The three components of the spin of two flavours, by site."""

    key = "site_spin"

    def _of_means(self, means: Array) -> Array:
        on_site = in_blocks(
            means, self.system.hamiltonian.channels.on_site(*np.indices((2, 2)).reshape(2, -1))
        )
        return np.asarray((spin_matrices(self.system).reshape(3, 4) @ on_site).T[self.request.site_orbitals])
