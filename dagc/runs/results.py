"""A run, as its user sees it."""

import copy
import functools
import html
from collections.abc import Mapping
from typing import TYPE_CHECKING

from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.arrays.frozen import FrozenDict
from dagc.catalog import CLUSTERS
from dagc.display.tables import Table, concise, wrapped
from dagc.files import PathLike, as_path
from dagc.files.lock import locked
from dagc.model.model import Model
from dagc.records.record import NamedRun, Record
from dagc.records.remarks import remarks
from dagc.records.runfile import read_run, write_run
from dagc.records.sources import Source, from_runs
from dagc.runs import labelled
from dagc.runs.stored import stored_model
from dagc.series.resum import Results
from dagc.series.terms import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_SHOWN = ("log_z", "density", "double_occupancy", "energy", "order_parameter")
_COLUMNS = 4  # that fit a terminal


def _column(terms: Series) -> list[str]:
    """A term that is only rounding error, as where symmetry makes it vanish, is shown as 0."""
    rounding = 1e-9 * abs(terms.mean).max()
    return ["0" if abs(x) <= 3 * error < rounding else concise(x, error) for x, error in zip(*terms)]


def _read_only(series: dict[str, Series]) -> Mapping[str, Series]:
    for terms in series.values():
        terms.mean.flags.writeable = terms.error.flags.writeable = False
    return FrozenDict(series)


class Run:
    """What `dagc.sample` gathered. It is made by that function, or by `dagc.load_run`."""

    def __init__(self, record: Record, name: PathLike = "run") -> None:
        self._record, self._name = record, name

    def __reduce__(self) -> tuple[type, tuple[Record, PathLike]]:
        return type(self), (self._record, self._name)

    @functools.cached_property
    def _source(self) -> Source:
        return from_runs([NamedRun(self._name, self._record)])

    @property
    def series(self) -> Mapping[str, Series]:
        """The terms of each key, as read-only arrays ``mean`` and ``error`` that are indexed by order."""
        return _read_only(self._source.series)

    @property
    def cluster_series(self) -> Mapping[str, Series]:
        """The terms of the linked-cluster expansion, indexed by the number of sites. It is empty if the run
        has no clusters."""
        source = self._source
        clusters = source if source.system.get("expansion") == CLUSTERS else source.clusters
        return _read_only(clusters.series if clusters else {})

    @property
    def axes(self) -> dict[str, dict[str, Array]]:
        """The points along the axes of each array, after the order, by the names of the axes."""
        return {key: axes for key in self.series if (axes := self._source.axes(key))}

    @property
    def model(self) -> Model:
        """The model, with this run's settings as its defaults."""
        return stored_model(self._record, self._name)

    @property
    def status(self) -> str:
        """How the run stands: ``complete``, ``interrupted``, ``failed``, or ``running``."""
        return self._record["status"]

    @property
    def seconds(self) -> float:
        """The time spent on sampling."""
        return self._record["seconds"]

    @property
    def samples(self) -> tuple[int, ...]:
        """The configurations drawn, by order."""
        return tuple(self._record["samples"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the results."""
        return tuple(self._record["warnings"])

    @property
    def diagnostics(self) -> list[dict[str, float | str]]:
        """The diagnostics of each sampled order, as the run's file has them."""
        return copy.deepcopy(self._record["diagnostics"])

    def resum(self, max_order: int | None = None, *, method: str = "auto") -> Results:
        """The sum of each series at ``xi = 1``, as `dagc.resum_files` gives it. At a fixed density, the
        sums are for that density, and ``mu`` is among them.

        Args:
            max_order: leave out the terms after this one.
            method: as for `dagc.resum`.
        """
        last = None if max_order is None else whole_number("max_order", max_order, 0)
        return self._source.by_method(method).resum_all(last=last)

    def plot(
        self, *keys: str, kind: str | None = None, title: str | None = None, method: str = "auto"
    ) -> "Figure":
        """A matplotlib figure of some series; by default, of ``log_z``, or at zero temperature of ``energy``.

        Args:
            keys: such as ``energy``, ``self_energy``, or its entry ``self_energy[0,0,0,0,0].imag``.
            kind: ``series`` for the terms, partial sums and answer, or ``poles``. For an array,
                ``frequency``, ``zone``, ``distance``, ``orbital`` or ``site``; by default the first that it
                has.
            title: by default, the model's parameters.
            method: as for `dagc.resum`.
        """
        from dagc.plots.choice import plot

        return plot([self._source.by_method(method)], list(keys), kind, None, title)

    def to_xarray(self) -> "Dataset":
        """The results as an `xarray.Dataset`, which needs the extra ``xarray``.

        Each key has its sum and ``<key>_error``, with NaN and a ``<key>_reason`` for no answer; and along the
        dimension ``order``, ``<key>_terms`` and ``<key>_terms_error``. The components of momenta and
        distances are the coordinates ``k1``, ``k2``, ``R1`` and so on.
        """
        return labelled.of_run(self._source)

    def save(self, path: PathLike) -> None:
        """Write the run, which can then be loaded, merged or resumed. A file is replaced only when whole."""
        with locked(path, patience=2.0):  # every rank may well save the same run
            write_run(self._record, path)

    def _terms(self) -> Table:
        keys = [key for key in _SHOWN if key in self.series][-_COLUMNS:]
        columns = [[*_column(self.series[key]), None] for key in keys]
        return Table.of(("order", *keys), zip(range(len(self.samples)), *columns))

    def _view(self) -> tuple[str, Table]:
        table = self._terms()
        results = self._source.resum_all(table.headings[1:]).values()
        answers = ["no answer" if r.value is None else concise(r.value, r.error or 0) for r in results]
        title = f"Run of {self.model!r}: {self.status}, {self.seconds:.3g} s"
        return title, table._replace(rows=[*table.rows, ["sum", *answers]])

    def __repr__(self) -> str:
        title, table = self._view()
        return "\n".join(
            [
                wrapped("", title),
                *(wrapped("", text) for text in remarks(self._source)),
                table.text(),
                *(wrapped("warning: ", w) for w in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        title, table = self._view()
        warnings = "".join(f"<p>Warning: {html.escape(text)}</p>" for text in self.warnings)
        said = "".join(f"<p>{html.escape(text)}</p>" for text in remarks(self._source))
        return f"<p>{html.escape(title)}</p>{said}{table.html()}{warnings}"


def load_run(path: PathLike) -> Run:
    """Read a run that `Run.save`, `dagc.sample` or the command line wrote, in any release."""
    return Run(read_run(as_path(path)), path)
