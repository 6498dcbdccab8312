"""The graph: a frozen value that is verified as it is made."""

import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from dagc.arguments.scalars import whole_number
from dagc.arrays.frozen import FrozenDict
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.ir.codec import read, save
from dagc.ir.parts import PassRecord, Structure
from dagc.ir.readable import to_networkx
from dagc.ir.verify import verify

if TYPE_CHECKING:
    import networkx


def exact(value: object) -> Fraction:
    if not isinstance(value, numbers.Rational):
        raise DagcError(f"coefficients and weights must be integers or fractions, not {value!r}")
    return Fraction(int(value.numerator), int(value.denominator))


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Structure):
    """A polynomial in the entries of ``inputs``, as levels of multiply-adds.

    The nodes of the first level hold 1, and those of the last are the outputs, in row-major order. Their
    ``output_shape`` is ``()`` for one value. Back ends do no bounds checks; they rely on there being no way
    to make an unverified graph.
    """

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
                "output_shape": tuple(whole_number("a size of the output", n, 1) for n in self.output_shape),
                "options": FrozenDict(self.options),
                "passes": tuple(PassRecord(*record) for record in self.passes),
            }
        except (TypeError, ValueError) as error:
            raise DagcError(f"a part of the graph has the wrong form: {error}") from None
        for name, value in frozen.items():
            object.__setattr__(self, name, value)
        verify(self)

    def save(self, path: PathLike) -> None:
        """Write the graph as msgpack. If that fails, a file already at ``path`` stays whole."""
        save(self, path)

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """The graph with nodes ``(level, index)``; edges carry ``coefficient`` and ``operand``."""
        return to_networkx(self)

    def __repr__(self) -> str:
        options = "".join(f" {name}={value}" for name, value in self.options.items())
        return f"<Graph {self.algo}{options}: {self.num_nodes:,} nodes, {self.num_edges:,} edges>"


def require_graph(dag: object) -> Graph:
    """A caller's argument, which must be a graph."""
    if not isinstance(dag, Graph):
        raise DagcError(f"expected a graph from dagc.compile or dagc.load, not {type(dag).__name__}")
    return dag


def load(path: PathLike) -> Graph:
    """Read a graph from a file, checking its hashes and every invariant."""
    return read(path, Graph)
