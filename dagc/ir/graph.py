"""The graph: a frozen value that is verified as it is made."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from dagc.arguments.scalars import whole_number
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.ir.parts import Input, Level, Operand, PassRecord
from dagc.ir.verify import verify

if TYPE_CHECKING:
    import networkx


def exact(value: Any) -> Fraction:
    if not isinstance(value, numbers.Rational):
        raise DagcError(f"coefficients and weights must be integers or fractions, not {value!r}")
    return Fraction(int(value.numerator), int(value.denominator))


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A polynomial in the entries of ``inputs``, as levels of multiply-adds.

    The nodes of the first level hold 1, and the one node of the last level is the value.
    Back ends do no bounds checks; they rely on there being no way to make an unverified graph.
    """

    inputs: tuple[Input, ...]
    operands: tuple[Operand, ...]
    coefficients: tuple[Fraction, ...]
    levels: tuple[Level, ...]
    algo: str = "custom"
    options: Mapping[str, int] = field(default_factory=dict)
    passes: tuple[PassRecord, ...] = ()
    shared_memory: int | None = None

    def __post_init__(self) -> None:
        try:
            frozen = {
                "inputs": tuple(self.inputs),
                "operands": tuple(
                    tuple((whole_number("an operand's entry", entry, 0), exact(w)) for entry, w in terms)
                    for terms in self.operands
                ),
                "coefficients": tuple(map(exact, self.coefficients)),
                "levels": tuple(self.levels),
                "options": MappingProxyType(dict(self.options)),
                "passes": tuple(PassRecord(*record) for record in self.passes),
            }
        except (TypeError, ValueError) as error:
            raise DagcError(f"a part of the graph has the wrong form: {error}") from None
        for name, value in frozen.items():
            object.__setattr__(self, name, value)
        verify(self)

    @property
    def num_nodes(self) -> int:
        return sum(level.width for level in self.levels)

    @property
    def num_edges(self) -> int:
        return sum(level.num_edges for level in self.levels)

    def save(self, path: PathLike) -> None:
        """Write the graph as msgpack. If that fails, a file already at ``path`` stays whole."""
        from dagc.ir.codec import save

        save(self, path)

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """The graph with nodes ``(level, index)``; edges carry ``coefficient`` and ``operand``."""
        from dagc.ir.readable import to_networkx

        return to_networkx(self)

    def __repr__(self) -> str:
        options = "".join(f" {name}={value}" for name, value in self.options.items())
        return f"<Graph {self.algo}{options}: {self.num_nodes:,} nodes, {self.num_edges:,} edges>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Lets multiprocessing send a graph to its workers."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        return Graph, tuple({**parts, "options": dict(self.options)}.values())
