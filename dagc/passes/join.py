"""Join parallel edges."""

import operator
from fractions import Fraction

import numpy as np

from dagc.arrays.grouping import order_by, run_starts
from dagc.ir import Graph
from dagc.passes.draft import Draft, Edges, Rationals


def join_parallel(graph: Graph) -> Graph:
    """Replace edges with the same ends and operand by one, and drop it if their coefficients cancel."""
    draft = Draft(graph)
    draft.edges = [joined(edges, draft.numbers) for edges in draft.edges]
    return draft.finish()


def joined(edges: Edges, numbers: Rationals) -> Edges:
    """One level's edges, joined and sorted by child, parent and operand."""
    edges = edges.take(order_by(edges.child, edges.parent, edges.operand))
    start = np.flatnonzero(run_starts(edges.child, edges.parent, edges.operand))
    count = np.diff(start, append=len(edges.child))
    total = edges.coefficient[start]
    longer = np.flatnonzero(count > 1)
    for rank in range(1, count.max(initial=0)):
        longer = longer[count[longer] > rank]
        total[longer] = numbers.apply(operator.add, total[longer], edges.coefficient[start[longer] + rank])
    nonzero = total != numbers.index(Fraction(0))
    return edges.take(start[nonzero])._replace(coefficient=total[nonzero])
