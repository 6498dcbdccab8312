"""The plan for the paper's kernel."""

import numpy as np

from dagc.arrays.grouping import distinct, offsets, ranges
from dagc.backends.cuda.plan import Buffer, Launch, Plan, by_sample, combine, fill, keep_values
from dagc.backends.tiles import operand_tables
from dagc.ir import Graph
from dagc.ir.parts import NODE_BYTES
from dagc.ir.verify import MAX_SHARED_MEMORY
from dagc.passes.partition import partition_levels

_EDGE = np.dtype([("parent", "<u2"), ("child", "<u2"), ("weight", "<i4")])


def plan_paper(graph: Graph, dtype: np.dtype, usual_shared: int, most_shared: int) -> Plan:
    """Use the graph's own partitions if the device can hold them, and else cut for its usual budget."""
    wider = max(dtype.itemsize // NODE_BYTES, 1)  # than the nodes that partitions are cut for
    if graph.shared_memory is None or wider * graph.shared_memory > most_shared:
        graph = partition_levels(graph, min(usual_shared // wider, MAX_SHARED_MEMORY))
    entries = sum(spec.size for spec in graph.inputs)
    tables = operand_tables(graph, dtype)

    # A weight is an operand with one of its coefficients multiplied in.
    operand = np.concatenate([level.operand for level in graph.levels])
    coefficient = np.concatenate([level.coefficient for level in graph.levels])
    first, weight = distinct(operand, coefficient)
    lengths = np.diff(tables.term_start)[operand[first]]
    terms = ranges(tables.term_start[operand[first]], lengths)
    factors = tables.weight[terms] * np.repeat(tables.coefficients[coefficient[first]], lengths)
    weights = by_sample(Buffer("weights"), len(first))
    nodes = [by_sample(Buffer(f"nodes{depth % 2}"), level.width) for depth, level in enumerate(graph.levels)]

    launches = [
        combine(
            "weights",
            (offsets(lengths), tables.entry[terms], factors),
            by_sample(Buffer("samples"), entries),
            weights,
        ),
        fill("sources", nodes[0], graph.levels[0].width, 1),
    ]
    edge_start = offsets(np.array([level.num_edges for level in graph.levels]))
    for depth, level in enumerate(graph.levels):
        if (parts := level.partitions) is None:
            continue
        edges = np.empty(level.num_edges, _EDGE)
        edges["parent"], edges["child"] = parts.local_parent, parts.local_child
        edges["weight"] = weight[edge_start[depth] : edge_start[depth + 1]]
        before, after = nodes[depth - 1 : depth + 1]
        arguments = (
            *(parts.edge_offsets, parts.parent_offsets, parts.child_offsets, parts.parents, parts.children),
            *(edges, weights.start, len(first), before.start, after.start, before.sample, after.sample),
        )
        traffic = len(parts.parents) + 2 * len(parts.children) + len(parts) * len(np.unique(edges["weight"]))
        shared = wider * int(parts.sizes.max(initial=0))
        launches += [
            fill(f"clear {depth}", after, level.width, 0),
            Launch(
                f"level {depth}",
                "run_partitions",
                arguments,
                len(parts),
                traffic,
                group=1,
                shared=shared,
                tunable=True,
            ),
        ]
    widest = max(level.width for level in graph.levels)
    buffers = {
        "samples": entries,
        "values": graph.levels[-1].width,
        "weights": len(first),
        "nodes0": widest,
        "nodes1": widest,
    }
    return Plan(buffers, [*launches, keep_values(graph.levels[-1], nodes[-1], dtype)])
