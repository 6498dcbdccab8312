"""The density ``<N_f>`` of each flavour."""

import numpy as np

from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas


class FlavorDensity(Sampled):
    """The densities, from ``d ln Z / d mu_f = beta <N_f>``."""

    key = "density"
    needs = Need.BY_MU

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return (
            _InAGap if problem.is_ground_state and not (problem.source_of_flips or problem.is_paired) else cls
        )

    @property
    def keys(self) -> list[str]:
        return [f"{self.key}_{f}" for f in range(self.system.flavors)]

    def estimate(self, samples: Samples) -> Floats:
        return samples.by_mu / self.system.beta

    def free(self, gas: FreeGas) -> Array:
        return gas.density.mean(axis=1)

    def first_order(self, first: FirstOrder) -> Floats:
        return -first.by_mu


class _InAGap(FlavorDensity):
    """At zero temperature no diagram depends on mu, since each of its loops returns to the time it began."""

    needs = Need.VALUE

    def estimate(self, samples: Samples) -> Floats:
        return np.zeros_like(samples.by_mu)

    def first_order(self, first: FirstOrder) -> Floats:
        return np.zeros(self.system.flavors)
