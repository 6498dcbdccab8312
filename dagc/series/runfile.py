"""A run's file, and what every reader of it checks. docs/sampling.md lists its keys."""

import json
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import write_text
from dagc.files.text import read_json

FORMAT = "dagc-run"
VERSION = 2
MAX_BYTES = 2 << 30
WORDS = ("kind", "hoppings")
"""The keys of a run's system that are not numbers. The second is a digest."""

State = dict[str, Any]
"""A sampler's numbers and arrays, by name."""
Parameters = dict[str, Any]
"""Keys of a model, with their numbers, lists and words."""


class Terms(TypedDict):
    mean: list[float]
    error: list[float]


class Covariance(TypedDict):
    keys: list[str]
    by_order: list[list[list[float]]]


class Checkpoint(TypedDict):
    orders: list[State]
    sha256: str


class Record(TypedDict):
    format: str
    version: int
    status: str
    versions: dict[str, str]
    model: dict[str, Parameters]
    system: Parameters
    seconds: float
    samples: list[int]
    series: dict[str, Terms]
    warnings: list[str]
    diagnostics: list[dict[str, float | str]]
    covariance: Covariance
    checkpoint: Checkpoint
    hoppings: NotRequired[dict[str, object]]


def _numbers(values: object) -> bool:
    return isinstance(values, list) and all(type(x) in (int, float) and abs(x) < 1e300 for x in values)


def check_run(run: object, path: PathLike) -> Record:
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
            and all(_numbers(np.ravel(x).tolist()) for key, x in run["system"].items() if key not in WORDS)
        )
    except (KeyError, TypeError, AttributeError, ValueError):
        whole = False
    if not whole:
        raise DagcError(f"{path} is a damaged run: a key is missing, or holds the wrong kind of value")
    return cast(Record, run)


def read_run(path: PathLike) -> Record:
    return check_run(read_json(path, MAX_BYTES), path)


def write_run(run: Record, path: PathLike) -> None:
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in run.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def differences(a: Parameters, b: Parameters) -> list[str]:
    """The parameters in which two systems differ.

    A Hartree shift may vary in its last digits. It follows the other parameters, so it is listed last.
    """

    def same(key: str) -> bool:
        x, y = a.get(key, []), b.get(key, [])
        return x == y or (
            key == "alpha" and np.shape(x) == np.shape(y) and np.allclose(x, y, rtol=1e-9, atol=1e-9)
        )

    return sorted((key for key in {**a, **b} if not same(key)), key=lambda key: key == "alpha")
