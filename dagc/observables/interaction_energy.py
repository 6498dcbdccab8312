"""The mean of the interaction, per site."""

import numpy as np

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Combination, Need, Observable, Sampled, Samples
from dagc.observables.double_occupancy import DoubleOccupancy
from dagc.reference.low_orders import FirstOrder, FreeGas, free_gas


class InteractionEnergy(Sampled):
    """The interaction energy, from ``d ln Z / d ln H_int = -beta xi <H_int>``."""

    key = "interaction_energy"
    needs = Need.VALUE | Need.BY_LOG_U
    lag = 1
    dimension = 1

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable]:
        return (
            cls
            if problem.interaction.entries or np.ptp(problem.interaction.vertices.strengths)
            else _OfOneCoupling
        )

    def estimate(self, samples: Samples) -> Floats:
        return -samples.by_log_u / self.system.beta

    def free(self, gas: FreeGas) -> complex:
        return gas.xi * gas.interaction_energy

    def first_order(self, first: FirstOrder) -> float:
        return free_gas(self.system).interaction_energy.real


class _OfOneCoupling(Combination):
    """Where all orbitals that interact have one U, the double occupancy gives it."""

    key = InteractionEnergy.key
    lag = 1
    dimension = 1

    @property
    def weights(self) -> dict[str, float]:
        return {DoubleOccupancy.key: float(self.system.interaction.couplings.mean())}
