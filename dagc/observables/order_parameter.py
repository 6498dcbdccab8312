"""The order parameter, ``<O> / 2`` for each site that interacts."""

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas
from dagc.reference.system import ReferenceSystem


def per_site(system: ReferenceSystem) -> float:
    """The order parameter that goes with a mean of O of 1 on every site."""
    return system.lattice.orbitals / (2 * len(system.interaction.active))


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

    def estimate(self, samples: Samples) -> Floats:
        return samples.by_field * (per_site(self.system) / self.system.beta)

    def free(self, gas: FreeGas) -> complex:
        return per_site(self.system) * gas.order

    def first_order(self, first: FirstOrder) -> float:
        return -per_site(self.system) * first.by_field
