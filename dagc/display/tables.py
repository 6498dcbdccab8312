"""Numbers to the digits that their errors support, and columns of them."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

WIDTH = 80


def _last_place(value: float, error: float) -> int:
    return math.floor(math.log10(max(error, 1e-15 * abs(value)))) - 1


def measured(value: float, error: float) -> str:
    """Such as ``1.2346 +- 0.0012``."""
    if not error:
        return f"{value:z.12g}"
    place = _last_place(value, error)
    if -16 <= place <= 0:
        return f"{value:z.{-place}f} +- {error:.{-place}f}"
    digits = max(math.floor(math.log10(abs(value) or error)) - place, 0)
    return f"{value:z.{digits}e} +- {error:.1e}"


def concise(value: float, error: float) -> str:
    """Such as ``1.2346(12)``, in at most 16 characters."""
    if not error or error < 1e-8 * abs(value):
        return f"{value:z.8g}"
    place = _last_place(value, error)
    if -9 <= place <= 0:
        return f"{value:z.{-place}f}({error / 10.0**place:.0f})"
    power = math.floor(math.log10(max(abs(value), error)))
    place = max(place, power - 5)
    return f"{value / 10.0**power:z.{power - place}f}({math.ceil(error / 10.0**place - 0.5) or 1})e{power}"


def wrapped(first: str, text: str) -> str:
    """``text`` after ``first``, and then indented."""
    indent = " " * min(len(first), WIDTH // 3)
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_long_words=False)


class Table(NamedTuple):
    headings: Sequence[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> "Table":
        def cell(x: object) -> str:
            return "-" if x is None else f"{x:,}" if isinstance(x, int) else str(x)

        return cls(headings, [[cell(x) for x in row] for row in rows])

    def text(self) -> str:
        """Never cut to the terminal's width: a shortened number would be a wrong one."""
        widths = [max(map(len, column)) for column in zip(self.headings, *self.rows)]
        return "\n".join(
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for first, *rest in (self.headings, *self.rows)
        )

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        return f"<table>{row('th', self.headings)}{''.join(row('td', cells) for cells in self.rows)}</table>"
