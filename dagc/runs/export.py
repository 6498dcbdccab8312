"""A run's terms and sums for other programs, with every axis labelled."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.errors import MissingExtraError
from dagc.files import PathLike
from dagc.files.access import writing
from dagc.records.record import LABELLED
from dagc.records.rivals import competes
from dagc.records.sources import Source
from dagc.runs.labelled import PREFIX, attributes, coordinates
from dagc.series.entries import value_and_error

FORMATS = ("csv", "hdf5")
_ORDER_OF_AXES = (
    "flavor",
    "momentum",
    "frequency",
    "distance",
    "orbital",
    "site",
    "direction",
    "particles",
    "a",
    "b",
)


def _cell(value: object) -> object:
    """A value as a cell. Text that starts like a formula is quoted, or a spreadsheet would run it."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: PathLike, rows: Iterable[Iterable[object]]) -> None:
    """Write rows as CSV, atomically. NaN becomes an empty cell, and text is never read as a formula."""
    with writing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        text.detach()


def _rows(source: Source) -> Iterator[list[object]]:
    """One for each number. The order of a resummed one is ``sum``."""
    every = {name: points for key in source.series for name, points in source.axes(key).items()}
    columns = {
        name: [f"{PREFIX[name]}{k + 1}" for k in range(every[name].shape[1])] if name in PREFIX else [name]
        for name in _ORDER_OF_AXES
        if name in every
    }
    labels = list(itertools.chain(*columns.values()))
    imaginary = any(np.iscomplexobj(series.mean) for series in source.series.values())
    yield ["key", "order", *labels, "value", "error", *["value_imag", "error_imag"] * imaginary]
    for key in source.keys:
        axes = source.axes(key)
        choices = [
            axes[name].reshape(-1, len(headings)).tolist() if name in axes else [[""] * len(headings)]
            for name, headings in columns.items()
        ]
        places = [list(itertools.chain(*place)) for place in itertools.product(*choices)]
        terms = enumerate(zip(*source.series[key])) if key in source.series else ()
        for order, (value, error) in (*terms, ("sum", value_and_error(source.resum(key)))):
            parts = [value.real, error.real, *([value.imag, error.imag] if np.iscomplexobj(value) else [])]
            blanks = [""] * (2 + 2 * imaginary - len(parts))
            for place, numbers in zip(places, np.stack(parts, axis=-1).reshape(len(places), -1).tolist()):
                yield [key, order, *place, *numbers, *blanks]


def _shared_scale(file: Any, axis: str, points: Array) -> Any:
    """The points of an axis under ``axes/``. Vectors have netCDF's marks of a coordinate with two
    dimensions."""
    if f"axes/{axis}" not in file:
        scale = file.create_dataset(f"axes/{axis}", data=points)
        number = np.int32(LABELLED.index(axis))
        scale.make_scale(axis)
        scale.attrs["_Netcdf4Dimid"] = number
        if points.ndim > 1:
            components = file.require_dataset(
                "axes/component", points.shape[1:], int, data=range(points.shape[1])
            )
            components.make_scale("component")
            components.attrs["_Netcdf4Dimid"] = np.int32(len(LABELLED))
            scale.attrs["_Netcdf4Coordinates"] = np.array([number, len(LABELLED)], np.int32)
    return file[f"axes/{axis}"]


def _store(file: Any, name: str, arrays: dict[str, Array], axes: dict[str, Array]) -> None:
    """A group that netCDF's readers can open. Of a dimension's scales they take the last, which is the
    group's own."""
    group = file.create_group(name)
    named = coordinates(axes)
    for coordinate, (axis, points) in named.items():
        dataset = group.create_dataset(coordinate, data=points)
        if coordinate == axis:
            dataset.make_scale(axis)
        else:
            dataset.dims[0].attach_scale(group[axis])
    for label, values in arrays.items():
        data = group.create_dataset(label, data=values)
        data.attrs["axes"] = list(axes)
        if components := [coordinate for coordinate in named if coordinate not in axes]:
            data.attrs["coordinates"] = " ".join(components)
        for side, (axis, points) in zip(data.dims, axes.items()):
            side.label = axis
            if axis in LABELLED:
                side.attach_scale(_shared_scale(file, axis, points))
            side.attach_scale(group[axis])


def _write_hdf5(source: Source, path: PathLike) -> None:
    try:
        import h5py
    except ImportError:
        raise MissingExtraError.of("--format hdf5", "h5py", "hdf5") from None

    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(attributes(source))
        for key in source.keys:
            axes = source.axes(key)
            result = source.resum(key)
            _store(file, f"resummed/{key}", dict(zip(("value", "error"), value_and_error(result))), axes)
            if result.reason:
                file[f"resummed/{key}"].attrs["reason"] = result.reason
            file[f"resummed/{key}"].attrs["expansion"] = result.expansion
            clusters = source.clusters.series if source.clusters and competes(source.record) else {}
            for name, series in (("series", source.series), ("cluster_series", clusters)):
                if terms := series.get(key):
                    orders = np.arange(len(terms.mean))
                    _store(file, f"{name}/{key}", terms._asdict(), {"order": orders, **axes})
    with writing(path) as target:
        target.write(image.getbuffer())


def export(source: Source, format: str, path: PathLike) -> None:
    """Write a source's terms and sums in one of the `FORMATS`."""
    if format == "csv":
        write_csv(path, _rows(source))
    else:
        _write_hdf5(source, path)
