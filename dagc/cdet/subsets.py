"""From minors to the sum of all diagrams on each subset of interactions, and then the connected ones.

Give interaction i with type s a variable x, with x^3 = 0 and no product of two types. A flavour's
polynomial is the sum over T of ``det(-g[T, T]) x^T``. In the product over flavours, the coefficient
of x^2 on every member of W, times 2^|W|, is the sum of all diagrams on W.
"""

from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.cdet.numbers import clear, constant, mul_add, neg
from dagc.native.jit import inline
from dagc.native.simd import advance

Pointer = Any


def product_terms(order: int, types: int, first: bool, last: bool) -> tuple[Array, Array]:
    """The terms of ``result += left * minors``, as rows of three indices into them.

    Each term is a row of the first table plus a row of the second, so the tables stay small. A digit
    is 0 for no visit, 1 + s for one visit with type s, and m + 1 for two. In the ``first`` product
    the left factor is itself minors; the ``last`` keeps only 0 and 2 visits, as the bits of a subset.
    """
    once, twice = range(1, types + 1), types + 1
    done = 1 if last else twice
    terms = [(0, 0, 0), *((s, s, done) for s in once)]
    terms += [] if first else [(twice, 0, done)]
    terms += [] if last else [term for s in once for term in ((s, 0, s), (0, s, s))]
    bases = np.array([types + 2 - first, types + 1, 2 if last else types + 2])

    def table(digits: int) -> Array:
        rows = np.zeros((1, 3), np.int64)
        for _ in range(digits):
            rows = (rows[:, None] * bases + terms).reshape(-1, 3)
        return rows

    low = (order + 1) // 2
    return table(order - low) * bases**low, table(low)


@inline
def multiply(high: Array, low: Array, left: Pointer, right: Pointer, result: Pointer) -> None:
    for h in range(len(high)):
        a, b, c = advance(left, high[h, 0]), advance(right, high[h, 1]), advance(result, high[h, 2])
        for k in range(len(low)):
            c[low[k, 2]] = mul_add(a[low[k, 0]], b[low[k, 1]], c[low[k, 2]])


@inline
def back_multiply(high: Array, low: Array, factors: Any, by_factors: Any, by_result: Pointer) -> None:
    for h in range(len(high)):
        a, b, by_c = (
            advance(factors[0], high[h, 0]),
            advance(factors[1], high[h, 1]),
            advance(by_result, high[h, 2]),
        )
        by_a, by_b = advance(by_factors[0], high[h, 0]), advance(by_factors[1], high[h, 1])
        for k in range(len(low)):
            i, j, flow = low[k, 0], low[k, 1], by_c[low[k, 2]]
            by_a[i] = mul_add(flow, b[j], by_a[i])
            by_b[j] = mul_add(flow, a[i], by_b[j])


@inline
def remove_disconnected(order: int, every: Pointer, connected: Pointer) -> None:
    """``c(W) = a(W) - sum c(S) a(W - S)``, over the proper subsets S that hold one fixed interaction.

    That one is the highest bit, and ``connected`` is indexed by the other bits.
    """
    half = 1 << (order - 1)
    for subset in range(half):
        connected[subset] = every[half + subset]
    for subset in range(half):
        factor, free = neg(connected[subset]), half - 1 - subset
        rest = free
        while rest:
            connected[subset + rest] = mul_add(factor, every[rest], connected[subset + rest])
            rest = (rest - 1) & free


@inline
def back_disconnected(order: int, every: Pointer, connected: Pointer, by_every: Pointer) -> None:
    """The derivatives of the connected sum on the whole set by the sums of all diagrams."""
    half = 1 << (order - 1)
    clear(by_every, 2 * half)
    by_connected = advance(by_every, half)
    by_connected[half - 1] = constant(every[0], 1.0)
    for subset in range(half - 2, -1, -1):
        factor, free, total = neg(connected[subset]), half - 1 - subset, by_connected[subset]
        rest = free
        while rest:
            total = mul_add(by_connected[subset + rest], every[rest], total)
            by_every[rest] = mul_add(factor, by_connected[subset + rest], by_every[rest])
            rest = (rest - 1) & free
        by_connected[subset] = neg(total)
