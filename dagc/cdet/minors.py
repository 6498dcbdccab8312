"""All principal minors of a matrix, by depth-first Schur complements, and their derivatives.

With m types, a minor picks no row or one of m for each interaction, so there are (m + 1)^n. Its index
has one digit for each interaction, the first being the most significant. A node of the tree is a
minor: it eliminates one more row from its parent, and keeps the Schur complement on later rows.

A pivot that is small beside its own row and column is raised by ``delta``, which bounds the growth of
the complement. That adds ``delta`` times the minor without the row to each minor with it, and this is
subtracted afterwards. As the identity holds for any ``delta``, derivatives treat it as a constant.
"""

from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.cdet.numbers import (
    add,
    clear,
    constant,
    exactly_scaled,
    mul,
    mul_add,
    neg,
    reciprocal,
    rounded,
    widened,
)
from dagc.native.jit import inline, jit
from dagc.native.simd import advance, any_nonzero, if_less, magnitude, negative, power_of_two_between, splat

Pointer = Any

# A node's room: these numbers, then its matrix. The root's matrix is the input.
_MINOR, _PIVOT, _INVERSE, MATRIX = 0, 1, 2, 3
_SMALL = 0.25  # of the geometric mean of the largest entries in the pivot's row and column
_FLOOR = 2.0**-100  # of the matrix's scale: stands in for a row or column of zeros


@jit
def tree(order: int, types: int, keep: bool) -> tuple[Array, int]:
    """The nodes in depth-first order, and the room that they take.

    A row is: index, parent's index, how many minors lie below, room, parent's room, parent's rows,
    the pivot's row in the parent, and own rows. Nodes of one depth share room, unless ``keep``.
    """
    nodes = np.empty(((types + 1) ** order - 1, 8), np.int64)
    path = np.zeros((order + 1, 4), np.int64)  # index, room, rows, and the next pivot to try
    path[0, 2] = order * types
    depth, made, room = 0, 0, MATRIX + (order * types) ** 2
    while depth >= 0:
        index, start, rows, pivot = path[depth]
        if pivot == rows:
            depth -= 1
            continue
        path[depth, 3] += 1
        later = (rows - 1 - pivot) // types
        below, size = (types + 1) ** later, later * types
        own = room if keep else start + MATRIX + rows**2
        child = index + (1 + pivot % types) * below
        nodes[made] = (child, index, below, own, start, rows, pivot, size)
        made += 1
        room = max(room, own + MATRIX + size**2)
        depth += 1
        path[depth] = (child, own, size, 0)
    return nodes, room


@inline
def _largest(start: Pointer, step: int, count: int, least: Any) -> Any:
    for k in range(count):
        size = magnitude(rounded(start[k * step]))
        least = if_less(least, size, size, least)
    return least


@inline
def _raised_by(pivot: Any, row: Any, column: Any) -> Any:
    scale, zero = power_of_two_between(row, column), splat(pivot, 0)
    delta = if_less(pivot, zero, negative(scale), scale)
    return if_less(magnitude(pivot), splat(pivot, _SMALL) * scale, delta, zero)


@inline
def all_minors(nodes: Array, room: Pointer, minors: Pointer, deltas: Pointer) -> None:
    """From the root's matrix in ``room``, fill ``minors``. ``deltas`` is for `back_minors`."""
    zero = splat(rounded(room[0]), 0)
    scale = _largest(advance(room, MATRIX), 1, nodes[0, 5] ** 2, zero)
    floor = if_less(splat(zero, 1e-200), scale, scale, splat(zero, 1)) * splat(zero, _FLOOR)
    minors[0] = room[_MINOR] = constant(room[0], 1.0)
    for k in range(len(nodes)):
        own, parent = advance(room, nodes[k, 3]), advance(room, nodes[k, 4])
        rows, at, size = nodes[k, 5], nodes[k, 6], nodes[k, 7]
        matrix, rest = advance(parent, MATRIX), rows - size
        pivot = matrix[at * rows + at]
        if size:
            row, column = advance(matrix, at * rows + rest), advance(matrix, rest * rows + at)
            delta = _raised_by(
                rounded(pivot), _largest(row, 1, size, floor), _largest(column, rows, size, floor)
            )
            deltas[k] = delta
            pivot = add(pivot, widened(pivot, delta))
            own[_INVERSE] = inverse = reciprocal(pivot)
            for i in range(size):
                factor = neg(mul(column[i * rows], inverse))
                source, target = advance(matrix, (rest + i) * rows + rest), advance(own, MATRIX + i * size)
                for j in range(size):
                    target[j] = mul_add(factor, row[j], source[j])
        own[_PIVOT] = pivot
        minors[nodes[k, 0]] = own[_MINOR] = mul(parent[_MINOR], pivot)
    for k in range(len(nodes) - 1, -1, -1):  # deepest first
        if nodes[k, 7]:
            _correct(advance(minors, nodes[k, 0]), advance(minors, nodes[k, 1]), nodes[k, 2], deltas[k])


@inline
def _correct(target: Pointer, source: Pointer, count: int, delta: Any) -> None:
    if any_nonzero(delta):
        for k in range(count):
            target[k] = add(target[k], exactly_scaled(source[k], negative(delta)))


@inline
def back_minors(
    nodes: Array, room: Pointer, deltas: Pointer, by_minor: Pointer, by_room: Pointer, total: int
) -> None:
    """From derivatives by the minors, leave those by the root's matrix in ``by_room``.

    ``room``, of ``total`` numbers, is as `all_minors` left it on a tree made with ``keep``.
    """
    for k in range(len(nodes)):
        if nodes[k, 7]:
            _correct(advance(by_minor, nodes[k, 1]), advance(by_minor, nodes[k, 0]), nodes[k, 2], deltas[k])
    clear(by_room, total)
    for k in range(len(nodes) - 1, -1, -1):
        own, parent = advance(room, nodes[k, 3]), advance(room, nodes[k, 4])
        rows, at, size = nodes[k, 5], nodes[k, 6], nodes[k, 7]
        matrix, by_matrix, rest = advance(parent, MATRIX), advance(by_room, nodes[k, 4] + MATRIX), rows - size
        flow = by_minor[nodes[k, 0]]
        by_minor[nodes[k, 1]] = mul_add(flow, own[_PIVOT], by_minor[nodes[k, 1]])
        by_pivot = mul_add(flow, parent[_MINOR], by_matrix[at * rows + at])
        row, by_row = advance(matrix, at * rows + rest), advance(by_matrix, at * rows + rest)
        for i in range(size):
            in_column = (rest + i) * rows + at
            factor, by_factor = neg(mul(matrix[in_column], own[_INVERSE])), constant(flow, 0.0)
            by_source, by_target = (
                advance(by_matrix, (rest + i) * rows + rest),
                advance(by_room, nodes[k, 3] + MATRIX + i * size),
            )
            for j in range(size):
                by_source[j] = add(by_source[j], by_target[j])
                by_row[j] = mul_add(factor, by_target[j], by_row[j])
                by_factor = mul_add(row[j], by_target[j], by_factor)
            by_entry = neg(mul(by_factor, own[_INVERSE]))
            by_matrix[in_column] = add(by_matrix[in_column], by_entry)
            by_pivot = mul_add(by_entry, factor, by_pivot)
        by_matrix[at * rows + at] = by_pivot
