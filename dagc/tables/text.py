"""The lines of a table, with the delimiter that suits them."""

import re
from collections.abc import Iterator

from dagc.errors import DagcError
from dagc.tables import headings
from dagc.tables.cells import DELIMITERS, Row, has_error, is_comment, is_number, measurement, respelled, split

NOTHING = ("", "-", "nan", "na", "n/a", "#n/a", "none", "null")
"""The ways to leave a cell empty."""


def _is_data(row: Row) -> bool:
    return sum(map(is_number, row.cells)) >= 2


class Text:
    """A table's lines, split by the delimiter that finds the most rows of numbers."""

    def __init__(self, text: str, if_empty: str) -> None:
        """``if_empty`` is the message for a text with no row of numbers."""
        raw = dict(enumerate(text.split("\n"), 1))
        self.lines = {n: respelled(line) for n, line in raw.items() if re.search(r"[^-:=`|,;\s]", line)}
        self.comments = {n for n in self.lines if is_comment(raw[n])}
        self.delimiter = max(DELIMITERS, key=lambda delimiter: sum(map(_is_data, self._rows(delimiter))))
        rows = self._rows(self.delimiter)
        first = next((row.line for row in rows if _is_data(row)), None)
        if first is None:
            raise DagcError(if_empty)
        # A row that starts with a number is data even if its value is damaged, so that it gets its message.
        self.rows = [row for row in rows if row.line >= first or (is_number(row.cell(0)) and row.cells[1:])]
        self.used = sorted(
            {k for row in self.rows if _is_data(row) for k, cell in enumerate(row.cells) if cell}
        )
        self.inline_errors = any(has_error(cell) for row in self.rows for cell in row.cells)

    def _rows(self, delimiter: str) -> list[Row]:
        rows = (Row(n, split(line, delimiter)) for n, line in self.lines.items() if n not in self.comments)
        return [row for row in rows if any(row.cells)]

    def numeric(self, column: int) -> bool:
        return any(is_number(row.cell(column)) for row in self.rows)

    def counts(self, column: int) -> bool:
        return all(re.fullmatch(r"\d+([.,]0*)?(e\+?\d+)?", row.cell(column).lower()) for row in self.rows[:2])

    def readings(self, line: int) -> Iterator[list[str]]:
        """A line as headings: split as the data are, and in the ways of a line that is typed by hand."""
        whole = self.lines[line]
        for text in (
            re.sub(r"(?i)^\s*(columns?|cols|fields|format)\s*[:=]", "", whole),
            whole.partition(":")[2],
        ):
            text = re.sub(r"(?:^|(?<=\s))\d{1,2}[:.)] ?(?=[^\W\d])| (?=[(\[])", "", text)
            spaced = re.sub(r"\s\s+", "\t", text.strip())
            for cells in (split(text, self.delimiter), *(split(spaced, mark) for mark in DELIMITERS)):
                names = [re.sub(r"(?<=.)±.*", "", cell) for cell in cells]
                yield names
                if self.inline_errors:  # "value error" may head "1.2 +- 0.1"
                    yield [name for name in names if headings.error_of(name, names) is None]

    def fits(self, names: list[str]) -> bool:
        """Whether each column has a heading, and any more are of errors or of empty cells."""
        width = self.used[-1] + 1
        spare = [name for name in names[width:] if name and headings.error_of(name, names) is None]
        return len(names) >= width and (not spare or len(names) <= max(len(row.cells) for row in self.rows))


def read_cell(row: Row, column: int, what: str, mark: str) -> tuple[float, float | None]:
    """The number in a cell, with any error that is written with it. A message calls it ``what``."""
    cell = row.cell(column)
    if not is_number(cell):
        problem = f"{cell[:40].lower()!r} is not a finite number" if cell else "is missing"
        raise DagcError(f"line {row.line}: the {what} {problem}")
    return measurement(row.line, cell, mark)
