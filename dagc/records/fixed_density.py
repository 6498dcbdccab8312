"""What a run at a fixed density has sought, and the slopes that it found."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.records.packing import unpacked
from dagc.records.record import Record
from dagc.series.at_density import Jacobian
from dagc.series.terms import Series


def unpacked_series(stored: Mapping[str, list[object]]) -> dict[str, Series]:
    """Unpack the series that a search for mu has stored."""
    return {key: Series(*(np.asarray(unpacked(x)) for x in pair)) for key, pair in stored.items()}


def chemical_potentials(density: object) -> list[str]:
    """The keys of the results that a model's fixed ``density`` adds."""
    return [f"mu_{flavor}" for flavor in range(len(density))] if isinstance(density, list) else ["mu"]


def sought_densities(density: Any, classes: list[int]) -> dict[str, float]:
    """For each class of flavours, the key that its mu steers by and the value that this is to have."""
    if not any(classes):
        return {"density": float(np.sum(density))}
    return {f"density_{f}": density[f] for f in map(classes.index, range(max(classes) + 1))}


def guessed_slopes(run: Record) -> Jacobian:
    """The slopes of the densities as the last try of a search found them. Those by several chemical
    potentials have no known error, and are taken to be as uncertain as they are large."""
    last = run["fixed_density"]["tries"][-1]
    slopes = np.array(last["jacobian"])
    return Jacobian(slopes, np.abs(slopes) if len(slopes) > 1 else np.array([[last["slope_error"]]]))


def without_meaning(run: Record, key: str) -> str | None:
    """Why a key depends on a chemical potential that the density leaves open, if it does."""
    density, classes = run["model"]["model"]["density"], run["fixed_density"]["classes"]
    by_flavor = density if isinstance(density, list) else [None] * len(classes)
    for flavor, name in enumerate(chemical_potentials(density)):
        mu = run["system"]["mu"][flavor]
        if by_flavor[flavor] in (0, 1) and key in (
            name,
            *("log_z", "dlog_z_dbeta") * (by_flavor[flavor] == 1),
        ):
            return (
                f"flavor {flavor} is empty or full, so its mu is any that lies far enough outside its bands"
            )
        if key == name and classes[flavor] < 0:
            return f"at zero temperature every mu in the gap gives this density; the run stands at {mu:z.6g}"
    return None
