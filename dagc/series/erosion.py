"""Whether an order outlives the field that pins it, and what its slow decay does to the other sums.

That field falls as ``1 - xi``. An order that is only its remnant vanishes as some power p of it, so its
partial sums fall as ``n^-p``, and term n takes away ``p / n`` of them. For a true order that rate p falls to
zero.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.series.entries import by_parts
from dagc.series.resum import Resummation
from dagc.series.terms import Series

_FIRST = 2  # term whose rate counts; those before it are the mean field's
_SHARP = 0.02  # the noise of a rate, up to which it counts however small it is
_MOST_TAKEN = 1 / 3  # of an order, by the tail that its falling rate implies
_REMNANTS = 0.15  # a rate that only the remnant of a field reaches
_NEGLIGIBLE = 1e-4  # a rate
_SPENT = 0.05  # of the mean field's order, below which a remnant leaves no tail
_TAIL = 2.0  # the sum of a slow tail, over n times term n


class Erosion(NamedTuple):
    """How fast the terms take away the order parameter."""

    rate: float  # at the last orders that are resolved
    remainder: float  # the part that all later terms would take away, if the rate kept falling as it has

    @classmethod
    def of(cls, series: Series) -> "Erosion":
        """Judge by the series of an order parameter."""
        orders = np.arange(_FIRST, len(series.mean))
        scales = orders / (np.abs(np.cumsum(series.mean)[_FIRST:]) + 1e-300)
        rates, noise = (np.abs(x[_FIRST:]) * scales for x in series)
        count = int(np.logical_and.accumulate(noise < np.maximum(_SHARP, rates / 3)).sum())
        if count < 3:
            return cls(np.inf, np.inf)
        # Of two neighbours the larger counts, since a term may be small by symmetry or by chance.
        rate = float(rates[count - 2 : count].max())
        peak = int(rates[:count].argmax())
        if rate < _NEGLIGIBLE or peak >= count - 2 or rates[peak] > _REMNANTS:
            return cls(rate, rate if rate < _NEGLIGIBLE else np.inf)
        power = np.log(rates[peak] / rate) / np.log(orders[count - 2] / orders[peak])
        return cls(rate, rate / max(power, 1e-9))

    @property
    def leaves_an_order(self) -> bool:
        """Whether the rate falls so fast that most of the order will stay."""
        return self.remainder < _MOST_TAKEN


def is_spent(series: Series) -> bool:
    """Whether the terms have already taken away the whole order, as they soon do where it is warm."""
    left = np.abs(np.cumsum(series.mean)) + np.sqrt(np.cumsum(series.error**2))
    return bool((np.maximum(left[_FIRST:-1], left[_FIRST + 1 :]) < _SPENT * left[0]).any())


def _slow_tail(terms: Floats, errors: Floats) -> Floats:
    sizes = (np.abs(terms) - errors).clip(0)[-3:]
    orders = np.arange(len(terms))[-3:].reshape(-1, *[1] * (terms.ndim - 1))
    alternates = (terms[-2:] * terms[-3:-1] < 0).all(axis=0) & (sizes > 0).all(axis=0)
    return np.asarray(_TAIL * (orders * sizes * (orders >= _FIRST)).max(axis=0) * ~alternates)


def with_slow_tail(result: Resummation[Any, Any]) -> Resummation[Any, Any]:
    """The result with a bar that covers a tail of unknown shape, unless its last terms alternate."""
    if result.value is None or result.last_order <= _FIRST:
        return result
    used = (np.array(x[: result.last_order + 1]) for x in (result.terms, result.term_errors))
    return widened(result, by_parts(_slow_tail, *used))


def widened(result: Resummation[Any, Any], doubt: Any) -> Resummation[Any, Any]:
    """The result with a further, independent error."""
    if result.value is None:
        return result
    error = by_parts(np.hypot, result.error, doubt)
    return dataclasses.replace(result, error=error if isinstance(result.error, np.ndarray) else float(error))
