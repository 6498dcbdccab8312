"""The text format of the batched-dag-cuda library."""

import dataclasses
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from dagc.export.text import comment, edges, title
from dagc.ir import Graph, Level
from dagc.ir.parts import EDGE_FIELDS
from dagc.ir.readable import operand_names
from dagc.passes.dead import drop_dead


def _readable(graph: Graph) -> Graph:
    """The format's reader rejects an empty layer, and a node with no edge into it would be a source."""
    if any(len(np.unique(level.child)) < level.width or not level.width for level in graph.levels[1:]):
        graph = drop_dead(graph)
    last = graph.levels[-1]
    unreached = np.setdiff1d(np.arange(last.width), last.child)
    if not len(unreached):
        return graph
    # An output that is zero gets an edge with the coefficient 0.
    before = graph.levels[:-1] if last.num_edges else (Level(1),)
    zeros = np.zeros_like(unreached)
    added = zeros, unreached, zeros, zeros + len(graph.coefficients)
    parent, child, operand, coefficient = (
        np.append(getattr(last, name), more) for name, more in zip(EDGE_FIELDS, added)
    )
    return Graph(
        graph.inputs,
        graph.operands or (((0, Fraction(1)),),),
        (*graph.coefficients, Fraction(0)),
        tuple(
            dataclasses.replace(level, partitions=None, labels=None)
            for level in (*before, Level(last.width, parent, child, operand, coefficient))
        ),
        graph.algo,
        graph.options,
        output_shape=graph.output_shape,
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
    if graph.output_shape:
        yield f"# the outputs are an array of shape {graph.output_shape}, row-major\n"
    outputs = range(graph.levels[-1].width)
    yield f"outputs {len(outputs)}\n" + "".join(f"{len(graph.levels) - 1} {node}\n" for node in outputs)
    yield f"edges {graph.num_edges}\n"
    numbers = [
        str(number) if number.denominator == 1 else repr(float(number)) for number in graph.coefficients
    ]
    for layer, level in enumerate(graph.levels[1:]):
        yield "".join(f"{layer} {p} {c} {weight} {numbers[k]}\n" for p, c, weight, k in edges(level))
    yield "end\n"
