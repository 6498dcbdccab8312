"""Arithmetic that reads the same in both precisions, with one sample in each lane.

A number is a vector of doubles, or a pair of vectors ``(high, low)`` whose sum has about 32 digits.
Pairs rest on error-free transformations (Knuth's two-sum, and a fused multiply-add for the product).
They are built from `dagc.native.simd`, whose instructions never carry a fast-math flag, so no
optimiser may reassociate them. Errors are about 1e-32 of the operands.
"""

from typing import Any

from numba import types

from dagc.native.jit import by_types, inline
from dagc.native.simd import fma, muladd, negative, splat, vector_pairs, vectors

Number = Any


def _is_pair(kind: Any) -> bool:
    return isinstance(kind, types.UniTuple)


@inline
def _renormalised(high: Any, low: Any) -> Number:
    total = high + low
    return total, low - (total - high)


@inline
def _pair_sum(a: Number, b: Number) -> Number:
    total = a[0] + b[0]
    part = total - a[0]
    return _renormalised(total, ((a[0] - (total - part)) + (b[0] - part)) + (a[1] + b[1]))


@inline
def _pair_product(a: Number, b: Number) -> Number:
    high = a[0] * b[0]
    return high, fma(a[1], b[0], fma(a[0], b[1], fma(a[0], b[0], negative(high))))


@inline
def _pair_reciprocal(a: Number) -> Number:
    one = splat(a[0], 1)
    guess = one / a[0]
    return _renormalised(guess, guess * (fma(negative(a[0]), guess, one) - a[1] * guess))


@by_types
def add(a: Any, b: Any) -> Any:
    return (lambda a, b: _pair_sum(a, b)) if _is_pair(a) else lambda a, b: a + b


@by_types
def mul(a: Any, b: Any) -> Any:
    return (lambda a, b: _renormalised(*_pair_product(a, b))) if _is_pair(a) else lambda a, b: a * b


@by_types
def mul_add(a: Any, b: Any, c: Any) -> Any:
    if _is_pair(a):
        return lambda a, b, c: _pair_sum(_pair_product(a, b), c)
    return lambda a, b, c: muladd(a, b, c)


@by_types
def neg(a: Any) -> Any:
    return (lambda a: (negative(a[0]), negative(a[1]))) if _is_pair(a) else lambda a: negative(a)


@by_types
def reciprocal(a: Any) -> Any:
    return (lambda a: _pair_reciprocal(a)) if _is_pair(a) else lambda a: splat(a, 1) / a


@by_types
def exactly_scaled(a: Any, power: Any) -> Any:
    """``a`` times a vector of powers of two or zeros."""
    return (lambda a, power: (a[0] * power, a[1] * power)) if _is_pair(a) else lambda a, power: a * power


@by_types
def rounded(a: Any) -> Any:
    return (lambda a: a[0]) if _is_pair(a) else lambda a: a


@by_types
def widened(like: Any, vector: Any) -> Any:
    """A vector of doubles as the kind of number that ``like`` is."""
    return (
        (lambda like, vector: (vector, splat(vector, 0))) if _is_pair(like) else lambda like, vector: vector
    )


@inline
def constant(like: Number, value: float) -> Number:
    return widened(like, splat(rounded(like), value))


@by_types
def numbers_in(array: Any, words: Any) -> Any:
    """A pointer to the numbers of an array of vectors. ``words`` is a tuple as long as a number."""
    return (
        (lambda array, words: vector_pairs(array)) if len(words) == 2 else lambda array, words: vectors(array)
    )


@inline
def clear(start: Any, count: int) -> None:
    zero = constant(start[0], 0.0)
    for k in range(count):
        start[k] = zero
