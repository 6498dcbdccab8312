"""Functions from a graph to a graph of the same polynomial, and the order in which they run."""

from collections.abc import Callable
from functools import partial

from dagc.ir import Graph
from dagc.passes.dead import drop_dead
from dagc.passes.join import join_parallel
from dagc.passes.locality import order_nodes
from dagc.passes.merge import merge_states
from dagc.passes.partition import partition_levels


def pipeline(opt: int, shared_memory: int) -> dict[str, Callable[[Graph], Graph]]:
    shrinking = {"join": join_parallel, "dead": drop_dead, "merge": merge_states} if opt else {}
    return {
        **shrinking,
        "locality": order_nodes,
        "partition": partial(partition_levels, budget=shared_memory),
    }
