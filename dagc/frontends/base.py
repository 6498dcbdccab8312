"""What a front end is: a state machine whose moves are the edges of a graph."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from dagc.errors import DagcError
from dagc.frontends.states import Each, Fields, State, States
from dagc.ir import Input, Operand


class Move(NamedTuple):
    """One edge from each of some states: where it leads, and what it multiplies by.

    ``to`` must be derived from the states that the front end was given.
    ``operand`` is an index into `Frontend.operands`, and ``coefficient`` an integer or a fraction. Either may
    instead be an array, with an item for each state of ``to``.
    """

    to: States
    operand: Each
    coefficient: Each | Fraction | Sequence[int | Fraction] = 1


class Frontend(ABC):
    """Subclass this, and pass the class to `dagc.compile` in place of an algorithm's name."""

    name: str
    """What files and summaries call the sum; by default, the name of the class in lower case."""
    takes: tuple[str, ...] = ("flavors",)
    """Which of ``flavors`` and ``types`` the sum depends on."""

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())

    def __init__(self, order: int, flavors: int, types: int, opt: int) -> None:
        self.order = order
        self.flavors = flavors
        self.types = types
        self.opt = opt

    def degree(self) -> int:
        """The number of edges on a path from a source to the value."""
        return 2 * self.order

    @abstractmethod
    def inputs(self) -> Sequence[Input]:
        """The arrays that the graph reads."""

    def operands(self) -> Sequence[Operand]:
        """What edges multiply by. By default, operand ``k`` is entry ``k`` of the inputs."""
        one = Fraction(1)
        return [((entry, one),) for entry in range(sum(spec.size for spec in self.inputs()))]

    @abstractmethod
    def fields(self) -> Fields:
        """How many values each field of a state can take; a list makes a list field."""

    @abstractmethod
    def sources(self, blank: States) -> Iterable[States]:
        """The states of the first level, made from the state whose fields are all 0."""

    @abstractmethod
    def moves(self, states: States, level: int) -> Iterable[Move]:
        """The edges that leave the states of ``level``."""

    @abstractmethod
    def finish(self, states: States) -> Iterable[Move]:
        """The last edges. They lead to the value, or to the `output` of their ``to``."""

    def output_shape(self) -> tuple[int, ...]:
        """The shape of the graph's outputs, which is ``()`` for one value."""
        return ()

    def output(self, states: States) -> Each:
        """With several outputs, the one that each state after the last edge adds to, counted row-major."""
        raise DagcError(f"{self.name} has an output_shape, so it must define output(states)")

    def estimate_edges(self) -> float:
        """About how many edges the moves make, so that a hopeless request is refused at once."""
        return 0

    def label(self, state: State) -> str:
        """A state's fields as a short text for pictures."""
        return " ".join(f"{name}={value}" for name, value in state.items())
