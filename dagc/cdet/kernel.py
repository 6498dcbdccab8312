"""A batch through CDet: fold the shifts, take minors, multiply flavours, remove disconnected diagrams."""

import functools
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.cdet.minors import MATRIX, all_minors, back_minors, tree
from dagc.cdet.numbers import add, clear, constant, mul, neg, numbers_in, reciprocal, rounded, widened
from dagc.cdet.subsets import back_disconnected, back_multiply, multiply, product_terms, remove_disconnected
from dagc.native.jit import inline, jit
from dagc.native.memory import require_memory
from dagc.native.simd import advance, lane_count, scalars, splat, vector_bytes, vectors

Pointer = Any


class Layout(NamedTuple):
    """Working memory is, for each flavour, its tree, its minors and the product up to it; then the
    connected sums. With the gradient, all of that is followed by the derivatives by it."""

    order: int
    flavors: int
    rows: int
    nodes: Array
    terms: Any  # of a product, by 2 * first + last
    minors: int  # where a flavour's minors start
    product: int
    stride: int  # from one flavour to the next
    size: int


def operations(order: int, flavors: int, types: int) -> float:
    """About how many multiply-adds a value takes."""
    products = (types + 1.0) ** order
    if flavors > 2:
        products = (
            (3.0 * types + 1) ** order + (flavors - 3) * (3.0 * types + 2) ** order + (types + 2.0) ** order
        )
    return flavors * (8 + order / 3) * (types + 1.0) ** order + products + 3.0 ** (order - 1)


@functools.lru_cache(maxsize=32)
def layout(order: int, flavors: int, types: int, gradient: bool) -> Layout:
    product = 2**order if flavors == 2 else (types + 2) ** order
    at_most = 4 * vector_bytes() * flavors * (9 * (types + 1) ** order + product + (order * types) ** 2)
    require_memory(at_most, f"CDet at order {order}", "lower the order, flavors or types")
    nodes, room = tree(order, types, gradient)
    # A table that these flavours never use could be large, and is made for order 1.
    used = {(f == 1, f == flavors - 1) for f in range(1, flavors)}
    kinds = [(first, last) for first in (False, True) for last in (False, True)]
    terms = tuple(product_terms(order if kind in used else 1, types, *kind) for kind in kinds)
    stride = room + len(nodes) + 1 + product
    return Layout(
        order,
        flavors,
        order * types,
        nodes,
        terms,
        room,
        stride - product,
        stride,
        flavors * stride + 2 ** (order - 1),
    )


@inline
def _factors(plan: Layout, memory: Pointer, f: int) -> tuple[Pointer, Pointer]:
    """The product of the flavours before ``f``, and the minors of ``f``."""
    before = plan.minors if f == 1 else (f - 1) * plan.stride + plan.product
    return advance(memory, before), advance(memory, f * plan.stride + plan.minors)


@inline
def _load(plan: Layout, entries: Pointer, memory: Pointer) -> None:
    """Each root gets ``-g[f]``, less ``sum(shift) / (N_f - 1) - shift[f]`` on its diagonal."""
    rows, like = plan.rows, memory[0]
    shift, share = advance(entries, plan.flavors * rows**2), reciprocal(constant(like, plan.flavors - 1.0))
    for f in range(plan.flavors):
        for k in range(rows**2):
            memory[f * plan.stride + MATRIX + k] = neg(widened(like, entries[f * rows**2 + k]))
    for row in range(rows):
        total = constant(like, 0.0)
        for f in range(plan.flavors):
            total = add(total, widened(like, shift[f * rows + row]))
        for f in range(plan.flavors):
            at = f * plan.stride + MATRIX + row * (rows + 1)
            memory[at] = add(memory[at], add(widened(like, shift[f * rows + row]), neg(mul(total, share))))


@inline
def _back_load(plan: Layout, by_memory: Pointer, by_entries: Pointer) -> None:
    rows, like = plan.rows, by_memory[0]
    by_shift, share = (
        advance(by_entries, plan.flavors * rows**2),
        reciprocal(constant(like, plan.flavors - 1.0)),
    )
    for f in range(plan.flavors):
        for k in range(rows**2):
            by_entries[f * rows**2 + k] = rounded(neg(by_memory[f * plan.stride + MATRIX + k]))
    for row in range(rows):
        diagonal, total = advance(by_memory, MATRIX + row * (rows + 1)), constant(like, 0.0)
        for f in range(plan.flavors):
            total = add(total, diagonal[f * plan.stride])
        for f in range(plan.flavors):
            by_shift[f * rows + row] = rounded(add(diagonal[f * plan.stride], neg(mul(total, share))))


@inline
def _forward(plan: Layout, memory: Pointer, deltas: Pointer) -> Any:
    for f in range(plan.flavors):
        own = advance(memory, f * plan.stride)
        all_minors(plan.nodes, own, advance(own, plan.minors), advance(deltas, f * len(plan.nodes)))
        if f:
            last = f == plan.flavors - 1
            clear(advance(own, plan.product), 1 << plan.order if last else plan.stride - plan.product)
            high, low = plan.terms[2 * (f == 1) + last]
            multiply(high, low, *_factors(plan, memory, f), advance(own, plan.product))
    connected = advance(memory, plan.flavors * plan.stride)
    remove_disconnected(plan.order, advance(connected, plan.product - plan.stride), connected)
    return rounded(memory[plan.size - 1])


@inline
def _backward(plan: Layout, memory: Pointer, deltas: Pointer) -> None:
    by_memory, every = advance(memory, plan.size), (plan.flavors - 1) * plan.stride + plan.product
    for f in range(plan.flavors):
        clear(
            advance(by_memory, f * plan.stride + plan.minors),
            (plan.stride if 0 < f < plan.flavors - 1 else plan.product) - plan.minors,
        )
    back_disconnected(
        plan.order,
        advance(memory, every),
        advance(memory, plan.flavors * plan.stride),
        advance(by_memory, every),
    )
    for f in range(plan.flavors - 1, -1, -1):
        own, by_own = advance(memory, f * plan.stride), advance(by_memory, f * plan.stride)
        if f:
            high, low = plan.terms[2 * (f == 1) + (f == plan.flavors - 1)]
            back_multiply(
                high,
                low,
                _factors(plan, memory, f),
                _factors(plan, by_memory, f),
                advance(by_own, plan.product),
            )
        back_minors(
            plan.nodes,
            own,
            advance(deltas, f * len(plan.nodes)),
            advance(by_own, plan.minors),
            by_own,
            plan.minors,
        )


@jit
def run(
    plan: Layout, words: Any, samples: Array, values: Array, gradients: Array, work: Array, scratch: Array
) -> None:
    """``gradients`` has no columns if it is not wanted. ``scratch`` holds the entries and the deltas."""
    memory, entries, width = numbers_in(work, words), vectors(scratch), samples.shape[1]
    deltas, lanes, flat = advance(entries, width), lane_count(entries), scalars(entries)
    for first in range(0, len(samples), lanes):
        count = min(lanes, len(samples) - first)
        for lane in range(lanes):
            for k in range(width):
                flat[k * lanes + lane] = samples[first + min(lane, count - 1), k]
        _load(plan, entries, memory)
        entries[0] = _forward(plan, memory, deltas) * splat(entries, 2.0**plan.order)
        for lane in range(count):
            values[first + lane] = flat[lane]
        if gradients.shape[1]:
            _backward(plan, memory, deltas)
            _back_load(plan, advance(memory, plan.size), entries)
            for lane in range(count):
                for k in range(width):
                    gradients[first + lane, k] = flat[k * lanes + lane] * 2.0**plan.order


def first_order(samples: Array, flavors: int) -> tuple[Array, Array]:
    """Values and gradients at order 1, where folding fails because both ends may be shifts."""
    rows = round((0.25 + samples.shape[1] / flavors) ** 0.5 - 0.5)
    g, shift = np.split(samples.astype(np.longdouble), [flavors * rows**2], axis=1)
    g, shift = g.reshape(-1, flavors, rows**2)[..., :: rows + 1], shift.reshape(-1, flavors, rows)
    others = np.einsum("fk,bkr->bfr", 1 - np.eye(flavors), g)
    by_g = np.zeros((len(g), flavors, rows**2))
    by_g[..., :: rows + 1] = 2 * (others + shift)
    gradients = np.hstack([by_g.reshape(len(g), -1), 2 * (g + shift).reshape(len(g), -1)])
    return (g * (others + 2 * shift) + shift**2).sum(axis=(1, 2)), gradients
