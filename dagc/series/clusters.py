"""The sum of a linked-cluster expansion, whose terms are exact and often oscillate.

Nine plain methods each give a value: the partial sum, five Euler transforms, and three cycles of Wynn's
algorithm. Each counts by how little the last two orders have moved it. The constants were set on free
fermions and on the expansion's own higher orders; docs/linked-clusters.md has the test on other cases.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.entries import is_array, rows, shaped
from dagc.series.resum import Resummation
from dagc.series.summation import Summation
from dagc.series.terms import Series

FEWEST_SITES = 3
_DRIFT, _SPREAD, _MEDIAN = 0.6, 0.7, 1.1  # the shares of three kinds of disagreement in the bar
# With few sites the methods hardly differ, so the bar also holds a share of each of the last two terms.
_LAST_TERMS = {3: (0.1, 1.0), 4: (0.06, 0.65), 5: (0.06, 0.25), 6: (0.0, 0.1)}
# A metal's terms beat slowly on clusters that are shorter than its thermal length, and all methods then agree
# on a false plateau. There the bar holds this share of the last term.
_BEATING = 0.25
_MOST_GROWTH, _MOST_LATE_GROWTH = {3: 0.3, 4: 0.7, 5: 1.0}, 1.5  # of the last terms, beside the earlier ones
_MOST_DRIFT = 0.3  # beside terms 2 and 3
_WIDEST = 0.1  # bar of a witness, which has no unit
_ROUNDING = 1e-9  # the least bar, beside 1 or the largest term
_WITNESSES = ("log_z", "density", "double_occupancy", "entropy")

_TOO_FEW = f"too few terms: it takes clusters of {FEWEST_SITES} sites, and of 3 more than a correlation spans"
_NOT_CONVERGED = (
    "the clusters have not converged: correlations reach further than they do. Raise the temperature or "
    "run.max_order, or try the series in xi"
)


class Estimates(NamedTuple):
    """The sums of some series, whether or not they have converged."""

    value: Floats
    error: Floats
    drift: Floats  # how far the last two orders have moved the methods that count


@functools.cache
def _binomial(steps: int, lag: float) -> Floats:
    return np.array([math.comb(steps, k) * (1 - lag) ** k * lag ** (steps - k) for k in range(steps + 1)])


def _euler(sums: Floats, steps: int, lag: float = 0.5) -> Floats:
    """The last partial sums, averaged so many times with their neighbours."""
    steps = max(0, min(steps, sums.shape[1] - 2))
    return sums[:, -1 - steps :] @ _binomial(steps, lag)


@np.errstate(all="ignore")
def _wynn(sums: Floats) -> list[Floats]:
    """The last entry of each even column of the epsilon table. Where one is undefined, the sum has ended."""
    cycles = []
    before, column = np.zeros((len(sums), sums.shape[1] + 1)), sums
    for step in range(1, sums.shape[1]):
        before, column = column, before[:, 1:-1] + 1 / np.diff(column)
        if step % 2 == 0:
            cycles.append(np.where(np.isfinite(column[:, -1]), column[:, -1], sums[:, -1]))
    return cycles or [sums[:, -1]]


def _methods(sums: Floats) -> Floats:
    sites = sums.shape[1] - 1
    cycles = _wynn(sums[:, min(sites, 1) :])
    averages = [_euler(sums, steps) for steps in (0, 1, 2, sites - 3, sites - 2)]
    return np.array([*averages, _euler(sums, sites - 2, 0.3), cycles[0], cycles[:2][-1], cycles[-1]])


def estimates(terms: Floats, thermal_length: float = 0.0) -> Estimates:
    """Sum each of ``terms[series, sites]``. The ``thermal_length`` is the hopping over the temperature."""
    sites = terms.shape[1] - 1
    sums = np.cumsum(terms, axis=1)
    if sites < FEWEST_SITES:
        return Estimates(sums[:, -1], np.abs(terms[:, -1]), np.abs(terms[:, -1]))
    now, before, earlier = (_methods(sums[:, : sites + 1 - back]) for back in range(3))
    drifts = np.hypot(now - before, (before - earlier) / 2) + 1e-300
    weights = (drifts.min(axis=0) / drifts) ** 2
    weights /= weights.sum(axis=0)
    value = (weights * now).sum(axis=0)
    parts = [
        _DRIFT * (value - (weights * before).sum(axis=0)),
        _SPREAD * np.linalg.norm(np.sqrt(weights) * (now - value), axis=0),
        _MEDIAN * np.median(np.abs(now - value), axis=0),
        *(terms[:, -2:] * _LAST_TERMS.get(sites, (0, 0))).T,
        terms[:, -1] * (np.abs(np.sign(terms[:, -3:]).sum(axis=1)) == 3),  # all methods lag behind such a run
        terms[:, -1] * _BEATING * min(thermal_length / sites, 1) ** 4,
        _ROUNDING * np.abs(terms).max(axis=1, initial=1),
    ]
    return Estimates(value, np.linalg.norm(parts, axis=0), np.linalg.norm(np.sqrt(weights) * drifts, axis=0))


def shortfall(series: Mapping[str, Series], sites: int) -> float:
    """How far the terms up to so many sites are from convergence, which they have reached below 1.

    One series may look settled by chance, so the thermodynamic ones decide together, and for all.
    """
    witnesses = (tuple(series[key].mean[: sites + 1].tolist()) for key in _WITNESSES if key in series)
    return _shortfall(tuple(witnesses), sites)


@functools.lru_cache(64)  # since every key of a run asks for it
def _shortfall(witnesses: tuple[tuple[float, ...], ...], sites: int) -> float:
    every = np.reshape(witnesses, (-1, sites + 1))
    sizes = np.abs(every[:, 2:])
    is_telling = sizes.max(axis=1) > _ROUNDING / 100
    if not (is_telling.any() and sizes[:, -1].any()):  # a lattice of separate molecules has an exact sum
        return 0.0
    sizes = sizes[is_telling] + 1e-300
    late = 2 if sites > 4 else 1
    growth = np.median(sizes[:, -late:].max(axis=1) / sizes[:, :-late].max(axis=1))
    sums = estimates(every[is_telling])
    drift = np.median(sums.drift / sizes[:, :2].max(axis=1)) * (sites > FEWEST_SITES)
    most_growth = _MOST_GROWTH.get(sites, _MOST_LATE_GROWTH)
    return float(max(growth / most_growth, drift / _MOST_DRIFT, sums.error.max() / _WIDEST))


class ClusterSum(Summation):
    """It has no answer for any key until the expansion as a whole has converged."""

    title = "summed over linked clusters"

    def __init__(
        self, system: Mapping[str, Any], stored: Mapping[str, Any], series: Mapping[str, Series], key: str
    ) -> None:
        super().__init__(system, stored, series, key)
        self._series = series
        self._spans_sites = key.endswith("_correlation")

    def _sums(self, terms: Floats) -> Array:
        """The value and the error of each series, or NaN. That of a correlation starts with the smallest
        cluster that spans its distance."""
        sums = np.full((2, len(terms)), np.nan)
        starts = np.where(terms.any(axis=1), (terms != 0).argmax(axis=1), terms.shape[1]) * self._spans_sites
        length = self.system["beta"] * self.system["strongest_hopping"]
        delays = (starts - 2).clip(0)
        for delay in np.unique(delays):
            if terms.shape[1] - delay > FEWEST_SITES + (delay > 0):
                sums[:, delays == delay] = estimates(terms[delays == delay, delay:], length)[:2]
        return sums

    def __call__(self, series: Series) -> Resummation[Any, Any]:
        sites = len(series.mean) - 1
        sums = self._sums(rows(series.mean))
        reason = _TOO_FEW if (missing := np.isnan(sums[0]).sum()) else None
        if 0 < missing < sums.shape[1]:
            reason = f"for {missing:,} of its {sums.shape[1]:,} entries, {reason}"
        if sites >= FEWEST_SITES and shortfall(self._series, sites) > 1:
            sums[:] = np.nan
            reason = _NOT_CONVERGED
        columns = series.mean, series.error, np.cumsum(series.mean, axis=0), series.error
        value: Any
        error: Any
        if is_array(series):
            value, error = (shaped(x, series.mean) for x in sums)
            a, b, c, d = map(tuple, columns)
        else:
            value, error = (None, None) if reason else sums[:, 0].tolist()
            a, b, c, d = (tuple(column.tolist()) for column in columns)
        return Resummation(value, error, reason, sites, a, b, c, d, (), ())
