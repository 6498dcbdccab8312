"""From a polynomial to its power series in a parameter that the inputs depend on."""

import dataclasses

import numpy as np

from dagc.ir import Graph, Input, Level


def expand_in_series(graph: Graph, degree: int) -> Graph:
    """Give each input, node and output the coefficients of ``x^0`` to ``x^degree``, as a last axis.

    An edge multiplies two series, so it becomes an edge for each pair of powers whose sum is within the
    degree. The operands of one power stay together, which keeps the graph's tiles whole.
    """
    count = degree + 1
    operands = [
        tuple((entry * count + power, weight) for entry, weight in terms)
        for power in range(count)
        for terms in graph.operands
    ]
    levels = [graph.levels[0]]
    for depth, level in enumerate(graph.levels[1:]):
        known = count if depth else 1  # the sources are constants
        of_parent, of_child = (x[:, None] for x in np.triu_indices(known, m=count))
        edges = np.broadcast_arrays(
            level.parent * known + of_parent,
            level.child * count + of_child,
            level.operand + (of_child - of_parent) * len(graph.operands),
            level.coefficient,
        )
        parent, child, operand, coefficient = (column.ravel() for column in edges)
        labels = level.labels and [f"{text}\nx^{power}" for text in level.labels for power in range(count)]
        levels.append(Level(level.width * count, parent, child, operand, coefficient, labels))
    return dataclasses.replace(
        graph,
        inputs=tuple(Input(spec.name, (*spec.shape, count), spec.optional) for spec in graph.inputs),
        operands=tuple(operands),
        levels=tuple(levels),
        shared_memory=None,
        output_shape=(*graph.output_shape, count),
    )
