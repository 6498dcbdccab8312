"""What a run's doubts do to its results. A script reads no warnings, so a doubt either takes an answer away
or widens its bar."""

from typing import Any

import numpy as np

from dagc.catalog import UNRESTRICTED
from dagc.display.tables import concise
from dagc.records.record import Record
from dagc.series.entries import without_answer
from dagc.series.erosion import widened, with_slow_tail
from dagc.series.resum import Resummation

ANOTHER_STATE, NEARBY_STATE, SLOW_TAIL, SIZE = "another_state", "nearby_state", "slow_tail", "size"
"""The kinds of doubt: that the series describes the wrong state; or one that is wrong, but has nearly the
right energy; that it has a tail which nothing sums; and that the lattice is too small to stand for an
infinite one."""

_TAIL = 'soft modes give the series a slow tail, which Pade approximants miss; use the method "auto"'
_MARGIN = 2.0  # on the energy that a nearby state gains in mean field
_ENERGIES = ("energy", "dlog_z_dbeta", "interaction_energy", "self_energy")
_KEPT_NEARBY = ("log_z", "dlog_z_dbeta", "energy", "interaction_energy", "double_occupancy", "density")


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
    if NEARBY_STATE in doubts and key in _KEPT_NEARBY:
        system = run["system"]
        rates = {
            "log_z": system["beta"],
            "double_occupancy": 2 / (np.abs(system["U"]).max() or 1),
            "density": 0,
        }
        result = widened(result, _MARGIN * run["bounds"]["excess"] * rates.get(key, 1))
    if SIZE in doubts and "size_effect" in run:
        effect = size_effect(run, key)
        result = widened(result, effect * (1 + 1j))
    return result


def above_mean_field(run: Record, grand_potential: Resummation) -> str | None:
    """The reason to withhold every answer of a run whose grand potential is this sum, if there is one."""
    bound = run["bounds"]["grand_potential"]
    if (
        grand_potential.value is None
        or grand_potential.value - bound < 3 * (grand_potential.error or 0) + 1e-9
    ):
        return None
    return (
        f"the series gives the free energy {concise(grand_potential.value, grand_potential.error or 0)}, "
        f"but a mean field already has {bound:.6g}, so it describes the wrong state; set shift.order = "
        '"auto", or run.expansion = "auto"'
    )


def withheld(result: Resummation[Any, Any], run: Record, key: str, is_widened: bool) -> Resummation[Any, Any]:
    """A result without its answer, if that may be another state's; or if its bar would have had to be
    `covered`, and ``is_widened`` says that it was not. The reason still says what it was."""
    reason = run["doubts"].get(ANOTHER_STATE)
    is_of_given_cell = key.startswith("site_") and "cell" in run["model"]["shift"]
    if not (key in _KEPT_NEARBY or key.startswith("mu") or is_of_given_cell):
        reason = reason or run["doubts"].get(NEARBY_STATE)
    if not is_widened:
        tail = _TAIL if run.get("summation", {}).get("rings") else None
        reason = reason or next(iter(run["doubts"].values()), None) or tail
        reason = reason or (run.get("summation", {}).get("forbidden") if key == "order_parameter" else None)
    if key == "order_parameter" and run["system"]["order"] == UNRESTRICTED:
        text = 'an unrestricted start has no named order; measure "site_spin" and "site_density" instead'
        return without_answer(result, text)
    if reason is None or result.value is None:
        return result
    if not isinstance(result.value, np.ndarray):
        reason += f". The series itself gives {concise(result.value, result.error)}"
    return without_answer(result, reason)
