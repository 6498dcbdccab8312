"""``<D>``, from ``d ln Z / dU = -beta xi <D>``."""

from dagc.arrays import Floats
from dagc.hubbard.free import FreeGas, MeanField, pairs
from dagc.observables.base import Need, Sampled, Samples


class DoubleOccupancy(Sampled):
    key, needs, lag = "double_occupancy", Need.VALUE | Need.BY_SHIFTS, 1

    @property
    def unit(self) -> float:
        return self.system.U

    def estimate(self, samples: Samples) -> Floats:
        """U is both in the factor ``U ** order``, and under the shifts ``-h / U``."""
        return (samples.by_shifts - samples.order * samples.value) / (self.system.beta * self.system.U)

    def free(self, gas: FreeGas) -> complex:
        return gas.xi * pairs(gas.density)

    def first_order(self, field: MeanField) -> float:
        return pairs(field.density).real
