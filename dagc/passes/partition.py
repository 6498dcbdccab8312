"""Cut levels to fit shared memory."""

import dataclasses

import numpy as np

from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.arrays.grouping import distinct, offsets, order_by
from dagc.ir import Graph, Level, Partitions
from dagc.ir.parts import EDGE_BYTES, NODE_BYTES
from dagc.ir.verify import MAX_SHARED_MEMORY, MIN_SHARED_MEMORY

DEFAULT_SHARED_MEMORY = 48 * 1024


def check_budget(budget: int) -> int:
    return whole_number("the shared-memory budget in bytes", budget, MIN_SHARED_MEMORY, MAX_SHARED_MEMORY)


def partition_levels(graph: Graph, budget: int = DEFAULT_SHARED_MEMORY) -> Graph:
    """Cut each level's edges into the longest runs whose parents, children and edges fit ``budget``."""
    check_budget(budget)
    levels = [dataclasses.replace(level, partitions=_partitions(level, budget)) for level in graph.levels[1:]]
    return dataclasses.replace(graph, levels=(graph.levels[0], *levels), shared_memory=budget)


def _previous_use(nodes: Array) -> Array:
    """For each edge, the last one before it with the same node, or -1."""
    order = order_by(nodes)
    previous = np.full(len(nodes), -1)
    repeats = nodes[order[1:]] == nodes[order[:-1]]
    previous[order[1:][repeats]] = order[:-1][repeats]
    return previous


def _partitions(level: Level, budget: int) -> Partitions:
    parent_seen, child_seen = _previous_use(level.parent), _previous_use(level.child)
    cuts = [0]
    while (start := cuts[-1]) < level.num_edges:
        window = slice(start, start + budget // EDGE_BYTES)
        new_nodes = (parent_seen[window] < start).astype(np.int64) + (child_seen[window] < start)
        used = np.cumsum(EDGE_BYTES + NODE_BYTES * new_nodes)
        cuts.append(start + int(np.searchsorted(used, budget, side="right")))
    part = np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))

    def localise(nodes: Array) -> tuple[Array, Array, Array]:
        first, kind = distinct(part, nodes)
        starts = offsets(np.bincount(part[first]))
        return starts, nodes[first], kind - starts[part]

    parent_offsets, parents, local_parent = localise(level.parent)
    child_offsets, children, local_child = localise(level.child)
    return Partitions(
        np.array(cuts), parent_offsets, child_offsets, parents, children, local_parent, local_child
    )
