"""The values that a graph is made of. Each keeps its own read-only copy of its arrays."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.errors import DagcError

MAX_INDEX = 2**31 - 1
NODE_BYTES = 8  # a float64 in shared memory
EDGE_BYTES = 8  # two 16-bit local indices and a 32-bit weight index
MAX_AXES = 8
TAYLOR = "taylor"
"""The option that records the degree of a graph for power series."""


def series_option(index: int) -> str:
    """The option for each parameter of a series in several, from index 0."""
    return f"{TAYLOR}_{index + 1}" if index else TAYLOR


def series_degrees(options: Mapping[str, Any]) -> list[Any]:
    """The degree in each parameter, in the order of the axes that hold their powers."""
    names = itertools.takewhile(options.__contains__, map(series_option, itertools.count()))
    return [options[name] for name in names]


Operand = tuple[tuple[int, Fraction], ...]
"""A sum of ``(entry, weight)`` terms. Entries count through all inputs in turn, each row-major."""


def _indices(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty((0, 0))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise DagcError(f"{name} must be a flat list of whole numbers")
    if array.size and (array.min() < 0 or array.max() > MAX_INDEX):
        raise DagcError(f"{name} has an index out of range: it holds {array.min()} to {array.max()}")
    # An array over bytes cannot be made writable again, so what was verified stays so.
    return np.frombuffer(array.astype(np.int32, copy=False).tobytes(), np.int32)


class _CopiedByConstructor:
    """A copy or an unpickled value is made like the original, so it is checked and read-only too."""

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(getattr(self, part.name) for part in fields(self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Input:
    """A named array that the graph reads. An optional one is zero when it is left out."""

    name: str
    shape: tuple[int, ...]
    optional: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise DagcError(f"an input's name must be text, not {self.name!r}")
        if not isinstance(self.shape, tuple | list) or not 1 <= len(self.shape) <= MAX_AXES:
            raise DagcError(f"the shape of input {self.name!r} must list 1 to {MAX_AXES} sizes")
        if not isinstance(self.optional, bool):
            raise DagcError(f"'optional' of input {self.name!r} must be true or false")
        shape = tuple(whole_number(f"a size of input {self.name!r}", size, 1) for size in self.shape)
        object.__setattr__(self, "shape", shape)

    @property
    def size(self) -> int:
        """The number of its entries."""
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class Partitions(_CopiedByConstructor):
    """A level's edges cut into consecutive runs, each of which fits in shared memory.

    Run ``k`` has the edges ``edge_offsets[k]:edge_offsets[k + 1]``, and likewise its slices of
    ``parents`` and ``children``. An edge's local indices point into those slices.
    """

    edge_offsets: Array
    parent_offsets: Array
    child_offsets: Array
    parents: Array
    children: Array
    local_parent: Array
    local_child: Array

    def __post_init__(self) -> None:
        for part in fields(self):
            object.__setattr__(self, part.name, _indices(part.name, getattr(self, part.name)))

    def __len__(self) -> int:
        return len(self.edge_offsets) - 1

    @property
    def sizes(self) -> Array:
        """The bytes of shared memory that each run takes."""
        nodes = np.diff(self.parent_offsets).astype(np.int64) + np.diff(self.child_offsets)
        return NODE_BYTES * nodes + EDGE_BYTES * np.diff(self.edge_offsets).astype(np.int64)


EDGE_FIELDS = ("parent", "child", "operand", "coefficient")


@dataclass(frozen=True, eq=False, init=False)
class Level(_CopiedByConstructor):
    """``width`` nodes, and the edges that reach them from the level before.

    Edge ``e`` means ``value[child[e]] += coefficients[coefficient[e]] * operands[operand[e]] *
    previous[parent[e]]``, with the tables of the graph.
    """

    width: int
    parent: Array
    child: Array
    operand: Array
    coefficient: Array
    labels: tuple[str, ...] | None
    partitions: Partitions | None

    def __init__(
        self,
        width: int,
        parent: ArrayLike = (),
        child: ArrayLike = (),
        operand: ArrayLike = (),
        coefficient: ArrayLike = (),
        labels: Iterable[str] | None = None,
        partitions: Partitions | None = None,
    ) -> None:
        object.__setattr__(self, "width", whole_number("a level's width", width, 0, MAX_INDEX))
        for name, values in zip(EDGE_FIELDS, (parent, child, operand, coefficient)):
            object.__setattr__(self, name, _indices(name, values))
        object.__setattr__(self, "labels", None if labels is None else tuple(labels))
        object.__setattr__(self, "partitions", partitions)

    @property
    def num_edges(self) -> int:
        """That reach this level."""
        return len(self.parent)


class PassRecord(NamedTuple):
    """A step of the compilation, and the size of the graph after it."""

    name: str
    nodes: int
    edges: int


@dataclass(frozen=True, eq=False, repr=False)
class Structure(_CopiedByConstructor):
    """All the parts of a graph. The verifier and the codec know only this; `Graph` adds them to it."""

    inputs: tuple[Input, ...]
    operands: tuple[Operand, ...]
    coefficients: tuple[Fraction, ...]
    levels: tuple[Level, ...]
    algo: str = "custom"
    options: Mapping[str, int | str] = field(default_factory=dict)
    passes: tuple[PassRecord, ...] = ()
    shared_memory: int | None = None
    output_shape: tuple[int, ...] = ()

    @property
    def num_nodes(self) -> int:
        """On all levels."""
        return sum(level.width for level in self.levels)

    @property
    def num_edges(self) -> int:
        """The multiply-adds that a value takes."""
        return sum(level.num_edges for level in self.levels)

    @property
    def _broadcasts(self) -> bool:
        """Whether an optional input may give just its first axis. For a power series that would be a trap."""
        return TAYLOR not in self.options
