"""Sums at a fixed density, from series at a nearby chemical potential and their slopes by it."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.entries import by_parts, is_array, value_and_error
from dagc.series.resum import Resummation
from dagc.series.summation import Summation
from dagc.series.terms import Series

_UNDETERMINED = (
    "the density does not determine mu. On a plateau give model.mu; elsewhere its series cannot be summed "
    "well enough, so sample longer, add orders, or raise the temperature"
)
_VAGUE = 0.5  # the noise of a slope beside that slope, from which on other estimates of it are tried
_RESOLVED = 2 / 3  # the same ratio, up to which a slope places mu
_WIDEST = 4.0  # the bar of mu, in units of the temperature, up to which the other keys have answers


def crude_sum(terms: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """A crude sum and its error, for a series with no answer. It stops at the smallest two neighbours
    after the constant, and its error is their size and the noise.
    """
    sizes = np.abs(terms) + errors
    noise = np.sqrt(np.cumsum(errors**2, axis=0))
    doubts = noise + sizes + np.roll(sizes, 1, axis=0)
    last = (
        doubts[2:].argmin(axis=0, keepdims=True) + 2 if len(terms) > 2 else np.full_like(terms[:1], -1, int)
    )
    value, doubt = (np.take_along_axis(x, last, 0)[0] for x in (np.cumsum(terms, axis=0), doubts))
    return value, doubt


class Slopes(NamedTuple):
    """Central differences of each series, between ``mu - step`` and ``mu + step``."""

    series: dict[str, Series]
    step: float
    beta: float
    summation: Summation
    offset: float = 0.0  # of the run's mu from that one

    def curvature(self, change: float) -> float:
        """The relative error of a straight line over that change of mu, if each further derivative is at
        most beta times the last, as for a Fermi function."""
        return (self.beta * self.step) ** 2 / 6 + self.beta * (abs(self.offset) + abs(change)) / 2

    def _between_sums(self, series: Series, slopes: Series) -> list[Array] | None:
        """The slope from the sums on either side, whose errors are then taken as independent."""
        count = min(len(series.mean), len(slopes.mean))
        errors = np.hypot(series.error[:count], self.step * slopes.error[:count])
        above, below = (
            self.summation(Series(series.mean[:count] + way * slopes.mean[:count], errors))
            for way in (self.step, -self.step)
        )
        if above.value is None or below.value is None:
            return None
        return [
            np.array(x / (2 * self.step))
            for x in (above.value - below.value, math.hypot(above.error, below.error))
        ]

    def measured(self, series: Series, slopes: Series) -> tuple[Array, Array]:
        """The slope of the sum, and its noise. It matters only to second order, so a crude sum will do where
        resummation has no answer, or only a vague one.
        """
        value, error = value_and_error(self.summation(slopes))
        crude = [by_parts(lambda *parts, k=k: crude_sum(*parts)[k], *slopes) for k in range(2)]
        if not is_array(slopes) and not error < _VAGUE * abs(value):
            estimates = [
                crude,
                self._between_sums(series, slopes),
                None if np.isnan(value) else [value, error],
            ]
            value, error = min(filter(None, estimates), key=lambda pair: float(pair[1]))
        value, error = np.where(np.isnan(value), crude, [value, error])
        return value, error

    def summed(self, series: Series, slopes: Series, change: float) -> tuple[Array, Array]:
        """That slope, with the error that it has over this change of mu."""
        value, noise = self.measured(series, slopes)
        return value, by_parts(lambda v, e: np.hypot(e, v * self.curvature(change)), value, noise)

    def moved(self, key: str, series: Series, change: float) -> Series:
        """The terms at a mu that is so much higher."""
        count = min(len(series.mean), len(self.series[key].mean))
        (terms, errors), (slopes, doubts) = ((x[:count] for x in pair) for pair in (series, self.series[key]))

        def error(noise: Floats, slope: Floats, doubt: Floats) -> Floats:
            return np.hypot(noise, change * np.hypot(doubt, slope * self.curvature(change)))

        return Series(terms + change * slopes, by_parts(error, errors, slopes, doubts))


class Correction(NamedTuple):
    """The step from a run's mu to that of its density, or the reason why that is not known."""

    change: float
    error: float
    reason: str | None
    is_vague: bool = False  # whether it is good enough for the bars of other keys, but not for mu itself


class Jacobian(NamedTuple):
    """The derivatives of some densities by as many chemical potentials, and their noise."""

    slopes: Floats
    noise: Floats

    @property
    def least(self) -> float:
        """The slope along the stiffest direction."""
        return float(np.linalg.eigvals(self.slopes).real.min())

    @property
    def relative_noise(self) -> float:
        """The relative error of its inverse. Densities rise with mu, so any other sign is noise."""
        if self.least <= 0:
            return math.inf
        size = np.linalg.norm(self.noise) / math.sqrt(len(self.noise))
        return float(np.linalg.norm(np.linalg.inv(self.slopes), 2) * size)


def by_symmetry(change: float, slopes: Slopes) -> Correction | None:
    """The step to a mu that particle-hole symmetry gives. It is None if the slopes do not reach so far."""
    if abs(change) * slopes.beta > 1:
        return None
    return Correction(change, 1e-7 / slopes.beta, None)


def chemical_potential(mu: float, fix: Correction, last_order: int) -> Resummation:
    """The result for mu, from the run's own and the correction to it."""
    reason = _UNDETERMINED if fix.is_vague else fix.reason
    value, error = (None, None) if reason else (mu + fix.change, fix.error)
    return Resummation(value, error, reason, last_order, (), (), (), (), (), ())


def corrected(
    result: Resummation[Any, Any], fix: Correction, slope_of: Callable[[float], tuple[Array, Array]]
) -> Resummation[Any, Any]:
    """Carry a sum to the mu of the density. ``slope_of`` gives its slope and the error of that, over a
    step.
    """
    if result.value is None:
        return result
    slope, doubt = slope_of(fix.change)

    def widened(bar: Floats, rate: Floats, its_error: Floats) -> Floats:
        return np.hypot(bar, np.hypot(fix.change * its_error, fix.error * np.hypot(rate, its_error)))

    value = result.value + fix.change * slope
    error = by_parts(widened, result.error, slope, doubt)
    if not isinstance(result.value, np.ndarray):
        return dataclasses.replace(result, value=float(value), error=float(error))
    return dataclasses.replace(result, value=np.asarray(value), error=np.asarray(error))


def corrections(
    wanted: Sequence[float], sums: dict[str, Resummation], slopes: Sequence[Slopes], guess: Jacobian
) -> list[Correction]:
    """The steps of some chemical potentials to where the ``sums`` of as many densities are as ``wanted``.

    Each has its own ``slopes``. Where those are only noise, the ``guess`` of the search takes their place.
    """

    def unknown(reason: str) -> list[Correction]:
        return [Correction(math.nan, math.nan, reason)] * len(wanted)

    for key, result in sums.items():
        if result.value is None:
            name = "the density" if key == "density" else key
            return unknown(f"mu is not known, as {name} has no answer: {result.reason}")
    values, errors = np.array([(result.value, result.error) for result in sums.values()]).T
    terms = {key: Series(np.array(x.terms), np.array(x.term_errors)) for key, x in sums.items()}
    table = [[by_mu.measured(terms[key], by_mu.series[key]) for by_mu in slopes] for key in sums]
    jacobian = Jacobian(*np.moveaxis(np.array(table), 2, 0))
    if jacobian.relative_noise > _RESOLVED:
        if jacobian.least + 2 * np.linalg.norm(jacobian.noise, 2) < guess.least / 2 or guess.least <= 0:
            return unknown(_UNDETERMINED)  # the slope is small, and not merely noisy
        jacobian = guess
    inverse = np.linalg.inv(jacobian.slopes)
    beta = slopes[0].beta
    changes = inverse @ (wanted - values)
    if np.abs(changes).max() * beta > 1:
        listed = ", ".join(f"{value:.6g}" for value in values)
        return unknown(f"the density at this run's mu is {listed}, which is too far off; start a longer run")
    noise = min(jacobian.relative_noise, _RESOLVED)
    curvature = slopes[0].curvature(np.abs(changes).sum())
    doubts = np.hypot(jacobian.noise, jacobian.slopes * curvature)
    # The true slope may be this part of the measured one. Curvature can divide a slope, but not cancel it.
    least_part = max(1 - math.hypot(noise, curvature), (1 - noise) / (1 + curvature))
    # The densities' errors may all lean one way, or against each other.
    bars = np.abs(inverse) @ np.hypot(errors, np.linalg.norm(doubts * changes, axis=1)) / least_part
    if bars.max() * beta > _WIDEST:
        return unknown(_UNDETERMINED)
    is_vague = bool(jacobian.relative_noise > _RESOLVED or bars.max() * beta > 1)
    return [Correction(float(change), float(bar), None, is_vague) for change, bar in zip(changes, bars)]
