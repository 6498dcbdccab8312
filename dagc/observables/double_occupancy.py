"""The double occupancy ``<D>`` of the orbitals that have a U."""

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.observables.base import Need, Observable, Sampled, Samples
from dagc.reference.low_orders import FirstOrder, FreeGas, free_gas


class DoubleOccupancy(Sampled):
    """The double occupancy, from ``d ln Z / dU = -beta xi <D>``."""

    key = "double_occupancy"
    needs = Need.BY_U
    lag = 1

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return cls if len(problem.cell_interaction.hubbard) else None

    @property
    def unit(self) -> float:
        return self.system.interaction.strongest

    def estimate(self, samples: Samples) -> Floats:
        return samples.by_u * (
            -self.system.lattice.orbitals / (len(self.system.interaction.hubbard) * self.system.beta)
        )

    def free(self, gas: FreeGas) -> complex:
        return gas.xi * gas.double_occupancy

    def first_order(self, first: FirstOrder) -> float:
        return free_gas(self.system).double_occupancy.real
