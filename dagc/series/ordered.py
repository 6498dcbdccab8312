"""The sums of a series about an ordered state."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.arrays import Floats
from dagc.catalog import is_paired
from dagc.series import tail
from dagc.series.entries import independent, is_array, resum_series, rows
from dagc.series.erosion import Erosion, is_spent, widened, with_slow_tail
from dagc.series.refusals import REASONS, Refusal
from dagc.series.resum import Resummation
from dagc.series.summation import Summation
from dagc.series.sums import Sums, pattern, sums
from dagc.series.target import NEGLIGIBLE_NOISE, Outlook
from dagc.series.terms import Series

ORDER_PARAMETER = "order_parameter"
_LIKE_FREE_ENERGY = ("log_z", "double_occupancy", "interaction_energy")
_LIKE_ENERGY = ("energy", "dlog_z_dbeta")
_FAINT = (
    "the tail of {} takes away so much of it that the order may not survive; lower the temperature, or raise "
    "abs(U)"
)
_SMALL = "the terms still depend on the lattice's size; make lattice.size larger"
_REMNANT = (
    "its terms take it away as they would the remnant of the field that pins it, so the order may not "
    "survive; add orders, lower the temperature, or strengthen the interaction"
)
_LARGEST_RATE = 0.25  # of an `Erosion`, up to which spin waves can account for it
_SLOW_RATE = 0.01  # the same rate, from which on the other keys may have a slow tail
_MOST_WINDING = 0.02  # of the mean field's order, that lines around the lattice may add to the density
_TOO_SHORT = f"too few terms: the tail of {{}} is fitted from order {tail.FIRST_ORDER} on; add orders"
_LARGEST_SIZE_EFFECT = 0.05  # at which the order parameter still stands for the infinite lattice
_RISING = 1.1  # of the ratio to the order parameter's rings, over two orders


def _pinned_order(
    system: Mapping[str, Any], series: Mapping[str, Series], first_term: float
) -> Series | None:
    """Minus the mean of the field that pins a start, which stands for the order parameter where none is
    named.

    The derivative of the grand potential by xi is the mean of ``H_int - W``, so other series give that of W.
    Its symmetric part acts mostly on the densities, and is taken out.
    """
    key, factor = ("dlog_z_dbeta", 1.0) if system["beta"] is None else ("log_z", 1 / system["beta"])
    if not {key, "interaction_energy"} <= series.keys():
        return None
    count = len(series["interaction_energy"].mean)
    parts = [
        np.array(series["interaction_energy"]),
        factor * np.arange(1, count + 1) * np.array(series[key])[:, 1 : count + 1],
    ]
    parts += [
        -np.mean(alpha) * np.array(series[f"density_{f}"])[:, :count]
        for f, alpha in enumerate(system["alpha"])
    ]
    means, errors = np.swapaxes(parts, 0, 1)
    return Series(np.append(first_term, -means.sum(axis=0)[1:]), np.linalg.norm(errors, axis=0))


class OrderedSummation(Summation):
    """Sums with the tail of spin waves where the order has them, and by the pool of approximants elsewhere.

    The run stores what this needs as ``summation``: the ``rings``, if it has any; the ``lags`` of its keys;
    the theorem by which its order is ``forbidden``, if there is one; and whether it is to be ``infinite``.
    A start with no named order adds its ``pinning_energy``, and the ``orbitals`` of a cell. Its reader adds
    the density of the lines that are ``winding`` around the lattice.
    """

    def __init__(
        self, system: Mapping[str, Any], stored: Mapping[str, Any], series: Mapping[str, Series], key: str
    ) -> None:
        super().__init__(system, stored, series, key)
        self._key = key
        self._forbidden = stored["forbidden"]
        self._winding = stored.get("winding", 0.0)
        self._lag = stored["lags"].get(key, 0)
        self._rings = tail.Rings(**stored["rings"]) if stored["rings"] else None
        self._strength = tail.Fluctuations()
        self._modes = "the phase mode" if is_paired(system) else "the spin waves"
        self._is_own_size = (
            is_paired(system)
            and system["beta"] is None
            and not stored.get("infinite")
            and key in (*_LIKE_FREE_ENERGY, *_LIKE_ENERGY)
        )
        """Whether the sum is that of the lattice as it was given, and not also that of the infinite one."""
        order = series.get(ORDER_PARAMETER)
        if "pinning_energy" in stored:
            order = _pinned_order(system, series, stored["pinning_energy"])
        self._erosion = Erosion.of(order) if order else Erosion(0, 0)
        self._is_spent = order is not None and is_spent(order)
        orbitals = stored.get("orbitals") or len((system["pattern"] or {}).get("orbitals", [0]))
        self._is_cluster = tail.is_cluster(system["size"], orbitals)
        if self._rings:
            self.title = f"summed at xi = 1, with the tail of {self._modes}"
            if order:
                moments = np.array(self._rings.moments)
                self._strength = tail.Fluctuations.of(
                    *order, moments, bool(self._forbidden), system["beta"] is not None
                )
            self._strength = self._strength._replace(
                size_effect=0 if self._is_own_size else self._rings.size_effect
            )

    def _sums(self, terms: Floats, covariance: Floats) -> Sums:
        """The sums of many real series. One that has ended has no tail."""
        assert self._rings is not None
        errors = np.sqrt(np.einsum("sii->si", covariance))
        moments, energy, finite = (np.array(x) / tail.ORDERS for x in self._rings[:3])
        plain, shapes = moments, [moments, moments * tail.ORDERS]  # any other key may fall like either
        drift = tail.DRIFT
        if self._key == ORDER_PARAMETER:
            plain = shapes[1]
            shapes = shapes[1:]
            drift = tail.ORDER_PARAMETER_DRIFT
        elif self._key in _LIKE_FREE_ENERGY:
            shapes = [moments, finite]
        elif self._key in _LIKE_ENERGY:
            shapes = [energy, energy + finite - moments]
        shapes = shapes[::-1] if self._is_own_size else shapes
        answers = tail.tail_sums(terms, errors, shapes, plain, self._lag, self._strength, drift)
        is_bounded = self._key in (
            ORDER_PARAMETER,
            *_LIKE_FREE_ENERGY,
            *_LIKE_ENERGY,
        ) or self._key.startswith("density")
        if not is_bounded and terms.shape[1] > tail.FIRST_ORDER:
            # A susceptibility may diverge at xi = 1, and its terms then fall more slowly than any shape.
            last = terms.shape[1] - 1
            rings = self._rings.moments
            earlier = _RISING * (np.abs(terms[:, -3]) + 2 * errors[:, -3]) * rings[last - 1] / rings[last - 3]
            slow = (np.abs(terms[:, -1]) - 2 * errors[:, -1] > earlier) & (terms[:, -1] * terms[:, -2] > 0)
            answers.refusal[slow] = Refusal.ONE_SIGN
            answers.value[slow] = np.nan
            answers.error[slow] = np.nan
        ended = np.array([pattern(*row).ended for row in zip(terms, errors)])
        if ended.any():
            for whole, part in zip(answers, sums(terms[ended], covariance[ended])):
                whole[ended] = part
        return answers

    def _withheld(self, series: Series, result: Resummation[Any, Any]) -> str | None:
        """The reason why the order parameter has no answer, whatever its sum."""
        if self._key != ORDER_PARAMETER or self._forbidden:
            return self._forbidden if self._key == ORDER_PARAMETER else None
        if result.value is None or not series.mean.any():
            return None
        if self._rings is None:
            if self._is_cluster or self._winding > _MOST_WINDING * abs(series.mean[0]):
                return _SMALL
            return (
                None if self._erosion.leaves_an_order and abs(result.value) > 2 * result.error else _REMNANT
            )
        if self._rings.reach < result.last_order or self._rings.size_effect > _LARGEST_SIZE_EFFECT:
            return _SMALL
        is_faint = np.isfinite(self._strength.cutoff) or abs(result.value) < 2 * result.error
        is_faint |= self._erosion.rate > _LARGEST_RATE
        return _FAINT.format(self._modes) if is_faint else None

    def __call__(self, series: Series) -> Resummation[Any, Any]:
        if self._rings is None:
            result = self._without_rings(series)
        else:
            result = resum_series(series, self._sums) if is_array(series) else self._of_numbers(series)
        reason = self._withheld(series, result)
        return dataclasses.replace(result, value=None, error=None, reason=reason) if reason else result

    def _without_rings(self, series: Series) -> Resummation[Any, Any]:
        """An order that fades as xi nears 1 gives every series a slow tail, which the pool cannot see."""
        result = resum_series(series)
        if self._key == ORDER_PARAMETER:
            return widened(result, abs(series.mean.sum()) * min(self._erosion.remainder, 1) / 2)
        is_slow = self._erosion.rate > _SLOW_RATE and (self._is_cluster or not self._erosion.leaves_an_order)
        return with_slow_tail(result) if is_slow and not self._is_spent else result

    def _of_numbers(self, series: Series) -> Resummation[Any, Any]:
        """The pool's approximants are still listed, for their poles, but the answer does not rest on them."""
        pool = resum_series(series)
        answer = self._sums(series.mean[None], independent(series.error[None]))
        if pattern(*series).ended:
            return pool
        refusal = answer.refusal.item()
        used = answer.terms_used.item()
        reason = _TOO_SHORT.format(self._modes) if refusal == Refusal.TOO_SHORT else REASONS.get(refusal)
        value, error = (None, None) if reason else (answer.value.item(), answer.error.item())
        added = answer.value.item() - series.mean[:used].sum()
        doubt = self._strength.doubt
        note = (
            f"the tail of {self._modes} after term {used - 1} adds {added:.3g}, to within {doubt:.0%} at best"
        )
        aside = tuple(
            dataclasses.replace(approximant, set_aside="knows nothing of the tail", weight=0.0)
            for approximant in pool.approximants
        )
        notes = () if reason else (note,)
        return dataclasses.replace(
            pool,
            value=value,
            error=error,
            reason=reason,
            last_order=used - 1,
            approximants=aside,
            calibration=None,
            notes=notes,
        )

    def outlook(self, series: Series, wanted: float) -> Outlook:
        if self._forbidden and self._key == ORDER_PARAMETER:
            return Outlook(np.inf, False, True, len(series.mean))
        if self._rings is None:
            outlook = super().outlook(series, wanted)
            error = None if is_array(series) else self._without_rings(series).error
            if error is None or error <= max(wanted, outlook.error):
                return outlook
            return outlook._replace(error=error, reached=False, limited=error > 2 * outlook.error)
        answers = self._sums(rows(series.mean), independent(rows(series.error)))
        error = float(np.nan_to_num(answers.error, nan=np.inf).max())
        used = int(answers.terms_used.max())
        limited = used == len(series.mean) and bool(answers.noise.max() < NEGLIGIBLE_NOISE * error)
        return Outlook(
            error, error < wanted, error > wanted and (limited or used <= tail.FIRST_ORDER - self._lag), used
        )

    def squared_effects(self, series: Series, seconds: Floats, whole_budget: float) -> Floats:
        if self._rings is None:
            return super().squared_effects(series, seconds, whole_budget)
        terms, errors = (x[:: len(x) // 16 + 1] for x in map(rows, series))
        return ((self._sums(terms, independent(errors)).sensitivities * errors) ** 2).mean(axis=0) * seconds
