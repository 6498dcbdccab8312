"""Scores whole runs on large lattices with known values: python -m tools.known_lattices

Each point of known_lattices.json, which has the sources, gets ten seconds, nine orders, and "auto" for its
order and its expansion. An answer is wrong if it misses by over three times its own bar and the known
value's, joined. It is useful if it is right and has a narrow bar. Runs are kept in studies/, and one that is
there is not made again.
"""

import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dagc
from dagc.cli import show
from tools.stored_runs import sampled

USEFUL = {"energy": 0.005, "density": 0.002, "double_occupancy": 0.001, "order_parameter": 0.01}
SET_ASIDE = {*range(1, 43, 2), 2, 34} - {3, 33}
"""The points that had no part in the choice of a calibration."""


class Trial(NamedTuple):
    """How one known value was met. ``miss`` is in joined bars, and NaN if there is no answer."""

    group: str
    point: int
    miss: float
    is_useful: bool


def least_error(group: str, key: str) -> float:
    """Published bars are estimates too. At U = 4, beta = 2 and a density of 0.875, dagc and determinant Monte
    Carlo agree with each other on an energy that is 0.004 below the square lattice's published one."""
    return 0.0 if group == "chain" else 2e-3 if (group, key) == ("square", "energy") else 5e-4


def trials() -> Iterator[Trial]:
    groups = json.loads(Path(__file__).with_suffix(".json").read_text())
    points = ((name, point) for name, group in groups.items() for point in group["points"])
    for number, (group, point) in enumerate(points):
        results = sampled(
            f"known-{number}",
            dagc.Model(**point["model"], order="auto")._changed({"expansion": "auto"}, ["run"]),
            10,
        ).resum()
        for key, (value, error) in point["values"].items():
            if key not in results or (result := results[key]).value is None:
                yield Trial(group, number, math.nan, False)
            else:
                miss = abs(result.value - value) / math.hypot(
                    result.error, max(error, least_error(group, key))
                )
                yield Trial(group, number, miss, miss <= 3 and result.error < USEFUL[key])


def score(some: list[Trial]) -> tuple[object, ...]:
    misses = [one.miss for one in some if not math.isnan(one.miss)]
    shares = (
        len(misses) / len(some),
        sum(miss > 3 for miss in misses) / max(len(misses), 1),
        sum(one.is_useful for one in some) / len(some),
    )
    return len(some), *(f"{share:.1%}" for share in shares)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dagc.DagcWarning)
    every = list(trials())
    parts = {trial.group: [x for x in every if x.group == trial.group] for trial in every}
    parts["set aside"] = [x for x in every if x.point in SET_ASIDE]
    parts["used in the choice"] = [x for x in every if x.point not in SET_ASIDE]
    show.table(
        ("points", "values", "answered", "wrong", "useful"), ((name, *score(x)) for name, x in parts.items())
    )
