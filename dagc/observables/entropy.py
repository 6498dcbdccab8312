"""The entropy per site."""

from dagc.model.problem import Problem
from dagc.observables.base import Combination, Observable
from dagc.observables.dlog_z_dbeta import LogZByBeta
from dagc.observables.log_z import LogZ


class Entropy(Combination):
    """The entropy, which is ``ln Z - beta * d ln Z / d beta``."""

    key = "entropy"

    @classmethod
    def variant(cls, problem: Problem) -> type[Observable] | None:
        return None if problem.is_ground_state else cls

    @property
    def weights(self) -> dict[str, float]:
        return {LogZ.key: 1.0, LogZByBeta.key: -self.system.beta}
