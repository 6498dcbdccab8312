"""The working copy that a pass edits before it becomes a graph again."""

import dataclasses
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.arrays.grouping import distinct
from dagc.ir import Graph, Level


class Edges(NamedTuple):
    parent: Array
    child: Array
    operand: Array
    coefficient: Array

    def take(self, which: Array) -> "Edges":
        return Edges(*(column[which] for column in self))


class Rationals:
    """A growing table of exact numbers, with arithmetic on arrays of indices into it."""

    def __init__(self) -> None:
        self.values: list[Fraction] = []
        self._indices: dict[Fraction, int] = {}

    def index(self, value: Fraction) -> int:
        if value not in self._indices:
            self._indices[value] = len(self.values)
            self.values.append(value)
        return self._indices[value]

    def apply(self, operation: Callable[[Fraction, Fraction], Fraction], left: Array, right: Array) -> Array:
        first, kind = distinct(left, right)
        pairs = zip(left[first].tolist(), right[first].tolist())
        results = [self.index(operation(self.values[a], self.values[b])) for a, b in pairs]
        return np.array(results, np.int32)[kind]


class Draft:
    """``edges[d]`` joins level ``d`` to level ``d + 1``. ``nodes[d]`` says which nodes of the
    original level are left, in their present order, so that labels can follow them."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.numbers = Rationals()
        interned = np.array([self.numbers.index(value) for value in graph.coefficients], np.int32)
        self.nodes = [np.arange(level.width) for level in graph.levels]
        self.edges = [Edges(v.parent, v.child, v.operand, interned[v.coefficient]) for v in graph.levels[1:]]

    def reverse(self) -> None:
        """Turn every edge round, so that code for incoming edges works on outgoing ones."""
        self.nodes.reverse()
        self.edges = [edges._replace(parent=edges.child, child=edges.parent) for edges in self.edges[::-1]]

    def keep(self, depth: int, kept: Array) -> None:
        """Leave a level with the nodes ``kept``, in that order, and the edges that touch them."""
        number = np.full(len(self.nodes[depth]), -1, np.int32)
        number[kept] = np.arange(len(kept))
        self.nodes[depth] = self.nodes[depth][kept]
        for side, end in ((depth - 1, "child"), (depth, "parent")):
            if 0 <= side < len(self.edges):
                ends = number[getattr(self.edges[side], end)]
                edges = self.edges[side]._replace(**{end: ends})
                self.edges[side] = edges if len(kept) == len(number) else edges.take(ends >= 0)

    def finish(self) -> Graph:
        """The graph, with the coefficients in use in rising order, and without partitions."""
        used = np.zeros(len(self.numbers.values), bool)
        for edges in self.edges:
            used[edges.coefficient] = True
        kept = sorted(np.flatnonzero(used).tolist(), key=self.numbers.values.__getitem__)
        number = np.zeros(len(used), np.int32)
        number[kept] = np.arange(len(kept))
        levels = []
        for depth, (old, nodes) in enumerate(zip(self._graph.levels, self.nodes)):
            labels = None if old.labels is None else [old.labels[node] for node in nodes]
            if depth == 0:
                levels.append(Level(len(nodes), labels=labels))
            else:
                parent, child, operand, coefficient = self.edges[depth - 1]
                levels.append(Level(len(nodes), parent, child, operand, number[coefficient], labels))
        coefficients = tuple(self.numbers.values[index] for index in kept)
        return dataclasses.replace(
            self._graph, levels=tuple(levels), coefficients=coefficients, shared_memory=None
        )
