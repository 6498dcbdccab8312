"""A run's file, and what every reader of it checks."""

from typing import Any, cast

import numpy as np

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import write_text
from dagc.files.text import read_json
from dagc.records import nested
from dagc.records.migrations import migrate
from dagc.records.packing import unpacked
from dagc.records.record import (
    FORMAT,
    LABELLED,
    VERSION,
    WORDS,
    Bounds,
    Record,
    Terms,
    Try,
    cluster_run,
    is_ground_state,
    stiffness,
)
from dagc.series.tail import ORDERS, Rings

MAX_BYTES = 2 << 30


def _numbers(values: object) -> bool:
    return isinstance(values, list) and all(type(x) in (int, float) and abs(x) < 1e300 for x in values)


def _is_whole(terms: Terms, orders: int, axes: dict[str, list[Any]]) -> bool:
    """An array's lists are replaced by NumPy's."""
    if "axes" not in terms:
        return (
            _numbers(terms["mean"])
            and _numbers(terms["error"])
            and 0 < len(terms["mean"]) == len(terms["error"]) <= orders
        )
    mean, error = terms["mean"], terms["error"] = (
        nested.as_array(terms["mean"]),
        nested.as_array(terms["error"]),
    )
    sides = zip(terms["axes"], mean.shape[1:], strict=True)
    fits = all(len(nested.as_array(axes[axis])) == side for axis, side in sides if axis in LABELLED)
    return (
        fits
        and mean.shape == error.shape
        and mean.dtype == error.dtype
        and 0 < len(mean) <= orders
        and mean.size > 0
    )


def _search_is_whole(run: Any) -> bool:
    search, flavors = run["fixed_density"], run["system"]["flavors"]
    count = max(search["classes"]) + 1
    numbers = [search[key] for key in ("mu", "step", "moved", "started", "planned")]
    numbers += [run["model"]["model"]["density"], run["system"]["mu"][0], search.get("alpha_less_mu", 0)]
    numbers += [stiffness(run["system"])] if count else []
    numbers += [attempt[key] for attempt in search["tries"] for key in Try.__annotations__]
    stored = search["slopes"] + [search["below"]] * (search["stage"] == "above")
    return (
        all(_numbers(np.ravel(x).tolist()) for x in numbers)
        and search["stage"] in ("search", "below", "above", "main")
        and len(search["slopes"]) in ([count] if search["stage"] == "main" else range(count))
        and len(search["classes"]) == len(search["mu"]) == flavors
        and set(search["classes"]) - {-1} == set(range(count))
        and all(np.shape(attempt["jacobian"]) == (count, count) for attempt in search["tries"])
        and "alpha" in run["model"]["shift"]
        and "density" in run["series"]
        and all(
            np.asarray(unpacked(side[key][k])).shape[1:] == np.shape(terms["mean"])[1:]
            for side in stored
            for key, terms in run["series"].items()
            for k in range(2)
        )
    )


def _summation_is_whole(stored: Any) -> bool:
    rings = Rings(**stored["rings"]) if stored["rings"] else None
    return (
        isinstance(stored["forbidden"], str | None)
        and all(lag in (0, 1) for lag in stored["lags"].values())
        and (rings is None or all(_numbers([*x, *rings[3:]]) and len(x) == len(ORDERS) for x in rings[:3]))
    )


def _size_effect_is_whole(stored: Any, orders: int) -> bool:
    return (
        _numbers([stored["density"], stored["energy"], *stored["orders"]]) and len(stored["orders"]) >= orders
    )


def check_run(run: object, path: PathLike) -> Record:
    """Refuse what is not a whole run of a known version, and return it otherwise."""
    if not isinstance(run, dict) or run.get("format") != FORMAT:
        raise DagcError(f"{path} is not a run from `dagc sample`")
    if type(run.get("version")) is not int or run["version"] > VERSION:
        raise DagcError(
            f"{path} has format version {run.get('version')}, and this dagc reads up to {VERSION}; "
            "upgrade dagc"
        )
    try:
        migrate(run)
        settings = run["model"]["run"]
        whole = (
            _numbers(run["samples"])
            and run["series"]
            and all(_is_whole(s, len(run["samples"]), run.get("axes", {})) for s in run["series"].values())
            and all(
                isinstance(x, str)
                for x in (
                    *run["warnings"],
                    *run["doubts"].values(),
                    run["status"],
                    settings["sampler"],
                    settings["sublattice"],
                )
            )
            and isinstance(settings["seed"], int)
            and run["system"]["flavors"] >= 1
            and ("density" in run["model"]["model"]) == ("fixed_density" in run)
            and ("size_effect" not in run or _size_effect_is_whole(run["size_effect"], len(run["samples"])))
            and ("bounds" not in run or _numbers([run["bounds"][key] for key in Bounds.__annotations__]))
            and ("summation" not in run or _summation_is_whole(run["summation"]))
            and ("fixed_density" not in run or _search_is_whole(run))
            and all(
                _numbers(np.ravel(x).tolist())
                for key, x in run["system"].items()
                if key not in (*WORDS, "beta")
            )
            and (is_ground_state(run["system"]) or _numbers([run["system"]["beta"]]))
            and (
                "clusters" not in run
                or check_run(cluster_run(cast(Record, run)), path)["system"]["expansion"]
            )
        )
    except (KeyError, TypeError, AttributeError, ValueError, IndexError, ZeroDivisionError):
        whole = False
    if not whole:
        raise DagcError(f"{path} is a damaged run: a key is missing, or holds the wrong kind of value")
    return cast(Record, run)


def read_run(path: PathLike) -> Record:
    """Read a run of any released version."""
    return check_run(read_json(path, MAX_BYTES), path)


def write_run(run: Record, path: PathLike) -> None:
    """Write a run atomically, with a line for each key."""
    lines = (f" {nested.dumps(key)}: {nested.dumps(value)}" for key, value in run.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
