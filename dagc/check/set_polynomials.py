"""Polynomials over the sets of interactions, modulo a prime.

Each flavour gives a polynomial, the sum over sets T of ``det(-g[T, T]) x^T``. The product of these
holds the sum of all diagrams on each set of interactions, and a recursion keeps the connected ones.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Array
from dagc.check.modular import times


def determinant(matrix: Array, prime: int) -> int:
    rows = matrix.tolist()
    result = 1
    while rows:
        k = next((k for k, row in enumerate(rows) if row[0] % prime), None)
        if k is None:
            return 0
        pivot = rows.pop(k)
        result = result * pivot[0] * (-1) ** k % prime
        inverse = pow(pivot[0], -1, prime)
        factors = [row[0] * inverse % prime for row in rows]
        rows = [
            [(x - factor * y) % prime for x, y in zip(row[1:], pivot[1:])]
            for row, factor in zip(rows, factors)
        ]
    return result


def flavor_polynomial(g: Array, shift: Array | None, types: int, prime: int) -> Array:
    """One flavour's polynomial. On an axis, 0 is no visit, 1 + s one with type s, and the last two."""
    n = len(g) // types
    polynomial = np.zeros((types + 2,) * n, np.int64)
    for digits in itertools.product(range(types + 1), repeat=n):
        rows = [i * types + digit - 1 for i, digit in enumerate(digits) if digit]
        polynomial[digits] = determinant(-g[np.ix_(rows, rows)], prime)
    if shift is not None:  # a shift at the other end completes the interaction
        for i, s in itertools.product(range(n), range(types)):
            axis = np.moveaxis(polynomial, i, 0)
            axis[-1:] = (axis[-1:] - times(axis[1 + s : 2 + s], int(shift[i * types + s]), prime)) % prime
    return polynomial


def product(a: Array, b: Array, prime: int) -> Array:
    full = a.shape[0] - 1
    once = [(slice(0, k + 1, k), slice(k, None, full - k)) for k in range(1, full)]
    moves = [(slice(None), slice(None)), *once, (slice(0, 1), slice(full, None))]
    result = np.zeros_like(a)
    for digits in np.argwhere(b).tolist():
        source, target = zip(*(moves[digit] for digit in digits))
        result[target] = (result[target] + times(a[source], int(b[tuple(digits)]), prime)) % prime
    return result


def power(a: Array, exponent: int, prime: int) -> Array:
    if not exponent:
        return np.pad(np.ones((1,) * a.ndim, a.dtype), (0, len(a) - 1))
    result = a
    for bit in bin(exponent)[3:]:
        result = product(result, result, prime)
        result = product(result, a, prime) if bit == "1" else result
    return result


def connected_part(every: Sequence[int], prime: int) -> int:
    """From the sum of all diagrams on each subset (by bit mask), the connected ones on the whole set."""
    connected = list(every)
    for whole in range(3, len(every), 2):
        part = whole - 1
        while part:
            part = (part - 1) & (whole - 1)
            connected[whole] -= connected[part | 1] * every[whole ^ (part | 1)]
        connected[whole] %= prime
    return connected[-1]
