"""A run's file, which is both its result and its checkpoint."""

import hashlib
import itertools
import json
import platform
from collections.abc import Sequence
from importlib import metadata

import numpy as np

from dagc._version import __version__
from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.hubbard.system import System
from dagc.observables.vector import Observables
from dagc.sampling.estimates import Estimate
from dagc.sampling.sampler import Sampler
from dagc.series.packing import packed, unpacked
from dagc.series.runfile import FORMAT, VERSION, Record, State, differences
from dagc.series.table import Series

# What the samples gathered so far depend on. The other keys of [run] may change on a resume.
_FIXED = ("sublattice", "sampler", "algo", "precision", "seed", "chains")
_CANCELLATION = 1e-12
_VERSIONS = {"dagc": __version__, "python": platform.python_version()} | {
    n: metadata.version(n) for n in ("numpy", "numba")
}


def _digest(run: Record) -> str:
    guarded = [
        run["system"],
        {key: run["model"]["run"].get(key) for key in _FIXED},
        run["seconds"],
        run["checkpoint"]["orders"],
    ]
    return hashlib.sha256(json.dumps(guarded, sort_keys=True).encode()).hexdigest()


def series_of(
    system: System, exact: tuple[Array, Array], estimates: list[Estimate]
) -> tuple[dict[str, Series], Array]:
    """And their covariances, by order. ``exact`` is the terms that need no sampling, with their errors."""
    # An order that vanishes by symmetry is rounding error, on the scale that the order before gives it.
    for before, after in itertools.pairwise(estimates):
        scale = (
            min(abs(system.U) * system.beta, 1)
            * (np.abs(before.mean) + np.sqrt(np.diag(before.covariance))).max()
        )
        after.covariance[np.diag_indices(len(after.mean))] += (_CANCELLATION * scale) ** 2
    observables = Observables(system)
    rows = observables.rows
    mixing = np.array(list(rows.values()))
    means = np.array([*exact[0], *(estimate.mean for estimate in estimates)]) @ mixing.T
    covariances = (
        mixing @ np.array([*map(np.diag, exact[1] ** 2), *(e.covariance for e in estimates)]) @ mixing.T
    )
    errors = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    lags = enumerate(observables.lags.items())
    return {key: Series(means[lag:, k], errors[lag:, k]) for k, (key, lag) in lags}, covariances


def make_record(
    system: System, exact: tuple[Array, Array], samplers: Sequence[Sampler], status: str, seconds: float
) -> Record:
    estimates = [sampler.estimate() for sampler in samplers]
    series, covariances = series_of(system, exact, estimates)
    run: Record = {
        "format": FORMAT,
        "version": VERSION,
        "status": status,
        "versions": _VERSIONS,
        "model": system.sections.model_dump(exclude_none=True),
        "system": system.describe(),
        "seconds": seconds,
        "samples": [0] * len(exact[0]) + [sampler.samples for sampler in samplers],
        "series": {
            key: {"mean": one.mean.tolist(), "error": one.error.tolist()} for key, one in series.items()
        },
        "warnings": system.warnings
        + [f"order {s.order}: {e.warning}" for s, e in zip(samplers, estimates) if e.warning],
        "diagnostics": [
            {
                "order": s.order,
                "algo": s.integrand.algo,
                "method": s.method,
                "samples": s.samples,
                "seconds": s.seconds,
                **{key: float(value) for key, value in e.diagnostics.items()},
            }
            for s, e in zip(samplers, estimates)
        ],
        "covariance": {"keys": list(series), "by_order": covariances.tolist()},
        "checkpoint": {
            "orders": [{key: packed(value) for key, value in s.state().items()} for s in samplers],
            "sha256": "",
        },
    }
    if system.sections.lattice.file is not None:
        hoppings = system.lattice.hoppings
        run["hoppings"] = {"steps": packed(hoppings.steps), "blocks": packed(hoppings.blocks)}
    run["checkpoint"]["sha256"] = _digest(run)
    return run


def stored_shift(run: Record) -> Array | None:
    """The Hartree shift that a run found, if it asked for one."""
    shift = run["model"].get("shift", {})
    return np.array(run["system"].get("alpha"), float) if shift == {**shift, "alpha": "hartree"} else None


def _from_version_1(state: State) -> State:
    """Its ``tree`` drew plain samples, with no record of their blocks."""
    if "scatter" not in state:
        return state
    blocks = {"between_weight": 0.0, "between_mean": state["mean"], "between_scatter": 0 * state["scatter"]}
    return state | blocks | {"counts": np.array([0.0, state["samples"]]), "sobol_block": 0, "planned": 0.0}


def read_checkpoint(run: Record, path: PathLike, system: System) -> tuple[list[State], float]:
    """The state of each sampled order and the seconds spent, if the run is of this very model."""
    settings = system.settings
    old = run["system"] | {f"run.{key}": run["model"]["run"].get(key) for key in _FIXED}
    new = system.describe() | {f"run.{key}": getattr(settings, key) for key in _FIXED}
    for key in differences(old, new):
        raise DagcError(
            f"{path} is a run of another model: {key} was {old.get(key)}, and is now {new.get(key)}; "
            "restore it, or write to another file"
        )
    if len(run["samples"]) - 1 > settings.max_order:
        raise DagcError(
            f"{path} already reaches order {len(run['samples']) - 1}, which a lower run.max_order would lose"
        )
    try:
        if _digest(run) == run["checkpoint"]["sha256"]:
            states = [{key: unpacked(x) for key, x in one.items()} for one in run["checkpoint"]["orders"]]
            return [_from_version_1(state) if run["version"] == 1 else state for state in states], run[
                "seconds"
            ]
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise DagcError(f"{path} cannot be resumed: its checkpoint is damaged or was edited")
