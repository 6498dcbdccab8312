"""What the commands print with."""

import json
from collections.abc import Iterable, Sequence

from dagc.display.progress import progress
from dagc.display.streams import line, note
from dagc.display.tables import Table, measured

__all__ = ["FAILURE", "as_json", "line", "measured", "note", "progress", "table"]

FAILURE = 2  # the exit code; 1 is the answer "no" of `dagc diff`


def as_json(value: object) -> None:
    line(json.dumps(value, indent=1, allow_nan=False))


def table(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    line(Table.of(headings, rows).text())
