"""Runs a front end's state machine, a whole level at a time."""

from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from dagc.arrays import Array
from dagc.arrays.grouping import distinct
from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import States
from dagc.ir import Graph, Level
from dagc.ir.graph import exact


def enumerate_states(
    frontend: Frontend, labels: bool = False, watch: Callable[[int, int], None] = lambda level, edges: None
) -> Graph:
    """The graph of all states that can be reached. ``watch`` hears of the edges made so far."""
    blank = States._blank(frontend.fields())
    coefficients: dict[Fraction, int] = {}
    made = 0

    def level_of(keys: list[Array]) -> tuple[States, Array]:
        first, node = distinct(*keys)
        return States(blank._layout, tuple(word[first] for word in keys), np.arange(len(first))), node

    def names(states: States) -> list[str] | None:
        if not labels:
            return None
        columns = {name: states[name].tolist() for name in frontend.fields()}
        return [frontend.label(dict(zip(columns, values))) for values in zip(*columns.values())]

    def gather(moves: Iterable[Move], depth: int) -> list[Array]:
        nonlocal made
        rows = [[np.zeros(0, np.int64)] * (3 + len(blank._keys))]
        for to, operand, coefficient in moves:
            if len(to):
                index = np.int32(coefficients.setdefault(exact(coefficient), len(coefficients)))
                rows.append(list(np.broadcast_arrays(to._origin, operand, index, *to._keys)))
                made += len(to)
                watch(depth, made)
        return [np.concatenate(column) for column in zip(*rows)]

    states, _ = level_of(
        [np.concatenate(words) for words in zip(*(source._keys for source in frontend.sources(blank)))]
    )
    levels = [Level(len(states), labels=names(states))]
    for depth in range(frontend.degree() - 1):
        parent, operand, coefficient, *keys = gather(frontend.moves(states, depth), depth)
        states, child = level_of(keys)
        levels.append(Level(len(states), parent, child, operand, coefficient, names(states)))
    parent, operand, coefficient, *_ = gather(frontend.finish(states), frontend.degree() - 1)
    levels.append(Level(1, parent, np.zeros_like(parent), operand, coefficient, ["sum"] if labels else None))
    return Graph(tuple(frontend.inputs()), tuple(frontend.operands()), tuple(coefficients), tuple(levels))
