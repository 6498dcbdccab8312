"""What a pool of approximants says of a sum: a value with its bar, or why there is none.

Many series are judged at once; the first axis of every array runs over them. docs/resummation.md gives
the rules in words, and tools/known_sums.py measures how often they fail.
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.calibrated import calibration
from dagc.series.calibrated.approximants import Approximants, Fits, approximants_for
from dagc.series.calibrated.evidence import Evidence, distances, gather
from dagc.series.calibrated.methods import EXPONENTIAL, PADE
from dagc.series.pade import NEAR_PATH, ON_PATH, propagated
from dagc.series.refusals import Refusal, hardly_falls, is_too_wide, shares_a_sign

_FAST, _SOARING = 0.2, 8.0  # the same ratio, for terms that converge plainly, and that are beyond help
_LEAST_RATIO = 0.3  # of a term to the one before, that only four terms can vouch for
_REGULAR_WIDENING = 2.5  # times the approximants' scatter, that a regular series' truncation error may be
_ALTERNATING = 4  # the steps over which terms must alternate and fall, to count as regular
_DIED_OUT, _IN_NOISE = 0.003, 0.03  # the last two terms beside the largest; and if the last is only noise
_FROZEN = 30.0  # `Evidence.most_widened`, from which on another state may take over unseen


class Pool(NamedTuple):
    """The approximants of some series, and their verdict on each."""

    approximants: Approximants
    fits: Fits
    evidence: Evidence
    errors: Floats  # [series, approximant], as is the next
    weights: Floats
    value: Floats
    error: Floats
    noise: Floats  # the part of the error that more samples would remove
    sensitivities: Floats  # how far the value moves with each term
    refusal: Array


def _as_a_ratio(pool: Approximants, evidence: Evidence, covariance: Floats) -> tuple[Array, Floats]:
    """Exact terms that all Pade approximants sum alike are those of a ratio, however near its poles are.

    Returns which series are such, and the weights that then hold.
    """
    plain = (pool.names == PADE) & (pool.bottoms > 0) & (pool.ages < 2)
    agree = np.ptp(evidence.deviations[:, plain], axis=1) <= 10 * evidence.noises[:, plain].min(axis=1)
    is_ratio = agree & evidence.is_usable[:, plain].all(axis=1) & ~covariance.any(axis=(1, 2))
    return is_ratio & (plain.sum() > 1), plain / plain.sum()


def _is_regular(terms: Floats, errors: Floats) -> Array:
    """Whether the terms have died out, or the last resolved ones alternate and fall. On known sums the
    approximants' scatter alone is a fair measure of such a series' error."""
    sizes = np.abs(terms)
    is_resolved = sizes > 3 * errors
    is_good_step = (terms[:, 2:] * terms[:, 1:-1] < 0) & (sizes[:, 2:] < sizes[:, 1:-1])
    is_good_step &= is_resolved[:, 2:] & is_resolved[:, 1:-1]
    steps = np.arange(2, terms.shape[1])  # each is named by the term that it leads to
    last_resolved = (steps * is_resolved[:, 2:]).max(axis=1, keepdims=True)
    is_judged = (last_resolved - _ALTERNATING < steps) & (steps <= last_resolved)
    alternates = (is_good_step & is_judged).sum(axis=1) == _ALTERNATING
    largest = sizes[:, 2:].max(axis=1)
    has_died_out = (sizes + errors)[:, -2:].max(axis=1) < np.where(
        is_resolved[:, -1], _DIED_OUT, _IN_NOISE
    ) * largest
    return np.asarray(alternates | has_died_out)


def _within_reason(truncation: Floats, value: Floats, terms: Floats, errors: Floats) -> Floats:
    """The truncation error, within what the last terms themselves say."""
    sizes = np.abs(terms)
    if terms.shape[1] <= 4:  # so few approximants agree by chance, and the next term must be allowed for
        ratio = np.nan_to_num(sizes[:, -1] / sizes[:, -2]).clip(_LEAST_RATIO, 1)
        truncation = np.maximum(truncation, ratio * np.maximum(sizes[:, -1], _LEAST_RATIO * sizes[:, -2]))
    doubts = 2 * errors[:, -3:]
    last = sizes[:, -3:] + doubts
    falls_fast = last[:, 1:] < _FAST * sizes[:, -3:-1]
    # If the terms alternate, the last and noisiest need only be compatible with a fast fall.
    may_fall_fast = (sizes[:, -1] - doubts[:, 2] < _FAST * sizes[:, -2]) & (last[:, 2] < sizes[:, -2])
    falls_fast[:, 1] |= may_fall_fast & (terms[:, -2] * terms[:, -3] < 0)
    most = np.abs(value - terms.sum(axis=1)) + np.maximum(last[:, 2], last[:, 1] ** 2 / last[:, 0] / 2)
    return np.where(falls_fast.all(axis=1), np.minimum(truncation, most), truncation)


def _refusal(verdict: Pool, terms: Floats, covariance: Floats, uncancelled: Floats, is_ratio: Array) -> Array:
    """The first reason for which each series has no answer. ``uncancelled`` is from `distances`."""
    pool = verdict.approximants
    sizes = np.abs(terms)
    has_poles = verdict.fits.denominators[..., 1:].any(axis=2) & (pool.names != EXPONENTIAL)
    votes = (2 - pool.ages).clip(0) * has_poles
    on_path, near_path = (2 * (votes * (uncancelled < x)).sum(1) > votes.sum(1) for x in (ON_PATH, NEAR_PATH))
    soars = ~is_ratio & (sizes[:, -1] > _SOARING ** (terms.shape[1] - 3) * sizes[:, 1:4].max(axis=1))
    rules = {
        Refusal.ON_PATH: on_path,
        Refusal.ONE_SIGN: hardly_falls(terms, covariance) & ~is_ratio,
        Refusal.NEAR_PATH: shares_a_sign(terms, covariance) & ~is_ratio & near_path,
        Refusal.WIDE: soars | is_too_wide(verdict.value, verdict.error, terms),
    }
    refusal = np.zeros(len(terms), int)
    for reason, holds in reversed(rules.items()):
        refusal[holds] = reason
    return refusal


@np.errstate(all="ignore")
def judge(terms: Floats, covariance: Floats) -> Pool:
    """Fit the pool of approximants to ``terms[series, order]``, and judge what they say."""
    pool = approximants_for(terms.shape[1])
    fits = pool.fit(terms)
    nearness = distances(fits)
    evidence = gather(pool, fits, terms, covariance, nearness)
    weights, mean, truncation = calibration.weigh(evidence, calibration.fitted())
    value = evidence.centre + evidence.unit * mean
    term_errors = np.sqrt(np.einsum("sii->si", covariance))
    is_regular = _is_regular(terms, term_errors) & (evidence.most_widened < _FROZEN)
    truncation = np.where(is_regular, np.minimum(truncation, _REGULAR_WIDENING), truncation)
    truncation = _within_reason(evidence.unit * truncation, value, terms, term_errors)
    is_ratio, plain = _as_a_ratio(pool, evidence, covariance)
    if is_ratio.any():
        values = fits.values[is_ratio][:, plain > 0]
        weights[is_ratio] = plain
        value[is_ratio] = values.mean(1)
        truncation[is_ratio] = np.ptp(values, 1)
    sensitivities = weights[:, None] @ np.where(evidence.is_usable[..., None], fits.sensitivities, 0)
    noise = propagated(sensitivities, terms, covariance)[:, 0]
    errors = evidence.noises * evidence.unit[:, None]
    error = np.hypot(noise, truncation)
    moves = np.abs(sensitivities[:, 0])
    verdict = Pool(pool, fits, evidence, errors, weights, value, error, noise, moves, is_ratio)
    return verdict._replace(refusal=_refusal(verdict, terms, covariance, nearness[1], is_ratio))
