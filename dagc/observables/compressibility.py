"""The derivative of the density by a common mu."""

import numpy as np

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas


class Compressibility(Sampled):
    """The compressibility, from the second derivative of ln Z by mu."""

    key = "compressibility"
    needs = Need.BY_MU_TWICE
    dimension = -1

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return _InAGap if problem.is_ground_state and not problem.is_paired else cls

    rounding = 1e-6  # of a finite difference

    @property
    def unit(self) -> float:
        return self.system.energy_scale / self.system.beta

    def estimate(self, samples: Samples) -> Floats:
        return samples.by_mu_twice / self.system.beta

    def free(self, gas: FreeGas) -> complex:
        return gas.compressibility

    def first_order(self, first: FirstOrder) -> float:
        return -first.by_mu_twice


class _InAGap(Compressibility):
    """At zero temperature no diagram depends on mu, since each of its loops returns to the time it began."""

    needs = Need.VALUE

    def estimate(self, samples: Samples) -> Floats:
        return np.zeros_like(samples.value)

    def free(self, gas: FreeGas) -> complex:
        return 0.0

    def first_order(self, first: FirstOrder) -> float:
        return 0.0
