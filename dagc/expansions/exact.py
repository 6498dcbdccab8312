"""An expansion whose terms have no noise, and are computed one order after the other."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from dagc.arrays import Array
from dagc.expansions.base import Expansion
from dagc.model.problem import Problem
from dagc.records.record import FixedDensity, Parameters


class Task(NamedTuple):
    """A piece of work that any thread of any rank can do. Tasks are best done in their sorted order."""

    key: tuple[int, ...]
    seconds: float  # about how long it takes one core
    bytes: float


class ExactExpansion(Expansion):
    """The driver asks for the `tasks` of the next order until there are none, and then calls `complete`."""

    order: int
    """The last order that is whole."""

    @abstractmethod
    def __init__(self, problem: Problem, stored: Parameters | None = None, is_alone: bool = True) -> None:
        """``stored`` holds the parameters of a run that is resumed. Unless it ``is_alone``, the expansion
        goes with another, and does as much of the model as it can."""

    @classmethod
    @abstractmethod
    def accompanies(cls, problem: Problem, without_series: bool = False) -> bool:
        """Whether it can go with a sampled series of this model; or take its place, ``without_series`` to
        tell how much the lattice's size matters."""

    @property
    @abstractmethod
    def highest_order(self) -> int:
        """The last order that is wanted and that fits in memory, as far as is known by now."""

    @abstractmethod
    def listing_seconds(self) -> float:
        """About how long one core takes to list the next order's tasks."""

    @abstractmethod
    def tasks(self, check: Callable[[], None]) -> set[Task]:
        """What the next order still needs. ``check`` is called often, and may raise to give up."""

    @abstractmethod
    def whole_seconds(self) -> float:
        """About how long one core takes for all the orders whose tasks have been listed. It counts what is
        already known too, and so depends on the model alone."""

    @abstractmethod
    def work(self, task: Task) -> object:
        """Do a task. Several threads may call it at once."""

    @abstractmethod
    def keep(self, task: Task, result: object) -> None:
        """Take the result of a task, whoever did it."""

    @abstractmethod
    def complete(self) -> None:
        """Add the next order, which has no tasks left."""

    @abstractmethod
    def states(self) -> list[dict[str, object]]:
        """The numbers and arrays of each order that has been begun, for a checkpoint."""

    @abstractmethod
    def restore(self, states: list[dict[str, object]]) -> None:
        """Go on from a checkpoint."""

    @abstractmethod
    def series(self) -> dict[str, Array]:
        """The terms of each key, up to `order`."""

    @abstractmethod
    def fixed_density(self) -> FixedDensity | None:
        """How its chemical potentials were found, if the model has a fixed density."""
