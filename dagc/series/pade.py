"""Many Pade approximants of many series at once.

Their denominators solve linear systems. Where the table is degenerate, a denominator is instead a null vector
found by SVD, and both degrees drop, as in Gonnet, Guettel and Trefethen, SIAM Review 55, 101 (2013).
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers

ON_PATH, NEAR_PATH = 0.01, 0.3  # distances of a pole from the segment from 0 to 1
_ROUNDING = 1e-15
_NEGLIGIBLE = 1e-13
_DEGENERATE = 1e-11  # the determinant of a system whose rows are scaled to 1


class Ratios(NamedTuple):
    """Ratios of polynomials, as ``[series, ratio, power]``. Where no ratio of such degrees has the terms, it
    is 0 / 1."""

    p: Floats
    q: Floats
    defined: Array
    residuals: Floats  # of ``Q f - P``, which are zero for the terms that were fitted

    def poles(self) -> Array:
        """The poles of each ratio. Some are infinite where the degree is lower."""
        degree = self.q.shape[2] - 1
        has_poles = self.q[..., 1:].any(axis=2)
        companion = np.zeros((np.count_nonzero(has_poles), degree, degree)) + np.eye(degree, k=-1)
        companion[:, 0] = -self.q[has_poles, 1:]
        inverse = np.zeros((*has_poles.shape, degree), complex)
        inverse[has_poles] = np.linalg.eigvals(companion)
        return np.divide(1, inverse, np.full_like(inverse, np.inf), where=inverse != 0)


def propagated(sensitivities: Floats, terms: Floats, covariance: Floats) -> Floats:
    """The errors of functions of the terms, from their noise and their rounding.

    ``sensitivities`` is ``[series, function, term]``.
    """
    rounding = _ROUNDING * terms.shape[-1] * (np.abs(sensitivities) @ np.abs(terms)[..., None])[..., 0]
    return np.hypot(np.sqrt(np.abs((sensitivities @ covariance * sensitivities).sum(axis=-1))), rounding)


def distance_from_path(poles: Array) -> Floats:
    """How far poles lie from the segment from 0 to 1. Near 0 they count by their angle, since a divergent
    alternating series has harmless ones behind it."""
    return np.asarray(np.abs(poles - poles.real.clip(0, 1)) / np.minimum(3 * np.abs(poles), 1))


def _radius(terms: Floats) -> Floats:
    """The unit of the variable in which the terms neither grow nor decay. The constant is left out."""
    count = terms.shape[-1]
    used = terms[..., 1:] != 0
    orders = np.arange(1, count)
    centred = used * (orders - (used @ orders / np.maximum(used.sum(axis=-1), 1))[..., None])
    sizes = np.log(np.abs(terms[..., 1:]) + ~used)
    slope = (centred * sizes).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 0.1)
    return np.exp(-np.minimum(np.maximum(slope, -300 / count), 300 / count))


def _null_vectors(terms: Floats, top: int, bottom: int) -> tuple[Array, Floats]:
    """The numerator's degree and the denominator, with the factors that they share removed."""
    tops = np.full(len(terms), top)
    q = np.eye(1, bottom + 1).repeat(len(terms), axis=0)
    if bottom > 0 and top >= 0:
        index = top + 1 + np.arange(bottom)[:, None] - np.arange(bottom + 1)
        matrix = np.where(index >= 0, terms[:, index.clip(0)], 0)
        _, singular, vectors = np.linalg.svd(matrix / np.abs(matrix).max(axis=2, keepdims=True).clip(1e-300))
        lost = np.count_nonzero(singular <= _NEGLIGIBLE, axis=1)
        q = vectors[:, -1] * (lost == 0)[:, None]
        for less in set(lost.tolist()) - {0}:
            rows = lost == less
            tops[rows], q[rows, : bottom + 1 - less] = _null_vectors(terms[rows], top - less, bottom - less)
    return tops, q


def _reduced(terms: Floats, top: int, bottom: int) -> Floats:
    """The denominators of ``terms[series, order]`` in a degenerate table, or NaN where there is none."""
    terms = terms[:, : top + bottom + 1]
    orders = np.arange(top + bottom + 1)
    tops, q = _null_vectors(terms, top, bottom)
    product = np.einsum("snj,sj->sn", np.tril(terms[:, orders[:, None] - orders[: bottom + 1]]), q)
    # Two blocks of a degenerate table may meet here, so that the reduced ratio misses the last terms.
    matches = np.abs(product * (orders > tops[:, None])).max(axis=1) <= 1e-9 * np.abs(terms).max(axis=1)
    return q / np.where((tops >= 0) & (np.abs(q[:, 0]) >= _NEGLIGIBLE) & matches, q[:, 0], np.nan)[:, None]


def _with_zero(values: Floats) -> Floats:
    """The values with a zero after their last axis, for the index -1 to pick."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)


class PadeTable:
    """Some approximants of series with ``count`` terms.

    Each series comes in several forms. Approximant k is ``[tops[k] / bottoms[k]]`` of the form ``forms[k]``.
    """

    def __init__(self, forms: Integers, tops: Integers, bottoms: Integers, count: int) -> None:
        self._forms, self._tops, self._bottoms = forms, tops, bottoms
        self._orders = np.arange(count)
        self._solved = np.flatnonzero(bottoms)
        powers = np.arange(bottoms.max() + 1)
        lags = self._orders[:, None] - powers
        self._toeplitz = np.where(lags >= 0, forms[:, None, None] * count + lags, -1)
        # All systems are padded to one size, by rows which say that the higher coefficients are zero.
        is_padding = powers[1:] > bottoms[:, None]
        rows = np.where(is_padding, 0, tops[:, None] + powers[1:])
        systems = np.take_along_axis(self._toeplitz, rows[..., None], axis=1)
        self._systems = np.where(is_padding[..., None] | (powers > bottoms[:, None, None]), -1, systems)[
            self._solved
        ]
        self._padding = (is_padding[..., None] * np.eye(len(powers))[1:])[self._solved]
        self._in_numerator = self._orders <= tops[:, None]
        self._is_fitted = self._orders <= (tops + bottoms)[:, None]
        sums = self._orders[:, None] + powers
        self._hankel = np.where(sums < count, sums, -1)

    def _denominators(self, series: Floats) -> Floats:
        powers = _radius(series)[..., None] ** self._orders
        scaled = series / np.maximum(np.abs(series).max(axis=2, keepdims=True), 1e-300) * powers
        systems = _with_zero(scaled.reshape(len(series), -1))[:, self._systems] + self._padding
        systems /= np.maximum(np.abs(systems).max(axis=3, keepdims=True), 1e-300)
        is_degenerate = ~(np.abs(np.linalg.det(systems[..., 1:])) > _DEGENERATE)
        width = systems.shape[3]
        systems[is_degenerate] = np.eye(width)[1:]
        q = np.zeros((len(series), len(self._forms), width))
        q[..., 0] = 1
        q[:, self._solved, 1:] = -np.linalg.solve(systems[..., 1:], systems[..., :1])[..., 0]
        for column in np.flatnonzero(is_degenerate.any(axis=0)):
            k = self._solved[column]
            rows = is_degenerate[:, column]
            top, bottom = int(self._tops[k]), int(self._bottoms[k])
            q[rows, k, : bottom + 1] = _reduced(scaled[rows, self._forms[k]], top, bottom)
        return np.asarray(q / powers[:, self._forms, :width])

    def fit(self, series: Floats) -> Ratios:
        """The approximants of ``series[series, form, order]``."""
        q = self._denominators(series)
        defined = np.isfinite(q.sum(axis=2))
        q[~defined] = 0
        product = (_with_zero(series.reshape(len(series), -1))[:, self._toeplitz] @ q[..., None])[..., 0]
        q[..., 0] = 1
        return Ratios(product * self._in_numerator, q, defined, product * ~self._is_fitted)

    def sensitivities(self, q: Floats, moments: Floats) -> Floats:
        """The derivatives by each term of a linear function of ``P / Q``, whose ``moments`` are its values
        for ``x^n / Q^2``. Varying ``P - Q f = O(x^n)`` gives ``d(P / Q) = (Q^2 df, cut to that order) /
        Q^2``."""
        once = (_with_zero(moments * self._is_fitted)[..., self._hankel] @ q[..., None])[..., 0]
        return np.asarray((_with_zero(once)[..., self._hankel] @ q[..., None])[..., 0])
