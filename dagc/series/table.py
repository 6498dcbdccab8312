"""A series as a plain table of order, value and optionally error, however it was saved."""

import csv
import math
import re
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.series.resum import MAX_TERMS

_NAMES = {
    "order": ("order", "orders", "n", "k", "m", "i", "power", "degree"),
    "value": ("value", "values", "mean", "coefficient", "coefficients", "coeff", "coef", "term", "an", "cn"),
    "error": (
        "error",
        "errors",
        "err",
        "sigma",
        "std",
        "stderr",
        "stddev",
        "sd",
        "standarderror",
        "uncertainty",
    ),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,']*|[.,]\d+)(e[-+]?\d+)?")
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": ""})


class Row(NamedTuple):
    line: int
    cells: list[str]


def _tidy(cell: str) -> str:
    """Without what spreadsheets put around a number, and with Fortran's exponent as the usual one."""
    cell = cell.strip().removeprefix("=").strip("\"' ").lower()
    cell = re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))", "'", cell)
    return re.sub(r"(?<=[\d.])d(?=[-+]?\d+$)", "e", cell)


def _split(text: str, delimiter: str) -> list[Row]:
    rows = []
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), 1):
        # A remark needs a space after its mark, which a spreadsheet's #N/A has not.
        line = line.strip().lstrip("#%!") if _is_comment(line) else line.partition("# ")[0]
        line = " ".join(line.split()) if delimiter == " " else line
        cells = [
            _tidy(cell)
            for cell in next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
        ]
        rows.append(Row(number, cells))
    return rows


def _is_comment(line: str) -> bool:
    return line.lstrip().lstrip('"').startswith(("#", "%", "!"))


def _roles(cells: list[str]) -> list[str | None]:
    return [_ROLES.get(re.sub(r"\(.*\)|\[.*\]|[^a-z]", "", cell)) for cell in cells]


def _is_data(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _layout(text: str) -> tuple[dict[str, int], list[Row], list[str]]:
    """Which column is which, the rows of data, and the headings of columns that are not used."""
    comments = [_is_comment(line) for line in text.split("\n")]
    choices = [_split(text, delimiter) for delimiter in _DELIMITERS]
    rows = max(choices, key=lambda rows: sum(_is_data(row.cells) and not c for row, c in zip(rows, comments)))
    data = [
        row
        for row, comment in zip(rows, comments)
        if not comment and re.search(r"[^-:=`\s]", "".join(row.cells))
    ]
    first = next((row.line for row in data if _is_data(row.cells)), None)
    if first is None:
        raise DagcError(
            "it has no row with an order and a value; the columns are order, value, and optionally error"
        )
    for line, cells in reversed(rows[: first - 1]):
        roles = _roles(cells)
        if "order" in roles and "value" in roles:
            for role in _NAMES:
                if roles.count(role) > 1:
                    raise DagcError(
                        f"line {line} has two columns that could be the {role}; rename or remove one"
                    )
            unused = [cell for cell, role in zip(cells, roles) if cell and role is None]
            if (
                "error" not in roles
                and len(unused) == 1
                and _third_is_numeric(cells.index(unused[0]), data, line)
            ):
                raise DagcError(
                    f"line {line}: is the column {unused[0]!r} the error? Name it error if so, "
                    "or else remove it"
                )
            columns = {role: k for k, role in enumerate(roles) if role}
            data = [row for row in data if row.line > line and _roles(row.cells) != roles]
            for row in data:
                if any(row.cells[len(cells) :]):
                    raise DagcError(f"line {row.line} has more cells than the headings on line {line}")
            return columns, data, unused
    # With no headings that we know, the columns are taken in their usual order.
    data = [
        row for row in data if row.line >= first or (_NUMBER.fullmatch(row.cells[0]) and len(row.cells) > 1)
    ]
    used = sorted({k for row in data for k, cell in enumerate(row.cells) if cell})
    if len(used) > 3:
        raise DagcError(f"it has {len(used)} columns; head the ones to use order, value and error")
    return dict(zip(_NAMES, used)), data, []


def _third_is_numeric(column: int, data: list[Row], after: int) -> bool:
    cells = [row.cells[column] for row in data if row.line > after and len(row.cells) > column]
    return column > 0 and bool(cells) and all(_NUMBER.fullmatch(cell) for cell in cells)


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    """The mark that the numbers prove to be decimal. ``1,234`` alone proves nothing."""
    proofs: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and not re.fullmatch(_GROUPED % re.escape(marks[-1]), cell):
            proofs.setdefault(marks[-1], (line, cell))
    if len(proofs) > 1:
        (a, point), (b, comma) = proofs["."], proofs[","]
        raise DagcError(
            f"line {a} has a decimal point ({point}) and line {b} a decimal comma ({comma}); use one of them"
        )
    for line, cell in cells:
        if not proofs and "," in cell:
            raise DagcError(
                f"line {line}: the comma in {cell} may mark decimals or thousands; "
                "write it with a point, or with no mark"
            )
    return next(iter(proofs), ".")


def _number(line: int, cell: str, mark: str) -> float:
    whole, _, rest = cell.partition(mark)
    if re.fullmatch(_GROUPED % "[.,']", whole):
        whole = re.sub("[.,']", "", whole)
    try:
        number = float(f"{whole}.{rest}" if mark in cell else whole)
    except ValueError:
        number = math.inf
    if not abs(number) < 1e100:
        raise DagcError(f"line {line}: {cell!r} is not a number below 1e100")
    return number


def _cells(columns: dict[str, int], rows: list[Row]) -> list[tuple[int, dict[str, str]]]:
    picked = [
        (line, {role: cells[k] if k < len(cells) else "" for role, k in columns.items()})
        for line, cells in rows
    ]
    for line, cells in picked:
        for role, cell in cells.items():
            if not _NUMBER.fullmatch(cell) and (cell or role != "error"):
                raise DagcError(
                    f"line {line}: the {role} "
                    f"{f'{cell[:40]!r} is not a finite number' if cell else 'is missing'}"
                )
    return picked


def parse_table(text: str) -> tuple[Array, Array, list[str]]:
    """The terms and errors from order 0, and a note of whatever was assumed."""
    columns, rows, unused = _layout(text)
    picked = _cells(columns, rows)
    mark = _decimal_mark([(line, cell) for line, cells in picked for cell in cells.values()])
    found: dict[int, tuple[float, float]] = {}
    for line, cells in picked:
        order, value, error = (_number(line, cells.get(role) or "0", mark) for role in _NAMES)
        if not order.is_integer() or not 0 <= order < MAX_TERMS:
            raise DagcError(
                f"line {line}: the order must be a whole number from 0 to {MAX_TERMS - 1}, "
                f"not {cells['order']}"
            )
        if order in found:
            raise DagcError(f"line {line}: order {order:.0f} is given twice")
        if error < 0:
            raise DagcError(f"line {line}: the error {cells['error']} is negative")
        found[int(order)] = value, error
    orders, notes = sorted(found), [f"the column {name!r} is not used" for name in unused]
    absent = [order for order in range(orders[-1]) if order not in found]
    later = [order for order in orders if order >= 2]
    if len(set(np.diff(later))) > 1:
        gap = next(order for order in absent if order > later[0])
        raise DagcError(f"order {gap} is missing; give it, with the value 0 if it is zero")
    if absent:
        notes.append(f"orders not in the table are taken as zero: {', '.join(map(str, absent))}")
    blank = [cells["order"] for _, cells in picked if cells.get("error") == ""]
    if blank:
        notes.append(f"orders with no error are taken as exact: {', '.join(blank)}")
    terms, errors = np.array([found.get(order, (0, 0)) for order in range(orders[-1] + 1)], float).T
    return terms, errors, notes
