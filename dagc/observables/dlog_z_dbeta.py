"""The derivative of ``ln Z`` by beta."""

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas


class LogZByBeta(Sampled):
    """The derivative at fixed mu and shifts. Each vertex's time scales with beta, which gives a factor of
    the order.
    """

    key = "dlog_z_dbeta"
    needs = Need.VALUE | Need.BY_BETA
    dimension = 1

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return _InTheGroundState if problem.is_ground_state else cls

    def estimate(self, samples: Samples) -> Floats:
        return samples.order / self.system.beta * samples.value + samples.by_beta

    def free(self, gas: FreeGas) -> complex:
        return -gas.energy

    def first_order(self, first: FirstOrder) -> float:
        return -first.perturbation - self.system.beta * first.by_beta


class _InTheGroundState(LogZByBeta):
    """At zero temperature ln Z is proportional to beta."""

    needs = Need.VALUE

    def estimate(self, samples: Samples) -> Floats:
        return samples.value / self.system.beta
