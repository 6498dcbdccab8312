"""A graph in words: names for its operands, and its NetworkX form."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dagc.errors import DagcError
from dagc.ir.parts import EDGE_FIELDS, Structure

if TYPE_CHECKING:
    import networkx

MAX_NETWORKX_EDGES = 2_000_000  # NetworkX takes about 700 bytes an edge


def _entry_name(graph: Structure, entry: int, escape: Callable[[str], str]) -> str:
    for spec in graph.inputs:
        if entry < spec.size:
            break
        entry -= spec.size
    return f"{escape(spec.name)}[{','.join(map(str, np.unravel_index(entry, spec.shape)))}]"


def operand_names(graph: Structure, escape: Callable[[str], str] = str) -> list[str]:
    """Each operand as a formula, such as ``g[0,1,1] - 1/2 shift[0,1]``."""
    names = []
    for terms in graph.operands:
        text = "".join(
            f" {'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight)} '}"
            + _entry_name(graph, entry, escape)
            for entry, weight in terms
        )
        names.append(text.removeprefix(" + ").strip())
    return names


def output_names(shape: tuple[int, ...]) -> list[str]:
    """Each output's place, such as ``output[1,0]``."""
    return [f"output[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def to_networkx(graph: Structure) -> "networkx.MultiDiGraph":
    import networkx

    if graph.num_edges > MAX_NETWORKX_EDGES:
        raise DagcError(
            f"{graph.num_edges:,} edges are too many for NetworkX (the limit is {MAX_NETWORKX_EDGES:,}); "
            "read the arrays in the graph's levels instead"
        )
    network = networkx.MultiDiGraph()
    network.graph.update({**graph.options, "algo": graph.algo})
    if graph.output_shape:
        network.graph["output_shape"] = graph.output_shape
    operands = operand_names(graph)
    for depth, level in enumerate(graph.levels):
        for node in range(level.width):
            label = {} if level.labels is None else {"label": level.labels[node]}
            network.add_node((depth, node), level=depth, **label)
        for parent, child, operand, coefficient in zip(*(getattr(level, f).tolist() for f in EDGE_FIELDS)):
            network.add_edge(
                (depth - 1, parent),
                (depth, child),
                operand=operands[operand],
                coefficient=graph.coefficients[coefficient],
            )
    return network
