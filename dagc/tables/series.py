"""Series as a plain table of orders, values and optionally errors, however it was saved."""

import re
from collections.abc import Iterator

import numpy as np

from dagc.errors import DagcError
from dagc.series.resum import MAX_TERMS
from dagc.series.terms import Series
from dagc.tables import headings
from dagc.tables.cells import (
    DELIMITERS,
    Row,
    decimal_mark,
    has_error,
    is_comment,
    is_number,
    measurement,
    respelled,
    split,
)
from dagc.tables.headings import Column, Layout

_NOTHING = ("", "-", "nan", "na", "n/a", "#n/a", "none", "null")


def _is_data(row: Row) -> bool:
    return sum(map(is_number, row.cells)) >= 2


class _Text:
    """A table's lines, split by the delimiter that finds the most rows of numbers."""

    def __init__(self, text: str) -> None:
        raw = dict(enumerate(text.split("\n"), 1))
        self.lines = {n: respelled(line) for n, line in raw.items() if re.search(r"[^-:=`|,;\s]", line)}
        self.comments = {n for n in self.lines if is_comment(raw[n])}
        self.delimiter = max(DELIMITERS, key=lambda delimiter: sum(map(_is_data, self._rows(delimiter))))
        rows = self._rows(self.delimiter)
        first = next((row.line for row in rows if _is_data(row)), None)
        if first is None:
            raise DagcError(
                "it has no row with an order and a value; the columns are order, value, and optionally error"
            )
        # A row that starts with an order is data even if its value is damaged, so that it gets its message.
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


def _named_headings(text: _Text) -> Row | None:
    """The nearest line above the data that says which column is the order."""
    for line in reversed([n for n in text.lines if n < text.rows[0].line]):
        for names in text.readings(line):
            order = headings.order_column(names)
            if order is None:
                continue
            if text.fits(names) and text.counts(order):
                return Row(line, names)
        names = split(text.lines[line], text.delimiter)
        sure = headings.order_column(names) is not None and any(map(headings.is_value, names))
        if sure and line not in text.comments:
            return Row(line, names)  # the rows that do not fit it get their message
    return None


def _unknown_headings(text: _Text) -> Row | None:
    """The line just above the data, if it has a word for each column and does not read as a title."""
    line = max((n for n in text.lines if n < text.rows[0].line), default=None)
    if line is None:
        return None
    for names in text.readings(line):
        words = [names[k] for k in text.used if k < len(names)]
        if not text.fits(names) or not all(words[1:]) or any(word[:1].isdigit() for word in words):
            continue
        cells = text.delimiter != " " and text.delimiter in text.lines[line] and line not in text.comments
        if cells or len(words[0]) <= 2 or any(headings.error_of(word, words) is not None for word in words):
            return Row(line, names)
    return None


def _layout(text: _Text) -> tuple[Layout, list[Row], list[str]]:
    """Which column is which, the rows of data, and a note if that was a guess."""
    heading_row = _named_headings(text) or _unknown_headings(text)
    if heading_row is None:
        layout = headings.by_position(text.used, text.inline_errors)
        titled = min(text.lines) < text.rows[0].line and layout.series[0].error is not None
        return (
            layout,
            text.rows,
            ["the columns have no headings, and are taken as order, value and error"] * titled,
        )
    line, names = heading_row
    rows = [row for row in text.rows if row.line > line and row.cells != names]
    for row in rows:
        if any(row.cells[len(names) :]):
            raise DagcError(f"line {row.line} has more cells than the headings on line {line}")
    columns = range(len(names))
    negative = [any(re.match(r"-[.,]?\d", row.cell(k)) for row in rows) for k in columns]
    layout = headings.by_headings(line, names, [text.numeric(k) for k in columns], negative)
    return layout, rows, layout.notes


def _read(row: Row, column: int, what: str, mark: str) -> tuple[float, float | None]:
    cell = row.cell(column)
    if not is_number(cell):
        problem = f"{cell[:40].lower()!r} is not a finite number" if cell else "is missing"
        raise DagcError(f"line {row.line}: the {what} {problem}")
    return measurement(row.line, cell, mark)


def _by_order(rows: list[Row], column: int, mark: str) -> dict[int, Row]:
    by_order: dict[int, Row] = {}
    for row in rows:
        order, error = _read(row, column, "order", mark)
        if not order.is_integer() or not 0 <= order < MAX_TERMS or error is not None:
            raise DagcError(
                f"line {row.line}: the order must be a whole number from 0 to {MAX_TERMS - 1}, "
                f"not {row.cell(column)}"
            )
        if order in by_order:
            raise DagcError(f"line {row.line}: order {order:.0f} is given twice")
        by_order[int(order)] = row
    return dict(sorted(by_order.items()))


def _skipped(orders: list[int]) -> list[int]:
    """The orders that a table leaves out. From order 2 on they must follow a pattern, as symmetry's do."""
    absent = [order for order in range(orders[-1]) if order not in orders]
    later = [order for order in orders if order >= 2]
    if len(set(np.diff(later))) > 1:
        gap = next(order for order in absent if order > later[0])
        raise DagcError(f"order {gap} is missing; give it, with the value 0 if it is zero")
    return absent


def _series(rows: dict[int, Row], column: Column, mark: str, alone: bool) -> tuple[Series, list[str]]:
    orders = list(rows)
    while not alone and orders[1:] and rows[orders[-1]].cell(column.value).lower() in _NOTHING:
        orders.pop()  # one of several series may end before the others
    series = Series(*np.zeros((2, orders[-1] + 1)))
    exact = []
    for order in orders:
        row = rows[order]
        series.mean[order], error = _read(
            row, column.value, "value" if alone else f"{column.name} value", mark
        )
        if column.error is not None and row.cell(column.error):
            if error is not None:
                raise DagcError(f"line {row.line} gives an error both with the value and in its own column")
            error = _read(row, column.error, "error", mark)[0]
        if error is None:
            exact.append(order)
        elif error < 0:
            raise DagcError(f"line {row.line}: the error {error:g} is negative")
        series.error[order] = error or 0
    if len(exact) == len(orders) and column.error is None:
        return series, (
            [f"no column is named as the error of {column.name!r}, so it is taken as exact"]
            if not alone
            else []
        )
    whose = "" if alone else f" of {column.name!r}"
    return series, (
        [f"orders{whose} with no error are taken as exact: {', '.join(map(str, exact))}"] if exact else []
    )


def parse_table(content: str) -> tuple[dict[str, Series], list[str]]:
    """The series from order 0 by their headings, or a lone one as ``series``; and whatever was assumed."""
    layout, rows, notes = _layout(_Text(content))
    columns = [layout.order, *(k for one in layout.series for k in (one.value, one.error) if k is not None)]
    mark = decimal_mark((row.line, row.cell(k)) for row in rows for k in columns)
    by_order = _by_order(rows, layout.order, mark)
    alone = len(layout.series) == 1
    series = {}
    if absent := _skipped(list(by_order)):
        notes.append(f"orders not in the table are taken as zero: {', '.join(map(str, absent))}")
    for column in layout.series:
        series["series" if alone else column.name], own = _series(by_order, column, mark, alone)
        notes += own
    return series, notes
