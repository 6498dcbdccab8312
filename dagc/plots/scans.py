"""Results against the parameters in which some runs differ."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from dagc.arguments.scalars import one_of
from dagc.arrays import Floats
from dagc.errors import DagcError
from dagc.plots.figure import COLORS, panels, plain, style, wrapped_panels
from dagc.plots.names import as_given, curve_labels, describe, name_of, parameters_of, title_of, varying_keys
from dagc.records.record import WORDS, is_ground_state
from dagc.records.sources import Source

Scanned = Mapping[str, Sequence[object]]
"""The keys of a scan with their values, which need not be numbers."""


def plot_scan(
    sources: list[Source],
    keys: list[str],
    against: str | None,
    labels: list[str] | None,
    title: str | None,
    note: Callable[[str], None],
) -> Figure:
    """One curve for each setting of the other parameters that vary."""
    for source in sources:
        if not source.runs:
            raise DagcError(f"{source.name} is a table, which has no parameters; a scan needs runs")
    varying = varying_keys(sources)
    if against is None and len(varying) != 1:
        raise DagcError(f"say what to plot --against; these runs differ in {', '.join(varying) or 'nothing'}")
    known = [key for key in parameters_of(sources[0]) if key not in WORDS]
    against = one_of("parameter", against or varying[0], known)
    if against == "beta" and any(is_ground_state(source.system) for source in sources):
        against = "temperature"
    same = {against, "beta" if against == "temperature" else against}
    curves = defaultdict(list)
    for source in sources:
        values = set(np.ravel(parameters_of(source)[against]).tolist())
        if len(values) > 1:
            raise DagcError(
                f"{source.name} has no single {against} to plot against: it is "
                f"{parameters_of(source)[against]}"
            )
        others = describe(as_given(source), (key for key in varying if key not in same))
        curves[others].append((values.pop(), source))
    with panels(len(keys), title=title_of(sources, title)) as (figure, all_axes):
        for key, axes in zip(keys, all_axes):
            for index, (name, points) in enumerate(zip(curve_labels(list(curves), labels), curves.values())):
                results = []
                for x, source in sorted(points, key=lambda point: point[0]):
                    result = source.resum(source.require_real(key))
                    results.append((x, result.value, result.error))
                    if result.value is None:
                        note(
                            f"{source.name} has no answer for {key}, and is marked by a dotted line: "
                            f"{result.reason}"
                        )
                        axes.axvline(x, color=style(index)["color"], linestyle=":", linewidth=0.8)
                axes.errorbar(*np.array(results, float).T, label=name, **style(index))
            axes.set(xlabel=name_of(against), ylabel=name_of(key))
            if len(curves) > 1 or labels:
                axes.legend()
    return figure


def _answers(sources: list[Source], key: str) -> Floats:
    """The values and the errors of one key, with NaN for no answer."""
    answers = [source.answer(key) for source in sources]
    return np.array([(answer.value, answer.error) for answer in answers], float).T


def _positions(axis: Axis, key: str, values: Sequence[object]) -> Floats:
    """Where the values of a key stand along an axis, which this labels."""
    axis.set_label_text(name_of(key))
    if all(isinstance(x, int | float) and np.isfinite(x) for x in values):
        return np.array(values, float)
    axis.set_ticks(range(len(values)), [plain(value) for value in values])
    return np.arange(len(values), dtype=float)


def plot_values(sources: list[Source], keys: list[str], scanned: Scanned) -> Figure:
    """Curves against the one key of a scan. A dotted line marks a point with no answer."""
    with wrapped_panels(len(keys), 3, title_of(sources, None)) as (figure, all_axes):
        for key, axes in zip(keys, all_axes):
            x = _positions(axes.xaxis, *next(iter(scanned.items())))
            y, bars = _answers(sources, key)
            axes.errorbar(np.sort(x), y[np.argsort(x)], bars[np.argsort(x)], **style(0))
            for missing in x[np.isnan(y)]:
                axes.axvline(missing, color=COLORS[0], linestyle=":", linewidth=0.8)
            axes.set_ylabel(name_of(key))
    return figure


def _edges(centres: Floats) -> Floats:
    """The edges of the cells around some ascending positions."""
    gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.concatenate(
        [centres[:1] - gaps[0] / 2, (centres[1:] + centres[:-1]) / 2, centres[-1:] + gaps[-1] / 2]
    )


def plot_map(sources: list[Source], keys: list[str], scanned: Scanned) -> Figure:
    """Maps over the two keys of a scan. A point with no answer is grey, and has a cross."""
    with wrapped_panels(len(keys), 3, title_of(sources, None)) as (figure, all_axes):
        for key, axes in zip(keys, all_axes):
            x, y = (_positions(axis, *scan) for axis, scan in zip((axes.xaxis, axes.yaxis), scanned.items()))
            grid = _answers(sources, key)[0].reshape(len(x), len(y))
            mesh = axes.pcolormesh(
                _edges(np.sort(x)), _edges(np.sort(y)), grid[np.ix_(x.argsort(), y.argsort())].T
            )
            if np.isnan(grid).any():
                columns, rows = np.nonzero(np.isnan(grid))
                axes.plot(x[columns], y[rows], "kx", label="no answer")
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
            axes.set_facecolor("0.8")
            figure.colorbar(mesh, ax=axes, label=name_of(key))
    return figure
