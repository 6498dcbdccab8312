"""All the observables of a system together. An order of a run is one vector of the sampled ones."""

import functools
import operator
from collections.abc import Container

import numpy as np

from dagc import observables
from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.montecarlo.integrand import Norm
from dagc.observables.base import Combination, Derived, Resolved, Sampled, Samples
from dagc.observables.request import Request
from dagc.reference.low_orders import FreeGas, first_order, free_gas, series_of_shifts
from dagc.reference.system import ReferenceSystem


class Observables:
    """The observables of one run. The sampled ones are the items of one vector for each order."""

    def __init__(
        self, problem: Problem, system: ReferenceSystem, lagged: bool = True, omitted: Container[str] = ()
    ) -> None:
        """Unless ``lagged``, every order of the diagrams gives the term with its own number."""
        self._system = system
        self.request = Request(problem, system)
        wanted = [
            kind(system, self.request) for kind in observables.wanted(problem) if kind.key not in omitted
        ]
        self.arrays = [observable for observable in wanted if isinstance(observable, Resolved)]
        self.derived = [observable for observable in wanted if isinstance(observable, Derived)]
        every = [observable for observable in wanted if observable not in self.arrays + self.derived]
        self._sampled = [observable for observable in every if isinstance(observable, Sampled)]
        self.needs = functools.reduce(operator.or_, (observable.needs for observable in self._sampled))
        keys = [key for observable in self._sampled for key in observable.keys]
        self.width = len(keys)
        unit_vector = dict(zip(keys, np.eye(len(keys))))
        precision = np.array([observable.rounding for observable in self._sampled for _ in observable.keys])
        scales = np.array(
            [
                system.energy_scale**observable.dimension
                for observable in self._sampled
                for _ in observable.keys
            ]
        )
        self.rows: dict[str, Floats] = {}
        """Each series as a linear combination of the vector's items."""
        for observable in every:
            for key in observable.keys:
                weights = observable.weights if isinstance(observable, Combination) else {key: 1.0}
                self.rows[key] = np.sum([w * unit_vector[name] for name, w in weights.items()], axis=0)
        self.lags = {key: observable.lag * lagged for observable in wanted for key in observable.keys}
        self.units = {
            key: observable.unit
            for observable in every + self.arrays
            if observable.unit
            for key in observable.keys
        }
        in_energy_units = np.array(
            [unit * self.rows[key] for key, unit in self.units.items() if key in self.rows]
        )
        self.norm = Norm(in_energy_units, system.energy_scale, scales, precision)
        """The norm of the error that a run minimises."""

    def estimate(self, samples: Samples) -> Floats:
        """The vector of each sample, as ``[sample, item]``."""
        return np.vstack([observable.estimate(samples) for observable in self._sampled]).T

    def _free(self, gas: FreeGas) -> Array:
        return np.hstack([observable.free(gas) for observable in self._sampled])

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
        terms[1] = np.hstack([observable.first_order(first) for observable in self._sampled])
        errors[:2] = 0
        return terms, errors
