"""The cost of error bars beside another release: python -m tools.against_release FOLDER [CASE ...]

FOLDER holds that release's package. The two run each case in turns, on one thread, with a new seed for each
round. A cost is the squared error times the seconds, and a gain is the ratio of the mean costs. The case
``srvo3`` needs that material's _hr.dat in the environment variable SRVO3.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROUNDS = 3


class Case(NamedTuple):
    model: dict[str, Any]
    orders: tuple[int, ...]
    samples: int
    keys: tuple[str, ...] = ("energy", "double_occupancy")


_BONDS = [{"start": a, "end": a, "step": step, "t": 1} for a in range(2) for step in ([1, 0], [0, 1])]
_COPIES = {"kind": "custom", "size": [12, 12], "orbitals": 2, "bonds": _BONDS, "U": 1, "mu": 0.7, "beta": 2}
_METAL: dict[str, Any] = {
    "kind": "wannier90",
    "file": os.environ.get("SRVO3"),
    "size": [8] * 3,
    "shells": [[0, 1, 2]],
}
_METAL |= {"U": 3, "J": 0.45, "mu": 13.9, "beta": 5}
_AT_CENTRE = {"observables": ["self_energy"], "momenta": [[0, 0, 0]], "frequencies": 1}
_SQUARE = {"kind": "square", "size": [32, 32], "U": 2, "mu": 0.56, "beta": 8}
_HONEYCOMB = {"kind": "honeycomb", "size": [32, 32], "U": 5, "mu": 1.5, "beta": 9}
CASES = {
    "copies": Case(
        _COPIES | {"interactions": [{"start": 0, "end": 1, "step": [0, 0], "V": 1}]}, (4, 5, 6), 100_000
    ),
    "srvo3": Case(_METAL, (3, 4, 5), 300_000),
    "srvo3-self-energy": Case(_METAL | _AT_CENTRE, (3, 4, 5), 300_000, ("self_energy",)),
    "low-orders": Case(_SQUARE, (3, 4, 5), 300_000),
    "four-flavours": Case(_SQUARE | {"flavors": 4, "mu": 1.0}, (7, 8), 200_000),
    "honeycomb": Case(_HONEYCOMB, (7, 8), 150_000),
}


def costs(case: Case, seed: int) -> list[list[float]]:
    """For each key and order, by the dagc that this process imports."""
    import dagc

    warnings.simplefilter("ignore", dagc.DagcWarning)
    settings = {"max_order": max(case.orders), "samples": case.samples, "seed": seed}
    run = dagc.sample(dagc.Model(**case.model), threads=1, progress=False, **settings)  # type: ignore[arg-type]
    seconds = {entry["order"]: float(entry["seconds"]) for entry in run.diagnostics}

    def cost(key: str, order: int) -> float:
        lag = key == "double_occupancy"
        return float(np.abs(run.series[key].error[order - lag].flat[0]) ** 2 * seconds[order])

    return [[cost(key, order) for order in case.orders] for key in case.keys]


def _in_process(folder: Path, name: str, seed: int) -> list[list[float]]:
    command = [sys.executable, __file__, "--child", name, str(seed)]
    return list(json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(folder)})))


def compare(other: Path, names: list[str]) -> None:
    from dagc.cli import show

    rows = []
    for name in names:
        folders = other, Path(__file__).parents[1]
        rounds = [[_in_process(folder, name, seed) for folder in folders] for seed in range(1, ROUNDS + 1)]
        theirs, ours = np.mean(rounds, axis=0)
        for key, before, now in zip(CASES[name].keys, theirs, ours):
            for order, their_cost, cost in zip(CASES[name].orders, before, now):
                rows.append(
                    (name, key, order, f"{their_cost:.1e}", f"{cost:.1e}", f"{their_cost / cost:.2f}")
                )
    show.table(("case", "key", "order", "their cost", "ours", "gain"), rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(costs(CASES[sys.argv[2]], int(sys.argv[3]))))
    elif len(sys.argv) < 2 or set(sys.argv[2:]) - set(CASES):
        sys.exit(__doc__)
    else:
        usable = [name for name, case in CASES.items() if case.model.get("file", True)]
        compare(Path(sys.argv[1]).resolve(), sys.argv[2:] or usable)
