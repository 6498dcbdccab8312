"""The invariants of a graph."""

import math

import numpy as np

from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.ir.parts import (
    EDGE_BYTES,
    EDGE_FIELDS,
    MAX_AXES,
    MAX_INDEX,
    NODE_BYTES,
    Input,
    Level,
    Partitions,
    Structure,
)

MAX_ENTRIES = 2**22
MAX_LEVELS = 2**12
SPARE_NODES = 2**16
MIN_SHARED_MEMORY = 2 * NODE_BYTES + EDGE_BYTES
MAX_SHARED_MEMORY = NODE_BYTES * 2**16  # local indices then fit in 16 bits


def verify(graph: Structure) -> None:
    """Raise a `DagcError` that names the first of these invariants to fail.

    1. Inputs have distinct names, the first is not optional, and they hold at most 2^22 entries.
    2. Every operand has a term, and reads entries that exist.
    3. Numerators, denominators and options fit in a signed 64-bit integer. With an output shape, an option
       may also be text.
    4. There are 2 to 4096 levels. The first has no edges, and the last has a node for each output. The
       output shape has up to 8 axes.
    5. Edges and nodes each number under 2^31. At most 2^16 more nodes exist than edges can touch,
       so that a small file cannot ask for a large allocation.
    6. A level's edge arrays have one length, and every index in them is in range.
    7. Labels, if any, are text, one for each node of every level.
    8. With a shared-memory budget, each level but the first has partitions. They cover its edges in
       order, their local indices lead to each edge's own parent and child, and each fits the budget.
    """
    _verify_description(graph)
    _verify_tables(graph)
    levels = graph.levels
    _need(all(isinstance(level, Level) for level in levels), "every level must be a Level")
    _need(2 <= len(levels) <= MAX_LEVELS, f"it must have 2 to {MAX_LEVELS} levels, not {len(levels)}")
    _need(len(graph.output_shape) <= MAX_AXES, f"the output shape may have up to {MAX_AXES} axes")
    wanted = (
        f"a node for each entry of the output shape {graph.output_shape}"
        if graph.output_shape
        else "one node"
    )
    _need(
        levels[-1].width == math.prod(graph.output_shape),
        f"the last level must have {wanted}, not {levels[-1].width}",
    )
    _need(
        graph.num_nodes <= min(2 * graph.num_edges + SPARE_NODES, MAX_INDEX) and graph.num_edges <= MAX_INDEX,
        f"{graph.num_nodes:,} nodes are an absurd size for {graph.num_edges:,} edges",
    )
    if graph.shared_memory is not None:
        whole_number("the shared-memory budget", graph.shared_memory, MIN_SHARED_MEMORY, MAX_SHARED_MEMORY)
    for depth, level in enumerate(levels):
        where = f"level {depth}"
        before = levels[depth - 1].width if depth else 0
        for name, bound in zip(
            EDGE_FIELDS, (before, level.width, len(graph.operands), len(graph.coefficients))
        ):
            indices = getattr(level, name)
            _need(len(indices) == level.num_edges, f"{where} has edge arrays of different lengths")
            top = indices.max(initial=-1)
            _need(top < bound, f"{where} has a {name} index out of range: {top}, where there are {bound}")
        _need((level.labels is None) == (levels[0].labels is None), "only some levels have labels")
        if level.labels is not None:
            text = all(isinstance(label, str) for label in level.labels)
            _need(
                text and len(level.labels) == level.width, f"{where} must have one text label for each node"
            )
        if graph.shared_memory is None or depth == 0:
            _need(level.partitions is None, f"{where} cannot have partitions: it has no edges or no budget")
        else:
            _verify_partitions(where, level, before, graph.shared_memory)


def _need(holds: object, problem: str) -> None:
    if not holds:
        raise DagcError(f"invalid graph: {problem}")


def _fits(number: object) -> bool:
    return type(number) is int and abs(number) < 2**63


def _verify_description(graph: Structure) -> None:
    _need(isinstance(graph.algo, str), "the algorithm's name must be text")
    for name, value in graph.options.items():
        is_word = isinstance(value, str) and graph.output_shape
        _need(
            isinstance(name, str) and (is_word or _fits(value)),
            f"option {name!r} must be a 64-bit whole number",
        )
    for name, nodes, edges in graph.passes:
        _need(isinstance(name, str) and _fits(nodes) and _fits(edges), "a pass record is malformed")


def _verify_tables(graph: Structure) -> None:
    inputs = graph.inputs
    _need(inputs and all(isinstance(spec, Input) for spec in inputs), "it needs at least one Input")
    _need(len({spec.name for spec in inputs}) == len(inputs), "two inputs have the same name")
    _need(not inputs[0].optional, "the first input cannot be optional")
    entries = sum(spec.size for spec in inputs)
    _need(entries <= MAX_ENTRIES, f"its inputs are an absurd size: {entries:,} entries, over {MAX_ENTRIES:,}")
    _need(all(graph.operands), "an operand has no terms")
    terms = [term for operand in graph.operands for term in operand]
    top = max((entry for entry, _ in terms), default=0)
    _need(top < entries, f"an operand has an entry index out of range: {top}, where there are {entries}")
    for number in (*graph.coefficients, *(weight for _, weight in terms)):
        _need(_fits(number.numerator) and _fits(number.denominator), "a coefficient does not fit in 64 bits")


def _verify_partitions(where: str, level: Level, before: int, budget: int) -> None:
    parts = level.partitions
    if not isinstance(parts, Partitions):
        raise DagcError(f"invalid graph: {where} has no partitions")

    def check_offsets(starts: Array, total: int) -> None:
        _need(
            len(starts) == len(parts.edge_offsets) > 0
            and starts[0] == 0
            and starts[-1] == total
            and (np.diff(starts) > 0).all(),
            f"{where} has partition offsets out of range or out of order",
        )

    check_offsets(parts.edge_offsets, level.num_edges)
    edges = np.diff(parts.edge_offsets)
    for starts, nodes, local, ends, width in (
        (parts.parent_offsets, parts.parents, parts.local_parent, level.parent, before),
        (parts.child_offsets, parts.children, parts.local_child, level.child, level.width),
    ):
        check_offsets(starts, len(nodes))
        _need(
            len(local) == level.num_edges
            and nodes.max(initial=-1) < width
            and (local < np.repeat(np.diff(starts), edges)).all(),
            f"{where} has a partition index out of range",
        )
        listed = nodes[local + np.repeat(starts[:-1], edges)]
        _need(np.array_equal(listed, ends), f"{where} has partitions that disagree with its edges")
    _need(parts.sizes.max(initial=0) <= budget, f"{where} has a partition over the budget of {budget} bytes")
