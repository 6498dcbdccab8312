"""What every reader of a run's file checks. docs/sampling.md lists its keys."""

from typing import Any

import numpy as np

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.text import read_json

FORMAT = "dagc-run"
VERSION = 1
MAX_BYTES = 2 << 30

Run = dict[str, Any]


def _numbers(values: Any) -> bool:
    return isinstance(values, list) and all(type(x) in (int, float) and abs(x) < 1e300 for x in values)


def check_run(run: Any, path: PathLike) -> Run:
    if not isinstance(run, dict) or run.get("format") != FORMAT:
        raise DagcError(f"{path} is not a run from `dagc sample`")
    if type(run.get("version")) is not int or run["version"] > VERSION:
        raise DagcError(
            f"{path} has format version {run.get('version')}, and this dagc reads up to {VERSION}; "
            "upgrade dagc"
        )
    try:
        settings = run["model"]["run"]
        whole = (
            _numbers(run["samples"])
            and run["series"]
            and all(_numbers(s["mean"]) and _numbers(s["error"]) for s in run["series"].values())
            and all(
                0 < len(s["mean"]) == len(s["error"]) <= len(run["samples"]) for s in run["series"].values()
            )
            and all(
                isinstance(x, str)
                for x in (*run["warnings"], run["status"], settings["sampler"], settings["sublattice"])
            )
            and isinstance(settings["seed"], int)
            and all(
                _numbers(x if isinstance(x, list) else [x])
                for key, x in run["system"].items()
                if key != "kind"
            )
        )
    except (KeyError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise DagcError(f"{path} is a damaged run: a key is missing, or holds the wrong kind of value")
    return run


def read_run(path: PathLike) -> Run:
    return check_run(read_json(path, MAX_BYTES), path)


def differences(a: dict[str, Any], b: dict[str, Any]) -> list[str]:
    """The parameters in which two systems differ.

    A Hartree shift may vary in its last digits. It follows the other parameters, so it is listed last.
    """

    def same(key: str) -> bool:
        x, y = a.get(key, []), b.get(key, [])
        return x == y or (
            key == "alpha" and np.shape(x) == np.shape(y) and np.allclose(x, y, rtol=1e-9, atol=1e-9)
        )

    return sorted((key for key in {**a, **b} if not same(key)), key=lambda key: key == "alpha")
