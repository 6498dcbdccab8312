"""Series as a plain table of orders, values and optionally errors, however it was saved."""

import re

import numpy as np

from dagc.errors import DagcError
from dagc.series.resum import MAX_TERMS
from dagc.series.terms import Series
from dagc.tables import headings
from dagc.tables.cells import (
    Row,
    decimal_mark,
    split,
)
from dagc.tables.headings import Column, Layout
from dagc.tables.text import NOTHING, Text, read_cell

_EMPTY = "it has no row with an order and a value; the columns are order, value, and optionally error"


def _named_headings(text: Text) -> Row | None:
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


def _unknown_headings(text: Text) -> Row | None:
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


def _layout(text: Text) -> tuple[Layout, list[Row], list[str]]:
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


def _by_order(rows: list[Row], column: int, mark: str) -> dict[int, Row]:
    by_order: dict[int, Row] = {}
    for row in rows:
        order, error = read_cell(row, column, "order", mark)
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
    while not alone and orders[1:] and rows[orders[-1]].cell(column.value).lower() in NOTHING:
        orders.pop()  # one of several series may end before the others
    series = Series(*np.zeros((2, orders[-1] + 1)))
    exact = []
    for order in orders:
        row = rows[order]
        series.mean[order], error = read_cell(
            row, column.value, "value" if alone else f"{column.name} value", mark
        )
        if column.error is not None and row.cell(column.error):
            if error is not None:
                raise DagcError(f"line {row.line} gives an error both with the value and in its own column")
            error = read_cell(row, column.error, "error", mark)[0]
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
    layout, rows, notes = _layout(Text(content, _EMPTY))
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
