"""What the runs of a scan come to: a table, a picture, or a dataset."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dagc.display.tables import Table, concise
from dagc.records.sources import Answer, Source
from dagc.runs import labelled
from dagc.runs.export import write_csv
from dagc.runs.results import Run
from dagc.series.entries import is_array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_SHOWN = ("density", "energy", "double_occupancy", "order_parameter", "entropy")
_DRAWN = (*_SHOWN, "log_z", "compressibility")


class Scan(list[Run]):
    """The runs that `dagc.scan` made, as a list. Of two keys, the second varies fastest."""

    def __init__(self, runs: Iterable[Run], scanned: Mapping[str, Sequence[object]]) -> None:
        super().__init__(runs)
        self._scanned = dict(scanned)

    def to_xarray(self) -> "Dataset":
        """What `Run.to_xarray` gives, with a dimension in front for each key that was scanned, and with
        each run's ``warnings``. A scan over ``order`` has the dimension ``shift_order``."""
        return labelled.of_scan([run._source for run in self], self._scanned)

    def plot(self, *keys: str) -> "Figure":
        """A matplotlib figure of some results, or of the usual ones: curves against one key, or maps over
        two. Points with no answer are marked."""
        from dagc.plots.scans import plot_map, plot_values

        sources = [run._source for run in self]
        draw = plot_values if len(self._scanned) == 1 else plot_map
        return draw(sources, sources[0].checked(keys) or self._results(_DRAWN), self._scanned)

    def _results(self, wanted: Sequence[str] | None = None) -> list[str]:
        """The keys that are single numbers, but for those that are given. Any mu that was sought is first."""
        sources = [run._source for run in self]
        every = [
            key
            for source in sources
            for key in source.keys
            if key not in source.series or not is_array(source.series[key])
        ]
        potentials = [key for source in sources for key in source.potentials]
        fixed = {*self._scanned, *(["density"] if potentials else [])}
        return [
            key
            for key in dict.fromkeys([*potentials, *(wanted or every)])
            if key in every and key not in fixed
        ]

    def _points(self) -> Iterable[tuple[tuple[object, ...], Source]]:
        return zip(itertools.product(*self._scanned.values()), (run._source for run in self))

    def _table(self, keys: list[str]) -> Table:
        """The results for some keys, or for the usual ones, as a table to print."""
        keys = keys or self._results(_SHOWN)

        def shown(answer: Answer) -> str:
            return "no answer" if answer.value is None else concise(answer.value, answer.error or 0)

        rows = (
            [*map(str, point), *(shown(source.answer(key)) for key in keys)]
            for point, source in self._points()
        )
        return Table.of((*self._scanned, *keys), rows)

    def _write(self, folder: Path, keys: list[str]) -> None:
        """Write ``scan.csv`` with every single number and ``keys``, and ``scan.png`` with those keys if there
        are any."""
        from dagc.plots.figure import save_picture

        figure = self.plot(*keys)
        columns = list(dict.fromkeys(self._results() + keys))
        numbers = [key + end for key in columns for end in ("", "_error")]
        rows: list[list[object]] = [
            [*self._scanned, *numbers, "warnings", *(f"{key}_reason" for key in columns)]
        ]
        for point, source in self._points():
            answers = [source.answer(key) for key in columns]
            sums = [x for answer in answers for x in (answer.value, answer.error)]
            rows.append([*point, *sums, " | ".join(source.notes), *(answer.reason for answer in answers)])
        write_csv(folder / "scan.csv", rows)
        save_picture(figure, folder / "scan.png")
