"""Pictures of resummed arrays: against frequency, over the Brillouin zone, against distance, by orbital."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dagc.arrays import Array
from dagc.display.entries import entry_label
from dagc.plots.figure import plain, style, whole_ticks, wrapped_panels
from dagc.plots.names import curve_labels, name_of, title_of
from dagc.plots.zone import draw_zone, reciprocal
from dagc.records.sources import Source
from dagc.records.stored_model import lattice_vectors, path_of

AXIS_OF = {
    "frequency": "frequency",
    "zone": "momentum",
    "distance": "distance",
    "orbital": "orbital",
    "site": "site",
}
_MOST_CURVES, _MOST_MAPS = 6, 4


class Curve(NamedTuple):
    """One curve of a picture of an array."""

    label: str
    value: Array
    error: Array


def _curves(source: Source, key: str, along: str, most: int) -> list[Curve]:
    """Those that differ, the diagonal in the orbitals first. Over the zone, only the first frequency."""
    axes = source.axes(key)
    result = source.resum(key)
    others = {name: points for name, points in axes.items() if name != along}
    value, error = (np.moveaxis(x, list(axes).index(along), -1) for x in (result.value, result.error))

    def places() -> Iterator[tuple[int, ...]]:
        for diagonal, index in itertools.product((True, False), np.ndindex(value.shape[:-1])):
            named = dict(zip(others, index))
            if (named.get("a") == named.get("b")) == diagonal and not named.get("frequency"):
                yield index

    distinct: dict[bytes, tuple[int, ...]] = {}
    for index in places():
        distinct.setdefault(value[index].tobytes(), index)
    chosen = list(distinct.values())
    if along == "frequency" and len(chosen) > most:
        diagonal = [index for index in chosen if index[-1] == index[-2]]
        chosen = [diagonal[k] for k in np.unique(np.linspace(0, len(diagonal) - 1, most).astype(int))]
    return [Curve(entry_label(others, index), value[index], error[index]) for index in chosen[:most]]


def _positions(axes: Axes, source: Source, along: str, points: Array) -> Array:
    """Along the horizontal axis, which this labels."""
    if along == "frequency":
        axes.set_xlabel(r"$\omega_j = (2j + 1)\pi / \beta$")
    elif along in ("orbital", "site"):
        whole_ticks(axes, along)
    elif along == "distance":
        axes.set_xlabel("distance between the cells")
        vectors = lattice_vectors(source.record)
        return np.linalg.norm(points if vectors is None else points @ vectors[: points.shape[1]], axis=1)
    elif corners := path_of(source.record):
        steps = np.diff(points, axis=0) @ reciprocal(lattice_vectors(source.record))[: points.shape[1]]
        lengths = np.append(0, np.linalg.norm(steps, axis=1).cumsum())
        axes.set_xticks(
            [lengths[k] for k, _ in corners], [name.replace("G", r"$\Gamma$") for _, name in corners]
        )
        axes.grid(axis="x", color="0.85")
        return lengths
    elif points.shape[1] == 1:
        axes.set_xlabel("k, in units of the reciprocal vector")
        return points[:, 0]
    else:
        ticks = np.unique(np.linspace(0, len(points) - 1, 9).astype(int))
        axes.set_xticks(
            ticks, [",".join(f"{k:.3g}" for k in points[t]) for t in ticks], fontsize=7, rotation=30
        )
        axes.set_xlabel("k, in units of the reciprocal vectors")
        return np.arange(len(points))
    return points


def _parts(source: Source, key: str) -> list[tuple[str, str]]:
    """Those worth a panel, with their labels."""
    if "frequency" in source.axes(key):
        return [("real", f"Re {name_of(key)}"), ("imag", f"Im {name_of(key)}")]
    between_orbitals = np.iscomplexobj(source.series[key].mean) and source.series[key].mean.shape[-1] > 1
    return [("real", "Re " * between_orbitals + name_of(key))]


def _maps(source: Source, keys: list[str], title: str) -> Figure:
    """The plane of the first two axes. Entries with no answer are grey."""
    size = source.system["size"]
    momenta = source.axes(keys[0])["momentum"]
    shown = [
        (curve, part)
        for key in keys
        for curve in _curves(source, key, "momentum", _MOST_MAPS)
        for part in _parts(source, key)
    ]
    plane = np.flatnonzero(~momenta[:, 2:].any(axis=1))
    vectors = lattice_vectors(source.record)
    with wrapped_panels(len(shown), 2, title, 4.2, 3.6) as (figure, all_axes):
        for axes, (curve, (part, label)) in zip(all_axes, shown):
            grid = np.full(size[:2], np.nan)
            grid[tuple((np.rint(momenta[plane, :2] * size[:2]).astype(int) % size[:2]).T)] = getattr(
                curve.value[plane], part
            )
            if vectors is not None and not np.array_equal(vectors, np.eye(3)):
                mesh = draw_zone(axes, grid, vectors)
            else:
                x, y = (np.arange(side + 1) / side for side in size[:2])
                mesh = axes.pcolormesh(
                    x, y, np.pad(grid, (0, 1), "wrap").T, shading="nearest", rasterized=True
                )
                axes.set(xlabel="$k_1$", ylabel="$k_2$", facecolor="0.8")
            axes.set(aspect="equal", title=curve.label)
            figure.colorbar(mesh, ax=axes, label=label)
    return figure


def plot_array(
    sources: list[Source], keys: list[str], kind: str, labels: list[str] | None, title: str | None
) -> Figure:
    """Draw the resummed entries of an array, against one of its axes."""
    along = AXIS_OF[kind]
    first = sources[0]
    for source, key in itertools.product(sources, keys):
        source.terms(key)  # or it is refused
    size = first.system["size"]
    points = first.axes(keys[0])[along]
    if (
        kind == "zone"
        and not (sources[1:] or path_of(first.record))
        and len(size) > 1
        and min(size[:2]) > 1
        and len(points) >= np.prod(size)
    ):
        return _maps(first, keys, title_of(sources, title))
    names = curve_labels([plain(source.name) * bool(sources[1:]) for source in sources], labels)
    shown = [(key, *part) for key in keys for part in _parts(first, key)]
    with wrapped_panels(len(shown), 2, title_of(sources, title)) as (figure, all_axes):
        for axes, (key, part, label) in zip(all_axes, shown):
            styles = map(style, itertools.count())
            for source, name in zip(sources, names):
                x = _positions(axes, source, along, source.axes(key)[along])
                for curve, look in zip(_curves(source, key, along, _MOST_CURVES), styles):
                    y, bars = (getattr(array, part)[np.argsort(x, kind="stable")] for array in curve[1:])
                    missing = f"{np.isnan(y).sum()} with no answer" if np.isnan(y).any() else ""
                    legend = ", ".join(filter(None, (name, curve.label, missing)))
                    axes.errorbar(
                        np.sort(x), y, bars, label=legend, linestyle="" if along == "orbital" else "-", **look
                    )
            axes.set_ylabel(label)
            if axes.get_legend_handles_labels()[1]:
                axes.legend()
    return figure
