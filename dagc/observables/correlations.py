"""Correlations of the spin, the charge or the pairs, ``<O O+> - <O><O+>``: at equal times by distance or
momentum, or static by momentum.
"""

import functools
from abc import abstractmethod
from typing import ClassVar

import numpy as np
import scipy

from dagc.arrays import Array, Floats
from dagc.observables.base import Orders, Resolved
from dagc.observables.estimators.general import GeneralCorrelator
from dagc.observables.estimators.on_site_correlator import OnSiteCorrelator
from dagc.reference.bubbles import SPACE
from dagc.reference.correlators import Response, correlator
from dagc.series.terms import Series


class _Pair(Resolved):
    estimator, general_estimator = OnSiteCorrelator, GeneralCorrelator
    of: ClassVar[str]

    @abstractmethod
    def _pick(self, response: Response) -> Array: ...

    def _in_space(self) -> tuple[Array, Floats]:
        terms, errors = correlator(self.system, self.of, self._pick, self.request.max_order)
        return self.request.folded(terms), self.request.folded(errors)


class _Correlation(_Pair):
    @property
    def unit(self) -> float:
        return self.system.energy_scale

    def _pick(self, response: Response) -> Array:
        steps = self.request.axes["distance"]
        return response.equal_time[
            tuple((np.pad(steps, ((0, 0), (0, 3 - steps.shape[1]))) % self.system.lattice.size).T)
        ]

    _exact = functools.cached_property(_Pair._in_space)

    def series(self, orders: Orders) -> Series:
        terms, errors = self._exact
        return Series(
            np.array([*terms, *(measured[self.key].mean[..., 0] for measured in orders)]),
            np.array([*errors, *(measured[self.key].error[..., 0] for measured in orders)]),
        )


class _Susceptibility(_Pair):
    dimension = -1

    @property
    def unit(self) -> float:
        return self.system.energy_scale / self.system.memory_time

    def _pick(self, response: Response) -> Array:
        return response.static

    @functools.cached_property
    def _exact(self) -> tuple[list[Array], list[Array]]:
        terms, errors = self._in_space()
        in_k = [scipy.fft.fftn(term, axes=SPACE).reshape(-1, *term.shape[-2:]) for term in terms]
        means = [self.request.orbits.mean(term_in_k) for term_in_k in in_k]
        bounds = np.sqrt(np.sum(errors**2, axis=SPACE))
        return means, [np.full(mean.shape, 1 + 1j) * bound for mean, bound in zip(means, bounds)]

    def series(self, orders: Orders) -> Series:
        terms, errors = self._exact
        parts = (
            [*terms, *(measured[self.key].mean[..., 0] @ [1, 1j] for measured in orders)],
            [*errors, *(measured[self.key].error[..., 0] @ [1, 1j] for measured in orders)],
        )
        return Series(*(self.request.orbits.spread(np.array(part), 1) for part in parts))


class _StructureFactor(_Susceptibility):
    dimension = 0

    @property
    def unit(self) -> float:
        return self.system.energy_scale

    def _pick(self, response: Response) -> Array:
        return response.equal_time


class SpinStructureFactor(_StructureFactor):
    """The Fourier transform of `SpinCorrelation`."""

    key, of = "spin_structure_factor", "spin"


class ChargeStructureFactor(_StructureFactor):
    """The Fourier transform of `ChargeCorrelation`."""

    key, of = "charge_structure_factor", "charge"


class SpinCorrelation(_Correlation):
    """The equal-time correlation of ``(n_0 - n_1) / 2``."""

    key, of = "spin_correlation", "spin"


class ChargeCorrelation(_Correlation):
    """The equal-time correlation of the density."""

    key, of = "charge_correlation", "charge"


class SpinSusceptibility(_Susceptibility):
    """The static susceptibility of ``(n_0 - n_1) / 2``."""

    key, of = "spin_susceptibility", "spin"


class ChargeSusceptibility(_Susceptibility):
    """The static susceptibility of the density."""

    key, of = "charge_susceptibility", "charge"


class PairCorrelation(_Correlation):
    """The equal-time correlation of ``P = c[1] c[0]`` with its conjugate, which is complex."""

    key, of = "pair_correlation", "pair"

    def series(self, orders: Orders) -> Series:
        terms, errors = self._exact
        return Series(
            np.array([*terms, *(measured[self.key].mean[..., 0] @ [1, 1j] for measured in orders)]),
            np.array(
                [*errors * (1 + 1j), *(measured[self.key].error[..., 0] @ [1, 1j] for measured in orders)]
            ),
        )


class PairSusceptibility(_Susceptibility):
    """The static susceptibility of ``P = c[1] c[0]``."""

    key, of = "pair_susceptibility", "pair"
