"""The logarithm of the partition function, per site."""

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas


class LogZ(Sampled):
    """The series of ln Z, whose integrand is the connected sum itself."""

    key = "log_z"
    needs = Need.VALUE

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return None if problem.is_ground_state else cls

    @property
    def unit(self) -> float:
        return 1 / self.system.beta

    def estimate(self, samples: Samples) -> Floats:
        return samples.value

    def free(self, gas: FreeGas) -> complex:
        return gas.log_z

    def first_order(self, first: FirstOrder) -> float:
        return -self.system.beta * first.perturbation
