"""The part of a run's file that lets it go on: the samplers' states, and a digest that guards them."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np

from dagc.catalog import optional_observables
from dagc.errors import DagcError
from dagc.expansions.base import Expansion
from dagc.files import PathLike
from dagc.montecarlo.samplers import stored
from dagc.montecarlo.samplers.base import Sampler
from dagc.montecarlo.samplers.stored import Stored
from dagc.records.packing import packed, unpacked
from dagc.records.runfile import Checkpoint, Record, differences

# What the samples gathered so far depend on. The other keys of [run] may change on a resume.
_FIXED = ("sublattice", "sampler", "algo", "precision", "seed", "chains")


def _digest(run: Record) -> str:
    guarded = [
        run["system"],
        {key: run["model"]["run"].get(key) for key in _FIXED},
        run["seconds"],
        run["checkpoint"]["orders"],
        *([run["fixed_density"]] if "fixed_density" in run else []),
    ]
    return hashlib.sha256(json.dumps(guarded, sort_keys=True).encode()).hexdigest()


def of(samplers: Sequence[Sampler]) -> Checkpoint:
    """The checkpoint of some samplers, which `sealed` has yet to guard."""
    states = [{name: packed(value) for name, value in stored.store(one).items()} for one in samplers]
    return {"orders": states, "sha256": ""}


def sealed(run: Record) -> Record:
    """Put the digest into a finished record, so that a resume notices any later edit."""
    run["checkpoint"]["sha256"] = _digest(run)
    return run


def _from_version_1(state: Stored) -> Stored:
    """Migrate a state of format version 1, whose ``tree`` drew plain samples and kept no record of blocks."""
    if "scatter" not in state:
        return state
    blocks = {"between_weight": 0.0, "between_mean": state["mean"], "between_scatter": 0 * state["scatter"]}
    return state | blocks | {"counts": np.array([0.0, state["samples"]]), "sobol_block": 0, "planned": 0.0}


def another_model(path: PathLike, key: str, old: object, new: object) -> DagcError:
    """The refusal to resume a run whose ``key`` differs from the model's."""
    return DagcError(
        f"{path} is a run of another model: {key} was {old!s:.200}, and is now {new!s:.200}; "
        "restore it, or write to another file"
    )


def _require_same_series(run: Record, path: PathLike, expansion: Expansion) -> None:
    problem = expansion.problem
    old = run["system"] | {f"run.{key}": run["model"]["run"].get(key) for key in _FIXED}
    new = expansion.parameters | {f"run.{key}": getattr(problem.run, key) for key in _FIXED}
    old["measure.observables"] = [key for key in optional_observables() if key in run["series"]]
    new["measure.observables"] = list(problem.measure.keys)
    old |= {f"the {axis} of [measure]": points for axis, points in run.get("axes", {}).items()}
    new |= {f"the {axis} of [measure]": points for axis, points in expansion.axes.items()}
    if key := next(iter(differences(old, new)), None):
        raise another_model(path, key, old.get(key), new.get(key))
    if (reached := len(run["samples"]) - 1) > problem.run.max_order:
        raise DagcError(f"{path} already reaches order {reached}, which a lower run.max_order would lose")


def read(run: Record, path: PathLike, expansion: Expansion) -> list[Stored]:
    """The state of each sampled order. A run of another model, or one that was edited, is refused."""
    _require_same_series(run, path, expansion)
    try:
        if _digest(run) == run["checkpoint"]["sha256"]:
            states = [{name: unpacked(x) for name, x in one.items()} for one in run["checkpoint"]["orders"]]
            return [_from_version_1(state) if run["version"] == 1 else state for state in states]
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise DagcError(f"{path} cannot be resumed: its checkpoint is damaged or was edited")
