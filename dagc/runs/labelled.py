"""Results with named dimensions, as HDF5 files and xarray hold them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from dagc.arrays import Array
from dagc.errors import MissingExtraError
from dagc.records.rivals import competes
from dagc.records.sources import NOT_MEASURED, Source
from dagc.series.entries import value_and_error

if TYPE_CHECKING:
    from xarray import Dataset

PREFIX = {"momentum": "k", "distance": "R"}
"""The axes whose points are vectors, with the letters that name their components."""
_REASON = "_reason"


def coordinates(axes: Mapping[str, Array]) -> dict[str, tuple[str, Array]]:
    """The dimension and the values of each coordinate. Vectors are counted, and each of their components is a
    coordinate of its own."""
    named = {}
    for axis, points in axes.items():
        named[axis] = axis, np.arange(len(points)) if axis in PREFIX else points
        if axis in PREFIX:
            named |= {f"{PREFIX[axis]}{k + 1}": (axis, column) for k, column in enumerate(points.T)}
    return named


def attributes(source: Source) -> dict[str, Any]:
    """What describes some runs as a whole."""
    run = source.record
    model = {
        name: {key: x for key, x in keys.items() if x is not None} for name, keys in run["model"].items()
    }
    warnings = "\n".join(source.notes).replace("\0", "")
    return {
        "model": tomli_w.dumps(model),
        "mu": run["system"]["mu"],
        "status": run["status"],
        "method": source.method,
        "warnings": warnings,
    }


def _xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise MissingExtraError.of("to_xarray", "xarray", "xarray") from None
    return xarray


def of_run(source: Source) -> "Dataset":
    """The sums and the terms of every key. What a key lacks along a shared dimension is NaN."""
    xarray = _xarray()
    parts = []
    is_shared = competes(source.record)
    for key in source.keys:
        axes = source.axes(key)
        result = source.resum(key)
        value, error = value_and_error(result)
        sums = {key: ([*axes], value), f"{key}_error": ([*axes], error), key + _REASON: result.reason or ""}
        if is_shared:
            sums[f"{key}_expansion"] = result.expansion or ""
        parts.append(xarray.Dataset(sums, coordinates(axes)))
        if is_shared and source.clusters and key in source.clusters.series:
            mean = source.clusters.series[key].mean
            terms = {f"{key}_cluster_terms": (["sites", *axes], mean.copy())}
            parts.append(xarray.Dataset(terms, coordinates({"sites": np.arange(len(mean)), **axes})))
        if key in source.series:
            mean, error = source.series[key]
            names = ["order", *axes]
            terms = {f"{key}_terms": (names, mean.copy()), f"{key}_terms_error": (names, error.copy())}
            parts.append(xarray.Dataset(terms, coordinates({"order": np.arange(len(mean)), **axes})))
    return xarray.merge(parts, join="outer", compat="no_conflicts").assign_attrs(attributes(source))


def _labels(values: Sequence[object]) -> list[object]:
    return list(values) if all(isinstance(x, int | float) for x in values) else list(map(str, values))


def of_scan(sources: Sequence[Source], scanned: Mapping[str, Sequence[object]]) -> "Dataset":
    """The same for the runs of a scan, with a dimension in front for each key that was ``scanned``."""
    xarray = _xarray()
    parts = [of_run(source).assign(warnings="\n".join(source.notes)) for source in sources]
    reasons = {name: NOT_MEASURED for part in parts for name in part if name.endswith(_REASON)}
    # A fixed density is no result, and the terms have a dimension that is called order too.
    given = [name for key in scanned for name in (key, key + _REASON) if key != "order"]
    parts = [part.assign(reasons | dict(part.data_vars)).drop_vars(given, errors="ignore") for part in parts]
    for name, values in reversed([*scanned.items()]):
        key = "shift_order" if name == "order" else name
        rows = (parts[start : start + len(values)] for start in range(0, len(parts), len(values)))
        options = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
        parts = [
            xarray.concat(row, key, combine_attrs="drop_conflicts", **options).assign_coords(
                {key: _labels(values)}
            )
            for row in rows
        ]
    return parts[0]
