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

_SOARING = 8.0  # the ratio of one term to the one before, from which on a series is beyond help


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
    is_ratio = agree & evidence.presence[:, plain].all(axis=1) & ~covariance.any(axis=(1, 2))
    return is_ratio & (plain.sum() > 1), plain / plain.sum()


def _refusal(verdict: Pool, terms: Floats, covariance: Floats, is_ratio: Array) -> Array:
    """The first reason for which each series has no answer."""
    uncancelled = distances(verdict.fits)[1]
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
def judge(terms: Floats, covariance: Floats, kind: str) -> Pool:
    """Fit the pool of approximants to ``terms[series, order]``, and judge what they say by this kind of
    calibration."""
    pool = approximants_for(terms.shape[1])
    fits = pool.fit(terms)
    evidence = gather(pool, fits, terms, covariance)
    weights, mean, truncation = calibration.weigh(evidence, calibration.fitted()[kind])
    value = evidence.centre + evidence.unit * mean
    truncation = evidence.unit * truncation
    is_ratio, plain = _as_a_ratio(pool, evidence, covariance)
    if is_ratio.any():
        values = fits.values[is_ratio][:, plain > 0]
        weights[is_ratio] = plain
        value[is_ratio] = values.mean(1)
        truncation[is_ratio] = np.ptp(values, 1)
    sensitivities = weights[:, None] @ np.where(evidence.presence[..., None] > 0, fits.sensitivities, 0)
    noise = propagated(sensitivities, terms, covariance)[:, 0]
    errors = evidence.noises * evidence.unit[:, None]
    error = np.hypot(noise, truncation)
    moves = np.abs(sensitivities[:, 0])
    verdict = Pool(pool, fits, evidence, errors, weights, value, error, noise, moves, is_ratio)
    return verdict._replace(refusal=_refusal(verdict, terms, covariance, is_ratio))
