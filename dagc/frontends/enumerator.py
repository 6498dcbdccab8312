"""Runs a front end's state machine, a whole level at a time."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np

from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.arrays.grouping import distinct
from dagc.errors import DagcError
from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import Each, States
from dagc.ir import Graph, Level
from dagc.ir.graph import exact
from dagc.ir.readable import output_names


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

    def indexed(coefficient: object) -> Array:
        """The place in the table of one coefficient, or of each of several."""
        given = coefficient if isinstance(coefficient, np.ndarray) else np.array(coefficient, object)
        values, which = (
            (given.ravel(), np.arange(given.size))
            if given.dtype == object
            else np.unique(given, return_inverse=True)
        )
        places = [coefficients.setdefault(exact(value), len(coefficients)) for value in values.tolist()]
        return np.array(places, np.int32)[which].reshape(given.shape)

    def gather(moves: Iterable[Move], depth: int, ends: Callable[[States], Sequence[Each]]) -> list[Array]:
        """The parents, operands and coefficients of some moves, and what ``ends`` says of where they lead."""
        nonlocal made
        rows = [[np.zeros(0, np.int64)] * (3 + len(blank._keys))]
        for to, operand, coefficient in moves:
            if len(to):
                columns = to._origin, operand, indexed(coefficient), *ends(to)
                if any(np.shape(column) not in ((), (1,), (len(to),)) for column in columns):
                    raise DagcError(
                        f"a move of {frontend.name} has {len(to):,} states, so its operand, its "
                        "coefficient and any output must each be one number, or that many"
                    )
                rows.append(list(np.broadcast_arrays(*columns)))
                made += len(to)
                watch(depth, made)
        return [np.concatenate(column) for column in zip(*rows)]

    states, _ = level_of(
        [np.concatenate(words) for words in zip(*(source._keys for source in frontend.sources(blank)))]
    )
    levels = [Level(len(states), labels=names(states))]
    for depth in range(frontend.degree() - 1):
        parent, operand, coefficient, *keys = gather(
            frontend.moves(states, depth), depth, lambda to: to._keys
        )
        states, child = level_of(keys)
        levels.append(Level(len(states), parent, child, operand, coefficient, names(states)))
    shape = tuple(whole_number("a size of the output", side, 1) for side in frontend.output_shape())
    parent, operand, coefficient, child, *_ = gather(
        frontend.finish(states), frontend.degree() - 1, lambda to: [frontend.output(to) if shape else 0]
    )
    outputs = (output_names(shape) if shape else ["sum"]) if labels else None
    levels.append(Level(math.prod(shape), parent, child, operand, coefficient, outputs))
    tables = tuple(frontend.inputs()), tuple(frontend.operands()), tuple(coefficients)
    return Graph(*tables, tuple(levels), output_shape=shape)
