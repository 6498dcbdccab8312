"""What a run's doubts do to its results. A script reads no warnings, so a doubt either takes an answer away
or widens its bar."""

from typing import Any

import numpy as np

from dagc.display.tables import concise
from dagc.records.record import Record
from dagc.series.entries import without_answer
from dagc.series.erosion import widened, with_slow_tail
from dagc.series.resum import Resummation

ANOTHER_STATE, SLOW_TAIL, SIZE = "another_state", "slow_tail", "size"
"""The kinds of doubt: that the series describes the wrong state, that it has a tail which nothing sums, and
that the lattice is too small to stand for an infinite one."""

_ENERGIES = ("energy", "dlog_z_dbeta", "interaction_energy", "self_energy")


def size_effect(run: Record, key: str) -> float:
    """How far the lattice's size may move one key."""
    effect, key = run["size_effect"], key.split("[")[0]
    if key in _ENERGIES or key.startswith("mu"):
        return float(effect["energy"])
    is_response = key in ("compressibility", "green") or key.endswith("susceptibility")
    inverse_energy = run["system"]["beta"] or effect["density"] / effect["energy"]
    return float(effect["density"] * (inverse_energy if is_response else 1))


def covered(result: Resummation[Any, Any], run: Record, key: str) -> Resummation[Any, Any]:
    """The sum of a series, with a bar that covers the doubts that have a size."""
    doubts = run["doubts"]
    if SLOW_TAIL in doubts:
        result = with_slow_tail(result)
    if SIZE in doubts and "size_effect" in run:
        effect = size_effect(run, key)
        result = widened(result, effect * (1 + 1j))
    return result


def withheld(result: Resummation[Any, Any], run: Record) -> Resummation[Any, Any]:
    """A result without its answer, if that may be another state's. The reason still says what it was."""
    reason = run["doubts"].get(ANOTHER_STATE)
    if reason is None or result.value is None:
        return result
    if not isinstance(result.value, np.ndarray):
        reason += f". The series itself gives {concise(result.value, result.error)}"
    return without_answer(result, reason)
