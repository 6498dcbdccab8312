"""The sums of many series at once: which of their terms count, and what the pool makes of those."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.series.calibrated.calibration import ANY_SERIES, LARGE_LATTICE
from dagc.series.calibrated.consensus import Pool, judge
from dagc.series.envelope import Envelope, envelope
from dagc.series.pade import propagated
from dagc.series.refusals import Refusal

_SIGNIFICANT = 3.0  # standard errors
_ROUNDING = 1e-13  # of a term, beside its neighbours
_AT_ONCE = 256  # series, which bounds the memory
_LOST, _SURE = 1.5, 4.0  # an error over the three terms before it; and a term over its error
_NOISY = 0.005  # an error beside its term, from which on it can throw a pole by the path
_SUDDEN = 2.0  # the growth of a term, beside that of the terms before it, which noise does not explain


METHODS = AUTO, ENVELOPE, PARTIAL_SUM = "auto", "pade", "sum"
CALIBRATED = {AUTO: ANY_SERIES, LARGE_LATTICE: LARGE_LATTICE}
"""The calibration of each method that has one. The second is ``auto`` too, for a large lattice's series."""

Pools = dict[int, tuple[Pool | Envelope, Floats, Floats]]
"""What `pool` gave, by the number of terms."""


class Pattern(NamedTuple):
    """Which terms of a series differ from zero. Where only every ``stride``-th does, those are resummed as
    a series in that power of xi, and the others are added as they are.
    """

    start: int
    stride: int
    ended: bool
    refusal: Refusal


class Sums(NamedTuple):
    """The sums of many series, with an item for each. The value and the error are NaN where there is no
    answer.
    """

    value: Floats
    error: Floats
    noise: Floats  # the part of the error that more samples would remove
    sensitivities: Floats  # [series, order]: how far the value moves with each term, about
    refusal: Array
    terms_used: Integers


def _stride(terms: Floats, errors: Floats, later: Integers) -> int:
    stride = math.gcd(*np.diff(later).tolist()) or 1
    if stride > 1:
        skipped = np.setdiff1d(np.arange(later[0], later[-1]), later)
        if (errors[skipped] > 0.3 * np.abs(terms[later[np.searchsorted(later, skipped)]])).any():
            return 1  # they may well be as large as their neighbours
    return stride


def _has_ended(terms: Floats, errors: Floats, significant: Integers, orders: Integers) -> bool:
    """Whether the last terms are zero, to a precision that is fine beside the last one that is not."""
    if not len(significant):
        return len(terms) >= 3 and not errors.any()
    last = significant[-1]
    quiet = orders[orders > last]
    # With too few terms for Pade, the partial sum is the only answer to be had. But mean-field constants
    # alone say nothing of the size of the terms after them.
    precision = 1e-4 if last < 2 else 0.1 if len(significant) < 3 else 0.01
    sharp = errors[quiet] <= precision * abs(terms[last])
    return len(quiet) >= 2 and sharp[:3].all() and len(terms) - last > 3 - (errors[quiet] == 0).all()


def pattern(terms: Floats, errors: Floats) -> Pattern:
    """Find which terms of a series differ from zero, and whether enough of them do."""
    sizes = np.abs(terms)
    padded = np.concatenate([[0, 0], sizes[1:], [0]])
    rounding = _ROUNDING * np.minimum(padded[:-2], padded[2:])
    rounding[: 2 if sizes[1:].max(initial=0) > 1e-15 * sizes[0] else None] = 1e-15 * sizes[:2].max()
    significant = np.flatnonzero(sizes > _SIGNIFICANT * errors + rounding)
    # The first two terms are mean-field constants, and need not follow the pattern of the rest.
    later = significant[significant >= 2]
    stride = _stride(terms, errors, later)
    start = int(later[0]) % stride if len(later) else 0
    orders = np.arange(start, len(terms), stride)
    below_rounding = len(orders) > 6 and sizes[orders[-3:]].sum() < 1e-17 * sizes[1:].max()
    if below_rounding or _has_ended(terms, errors, significant, orders):
        return Pattern(start, stride, True, Refusal.NONE)
    if len(terms) < 4 or len(orders) < 3:
        return Pattern(start, stride, False, Refusal.TOO_SHORT)
    return Pattern(start, stride, False, Refusal.ONLY_NOISE if len(significant) < 3 else Refusal.NONE)


def strided(terms: Floats, covariance: Floats, layout: Pattern) -> tuple[Floats, Floats]:
    """The terms that are resummed, of series with one pattern, and their covariances."""
    part = slice(layout.start, None, layout.stride)
    own = terms[:, part].copy()
    sizes = np.abs(terms[:, part])
    # A term that is only rounding error is made exactly zero, or the unit of energy would sway the fits.
    own[:, 1:-1][sizes[:, 1:-1] < _ROUNDING * np.minimum(sizes[:, :-2], sizes[:, 2:])] = 0
    return own, covariance[:, part, part]


def pool(
    terms: Floats, covariance: Floats, layout: Pattern, method: str
) -> tuple[Pool | Envelope, Floats, Floats]:
    """The pool of series with one pattern; and the sum of the terms that it skips, with its error."""
    used = strided(terms, covariance, layout)
    judged = envelope(*used) if method == ENVELOPE else judge(*used, CALIBRATED[method])
    skipped = np.ones(terms.shape[1])
    skipped[layout.start :: layout.stride] = 0
    return judged, terms @ skipped, propagated(skipped[None], terms, covariance)[:, 0]


def _alike(terms: Floats, errors: Floats) -> Iterator[tuple[Pattern, list[int]]]:
    groups = defaultdict(list)
    for row in range(len(terms)):
        groups[pattern(terms[row], errors[row])].append(row)
    for layout, rows in groups.items():
        for start in range(0, len(rows), _AT_ONCE):
            yield layout, rows[start : start + _AT_ONCE]


def _with_every_term(
    terms: Floats, covariance: Floats, errors: Floats, pools: Pools | None, method: str
) -> Sums:
    count, length = terms.shape
    value, error, noise = np.full((3, count), np.nan)
    sensitivities = np.ones(terms.shape)
    refusal = np.zeros(count, int)
    for layout, rows in _alike(terms, errors):
        if layout.ended or method == PARTIAL_SUM:
            value[rows] = [math.fsum(row) for row in terms[rows]]
            error[rows] = noise[rows] = propagated(np.ones((1, length)), terms[rows], covariance[rows])[:, 0]
        elif layout.refusal:
            refusal[rows] = layout.refusal
        else:
            judged, rest, rest_error = whole = pool(terms[rows], covariance[rows], layout, method)
            if pools is not None:
                pools[length] = whole
            value[rows] = judged.value + rest
            refusal[rows] = judged.refusal
            error[rows], noise[rows] = np.hypot([judged.error, judged.noise], rest_error)
            sensitivities[rows, layout.start :: layout.stride] = judged.sensitivities
    value[refusal > 0] = error[refusal > 0] = np.nan
    return Sums(value, error, noise, sensitivities, refusal, np.full(count, length))


def informative_terms(terms: Floats, errors: Floats) -> Integers:
    """How many terms of each series say something. From the first whose error exceeds the terms before it,
    only those do that stand well out from their noise."""
    length = terms.shape[1]
    sizes = np.abs(terms)
    if length <= 4:
        return np.full(len(terms), length)
    before = np.maximum(np.maximum(sizes[:, 1:-3], sizes[:, 2:-2]), sizes[:, 3:-1])
    counts = np.logical_and.accumulate(errors[:, 4:] <= _LOST * before, axis=1) | (
        sizes[:, 4:] > _SURE * errors[:, 4:]
    )
    return np.asarray(4 + (counts * np.arange(1, length - 3)).max(axis=1))


def _may_be_noise(terms: Floats, errors: Floats, refusal: Array) -> Array:
    """Whether a refusal may be due to the noise of the last term. One that stands out from its noise, and
    keeps the sign of those before it or outgrows them, is evidence."""
    sizes = np.abs(terms[:, -5:]) + 1e-300
    error = errors[:, -1]
    before = sizes[:, -3:-1].max(axis=1)
    growth = np.maximum(np.sqrt(before / sizes[:, :-3].max(axis=1)), 1)
    is_telling = (refusal == Refusal.ONE_SIGN) | (refusal == Refusal.NEAR_PATH)
    is_telling = is_telling * (sizes[:, -1] > _SURE * error) | (
        sizes[:, -1] - _SIGNIFICANT * error > _SUDDEN * growth * before
    )
    return np.asarray((refusal > Refusal.ONLY_NOISE) & (error > _NOISY * sizes[:, -1]) & ~is_telling)


def sums(terms: Floats, covariance: Floats, pools: Pools | None = None, method: str = AUTO) -> Sums:
    """Sum each row of ``terms[series, order]``. Last terms are left out if they are only noise, or if their
    noise would take away an answer. For a single series, ``pools`` may be given to keep its approximants."""
    errors = np.sqrt(np.einsum("sii->si", covariance))
    count = len(terms)
    trying = np.full(count, terms.shape[1]) if method == PARTIAL_SUM else informative_terms(terms, errors)
    value, error, noise = np.full((3, count), np.nan)
    best = Sums(value, error, noise, np.zeros(terms.shape), np.zeros(count, int), trying.copy())
    while n := int(trying.max(initial=0)):
        rows = np.flatnonzero(trying == n)
        own = _with_every_term(terms[rows, :n], covariance[rows, :n, :n], errors[rows, :n], pools, method)
        is_taken = (own.refusal == 0) | (best.terms_used[rows] == n)
        for whole, part in zip(best._replace(sensitivities=best.sensitivities[:, :n]), own):
            whole[rows[is_taken]] = part[is_taken]
        best.sensitivities[rows[is_taken], n:], trying[rows] = 0, 0
        if n > 4 and own.refusal.any() and method in CALIBRATED:
            trying[rows[_may_be_noise(terms[rows, :n], errors[rows, :n], own.refusal)]] = n - 1
    return best
