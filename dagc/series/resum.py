"""The sum of a series at 1, with an error bar: the envelope of its Pade approximants near the diagonal."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from dagc.arguments.batches import as_array
from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.series.pade import pade

MAX_TERMS = 64
_NEAR_DIAGONAL = range(-2, 4)  # L - M; a narrower band gives bars that are too small
_SIGNIFICANT = 3.0  # standard errors
_ROUNDING = 1e-15
_PATH_WIDTH = 0.01  # a pole this near the segment from 0 to 1 counts as on it
_PAIRED = 0.02  # a zero this near a pole, relative to the pole's distance from 0, all but cancels it
_NOISY = 3.0  # times the median error
_STRAY = 10.0  # times the envelope of four or more others
_STRAYS = "far from all the others"
_ON_PATH, _NOT_DEFINED = "a pole on the path from 0 to 1", "not defined: the table is degenerate"
_SPURIOUS, _AMPLIFIES = "a spurious pole-zero pair on the path from 0 to 1", "amplifies the noise"


@dataclasses.dataclass(frozen=True)
class Approximant:
    """``set_aside`` says why it is not in the envelope, or is None."""

    degrees: tuple[int, int]
    value: float | None
    error: float | None
    poles: tuple[complex, ...]
    set_aside: str | None


@dataclasses.dataclass(frozen=True)
class Resummation:
    """If the series supports no answer, ``value`` and ``error`` are None and ``reason`` says why."""

    value: float | None
    error: float | None
    reason: str | None
    last_order: int  # of those that the answer rests on
    terms: tuple[float, ...]
    term_errors: tuple[float, ...]
    partial_sums: tuple[float, ...]
    partial_sum_errors: tuple[float, ...]
    approximants: tuple[Approximant, ...]
    notes: tuple[str, ...]


class _Series:
    """Where only every ``stride``-th term is not zero, those are resummed as a series in that power of
    xi, and the others are added as they are."""

    def __init__(self, terms: Array, covariance: Array) -> None:
        self.terms, self.covariance = terms, covariance
        self.errors = np.sqrt(np.diag(covariance))
        padded = np.pad(np.abs(terms[1:]), (2, 1))
        noise = _SIGNIFICANT * self.errors + 1e-13 * np.minimum(padded[:-2], padded[2:])
        self.significant = np.flatnonzero(np.abs(terms) > noise)
        # The first two terms are mean-field constants, and need not follow the pattern of the rest.
        later = self.significant[self.significant >= 2]
        self.stride = math.gcd(*np.diff(later).tolist()) or 1
        skipped = np.setdiff1d(np.arange(later[0], later[-1]), later) if self.stride > 1 else later[:0]
        if (self.errors[skipped] > 0.3 * np.abs(terms[later[np.searchsorted(later, skipped)]])).any():
            self.stride = 1  # they may well be as large as their neighbours
        self.orders = np.arange(later[0] % self.stride if len(later) else 0, len(terms), self.stride)

    def error(self, slopes: Array) -> float:
        rounding = _ROUNDING * len(slopes) * np.abs(slopes * self.terms).sum()
        return math.hypot(math.sqrt(abs(slopes @ self.covariance @ slopes)), rounding)

    def has_ended(self) -> bool:
        """Whether the last terms are zero, to a precision that is fine beside the last one that is not."""
        if not len(self.significant):
            return len(self.terms) >= 3 and not self.errors.any()
        last = self.significant[-1]
        quiet = self.orders[self.orders > last]
        # With too few terms for Pade, the partial sum is the only answer to be had.
        precision = 0.01 if len(self.significant) >= 3 else 0.1
        sharp = self.errors[quiet] <= precision * abs(self.terms[last])
        return (
            len(quiet) >= 2
            and sharp[:3].all()
            and len(self.terms) - last > 3 - (self.errors[quiet] == 0).all()
        )

    def approximant(self, top: int, bottom: int) -> Approximant:
        found = pade(self.terms[self.orders], top, bottom)
        if found is None:
            return Approximant((top, bottom), None, None, (), _NOT_DEFINED)
        poles, reason = found.poles, None
        for pole in poles[np.abs(poles - poles.real.clip(0, 1)) < _PATH_WIDTH * np.minimum(np.abs(poles), 1)]:
            if pole.real > 1 + 1e-9:
                continue
            paired = np.abs(found.zeros - pole).min(initial=np.inf) < _PAIRED * abs(pole)
            reason = _SPURIOUS if paired and reason != _ON_PATH else _ON_PATH
        turns = np.exp(2j * np.pi * np.arange(self.stride) / self.stride)
        in_xi = tuple(sorted(np.outer(poles ** (1 / self.stride), turns).ravel().tolist(), key=abs))
        slopes = np.ones(len(self.terms))
        slopes[self.orders] = found.slopes
        with np.errstate(all="ignore"):
            value, error = found.value + np.delete(self.terms, self.orders).sum(), self.error(slopes)
        if not math.isfinite(value + error):
            return Approximant((top, bottom), None, None, in_xi, reason or _ON_PATH)
        return Approximant((top, bottom), float(value), error, in_xi, reason)

    def row(self, order: int) -> list[Approximant]:
        """Those near the diagonal that use the terms up to this one."""
        least = 0 if len(self.orders) == 3 else 1  # so short a series has only partial sums to compare with
        return [
            self.approximant(order - m, m) for m in range(least, order) if order - 2 * m in _NEAR_DIAGONAL
        ]


def _kept(approximants: list[Approximant]) -> list[Any]:
    return [one for one in approximants if one.set_aside is None]


def _without(found: list[Approximant], unwanted: list[Approximant], reason: str) -> list[Approximant]:
    return [dataclasses.replace(one, set_aside=reason) if one in unwanted else one for one in found]


def _bounds(kept: list[Any]) -> tuple[float, float]:
    return min(one.value - one.error for one in kept), max(one.value + one.error for one in kept)


class _Answer(NamedTuple):
    approximants: list[Approximant]
    reason: str | None = None
    value: float | None = None
    error: float | None = None


def _envelope(series: _Series) -> _Answer:
    last = len(series.orders) - 1
    if series.has_ended():
        total, error = math.fsum(series.terms), series.error(np.ones(len(series.terms)))
        return _Answer([Approximant((last, 0), total, error, (), None)], None, total, error)
    if len(series.terms) < 4 or last < 2:
        return _Answer([], "too few terms: it takes four, and three that are not zero by symmetry")
    if len(series.significant) < 3:
        return _Answer([], "the terms are lost in noise: fewer than three differ from zero")
    found = series.row(last) + series.row(last - 1)
    if 2 * sum(one.set_aside == _ON_PATH for one in found) > sum(one.degrees[1] > 0 for one in found):
        return _Answer(found, f"most approximants have {_ON_PATH}, so the series may be singular there")
    if len(_kept(found)) < 3:
        found += series.row(last - 2)
    if len(_kept(found)) < 2:
        return _Answer(found, "fewer than two approximants are usable, so nothing measures the error")
    # One with a pole near 1 that is mostly noise would alone set the bar, while saying the least.
    typical = max(np.median([one.error for one in _kept(found)]), series.error(np.ones(len(series.terms))))
    noisy = [one for one in _kept(found) if one.error > _NOISY * typical and series.errors.any()]
    found = _without(found, noisy, _AMPLIFIES)
    kept = _kept(found)
    if len(kept) >= 5:
        whole = np.ptp(_bounds(kept))
        strays = [
            one for k, one in enumerate(kept) if _STRAY * np.ptp(_bounds(kept[:k] + kept[k + 1 :])) < whole
        ]
        found = _without(found, strays, _STRAYS)
    low, high = _bounds(_kept(found))
    value, error = (low + high) / 2, (high - low) / 2
    if error > max(abs(value) / 2, *np.abs(series.terms[[0, 1, series.significant[0]]])):
        return _Answer(found, "the approximants' envelope is wider than the leading terms of the series")
    return _Answer(found, None, value, error)


def _informative(terms: Array, covariance: Array) -> int:
    """How many terms to use: not the last ones, if they are noise that exceeds the error without them."""
    count = len(terms)
    errors = np.sqrt(np.diag(covariance))
    for shorter in range(len(terms) - 1, 3, -1):
        if abs(terms[shorter]) > _SIGNIFICANT * errors[shorter]:
            break
        bar = _envelope(_Series(terms[:shorter], covariance[:shorter, :shorter])).error
        if bar is not None and bar < errors[shorter:count].max():
            count = shorter
    return count


def _numbers(name: str, given: Any, shape: tuple[int, ...] | None) -> Array:
    array = as_array(name, given)
    try:
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise DagcError(f"{name} must be real numbers") from None
    if shape is None and (array.ndim != 1 or not 0 < len(array) <= MAX_TERMS):
        raise DagcError(
            f"{name} must be a list of 1 to {MAX_TERMS} numbers, from order 0; its shape is {array.shape}"
        )
    if shape is not None and array.shape != shape:
        raise DagcError(f"{name} must have the shape {shape}, to match the terms, not {array.shape}")
    if not (np.abs(array) < 1e100**array.ndim).all():
        raise DagcError(f"{name} must be finite, and terms and errors below 1e100")
    return array


def _covariance(count: int, errors: Any, covariance: Any) -> Array:
    if covariance is None:
        errors = np.zeros(count) if errors is None else _numbers("errors", errors, (count,))
        if (errors < 0).any():
            raise DagcError("errors must not be negative")
        return np.diag(errors**2)
    if errors is not None:
        raise DagcError("give errors or covariance, not both")
    matrix = _numbers("covariance", covariance, (count, count))
    slack = 1e-10 * np.abs(matrix).max()
    if (
        np.abs(matrix - matrix.T).max() > slack
        or np.linalg.eigvalsh(matrix)[0] < -slack
        or np.diag(matrix).min() < 0
    ):
        raise DagcError("covariance must be symmetric and positive semi-definite")
    return matrix


def resum(terms: Any, errors: Any = None, *, covariance: Any = None) -> Resummation:
    """Sum ``terms[k] * xi**k`` at ``xi = 1``, given the terms' independent errors or their covariance."""
    terms = _numbers("terms", terms, None)
    matrix = _covariance(len(terms), errors, covariance)
    count = _informative(terms, matrix)
    series = _Series(terms[:count], matrix[:count, :count])
    approximants, reason, value, error = _envelope(series)
    notes = []
    if count < len(terms):
        notes.append(
            f"orders from {count} on are left out: they are noise, and larger than the error without them"
        )
    if series.has_ended():
        notes.append("the last terms are zero within their errors, so the answer is the partial sum")
    elif series.stride > 1:
        notes.append(
            f"only one term in {series.stride} differs from zero, "
            f"so degrees count powers of xi^{series.stride}"
        )
    sum_errors = np.sqrt(np.abs(np.diag(matrix.cumsum(axis=0).cumsum(axis=1))))
    columns = (terms, np.sqrt(np.diag(matrix)), np.cumsum(terms), sum_errors)
    a, b, c, d = (tuple(column.tolist()) for column in columns)
    return Resummation(value, error, reason, count - 1, a, b, c, d, tuple(approximants), tuple(notes))
