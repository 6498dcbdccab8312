"""What every expansion is: a series for one model, which the driver runs without knowing its physics."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from dagc.model.problem import Problem
from dagc.records.record import Parameters

Announce = Callable[[str], None]
"""Is told often what is being done, and may raise to give up."""


class Expansion(ABC):
    """One series for one model. A subclass derives from `SampledExpansion` or from `ExactExpansion`."""

    problem: Problem
    warnings: list[str]
    doubts: dict[str, str]
    """Further warnings, which change the results, by their kind."""

    @classmethod  # noqa: B027
    def check(cls, problem: Problem) -> None:
        """Refuse a model that the expansion cannot express or hold in memory. It must be quick."""

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """All that the series depends on, in one form however the model was written."""

    @property
    @abstractmethod
    def axes(self) -> dict[str, list[object]]:
        """The momenta, frequencies and distances at which arrays are measured."""
