"""All the observables of a system together. An order of a run is one vector of the sampled ones."""

import functools
import operator

import numpy as np

from dagc.arrays import Array, Floats
from dagc.hubbard.free import FreeGas, free_gas, mean_field
from dagc.hubbard.system import System
from dagc.observables import OBSERVABLES
from dagc.observables.base import Combination, Sampled, Samples

LOG_Z = 0  # its place in the vector
_CONTOUR_POINTS = 64


class Observables:
    def __init__(self, system: System) -> None:
        self._system, every = system, [kind(system) for kind in OBSERVABLES]
        self._sampled = [one for one in every if isinstance(one, Sampled)]
        self.needs = functools.reduce(operator.or_, (one.needs for one in self._sampled))
        keys = [key for one in self._sampled for key in one.keys]
        self.width, unit_vector = len(keys), dict(zip(keys, np.eye(len(keys))))
        self.rows: dict[str, Floats] = {}
        """Each series as a linear combination of the vector's items."""
        for one in every:
            for key in one.keys:
                weights = one.weights if isinstance(one, Combination) else {key: 1.0}
                self.rows[key] = np.sum([w * unit_vector[name] for name, w in weights.items()], axis=0)
        self.lags = {key: one.lag for one in every for key in one.keys}
        self.units = {key: one.unit for one in every if one.unit for key in one.keys}
        self.in_energy_units = np.array([unit * self.rows[key] for key, unit in self.units.items()])
        """Combinations whose errors, summed in quadrature, are the one that a run minimises."""

    def estimate(self, samples: Samples) -> Floats:
        """``[sample, item]``"""
        return np.vstack([one.estimate(samples) for one in self._sampled]).T

    def _free(self, gas: FreeGas) -> Array:
        return np.hstack([one.free(gas) for one in self._sampled])

    def exact_orders(self) -> tuple[Floats, Floats]:
        """``[order, item]`` for those that need no sampling, and a bound on their rounding errors."""
        system, field = self._system, mean_field(self._system)
        terms, errors = np.zeros((2, 2 if system.interacting else system.settings.max_order + 1, self.width))
        if not system.interacting and system.shifts.any():
            terms, errors = self._shifts_alone(len(terms))
        terms[0] = self._free(free_gas(system)).real
        terms[1] = np.hstack([one.first_order(field) for one in self._sampled])
        errors[:2] = 0
        return terms, errors

    def _shifts_alone(self, count: int) -> tuple[Floats, Floats]:
        """With no interaction, Cauchy's formula gives every order."""
        system = self._system
        # Half way to the nearest Matsubara pole, and short of where two staggered bands can meet.
        radius = 0.5 * min(np.pi / (system.beta * np.abs(system.shifts).max()), 1)
        circle = radius * np.exp(2j * np.pi * np.arange(_CONTOUR_POINTS // 2 + 1) / _CONTOUR_POINTS)
        values = np.array([self._free(free_gas(system, xi)) for xi in circle])
        powers = radius ** np.arange(count)[:, None]
        # An energy is rounded relative to the band's width, and a Fermi factor multiplies that by beta.
        rounding = 1e-15 * (1 + system.beta * system.largest_energy()) * np.abs(values).max(axis=0)
        coefficients = np.fft.irfft(values.conj(), axis=0)
        rounding += 3 * np.abs(coefficients[-8:]).max(axis=0)  # these are zero, but for rounding
        return coefficients[:count] / powers, rounding / powers
