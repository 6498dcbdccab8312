"""An array of series, summed entry by entry. A complex entry is two real series."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.native.threads import map_tasks, usable_cores
from dagc.series.refusals import REASONS, Refusal
from dagc.series.resum import Resummation, provenance, summed
from dagc.series.sums import AUTO, Sums, sums
from dagc.series.terms import Series

_CHUNK, _MOST_THREADS = 1024, 4  # more would only wait for the interpreter
_SPENT = 0.1  # the last two terms beside the largest
_NEGLIGIBLE = 1e-6  # beside the array's largest term


Method = Callable[[Floats, Floats], Sums]
"""Sums ``terms[series, order]``, given their covariances."""


class EntrySums(NamedTuple):
    """The sum of each entry of an array."""

    value: Array  # NaN where there is no answer, as is the error
    error: Array
    refusal: Integers
    terms_used: Integers


def rows(values: Array) -> Floats:
    """The real series of an array, as ``[series, order]``. The two parts of a complex entry are
    neighbours.
    """
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    return np.asarray(flat.view(float).T)


def shaped(numbers: Array, like: Array) -> Array:
    """One number for each of `rows`, as an array like one order of ``like``."""
    return np.ascontiguousarray(numbers).view(like.dtype).reshape(like.shape[1:])


def independent(errors: Floats) -> Floats:
    """The covariances of series with these errors."""
    return errors[:, :, None] ** 2 * np.eye(errors.shape[1])


def _sums_in_threads(terms: Floats, errors: Floats, method: Method) -> Sums:
    def task(start: int) -> Sums:
        part = slice(start, start + _CHUNK)
        return method(terms[part], independent(errors[part]))

    parts = map_tasks(task, range(0, len(terms), _CHUNK), min(usable_cores(), _MOST_THREADS))
    return Sums(*map(np.concatenate, zip(*parts)))


def entry_sums(series: Series, method: Method | str) -> EntrySums:
    """Sum each entry of an array.

    A part that is all noise gets its partial sum, if it is negligible or the other part has an answer:
    it is then zero by symmetry, or small. So does one that has only too wide a bar, if its terms are spent;
    the largest is then its bar. Otherwise an entry needs an answer for each of its parts.
    """
    terms = rows(series.mean)
    errors = rows(series.error)
    parts = 1 + np.iscomplexobj(series.mean)
    distinct, which = np.unique(np.hstack([terms, errors]), axis=0, return_inverse=True)
    own_terms, own_errors = np.hsplit(distinct, 2)
    function = functools.partial(sums, method=method) if isinstance(method, str) else method
    answers = _sums_in_threads(own_terms, own_errors, function)
    value, error, refusal, used = (
        x[which.ravel()] for x in (answers.value, answers.error, answers.refusal, answers.terms_used)
    )

    def either(holds: Array) -> Array:
        return holds.reshape(-1, parts).any(axis=1).repeat(parts)

    sizes = np.abs(terms) + errors
    quiet = (refusal == Refusal.ONLY_NOISE) & (
        either(refusal == 0) | (sizes.max(axis=1) < _NEGLIGIBLE * sizes.max())
    )
    is_spent = sizes[:, -2:].sum(axis=1) < _SPENT * sizes[:, 2:].max(axis=1, initial=0)
    lesser = (refusal == Refusal.WIDE) & either(refusal == 0) & is_spent
    error[lesser] = sizes[lesser, 2:].max(axis=1, initial=0)
    value[lesser] = terms[lesser].sum(axis=1)
    refusal[lesser] = Refusal.NONE
    value[quiet] = terms[quiet].sum(axis=1)
    refusal[quiet] = Refusal.NONE
    error[quiet] = np.hypot(np.linalg.norm(errors[quiet], axis=1), sizes[quiet, -1])
    value[either(refusal > 0)] = error[either(refusal > 0)] = np.nan
    refusal, used = (x.reshape(-1, parts).max(axis=1).reshape(series.mean.shape[1:]) for x in (refusal, used))
    return EntrySums(shaped(value, series.mean), shaped(error, series.mean), refusal, used)


def is_array(series: Series) -> bool:
    """Whether a series has more than one real number at each order."""
    return series.mean.ndim > 1 or np.iscomplexobj(series.mean)


def by_parts(function: Callable[..., Floats], *arrays: Array) -> Array:
    """Apply a function to the real parts of some arrays, and to the imaginary ones if there are any."""
    real = function(*(np.real(x) for x in arrays))
    if not np.iscomplexobj(arrays[0]):
        return real
    return np.stack([real, function(*(np.imag(x) for x in arrays))], axis=-1).view(complex)[..., 0]


def value_and_error(result: Resummation[Any, Any]) -> tuple[Array, Array]:
    """A result's value and error as arrays, with NaN where there is no answer."""
    value, error = (np.array(np.nan if x is None else x) for x in (result.value, result.error))
    return value, error


def without_answer(result: Resummation[Any, Any], reason: str) -> Resummation[Any, Any]:
    """The same result with no answer, for this reason."""
    is_many = isinstance(result.value, np.ndarray)
    nothing = by_parts(lambda part: part * np.nan, result.value) if is_many else None
    return dataclasses.replace(result, value=nothing, error=nothing, reason=reason)


def resum_series(series: Series, method: Method | str = AUTO) -> Resummation[Any, Any]:
    """Resum a series of numbers, or each entry of a series of arrays. An array may have a function as its
    ``method``, in place of a name."""
    if isinstance(method, str) and not is_array(series):
        return summed(series.mean, np.diag(series.error**2), method)
    answers = entry_sums(series, method)
    reason = None
    if refused := np.count_nonzero(answers.refusal):
        usual = REASONS[Refusal(int(np.bincount(answers.refusal.ravel())[1:].argmax()) + 1)]
        reason = (
            f"for {refused:,} of its {answers.refusal.size:,} entries; most often, {usual}"
            if answers.refusal.size > 1
            else usual
        )
    sum_errors = by_parts(lambda errors: np.sqrt(np.cumsum(errors**2, axis=0)), series.error)
    a, b, c, d = map(tuple, (*series, np.cumsum(series.mean, axis=0), sum_errors))
    last = int(answers.terms_used.max()) - 1
    names = provenance(method) if isinstance(method, str) else {}
    return Resummation(answers.value, answers.error, reason, last, a, b, c, d, (), (), **names)
