"""The text format of the batched-dag-cuda library."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from dagc.export.text import comment, edges, title
from dagc.ir import Graph, Level
from dagc.ir.readable import operand_names
from dagc.passes.dead import drop_dead


def _readable(graph: Graph) -> Graph:
    """The format's reader rejects an empty layer, and a node with no edge into it would be a source."""
    if any(len(np.unique(level.child)) < level.width or not level.width for level in graph.levels[1:]):
        graph = drop_dead(graph)
    if all(level.width for level in graph.levels):
        return graph
    zero = (Level(1), Level(1, [0], [0], [0], [0]))
    return Graph(
        graph.inputs,
        graph.operands or (((0, Fraction(1)),),),
        (Fraction(0),),
        zero,
        graph.algo,
        graph.options,
    )


def pieces(graph: Graph) -> Iterator[str]:
    graph = _readable(graph)
    yield f"BDAG 1\n# {comment(title(graph))}\n"
    yield "# An edge is: the parent's layer, parent, child, weight, coefficient. Sources hold 1.\n"
    for spec in graph.inputs:
        yield f"# input {comment(spec.name)} has shape {spec.shape}\n"
    for index, name in enumerate(operand_names(graph, comment)):
        yield f"# weight {index} = {name}\n"
    yield f"weights {len(graph.operands)}\nlayers {len(graph.levels)}\n"
    yield f"widths {' '.join(str(level.width) for level in graph.levels)}\n"
    yield f"outputs 1\n{len(graph.levels) - 1} 0\nedges {graph.num_edges}\n"
    numbers = [
        str(number) if number.denominator == 1 else repr(float(number)) for number in graph.coefficients
    ]
    for layer, level in enumerate(graph.levels[1:]):
        yield "".join(f"{layer} {p} {c} {weight} {numbers[k]}\n" for p, c, weight, k in edges(level))
    yield "end\n"
