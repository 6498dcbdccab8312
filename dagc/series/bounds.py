"""The range that a quantity can have. A sum outside it is no answer."""

import dataclasses
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.series.entries import by_parts, value_and_error
from dagc.series.refusals import REASONS, Refusal
from dagc.series.resum import Resummation

_ROUNDING = 1e-12


def within(result: Resummation[Any, Any], least: Array, most: Array) -> Resummation[Any, Any]:
    """The result without what is impossible. A value that is outside by less than two bars moves to the
    bound, which is nearer to the truth."""
    if result.value is None:
        return result
    value, error = value_and_error(result)

    def is_impossible(own: Array, bar: Array, low: Array, high: Array) -> Array:
        is_outside = np.abs(own - np.clip(own, low, high)) > 2 * bar + _ROUNDING * np.abs(own)
        return np.asarray(is_outside | (2 * bar > high - low + _ROUNDING), float)

    refused = by_parts(is_impossible, value, error, least, most) != 0
    value = by_parts(np.clip, value, least, most)
    if np.iscomplexobj(value):  # where both parts are bounded, so is the modulus, by the larger bound
        radius = np.max(np.abs([least.real, least.imag, most.real, most.imag]), axis=0)
        value = value * np.divide(radius, np.abs(value), np.ones(value.shape), where=np.abs(value) > radius)
    reason = REASONS[Refusal.IMPOSSIBLE]
    if not isinstance(result.value, np.ndarray):
        changes = {"value": None, "error": None, "reason": reason} if refused else {"value": float(value)}
        return dataclasses.replace(result, **changes)
    nothing = by_parts(lambda part: part * np.nan, np.ones_like(value))
    reasons = [
        result.reason,
        f"for {refused.sum():,} of its {refused.size:,} entries, {reason}" if refused.any() else "",
    ]
    return dataclasses.replace(
        result,
        value=np.where(refused, nothing, value),
        error=np.where(refused, nothing, error),
        reason="; and ".join(filter(None, reasons)) or None,
    )
