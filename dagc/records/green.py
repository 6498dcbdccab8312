"""The propagator from the resummed self-energy, by Dyson's equation."""

import dataclasses
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.series.entries import by_parts, value_and_error
from dagc.series.resum import Resummation
from dagc.series.terms import Series

_LINEAR = 0.3  # the self-energy's error times the propagator, up to which errors can be propagated
_APART = 3.0  # joined bars


def self_energy_of(green: Series) -> Series:
    """The self-energy less its term 0, for a run that did not measure it. Its errors are bounds."""
    first = np.linalg.inv(green.mean[0])
    terms = np.zeros_like(green.mean)
    for n in range(1, len(terms)):
        terms[n] = (first @ green.mean[n] - (terms[1:n] @ green.mean[n - 1 : 0 : -1]).sum(axis=0)) @ first
    return Series(terms, (1 + 1j) * (np.abs(first) @ np.abs(green.error) @ np.abs(first)))


def _by_dyson(free: Array, self_energy: Resummation[Any, Any]) -> tuple[Array, Array]:
    """The propagator and its error, or NaN. ``free`` is its term 0."""
    sigma, bar = value_and_error(self_energy)
    is_known = np.isfinite(sigma).all(axis=(-1, -2), keepdims=True)
    green = np.linalg.inv(np.linalg.inv(free) - np.where(is_known, sigma - self_energy.terms[0], 0))
    reach = (np.abs(bar) @ np.abs(green)).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    if green.shape[-1] == 1:
        real, imag = np.abs(np.real(green**2)), np.abs(np.imag(green**2))
        error = np.hypot(real * bar.real, imag * bar.imag) + 1j * np.hypot(imag * bar.real, real * bar.imag)
    else:
        error = (1 + 1j) * (np.abs(green) @ np.abs(bar) @ np.abs(green))
    return green, np.where(
        reach < _LINEAR, error * (1 / (1 - reach.clip(max=_LINEAR))), complex(np.nan, np.nan)
    )


def sharpened(direct: Resummation[Any, Any], self_energy: Resummation[Any, Any]) -> Resummation[Any, Any]:
    """The sum of ``green``, with Dyson's answer for each entry whose own is wider or missing. Where the two
    disagree, the bar spans both."""
    ours, our_bar = value_and_error(direct)
    theirs, their_bar = _by_dyson(direct.terms[0], self_energy)
    is_taken = np.isfinite(their_bar) & ~(np.abs(our_bar) <= np.abs(their_bar))
    value, error = np.where(is_taken, theirs, ours), np.where(is_taken, their_bar, our_bar)

    def spanning(bar: Array, apart: Array, first: Array, second: Array) -> Array:
        return np.where(np.abs(apart) > _APART * np.hypot(first, second) + 1e-12, np.abs(apart), bar)

    error = by_parts(spanning, error, ours - theirs, our_bar, their_bar)
    reason = direct.reason
    if reason and (missing := np.isnan(value).sum()) < np.isnan(ours).sum():
        cause = reason.partition("most often, ")[2]
        reason = f"for {missing:,} of its {value.size:,} entries; most often, {cause}" if missing else None
    note = f"{is_taken.sum():,} of its entries come from the self-energy, by Dyson's equation"
    notes = (*direct.notes, *[note] * bool(is_taken.any()))
    return dataclasses.replace(direct, value=value, error=error, reason=reason, notes=notes)
