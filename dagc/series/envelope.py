"""The paper's resummation: the envelope of some Pade approximants, each with its propagated error.

Nothing here is fitted, so a reader can repeat it. docs/resummation.md states the rule in words.
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.pade import ON_PATH, PadeTable, distance_from_path, propagated
from dagc.series.refusals import Refusal, hardly_falls, is_too_wide

_EXCESSES = range(-2, 4)  # of the numerator's degree over the denominator's


class Envelope(NamedTuple):
    """The approximants of some series, and what they give. Arrays run over the series, and then over
    those."""

    degrees: list[tuple[int, int]]
    values: Floats
    errors: Floats
    poles: Array
    is_used: Array
    value: Floats
    error: Floats
    noise: Floats
    sensitivities: Floats
    refusal: Array


@np.errstate(all="ignore")
def envelope(terms: Floats, covariance: Floats) -> Envelope:
    """Sum each of ``terms[series, order]``."""
    last = terms.shape[1] - 1
    degrees = [
        ((order + excess) // 2, (order - excess) // 2)
        for order in (last, last - 1)
        for excess in _EXCESSES
        if (order + excess) % 2 == 0 and abs(excess) <= order
    ]
    tops, bottoms = np.transpose(degrees)
    table = PadeTable(0 * tops, tops, bottoms, last + 1)
    ratios = table.fit(terms[:, None])
    at_one = ratios.q.sum(axis=2, keepdims=True)
    values = ratios.p.sum(axis=2) / at_one[..., 0]
    sensitivities = table.sensitivities(ratios.q, np.ones(last + 1) / at_one**2)
    errors = propagated(sensitivities, terms, covariance)
    poles = ratios.poles()
    is_used = (
        ratios.defined & np.isfinite(values + errors) & (distance_from_path(poles).min(axis=2) > ON_PATH)
    )
    top = (values + errors).max(axis=1, where=is_used, initial=-np.inf)
    bottom = (values - errors).min(axis=1, where=is_used, initial=np.inf)
    value, error = (top + bottom) / 2, (top - bottom) / 2
    refusal = np.select(
        [
            2 * is_used.sum(axis=1) < len(degrees),
            hardly_falls(terms, covariance),
            is_too_wide(value, error, terms),
        ],
        [Refusal.ON_PATH, Refusal.ONE_SIGN, Refusal.WIDE],
    )
    noise = errors.max(axis=1, where=is_used, initial=0)
    moves = np.abs(sensitivities).max(axis=1, where=is_used[..., None], initial=0)
    return Envelope(degrees, values, errors, poles, is_used, value, error, noise, moves, refusal)
