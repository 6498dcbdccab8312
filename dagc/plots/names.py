"""What keys, parameters and curves are called in a picture."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from dagc.catalog import CLUSTERS, DEFAULT_EXPANSION
from dagc.errors import DagcError
from dagc.plots.figure import plain
from dagc.records.record import FOUND
from dagc.records.sources import Source

_SYMBOLS = {
    "log_z": r"$\ln Z$ per site",
    "dlog_z_dbeta": r"$\partial_\beta \ln Z$ per site",
    "double_occupancy": "double occupancy",
    "self_energy": r"$\Sigma$",
    "green": "$G$",
    **{
        f"{of}_{what}": f"{of} {what.replace('_', ' ')}"
        for of in ("spin", "charge", "pair")
        for what in ("correlation", "susceptibility", "structure_factor")
    },
    "orbital_density": "density",
    "site_density": "density",
    "site_spin": "spin",
    "order_parameter": "order parameter",
    "interaction_energy": "interaction energy",
    "temperature": "$T$",
    "beta": r"$\beta$",
    "mu": r"$\mu$",
    "alpha": r"$\alpha$",
    "delta": r"$\delta$",
    "U": "$U$",
    "V": "$V$",
    "J": "$J$",
    "t": "$t$",
    "t_prime": "$t'$",
    "flavors": "$N_f$",
}
_DERIVED = (*FOUND, "cell", "layout", "strongest_hopping")  # which follow from the other parameters
_USUAL = {
    "t": 1,
    "t_prime": 0,
    "V": 0,
    "J": 0,
    "delta": 0,
    "order": "none",
    "gap": 0,
    "expansion": DEFAULT_EXPANSION,
}


def name_of(key: str) -> str:
    """The label of a key or a parameter."""
    return _SYMBOLS.get(key) or plain(re.sub(r"^(density|mu)_", r"\1 of flavor ", key))


def parameters_of(source: Source) -> dict[str, Any]:
    """A run's parameters, with the same keys whatever its release and its temperature. A table has none."""
    if not source.runs:
        return {}
    parameters: dict[str, Any] = (
        source.system | {"V": 0.0, "J": 0.0, "expansion": DEFAULT_EXPANSION} | source.system
    )
    parameters = {key: x for key, x in parameters.items() if key not in _DERIVED}
    parameters["beta"] = parameters["beta"] or math.inf
    return parameters | {"temperature": 1 / parameters["beta"]}


def as_given(source: Source) -> dict[str, object]:
    """A source's parameters as its user would give them: one number for flavours alike, and no Hartree
    shift.
    """
    given: dict[str, object] = {}
    for key, value in parameters_of(source).items():
        if key == "pattern":
            value = "" if value is None else str(value)
        if isinstance(value, list):
            rows = [tuple(row) if isinstance(row, list) else row for row in value]
            value = rows[0] if len(set(rows)) == 1 and key != "size" else tuple(rows)
        given[key] = value
    if source.runs and source.record["model"].get("shift", {}).get("alpha") == "hartree":
        given["alpha"] = "Hartree"
    if source.runs and "gap" not in source.record["model"].get("shift", {}):
        given["gap"] = 0  # the program chose it, so it follows from the rest
    given.pop("temperature", None)  # beta says the same
    return given


def describe(parameters: dict[str, object], keys: Iterable[str]) -> str:
    """Some parameters as a line of text."""

    def one(key: str, value: object) -> str:
        if isinstance(value, str):
            return plain(value) + (" shift" if key == "alpha" else "")
        if key == "beta" and value == math.inf:
            return "$T$ = 0"
        numbers = [f"{x:g}" for x in np.ravel(np.array(value))]
        if key == "size":
            return r"$\times$".join(numbers)
        return f"{name_of(key)} = " + (f"({', '.join(numbers)})" if numbers[1:] else numbers[0])

    return ", ".join(one(key, parameters[key]) for key in keys)


def varying_keys(sources: list[Source]) -> list[str]:
    """The parameters in which some sources differ."""
    each = [as_given(source) for source in sources]
    return [key for key in each[0] if any(other.get(key) != each[0][key] for other in each)]


def title_of(sources: list[Source], given: str | None) -> str:
    """The title that is given, or else the parameters that all sources share."""
    if given is not None:
        return plain(given)
    shared = as_given(sources[0])
    varying = varying_keys(sources)
    meaningless = ("size", "alpha") if shared.get("expansion") == CLUSTERS else ()
    shown = (
        key
        for key in shared
        if key not in (*varying, *meaningless, "hoppings", "interactions", "pattern")
        and shared[key] != _USUAL.get(key)
    )
    return describe(shared, shown)


def curve_labels(names: list[str], given: list[str] | None) -> list[str]:
    """The labels that are given, one for each curve, or else the sources' names."""
    if given and len(given) != len(names):
        raise DagcError(f"there are {len(given)} labels for {len(names)} curves; give --label once for each")
    return [plain(label) for label in given] if given else names
