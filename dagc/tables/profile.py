"""A measured profile of a trapped gas, as a table, however it was saved."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.errors import DagcError
from dagc.tables import headings
from dagc.tables.cells import Row, decimal_mark
from dagc.tables.text import NOTHING, Text, read_cell

_COLUMNS = "the columns are potential or radius, density or parity, error, and perhaps sites"
_WORDS = {
    "sites": "sites site nsites pixels count counts multiplicity",
    "parity": "parity odd singles ndet",
    "density": "density dens filling n rho \u03c1 dichte densite densidad",
    "potential": "potential pot v trap vtrap potentiel",
    "radius": "radius r distance",
}
"""The words of each column's heading. Of two that a heading has, the earlier counts."""


class Profile(NamedTuple):
    """The columns of a profile, by the names above and ``error``; and whatever was assumed."""

    columns: dict[str, Floats]
    notes: list[str]


def _meaning(heading: str, others: list[str]) -> str | None:
    plain = "".join(c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c))
    bare = re.sub(r"\(.*\)|\[.*\]", "", plain).lower()
    words = {*re.findall(r"[^\W\d_]+", bare), re.sub(r"[\W\d_]", "", bare)}
    if "chemical" in words:  # which falls where the trap's potential rises
        return None
    if headings.error_of(heading, others) is not None:
        return "error"
    if "per" in words:
        words -= {"site"}
    return next((name for name, known in _WORDS.items() if words & set(known.split())), None)


def _by_headings(text: Text) -> tuple[int, list[str], list[str | None]] | None:
    """The nearest line above the data that names a place and a measurement; its cells, and their meanings."""
    for line in reversed([n for n in text.lines if n < text.rows[0].line]):
        for names in text.readings(line):
            meanings = [_meaning(name, names) for name in names]
            if (
                text.fits(names)
                and {"potential", "radius"} & {*meanings}
                and {"density", "parity"} & {*meanings}
            ):
                return line, names, meanings
    return None


def _layout(text: Text) -> tuple[dict[str, int], list[Row], list[str]]:
    """The place of each column, the rows of data, and some notes."""
    if (heading := _by_headings(text)) is None:
        usual = ["potential", "density", *["error"] * (not text.inline_errors), "sites"]
        above = [text.lines[n] for n in text.lines if n < text.rows[0].line and n not in text.comments]
        if len(text.used) > len(usual) or (
            above and text.delimiter != " " and text.delimiter in above[-1].strip(text.delimiter + " ")
        ):
            raise DagcError(f"its headings are missing or not understood; {_COLUMNS}")
        places = dict(zip(usual, text.used))
        return places, text.rows, [f"the columns have no headings, and are taken as {', '.join(places)}"]
    line, names, meanings = heading
    rows = [row for row in text.rows if row.line > line and row.cells != names]
    for row in rows:
        if any(row.cells[len(names) :]):
            raise DagcError(f"line {row.line} has more cells than the headings on line {line}")
    for group in (["density", "parity"], ["potential"], ["radius"], ["error"], ["sites"]):
        if len(rivals := [name for name, meaning in zip(names, meanings) if meaning in group]) > 1:
            raise DagcError(f"line {line} has both {rivals[0]!r} and {rivals[1]!r}; keep one of them")
    places = {meaning: k for k, meaning in enumerate(meanings) if meaning}
    if "error" in places and re.search(r"%|percent|\brel", names[places["error"]].lower().replace("_", " ")):
        raise DagcError(f"line {line}: {names[places['error']]!r} is a relative error; give the absolute one")
    return (
        places,
        rows,
        [f"the column {x!r} is not used" for x, meaning in zip(names, meanings) if x and not meaning],
    )


def parse_profile(content: str) -> Profile:
    """Read the text of a table. A row whose measurement is left empty is skipped."""
    text = Text(content, f"it has no row of numbers; {_COLUMNS}")
    places, rows, notes = _layout(text)
    measured = "parity" if "parity" in places else "density"
    mark = decimal_mark((row.line, row.cell(k)) for row in rows for k in places.values())
    if empty := {row.line for row in rows if row.cell(places[measured]).lower() in NOTHING}:
        notes.append(f"lines with no {measured} are left out: {', '.join(map(str, sorted(empty)))}")
    filled = [row for row in rows if row.line not in empty]
    cells = {name: [read_cell(row, k, name, mark) for row in filled] for name, k in places.items()}
    columns = {name: np.array([value for value, _ in pairs]) for name, pairs in cells.items()}
    inline = [error for _, error in cells[measured]]
    if "error" not in columns:
        if None in inline:
            raise DagcError(
                f"the {measured} has no errors, which the fit needs; add a column that is headed error"
            )
        columns["error"] = np.array(inline, float)
    elif any(error is not None for error in inline):
        raise DagcError(f"the {measured} has its errors both with its values and in their own column")
    return Profile(columns, notes)
