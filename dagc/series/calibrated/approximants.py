"""The approximants that are fitted to a series: every method, with several degrees and last terms."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.calibrated.methods import EXPONENTIAL, METHODS, inside_contour
from dagc.series.pade import PadeTable

AGES = 4  # an approximant may leave out fewer than so many of the last terms
_PAIRED = 0.02  # a zero this near a pole, relative to the pole's distance from 0, half cancels it


class Member(NamedTuple):
    """Which approximant is meant."""

    method: int  # its place in `METHODS`
    top: int
    bottom: int
    age: int  # how many of the last terms it leaves out


class Fits(NamedTuple):
    """The approximants of some series, as ``[series, member, ...]``."""

    values: Floats  # NaN where one is not defined
    sensitivities: Floats  # the value's derivatives by the terms
    poles: Array  # infinite where there are fewer
    cancelled: Floats  # how nearly a zero cancels each pole, from 0 to 1
    surprises: Floats  # by how much it misses each term that it leaves out
    denominators: Floats


def _members(last: int) -> list[Member]:
    """Ratios stay near the diagonal. A constant over a polynomial would hang on the arbitrary term 0."""
    members = []
    for (k, method), age in itertools.product(enumerate(METHODS), range(min(AGES, max(last - 1, 2)))):
        degree = last - age - method.skipped
        least = method.least_poles
        bottoms = (
            [0]
            if least is None
            else [m for m in range(least, last - age) if abs(degree - 2 * m) <= 2 - age // 2]
        )
        members += [Member(k, degree - bottom, bottom, age) for bottom in bottoms]
    return members


class Approximants:
    """Fits the `members` to series with so many terms."""

    def __init__(self, count: int) -> None:
        self.members = _members(count - 1)
        self.methods, self.tops, self.bottoms, self.ages = np.transpose(self.members)
        self.names = np.array([METHODS[k].name for k in self.methods])
        self._table = PadeTable(self.methods, self.tops, self.bottoms, count)
        self._mappings = np.array([one.mapping(count) for one in METHODS])
        self._own_mappings = self._mappings[self.methods]
        self._orders = np.arange(count)
        self._skipped = np.array([METHODS[k].skipped for k in self.methods])
        # A residual over the weight of the newest term in it is the miss of that term.
        leading = np.array([np.eye(count, k=one.skipped) for one in METHODS]) * (self._mappings != 0)
        self._to_terms = np.divide(leading, self._mappings, np.zeros_like(leading), where=leading > 0)[
            self.methods
        ]
        self._sums = []
        for nodes, group in itertools.groupby(
            range(len(self.members)), lambda k: METHODS[self.methods[k]].nodes
        ):
            points, weights = nodes()
            own = list(group)
            self._sums.append((slice(own[0], own[-1] + 1), points ** self._orders[:, None], weights))
        self._is_exponential = self.names == EXPONENTIAL

    def fit(self, terms: Floats) -> Fits:
        """Fit every member to each of ``terms[series, order]``. Floating-point errors must be ignored."""
        ratios = self._table.fit(np.einsum("fij,sj->sfi", self._mappings, terms))
        values, moments = np.empty(ratios.defined.shape), np.empty(ratios.p.shape)
        for own, powers, weights in self._sums:
            inverse = 1 / (ratios.q[:, own] @ powers[: ratios.q.shape[2]])
            moments[:, own] = ((weights * inverse**2) @ powers.T).real
            values[:, own] = ((ratios.p[:, own] @ powers * inverse) @ weights).real
        sensitivities = (self._table.sensitivities(ratios.q, moments)[:, :, None] @ self._own_mappings)[
            :, :, 0
        ]
        sensitivities[..., 0] += self._skipped
        poles = ratios.poles()
        defined = ratios.defined
        defined[:, self._is_exponential] &= inside_contour(1 / poles[:, self._is_exponential]).all(axis=2)
        poles[:, self._is_exponential] = np.inf
        return Fits(
            np.where(defined, values + self._skipped * terms[:, :1], np.nan),
            sensitivities,
            poles,
            self._cancelled(ratios.p, poles),
            (ratios.residuals[:, :, None] @ self._to_terms)[:, :, 0],
            ratios.q,
        )

    def _cancelled(self, p: Floats, poles: Array) -> Floats:
        """A step of Newton's from each pole tells how far the nearest zero is."""
        value, slope = np.zeros((2, *poles.shape), complex)
        for k in range(self.tops[self.bottoms > 0].max(), -1, -1):
            value, slope = value * poles + p[..., k, None], slope * poles + value
        return np.nan_to_num(1 / (1 + np.abs(value / (_PAIRED * slope * poles)) ** 2))


approximants_for = functools.cache(Approximants)
