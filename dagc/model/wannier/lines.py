"""The numbers on the lines of a Fortran program's file, however an editor or a spreadsheet has saved it."""

import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from dagc.arrays import Floats

Rows = Iterator[tuple[int, list[str]]]
"""The number and the words of each line that has any."""

BYTES_FOR_AN_ELEMENT = 400  # in any of these files, even as UTF-16
PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", ";": " ", '"': " ", "d": "e", "D": "e"})
_DECIMAL_COMMA = re.compile(r"(?<![\d,.])([-+]?\d+),(?=\d+(e[-+]?\d+)?(\s|$))", re.IGNORECASE)
# Wannier90 writes an element as (5I5,2F12.6), so a large number touches the one before it.
_FIXED_WIDTHS = re.compile(5 * r"([ \d-]{4}\d)" + 2 * r"([ \d-]{5}\.\d{6})" + r"\s*")
_SIGN_AFTER_DIGIT = re.compile(r"(?<=\d)-(?=\d*\.\d)")


def words_of(line: str, items: Sequence[int] = (7,)) -> list[str]:
    """The words of a line before any comment. If it has one of these counts of ``items`` and no point, its
    commas are decimal ones."""
    if (fields := _FIXED_WIDTHS.fullmatch(line)) and all(len(x.split()) == 1 for x in fields.groups()):
        return [field.strip() for field in fields.groups()]
    text = line.partition("#")[0].partition("!")[0].translate(PLAIN)
    if "," in text and len(text.split()) in items and "." not in text:
        text = _DECIMAL_COMMA.sub(r"\1.", text)
    return _SIGN_AFTER_DIGIT.sub(" -", text).replace(",", " ").split()


def rows_of(lines: Sequence[str], first: int, items: Sequence[int] = (7,)) -> Rows:
    """The lines with any words, after the ``first`` so many."""
    return ((k + 1, words) for k in range(first, len(lines)) if (words := words_of(lines[k], items)))


def plain_table(lines: Sequence[str], columns: int) -> Floats | None:
    """Lines of plain numbers, read at speed; or None if any line needs more care."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape == (len(lines), columns) else None
