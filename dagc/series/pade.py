"""One Pade approximant of a series, evaluated at 1.

The denominator is a null vector found by SVD, and both degrees drop where the table is degenerate,
as in Gonnet, Guettel and Trefethen, SIAM Review 55, 101 (2013).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from dagc.arrays import Array

_NEGLIGIBLE = 1e-13


class Rational(NamedTuple):
    value: float
    slopes: Array  # the derivatives of the value by each term
    poles: Array
    zeros: Array


def _radius(terms: Array) -> float:
    """The unit of the variable in which the terms neither grow nor decay. The constant is left out."""
    orders = np.flatnonzero(terms[1:]) + 1
    if len(orders) < 2:
        return 1.0
    slope = np.polyfit(orders, np.log(np.abs(terms[orders])), 1)[0]
    return float(np.exp(-np.clip(slope, -300 / len(terms), 300 / len(terms))))


def _denominator(terms: Array, top: int, bottom: int) -> tuple[int, Array]:
    """The numerator's degree and the denominator, with the factors that they share removed."""
    while bottom > 0 and top >= 0:
        index = top + 1 + np.arange(bottom)[:, None] - np.arange(bottom + 1)
        matrix = np.where(index >= 0, terms[index.clip(0)], 0)
        _, singular, vectors = np.linalg.svd(matrix / np.abs(matrix).max(axis=1, keepdims=True).clip(1e-300))
        lost = bottom - int(np.count_nonzero(singular > _NEGLIGIBLE))
        if not lost:
            return top, vectors[-1]
        top, bottom = top - lost, bottom - lost
    return top, np.ones(1)


def _roots(coefficients: Array) -> Array:
    largest = np.abs(coefficients).max()
    return polynomial.polyroots(polynomial.polytrim(coefficients, _NEGLIGIBLE * largest)).astype(complex)


def pade(terms: Array, top: int, bottom: int) -> Rational | None:
    """The approximant [top/bottom]; None if no ratio of such degrees has these terms."""
    count = top + bottom + 1
    radius = _radius(terms[:count])
    powers, size = radius ** np.arange(count), np.abs(terms[:count]).max() or 1.0
    scaled = terms[:count] / size * powers
    top, q = _denominator(scaled, top, bottom)
    if top < 0 or abs(q[0]) < _NEGLIGIBLE:
        return None
    product = np.convolve(scaled, q / q[0])[:count]
    # Two blocks of a degenerate table may meet here, so that the reduced ratio misses the last terms.
    if (np.abs(product[top + 1 :]) > 1e-9 * np.abs(scaled).max() / abs(q[0])).any():
        return None
    p, q = product[: top + 1], q / q[0]
    poles, zeros = radius * _roots(q), radius * _roots(p)
    p, q = p / powers[: len(p)], q / powers[: len(q)]
    # Varying P - Q f = O(x^count) gives d(P/Q) = (Q^2 df, cut to that order) / Q^2.
    square = np.concatenate([np.convolve(q, q), np.zeros(count)])[:count]
    slopes = np.zeros(len(terms))
    with np.errstate(all="ignore"):  # a pole at 1
        slopes[:count] = np.cumsum(square)[::-1] / q.sum() ** 2
        return Rational(float(size * p.sum() / q.sum()), slopes, poles, zeros)
