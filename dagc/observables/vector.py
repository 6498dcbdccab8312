"""All the observables of a system together. An order of a run is one vector of the sampled ones."""

import functools
import operator
from collections.abc import Container

import numpy as np

from dagc import observables
from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.montecarlo.integrand import Norm
from dagc.observables.base import Combination, Resolved, Sampled, Samples
from dagc.observables.request import Request
from dagc.reference.free_system import FreeSystem
from dagc.reference.low_orders import FreeGas, first_order, free_gas, series_of_shifts


class Observables:
    """The observables of one run. The sampled ones are the items of one vector for each order."""

    def __init__(
        self, problem: Problem, system: FreeSystem, lagged: bool = True, omitted: Container[str] = ()
    ) -> None:
        """Unless ``lagged``, every order of the diagrams gives the term with its own number."""
        self._system = system
        self.request = Request(problem, system)
        wanted = [
            kind(system, self.request) for kind in observables.wanted(problem) if kind.key not in omitted
        ]
        self.arrays = [one for one in wanted if isinstance(one, Resolved)]
        every = [one for one in wanted if one not in self.arrays]
        self._sampled = [one for one in every if isinstance(one, Sampled)]
        self.needs = functools.reduce(operator.or_, (one.needs for one in self._sampled))
        keys = [key for one in self._sampled for key in one.keys]
        self.width = len(keys)
        unit_vector = dict(zip(keys, np.eye(len(keys))))
        precision = np.array([one.rounding for one in self._sampled for _ in one.keys])
        scales = np.array([system.energy_scale**one.dimension for one in self._sampled for _ in one.keys])
        self.rows: dict[str, Floats] = {}
        """Each series as a linear combination of the vector's items."""
        for one in every:
            for key in one.keys:
                weights = one.weights if isinstance(one, Combination) else {key: 1.0}
                self.rows[key] = np.sum([w * unit_vector[name] for name, w in weights.items()], axis=0)
        self.lags = {key: one.lag * lagged for one in wanted for key in one.keys}
        self.units = {key: one.unit for one in every + self.arrays if one.unit for key in one.keys}
        in_energy_units = np.array(
            [unit * self.rows[key] for key, unit in self.units.items() if key in self.rows]
        )
        self.norm = Norm(in_energy_units, system.energy_scale, scales, precision)
        """The norm of the error that a run minimises."""

    def estimate(self, samples: Samples) -> Floats:
        """The vector of each sample, as ``[sample, item]``."""
        return np.vstack([one.estimate(samples) for one in self._sampled]).T

    def _free(self, gas: FreeGas) -> Array:
        return np.hstack([one.free(gas) for one in self._sampled])

    def exact_orders(self) -> tuple[Floats, Floats]:
        """The vectors of the orders that need no sampling, as ``[order, item]``, and bounds on their
        errors.
        """
        system = self._system
        first = first_order(self._system)
        terms, errors = np.zeros((2, 2 if system.interacting else self.request.max_order + 1, self.width))
        if not system.interacting and system.largest_shift:
            terms, errors = series_of_shifts(
                system, lambda xi: self._free(free_gas(system, xi)), self.request.max_order
            )
        terms[0] = self._free(free_gas(system)).real
        terms[1] = np.hstack([one.first_order(first) for one in self._sampled])
        errors[:2] = 0
        return terms, errors
