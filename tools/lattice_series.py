"""Series of large lattices, whose sums are known. python -m tools.lattice_series makes the file anew.

That takes ten minutes. A run at one U gives the series at every other, since its terms scale with the powers
of U if ``mu - alpha`` stays. Where it is warm, the linked clusters give the sum. Elsewhere the Pade envelope
of all the terms stands for it, and the series is then cut short, so that it knows much less.
"""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dagc
from dagc.arrays import Floats

FILE = Path(__file__).with_suffix(".json")
SECONDS = 2.0  # for each run
SCALES = (-1.2, -0.8, 0.7, 1.0, 1.3, 1.7)  # of U, at which the clusters are summed
_KEYS = ("log_z", "density", "dlog_z_dbeta", "double_occupancy")
_SUMMED = (*_KEYS, "energy")


class Family(NamedTuple):
    """A lattice with an interaction, which is sampled at several temperatures and fillings."""

    model: dict[str, Any]
    half_width: float  # of its band
    runs: int
    sites: int  # in the largest cluster


FAMILIES = (
    Family({"kind": "chain", "U": 4.0}, 2, 22, 8),
    Family({"kind": "square", "U": 5.0}, 4, 34, 7),
    Family({"kind": "square", "U": 5.0, "t_prime": -0.3}, 4, 10, 5),
    Family({"kind": "honeycomb", "U": 4.5}, 3, 12, 7),
    Family({"kind": "triangular", "U": 6.0}, 4.5, 12, 6),
    Family({"kind": "cubic", "U": 6.0}, 6, 24, 7),
    Family({"kind": "square", "U": 3.5, "flavors": 3}, 4, 8, 5),
    Family({"kind": "square", "U": 2.3, "flavors": 6}, 4, 10, 4),
)


def _rounded(values: Any, digits: int) -> list[float]:
    return [float(f"{x:.{digits}g}") for x in values]


def _sampled(family: Family, rng: np.random.Generator) -> dict[str, Any]:
    middle = family.model["U"] * (family.model.get("flavors", 2) - 1) / 2
    is_half_filled = rng.random() < 0.15
    mu = middle - (not is_half_filled) * rng.uniform(0.05, 1) * (middle + 0.6 * family.half_width)
    beta = 0.6 * 11 ** rng.random() * (4 / family.half_width) ** 0.5
    model = family.model | {"mu": round(mu, 3), "beta": round(beta, 2)}
    run = dagc.sample(dagc.Model(size="auto", **model), max_order=9, seconds=SECONDS, progress=False)
    series = {key: [_rounded(run.series[key].mean, 9), _rounded(run.series[key].error, 2)] for key in _KEYS}
    return {
        "model": model,
        "alpha": float(np.mean(run._source.system["alpha"])),
        "series": series,
        "sums": {},
    }


def _mu(point: dict[str, Any], scale: float) -> float:
    return float(point["model"]["mu"] + (scale - 1) * point["alpha"])


def _add_cluster_sums(point: dict[str, Any], scale: float, sites: int) -> None:
    changes = {"U": scale * point["model"]["U"], "mu": _mu(point, scale)}
    model = dagc.Model(size="auto", **point["model"] | changes)
    results = dagc.sample(model, expansion="linked_cluster", max_order=sites, progress=False).resum()
    sums = {key: results[key] for key in _SUMMED if results[key].value is not None}
    if sums:
        point["sums"][str(scale)] = {key: _rounded([x.value, x.error], 9) for key, x in sums.items()}


def make() -> None:
    rng = np.random.default_rng(11)
    points = []
    for family in FAMILIES:
        members = [_sampled(family, rng) for _ in range(family.runs)]
        for scale in SCALES:
            for point in members:
                _add_cluster_sums(point, scale, family.sites)
        points += members
        FILE.write_text("[\n" + ",\n".join(json.dumps(x, separators=(",", ":")) for x in points) + "\n]\n")


def scaled(point: dict[str, Any], key: str, scale: float) -> tuple[Floats, Floats]:
    """The terms of one key and their errors, at a U that is so many times the run's."""
    if key == "energy":
        (density, first), (slope, second) = (scaled(point, x, scale) for x in ("density", "dlog_z_dbeta"))
        return _mu(point, scale) * density - slope, np.hypot(_mu(point, scale) * first / 2, second)
    terms, errors = np.array(point["series"][key])
    powers = scale ** np.arange(len(terms))
    return terms * powers, errors * np.abs(powers)


class Known(NamedTuple):
    """A sampled series with its sum."""

    terms: Floats
    errors: Floats
    total: float
    doubt: float  # the error of that sum


def known(points: list[dict[str, Any]], rng: np.random.Generator) -> Iterator[Known]:
    """Series drawn from these runs, without end."""
    while True:
        point = points[rng.integers(len(points))]
        key = str(rng.choice(_SUMMED))
        scale = float(rng.choice(SCALES))
        if key in (sums := point["sums"].get(str(scale), {})):
            terms, errors = scaled(point, key, scale)
            count = rng.integers(5, len(terms) + 3)
            yield Known(terms[:count], errors[:count], *sums[key])
            continue
        terms, errors = scaled(point, key, rng.uniform(0.3, 1.1) * rng.choice([1, 1, -1]))
        whole = dagc.resum(terms, errors, method="pade")
        if whole.value is not None and whole.error is not None and whole.last_order > 5:
            count = rng.integers(4, whole.last_order)
            yield Known(terms[:count], errors[:count], whole.value, whole.error)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dagc.DagcWarning)
    make()
