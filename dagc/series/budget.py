"""How a time budget is shared among the orders: by what each does to the resummed values."""

import numpy as np

from dagc.arrays import Floats
from dagc.series.entries import independent, rows
from dagc.series.sums import Sums, sums
from dagc.series.terms import Series

_ENTRIES = 8  # that stand for an array
_IN_REACH, _WORTH = 0.7, 0.2
_EVEN_SHARE = 0.1  # which orders matter is itself judged from noise


def _effects(terms: Floats, noise: Floats, answer: Sums, budget: float) -> Floats:
    """How much each term's ``noise``, its error after one second, moves one series' sum.

    A term that is still noise has little weight in the sum, but would narrow the bar once it is known. So it
    counts by its noise beside the two terms before it, if half the budget would bring it well below them.
    """
    error = answer.error.item()
    sizes = np.abs(terms)
    before = np.concatenate([np.full(4, np.inf), np.maximum(sizes[2:-2], sizes[3:-1])])[: len(terms)]
    is_in_reach = np.logical_and.accumulate(noise / np.sqrt(budget / 2) <= _IN_REACH * before)
    if np.isnan(error):
        return noise * is_in_reach
    before = np.maximum(before, error)
    return noise * np.maximum(answer.sensitivities, is_in_reach * _WORTH * error / (before + 1e-300))


def squared_effects(series: Series, seconds: Floats, budget: float, method: str) -> Floats:
    """The variance that each order gives a sum after one second, if it has had so many ``seconds``. For an
    array it is a mean over the noisier half of the entries.
    """
    terms, errors = map(rows, series)
    ranked = np.argsort(-errors.sum(axis=1), kind="stable")
    chosen = ranked[np.unique(np.arange(_ENTRIES) * len(ranked) // (2 * _ENTRIES))]
    terms = terms[chosen]
    errors = errors[chosen]
    answers = sums(terms, independent(errors), method=method)
    each = (
        _effects(terms[k], errors[k] * np.sqrt(seconds), Sums(*(x[k] for x in answers)), budget)
        for k in range(len(chosen))
    )
    return np.mean([effect**2 for effect in each], axis=0)


def shares(effect: Floats) -> Floats:
    """Each order's share of the time. Orders are independent, so the sum of their squared errors is least
    when each has time in proportion to its effect.
    """
    wanted = effect + 1e-300
    return (1 - _EVEN_SHARE) * wanted / wanted.sum() + _EVEN_SHARE / len(effect)
