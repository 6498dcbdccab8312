"""The figures of docs/linked-clusters.md: python -m tools.linked_clusters speed | honesty | far

The constants of the summation were set on the chain and the square, triangular, honeycomb and cubic lattices
at other couplings, against free fermions and higher orders. Two floors of the bar were added after a look at
the known chains, and at another draw of the weak models. So only the row of the weak series is an independent
test.
"""

import json
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import dagc
from dagc.cli import show
from tools.known_lattices import least_error
from tools.stored_runs import ROOT

Known = dict[str, tuple[float, float]]
KEYS = ("log_z", "density", "energy", "double_occupancy", "entropy")
WEAK: list[tuple[dict[str, Any], int]] = [  # each with the most sites
    ({"kind": "square", "U": 2.5}, 7),
    ({"kind": "kagome", "U": 2.0}, 6),
    ({"kind": "lieb", "U": -1.5}, 7),
    ({"kind": "triangular", "U": 1.5, "flavors": 3}, 5),
    ({"kind": "chain", "U": 1.5, "V": 0.4}, 7),
    ({"kind": "chain", "U": 2.0}, 8),
]


def clusters(model: dagc.Model, sites: int) -> dagc.Run:
    return dagc.sample(model, expansion="linked_cluster", max_order=sites, seconds=1e5, progress=False)


def speed(cases: list[tuple[int, int]]) -> None:
    rows = []
    for flavors, sites in cases:
        model = dagc.Model("square", size="auto", flavors=flavors, U=10, mu=3, beta=1)
        start = time.monotonic()
        clusters(model, sites).resum()
        alone = time.monotonic() - start
        ratio = None
        if alone < 60:
            start = time.monotonic()
            other = model.replace(U=9)  # whose clusters have not been diagonalised
            values = np.linspace(-2, 5, 100)
            for run in dagc.scan(
                other, "mu", values, expansion="linked_cluster", max_order=sites, progress=False
            ):
                run.resum()
            ratio = f"{(time.monotonic() - start) / alone:.2f}"
        rows.append((flavors, sites, f"{alone:.1f}", ratio))
    show.table(("flavors", "sites", "seconds", "100 values of mu, beside one"), rows)


def _known_cases() -> Iterator[tuple[str, dagc.Model, int, Known]]:
    groups = json.loads((ROOT / "tools/known_lattices.json").read_text())
    for name, sites in (("chain", 9), ("cubic", 7), ("square", 6)):
        for point in sorted(groups[name]["points"], key=lambda point: point["model"]["U"]):
            known = {key: (x, max(bar, least_error(name, key))) for key, (x, bar) in point["values"].items()}
            yield name, dagc.Model(**point["model"]), sites, known


def _weak_cases() -> Iterator[tuple[str, dagc.Model, int, Known]]:
    rng = np.random.default_rng(3)
    for keys, sites in WEAK:
        for beta in (0.3, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0):
            model = dagc.Model(**keys, size="auto", mu=rng.uniform(-2.5, 1), beta=beta)
            # The series alone, since a run's own results have already been weighed against clusters.
            source = dagc.sample(model, max_order=6, samples=50_000, progress=False)._source
            sums = {key: source.sum_of_terms(key) for key in KEYS}
            known = {key: (x.value, x.error) for key, x in sums.items() if x.value is not None}
            yield "weak series", model, sites, known


def honesty() -> None:
    misses: dict[str, list[float]] = {}
    for name, model, sites, known in (*_known_cases(), *_weak_cases()):
        run = clusters(model, sites)
        for results in map(run.resum, range(4, sites + 1)):
            for key, (value, bar) in known.items():
                result = results[key]
                if result.value is None:
                    misses.setdefault(name, []).append(math.nan)
                elif bar < result.error:  # a known value that is the vaguer of the two tests nothing
                    misses.setdefault(name, []).append(
                        abs(result.value - value) / math.hypot(result.error, bar)
                    )
    rows = []
    for name, each in misses.items():
        answers = np.array(each)[np.isfinite(each)]
        shares = (f"{np.mean(answers > bars):.1%}" for bars in (1, 3))
        rows.append((name, len(answers), len(each) - len(answers), *shares, f"{answers.max():.1f}"))
    show.table(("against", "answers", "none", "over one bar", "over three", "worst"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dagc.DagcWarning)
    if sys.argv[1] == "honesty":
        honesty()
    else:
        speed([(2, 7), (2, 8), (3, 6), (6, 4)] if sys.argv[1] == "speed" else [(6, 5), (2, 9)])
