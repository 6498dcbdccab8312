"""How a run of each earlier format version becomes one of the next. Every reader sees only the present
one."""

import contextlib
from typing import Any

import numpy as np

from dagc.catalog import is_paired
from dagc.records.packing import packed, unpacked
from dagc.records.record import VERSION, digest, is_ground_state

_DOUBTS_BY_WARNING = {
    "the reference system is a closed shell": "another_state",
    "the field (mu_0 - mu_1) / 2 is over": "another_state",
    "shift.delta orders the reference system": "slow_tail",
    'lattice.size = "auto" could go no further': "size",
}
_DAMAGE = (KeyError, TypeError, ValueError, AttributeError)


def _to_version_2(run: Any) -> None:
    """The ``tree`` sampler of version 1 drew plain samples, and kept no record of blocks."""
    with contextlib.suppress(*_DAMAGE):  # a damaged checkpoint leaves the series whole
        for state in run["checkpoint"]["orders"]:
            if "scatter" in state:
                state["between_scatter"] = packed(0 * np.asarray(unpacked(state["scatter"])))
                state["counts"] = packed(np.array([0.0, state["samples"]]))
                state |= {
                    "between_weight": 0.0,
                    "between_mean": state["mean"],
                    "sobol_block": 0,
                    "planned": 0.0,
                }


def _to_version_3(run: Any) -> None:
    """Version 2 knew no orders."""
    run["system"] |= {"order": "none", "gap": 0.0, "pattern": None} | run["system"]


def _as_vectors(search: Any, run: Any) -> dict[str, Any]:
    """What changes in a search for mu. Version 3 had one form for a lone mu, and another ``by_flavor``."""
    flavors = run["system"]["flavors"]
    if each := search.pop("by_flavor", None):
        leaders = np.unique(each["classes"], return_index=True)[1]
        last = {
            "mu": np.subtract(each["mu"], each["last_change"] or 0).tolist(),
            "jacobian": each["jacobian"],
        }
        for miss in each["misses"][-1:]:
            last["densities"] = (np.take(run["model"]["model"]["density"], leaders) - miss).tolist()
        mu = np.take(each["mu"], each["classes"]).tolist()
        tries = [attempt | last for attempt in search["tries"]]
        return {"classes": each["classes"], "mu": mu, "tries": tries, "slopes": each["slopes"]}
    if "alpha_less_mu" in search:
        search["alpha_less_mu"] = [search["alpha_less_mu"]] * flavors
    is_in_gap = is_ground_state(run["system"]) and not is_paired(run["system"])
    return {
        "classes": [-1 if is_in_gap else 0] * flavors,
        "mu": [search["mu"]] * flavors,
        "tries": [
            attempt
            | {"mu": [attempt["mu"]], "densities": [attempt["density"]], "jacobian": [[attempt["slope"]]]}
            for attempt in search["tries"]
        ],
        "slopes": [search["slopes"]] * (search["stage"] == "main" and not is_in_gap),
    }


def _to_version_4(run: Any) -> None:
    """Version 3 had its doubts only among its warnings."""
    kinds = _DOUBTS_BY_WARNING.items()
    run["doubts"] = {
        kind: text for text in run["warnings"] for start, kind in kinds if text.startswith(start)
    }
    if search := run.get("fixed_density"):
        search |= _as_vectors(search, run) | {"moved": search.get("moved", 0.0)}


def migrate(run: Any) -> None:
    """Bring a run of any released version to the present one. A checkpoint that was sound stays so."""
    if run["version"] == VERSION:
        return
    is_sound = False
    with contextlib.suppress(*_DAMAGE):
        is_sound = digest(run) == run["checkpoint"]["sha256"]
    for step in (_to_version_2, _to_version_3, _to_version_4)[max(run["version"], 1) - 1 :]:
        step(run)
    run["version"] = VERSION
    if is_sound:
        run["checkpoint"]["sha256"] = digest(run)
