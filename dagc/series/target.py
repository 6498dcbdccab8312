"""When a run has reached the error that was asked of it, and when it cannot."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dagc.series.entries import entry_sums, is_array, rows
from dagc.series.sums import sums
from dagc.series.terms import Series

_REPLICAS, _FIRST_ENTRIES = 15, 64
NEGLIGIBLE_NOISE = 0.2  # noise, beside the whole error


class Outlook(NamedTuple):
    """How one key stands towards its target."""

    error: float  # infinite if there is no answer
    reached: bool
    limited: bool  # by truncation, so that more samples would not reach it
    terms_used: int


def _outlook_of_array(series: Series, wanted: float, method: str) -> Outlook:
    """The outlook of an array, whose error is the widest of its entries'. A few of them are tried first."""
    flat = [x.reshape(len(x), -1) for x in series]
    for step in dict.fromkeys((flat[0].shape[1] // _FIRST_ENTRIES + 1, 1)):
        answers = entry_sums(Series(*(x[:, ::step] for x in flat)), method)
        if not (error := float(np.nan_to_num(rows(answers.error[None]), nan=math.inf).max())) < wanted:
            break
    noise = np.linalg.norm(rows(series.error), axis=1).max()
    floor = (
        0.01 * np.abs(series.mean[2:]).max(axis=0, initial=0).min()
        if math.isinf(error)
        else NEGLIGIBLE_NOISE * error
    )
    return Outlook(
        error, error < wanted, bool(noise < floor and error > wanted), int(answers.terms_used.max())
    )


def outlook(series: Series, wanted: float, method: str) -> Outlook:
    """How a series stands towards the ``wanted`` error.

    Approximants may agree by the luck of the noise. A run that stopped at the first small error would
    often stop on such luck, so the error must be small too when the terms move within theirs.
    """
    if is_array(series):
        return _outlook_of_array(series, wanted, method)
    moved = np.random.default_rng(0).normal(*series, (_REPLICAS, len(series.mean)))
    covariance = np.tile(np.diag(series.error**2), (1 + _REPLICAS, 1, 1))
    answers = sums(np.vstack([series.mean, moved]), covariance, method=method)
    errors = np.nan_to_num(answers.error, nan=math.inf)
    error = float(errors[0])
    usual = float(np.median(errors))
    used = int(answers.terms_used[0])
    if math.isinf(usual):  # every term is known well, and still there is no answer
        limited = bool((series.error <= 0.01 * np.abs(series.mean[2:]).max(initial=0)).all())
    else:
        limited = (
            used == len(series.mean) and answers.noise[0] < NEGLIGIBLE_NOISE * error and errors.min() > wanted
        )
    return Outlook(error, max(error, usual) < wanted, bool(limited), used)


def advice(outlooks: Mapping[str, Outlook], target: Mapping[str, float]) -> dict[str, str]:
    """A sentence of advice for each key that is short of its target."""
    said = {}
    for key, one in outlooks.items():
        state = "has no answer" if math.isinf(one.error) else f"has the bar {one.error:.2g}"
        cure = "noise limits it, so resume with more run.seconds"
        if one.limited:
            cure = "truncation limits it, and not noise, so raise run.max_order, or try another shift"
        if one.limited or not one.error < target[key]:
            said[key] = f"{key} {state}, short of its target {target[key]:.2g}: {cure}"
    return said
