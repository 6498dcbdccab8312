"""The runs of an equation of state: that they are of one model, and where each stands."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dagc.catalog import CLUSTERS
from dagc.errors import DagcError
from dagc.files import as_path
from dagc.model.keys import ENSEMBLE_KEYS
from dagc.records.record import is_ground_state
from dagc.records.sources import Source
from dagc.runs.results import Run, load_run

MAX_RUNS = 1000
_MAY_DIFFER = ENSEMBLE_KEYS | {"file"}


class Point(NamedTuple):
    """One run."""

    source: Source
    mu: float
    mu_error: float  # at a fixed density
    temperature: float

    def __str__(self) -> str:
        return f"mu = {self.mu:z.4g}, temperature = {self.temperature:.4g}"


def _runs(given: object) -> list[Run]:
    """A folder stands for the runs in it."""
    members = [given] if isinstance(given, str | bytes | Run) or not isinstance(given, Iterable) else given
    listed: list[Any] = []
    for member in members:
        if not isinstance(member, Run | str | bytes | os.PathLike):
            raise DagcError(f"an equation of state takes runs or their paths, not {type(member).__name__}")
        is_folder = not isinstance(member, Run) and os.path.isdir(as_path(member))
        listed += sorted(Path(as_path(member)).glob("*.json")) if is_folder else [member]
        if len(listed) > MAX_RUNS:
            raise DagcError(f"an equation of state takes at most {MAX_RUNS:,} runs")
    return [run if isinstance(run, Run) else load_run(run) for run in listed]


def _model(source: Source) -> dict[str, Any]:
    """All that the runs must share. Clusters describe the infinite lattice, whatever size is written."""
    written = source.record["model"]
    keys = {
        key: x
        for section in ("lattice", "model")
        for key, x in written[section].items()
        if key not in _MAY_DIFFER
    }
    if source.system.get("expansion") == CLUSTERS:
        del keys["size"]
    return keys | {"the hopping of its file": source.system.get("hoppings")}


def _point(source: Source) -> Point | None:
    system = source.system
    if is_ground_state(system):
        raise DagcError(
            f"{source.name} is at zero temperature, and an equation of state needs one above zero"
        )
    if len(source.potentials) > 1 or np.ptp(system.get("mu", 0)):
        raise DagcError(
            f"{source.name} has a mu or a density for each flavor, and an equation of state needs a common mu"
        )
    mu, error = source.answer(source.potentials[0])[:2] if source.potentials else (system["mu"][0], 0.0)
    return None if mu is None else Point(source, mu, error or 0.0, 1 / system["beta"])


def points_of(given: object) -> tuple[list[Point], list[str]]:
    """The points of some runs or paths, and a note for the runs that have none."""
    sources = [run._source for run in _runs(given)]
    shared: dict[str, Any] = {}
    models = list(map(_model, sources))
    for key in dict.fromkeys(key for model in models for key in model):
        for model in (model for model in models if key in model or key != "size"):
            if shared.setdefault(key, model.get(key)) != model.get(key):
                raise DagcError(
                    f"the runs may differ only in mu, density or temperature, but {key} is {shared[key]} in "
                    f"one and {model.get(key)} in another"
                )
    points = [point for point in map(_point, sources) if point]
    if len({point.mu for point in points}) < 3:
        raise DagcError(
            "an equation of state needs runs at three values of mu or more, and has "
            f"{len({point.mu for point in points})}"
        )
    lost = len(sources) - len(points)
    return points, [f"{lost} runs at a fixed density are left out, as their mu has no answer"] * bool(lost)
