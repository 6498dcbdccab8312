"""Order nodes for locality."""

import numpy as np

from dagc.arrays.grouping import order_by
from dagc.ir import Graph
from dagc.passes.draft import Draft


def order_nodes(graph: Graph) -> Graph:
    """Put children that read the same parents side by side, and sort the edges by child.

    A run of consecutive edges then touches few nodes, which is what fills a partition well.
    """
    draft = Draft(graph)
    for side in range(len(draft.edges)):
        edges = draft.edges[side]
        width = len(draft.nodes[side + 1])
        first_parent = np.full(width, len(draft.nodes[side]), np.int32)
        np.minimum.at(first_parent, edges.child, edges.parent)
        if side + 1 < len(draft.edges):  # the outputs keep their order
            draft.keep(side + 1, order_by(first_parent))
        edges = draft.edges[side]
        draft.edges[side] = edges.take(order_by(edges.child, edges.parent, edges.operand))
    return draft.finish()
