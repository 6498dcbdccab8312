"""Drop dead states."""

import numpy as np

from dagc.ir import Graph
from dagc.passes.draft import Draft


def drop_dead(graph: Graph) -> Graph:
    """Drop the states that no source reaches, and those that reach no output."""
    draft = Draft(graph)
    prune(draft)
    return draft.finish()


def prune(draft: Draft) -> None:
    def keep_only(depth: int, ends: np.ndarray) -> None:
        alive = np.zeros(len(draft.nodes[depth]), bool)
        alive[ends] = True
        if not alive.all():
            draft.keep(depth, np.flatnonzero(alive))

    # The last level keeps its nodes, even those that are zero.
    for depth in range(1, len(draft.edges)):
        keep_only(depth, draft.edges[depth - 1].child)
    for depth in reversed(range(len(draft.edges))):
        keep_only(depth, draft.edges[depth].parent)
