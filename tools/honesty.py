"""Whether error bars mean what they say: python -m tools.honesty [SEEDS] [SAMPLES]

Each model is sampled with many seeds. The table has the spread of the deviations from the exact terms,
over their errors, which should be 1; and the largest deviation of a mean over all seeds, over its own error.
The last lines compare runs that stop at a target with runs that do not look.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import dagc
from dagc.arrays import Array
from dagc.cli import show
from dagc.model.modelfile import make_sections
from dagc.records.record import Parameters
from tests import diagonalise
from tools.clusters import Cluster

ORDERS = range(2, 8)
KEYS = {"log_z": 0, "density": 0, "double_occupancy": 1, "energy": 0}  # and how many orders each lags
Case = tuple[str, dagc.Model, dict[str, Array]]


def ring(name: str, u: float, mu: float, alpha: float, beta: float, sites: int = 4, flavors: int = 2) -> Case:
    hopping = -np.roll(np.eye(sites), 1, axis=0) - np.roll(np.eye(sites), -1, axis=0)
    terms = Cluster(hopping, flavors, beta).case(u, mu, alpha).terms
    model = dagc.Model("chain", size=[sites], flavors=flavors, U=u, mu=mu, alpha=alpha, beta=beta)
    return name, model, dict(zip(KEYS, terms))


def cases() -> list[Case]:
    stored: list[Parameters] = json.loads(
        (Path(__file__).parents[1] / "tests/data/exact_series.json").read_text()
    )
    half = diagonalise.one_half_filled(beta=4.0)
    return [
        *((one["name"], dagc.Model._of(make_sections(one["model"])), one["series"]) for one in stored),
        ring("ring at beta = 10", 2.0, 0.3, 0.6, 10.0),
        ring("half-filled ring at beta = 6", 2.0, 1.0, 1.0, 6.0),
        ring("four flavours on three sites", 1.2, 0.6, 1.2, 2.0, sites=3, flavors=4),
        ring("six flavours on two sites", 1.0, 0.8, 2.1, 1.5, sites=2, flavors=6),
        ("one flavour half filled", dagc.Model._of(make_sections(half)), diagonalise.series(half, 8, 0.4)),
    ]


def deviations(model: dagc.Model, exact: dict[str, Array], seeds: int, samples: int) -> Array:
    """``[seed, key, order]``, and one more row for the mean. NaN where the exact term is not known finely
    enough, or vanishes by symmetry."""
    runs = [
        dagc.sample(model, max_order=ORDERS[-1], samples=samples, seed=seed, progress=False)
        for seed in range(seeds)
    ]
    own = {key: slice(ORDERS[0] - lag, ORDERS[-1] + 1 - lag) for key, lag in KEYS.items()}
    right = np.array([exact[key][part] for key, part in own.items()])
    mean, error = np.array(
        [[np.array(run.series[key])[:, own[key]] for key in KEYS] for run in runs]
    ).transpose(2, 0, 1, 3)
    error[:, error.min(axis=0) < 1e-8 * (1 + abs(right))] = np.nan
    pooled = (mean.mean(axis=0) - right) / np.linalg.norm(error, axis=0) * seeds
    return np.concatenate([(mean - right) / error, pooled[None]])


def stopped_at_a_target(seeds: int) -> Array:
    """The energy's miss over its bar, for runs that end as soon as that is below a figure; and for runs of
    the same length that do not look."""
    one = json.loads((Path(__file__).parents[1] / "tests/data/exact_series.json").read_text())[3]
    sample = partial(dagc.sample, dagc.Model._of(make_sections(one["model"])), max_order=7, progress=False)
    found = []
    for seed in range(seeds):
        stopped = sample(samples=10**7, target={"energy": 8e-4}, seed=seed)
        results = (
            run.resum()["energy"] for run in (stopped, sample(samples=stopped.samples[-1], seed=seeds + seed))
        )
        found.append(
            [np.nan if x.value is None else (x.value - one["exact"]["energy"]) / x.error for x in results]
        )
    return np.array(found)


if __name__ == "__main__":
    seeds, samples = [*map(int, sys.argv[1:]), *(50, 20_000)[len(sys.argv[1:]) :]]
    warnings.simplefilter("ignore")
    rows = []
    for name, model, exact in cases():
        found = deviations(model, exact, seeds, samples)
        spreads = [*np.nanmean(found[:-1] ** 2, axis=(0, 1)), np.nanmean(found[:-1] ** 2)]
        rows.append((name, *(f"{x**0.5:.2f}" for x in spreads), f"{np.nanmax(abs(found[-1])):.1f}"))
    show.table(("model", *(f"order {n}" for n in ORDERS), "all", "worst mean"), rows)
    misses = stopped_at_a_target(seeds)
    for name, column in zip(("stopped at a target", "of the same length"), misses.T):
        show.line(
            f"{name}: mean {np.nanmean(column):.2f} bars, root mean square {np.nanmean(column**2) ** 0.5:.2f}"
        )
