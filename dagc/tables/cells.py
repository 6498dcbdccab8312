"""The lines of a table as cells, and cells as numbers, in the ways that people write them."""

import csv
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from dagc.errors import DagcError

_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
DELIMITERS = ("\t", ";", "|", ",", " ")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": ""})
_DIGITS, _EXPONENT = r"(?:\d[\d.,']*|[.,]\d+)", r"(?:e[-+]?\d{1,4})"
_NUMBER = rf"[-+]?{_DIGITS}{_EXPONENT}?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_FORMS = [
    re.compile(form)
    for form in (
        rf"±?(?P<value>{_NUMBER})",
        rf"(?P<value>{_NUMBER})±(?P<error>{_NUMBER})",
        rf"\((?P<value>{_NUMBER})±(?P<error>{_NUMBER})\)(?P<scale>{_EXPONENT})?",
        rf"(?P<value>[-+]?{_DIGITS})\((?P<last_digits>{_DIGITS})\)(?P<scale>{_EXPONENT})?",
        rf"(?P<value>[-+]?{_DIGITS})(?P<scale>{_EXPONENT})\((?P<last_digits>\d+)\)",
        r"(?P<value>[-+]?\d+)/(?P<denominator>[1-9]\d*)",
    )
]
# What may hold spaces or commas and is still one number. These apply before a line is split.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"(?<=[\d.])``?[\d.]*", ""),  # Mathematica's precision
        (r"(?<=[\d.)])\*\^", "e"),
        (
            r"(?<=[\d.)]) ?(?:[*x\xd7\xb7]|\\times|\\cdot) ?10(?:\^|\*\*)(?:[{(]([-+]?\d+)[})]|([-+]?\d+))",
            r"e\1\2",
        ),
        (r"\bAround\[([^],]+), *([^],]+)\]", r"\1±\2"),
        (r"\+/-|\+-|\\pm\b", "±"),
        (r"(?<=[\w.)])(?:\s*±\s*|([,;|]) *± *\1 *)(?=[\w.])", "±"),
        (r"(?<=\d) (?=\(\d+\))", ""),
        (r"^\s*\{+(.*?)\}+,?\s*$", r"\1"),  # a row of Mathematica's list
    )
]


class Row(NamedTuple):
    """The cells of one line of a table."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The text of a cell, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


def is_comment(line: str) -> bool:
    """Whether a line is a comment."""
    start = line.lstrip().lstrip('"')
    return start.startswith(("#", "%", "!")) and not _SPREADSHEET_ERROR.match(start)


def respelled(line: str) -> str:
    """A line without its remark, or its mark if it is a comment; and with one spelling of errors and
    exponents.
    """
    line = line[:10_000].translate(_PLAIN)
    # A remark needs a space after its mark, which a spreadsheet's #N/A has not.
    line = line.strip(" ").lstrip("#%!") if is_comment(line) else line.partition("# ")[0]
    for pattern, plain in _RESPELLINGS:
        line = pattern.sub(plain, line)
    return line


def split(line: str, delimiter: str) -> list[str]:
    """The cells, without what spreadsheets put around them."""
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def _parts(cell: str) -> dict[str, str] | None:
    cell = re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))", "'", cell.lower().strip("$"))
    cell = re.sub(r"(?<=[\d.)])d(?=[-+]?\d+(?:$|[±()]))", "e", cell)  # Fortran's exponent
    return next((match.groupdict("") for form in _FORMS if (match := form.fullmatch(cell))), None)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with or without an error."""
    return _parts(cell) is not None


def has_error(cell: str) -> bool:
    """Whether a cell holds a number together with its error."""
    return bool({"error", "last_digits"} & set(_parts(cell) or ()))


def decimal_mark(cells: Iterable[tuple[int, str]]) -> str:
    """The mark that some numbers, with their lines, prove to be decimal. ``1,234`` alone proves nothing."""
    proofs: dict[str, tuple[int, str]] = {}
    doubts = []
    for line, cell in cells:
        for part in (_parts(cell) or {}).values():
            marks = re.findall("[.,]", part)
            if marks and not re.fullmatch(_GROUPED % re.escape(marks[-1]), part):
                proofs.setdefault(marks[-1], (line, cell))
            elif "," in marks:
                doubts.append((line, cell))
    if len(proofs) > 1:
        (a, point), (b, comma) = proofs["."], proofs[","]
        raise DagcError(
            f"line {a} has a decimal point ({point}) and line {b} a decimal comma ({comma}); use one of them"
        )
    if doubts and not proofs:
        raise DagcError(
            f"line {doubts[0][0]}: the comma in {doubts[0][1]} may mark decimals or thousands; "
            "write it with a point, or with no mark"
        )
    return next(iter(proofs), ".")


def _float(text: str, mark: str) -> float:
    whole, _, rest = text.partition(mark)
    if re.fullmatch(_GROUPED % "[.,']", whole):
        whole = re.sub("[.,']", "", whole)
    try:
        return float(f"{whole}.{rest}" if mark in text else whole)
    except ValueError:
        return math.inf


def measurement(line: int, cell: str, mark: str) -> tuple[float, float | None]:
    """The value of a cell that `is_number`, and the error if one is written with it."""
    parts = _parts(cell) or {}
    scale = parts.get("scale", "")
    error = None
    value = _float(parts["value"] + scale, mark) / float(parts.get("denominator", 1))
    if digits := parts.get("last_digits"):
        places = 0 if mark in digits else len(parts["value"].partition(mark)[2])
        error = _float(f"{digits}e{int(scale[1:] or 0) - places}", mark)
    elif "error" in parts:
        error = _float(parts["error"] + scale, mark)
    if not abs(value) + abs(error or 0) < 1e100:
        raise DagcError(f"line {line}: {cell!r} is not a number below 1e100")
    return value, error
