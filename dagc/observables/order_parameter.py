"""The order parameter, ``<O> / 2`` for each site that interacts."""

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas


class OrderParameter(Sampled):
    """The order parameter, from the derivative of ln Z by a field that couples to O at every xi."""

    key = "order_parameter"
    needs = Need.BY_FIELD

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return cls if problem.order or (problem.shift.start and problem.shift.is_automatic) else None

    @property
    def unit(self) -> float:
        return 0.2 * self.system.energy_scale  # its sum is less sure than the others, and hides more noise

    @property
    def _per_site(self) -> float:
        return self.system.lattice.orbitals / (2 * len(self.system.interaction.active))

    def estimate(self, samples: Samples) -> Floats:
        return samples.by_field * (self._per_site / self.system.beta)

    def free(self, gas: FreeGas) -> complex:
        return self._per_site * gas.order

    def first_order(self, first: FirstOrder) -> float:
        return -self._per_site * first.by_field
