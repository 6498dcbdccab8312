"""Two expansions of one model, each checking the other: the series in xi, and the clusters."""

import dataclasses
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.catalog import BOTH, OBSERVABLES
from dagc.display.tables import concise
from dagc.records import doubts
from dagc.records.record import Record
from dagc.series.entries import value_and_error
from dagc.series.erosion import widened
from dagc.series.resum import Resummation

Result = Resummation[Any, Any]

ADVICE = f'use run.expansion = "{BOTH}"'
_APART = 3.0  # joined bars, from which on two answers contradict each other
_NARROWER, _FAR_WIDER = 0.7, 10.0  # ratios of two bars
_SHARP = 1e-7  # a bar that no other is said to better, beside the value or 1


def competes(run: Record) -> bool:
    """Whether a run takes the clusters' answers where they are better, and is not only checked by them."""
    return bool(run["model"]["run"].get("expansion") == BOTH)


def size_effect(run: Record, key: str) -> float:
    """How far one key of a run's own lattice may lie from that of the infinite one."""
    if "size_effect" not in run or run["model"]["lattice"]["size"] == "auto":
        return 0.0
    effect = doubts.size_effect(run, key)
    entry = OBSERVABLES.get(key.split("[")[0])
    if entry and "momentum" in entry.axes:  # which sums over distances up to half the lattice
        effect = max(effect, min(effect, 1) ** 0.5)
    if entry and "distance" in entry.axes:  # the other way around the lattice is so much shorter
        share = (np.abs(run["axes"]["distance"]) / run["system"]["size"]).max()
        effect = max(effect, min(effect, 1) ** max(1 - share, 0))
    return float(effect)


def _without(result: Result, entries: Array, reason: str) -> Result:
    """The result with no answer for these entries."""
    if not isinstance(result.value, np.ndarray):
        return dataclasses.replace(result, value=None, error=None, reason=reason) if entries else result
    if not entries.any():
        return result
    value, error = (np.where(entries, np.nan, x) for x in value_and_error(result))
    reasons = [result.reason, f"for {entries.sum():,} of its {entries.size:,} entries, {reason}"]
    return dataclasses.replace(result, value=value, error=error, reason="; and ".join(filter(None, reasons)))


def _for_this_size(clusters: Result, effect: float) -> Result:
    """The clusters' result as one for a finite lattice."""
    too_sharp = value_and_error(clusters)[1] <= effect
    return _without(widened(clusters, effect), too_sharp, "the lattice's size moves it by more than its bar")


def _is_better(result: Result, other: Result, factor: float = 1.0) -> bool:
    """Whether a result answers more entries, or as many with bars that are mostly narrower by this factor."""
    ours, theirs = (value_and_error(x)[1] for x in (result, other))
    if lead := np.isfinite(ours).sum() - np.isfinite(theirs).sum():
        return bool(lead > 0)
    return bool((factor * ours < theirs).sum() > np.isfinite(ours).sum() / 2)


def _reaching(series: Result, clusters: Result) -> Result:
    """The series' result with a bar of which three hold three of the clusters', where theirs is much the
    narrower. That widens it only if the two come close to a contradiction."""
    if series.value is None:
        return series
    (ours, our_bar), (theirs, their_bar) = value_and_error(series), value_and_error(clusters)
    needed = np.where(their_bar < _NARROWER * our_bar, np.abs(ours - theirs) / _APART + their_bar, 0)
    error = np.maximum(our_bar, needed)
    return dataclasses.replace(series, error=error if isinstance(series.error, np.ndarray) else float(error))


def _in_parts(result: Result) -> Result:
    """A complex result as a real one, with a last axis for the two parts."""
    value, error = (np.stack([x.real, x.imag], axis=-1) for x in value_and_error(result))
    return dataclasses.replace(result, value=value, error=error)


def _as_complex(result: Result) -> Result:
    is_missing = np.isnan(result.value).any(axis=-1)
    value, error = (
        np.where(is_missing, complex(np.nan, np.nan), x @ [1, 1j]) for x in (result.value, result.error)
    )
    return dataclasses.replace(result, value=value, error=error)


def weighed(series: Result, clusters: Result, run: Record, key: str, only_checks: bool = False) -> Result:
    """A run's result for one key, from those of its two expansions. If it ``only_checks``, the series' answer
    is either withheld or left as it is."""
    if np.iscomplexobj(series.value):
        return _as_complex(weighed(_in_parts(series), _in_parts(clusters), run, key, only_checks))
    clusters = _for_this_size(clusters, size_effect(run, key))
    (ours, our_bar), (theirs, their_bar) = value_and_error(series), value_and_error(clusters)
    distances = np.nan_to_num(np.abs(ours - theirs) / np.hypot(our_bar, their_bar))
    worst = int(distances.argmax())
    chosen = clusters if competes(run) and not only_checks and _is_better(clusters, series) else series
    if distances.item(worst) > _APART:
        first, second = (
            concise(x.item(worst), bar.item(worst)) for x, bar in ((ours, our_bar), (theirs, their_bar))
        )
        reason = (
            f"the two expansions disagree: the series in xi gives {first}, and the linked clusters {second}; "
        )
        alone = 'at strong coupling trust the clusters, which run.expansion = "linked_cluster" gives alone'
        return _without(chosen, distances > _APART, reason + (alone if competes(run) else ADVICE))
    if chosen is series and not only_checks:
        chosen = series = _reaching(series, clusters)
    is_sharp = (our_bar < _SHARP * np.maximum(np.abs(ours), 1)).all()
    if competes(run) or is_sharp or not _is_better(clusters, series, _FAR_WIDER):
        return chosen
    advice = (
        f"the linked clusters {'converge here' if series.reason else 'have a far narrower bar'}, so {ADVICE}"
    )
    if series.reason:
        return dataclasses.replace(series, reason=f"{series.reason}. But {advice}")
    return dataclasses.replace(series, notes=(*series.notes, advice))
