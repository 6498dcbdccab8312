"""The two layouts of a Hamiltonian's file.

A ``_hr.dat`` has a title, the number of orbitals, the number of vectors R, and a degeneracy for each. Then
come rows of R, two orbitals m and n that count from 1, and the real and imaginary parts of ``<m, 0| H |n,
R>``.

A ``_tb.dat`` has the three lattice vectors after its title. Each R stands once, on a line above its elements.
The matrix elements of the position follow, and are not read.
"""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.errors import DagcError
from dagc.model.hoppings import MAX_ORBITALS, check_elements
from dagc.model.wannier.lines import Rows, plain_table, rows_of, words_of

_WHOLE, _POSITIVE = re.compile(r"[-+]?\d{1,9}"), re.compile(r"\+?0*[1-9]\d{0,8}")


class Elements(NamedTuple):
    """What a file lists."""

    orbitals: int
    degeneracies: Integers
    table: Floats  # a row for each element: R, m, n, and its real and imaginary parts
    lines: Integers  # the number of each row's line
    vectors: Floats | None


def _counts(rows: Rows, wanted: int, what: str) -> tuple[list[int], int]:
    """Read at least ``wanted`` positive whole numbers, in whole lines. The number of the last line
    follows."""
    numbers: list[int] = []
    for number, words in rows:
        if not all(map(_POSITIVE.fullmatch, words)):
            seen = f"; there are {len(numbers)} before it" if numbers else ""
            raise DagcError(f"line {number} should have {what}, in positive whole numbers{seen}")
        numbers += map(int, words)
        if len(numbers) >= wanted:
            return numbers, number
    raise DagcError(f"it is cut short: it ends before it has given {what}")


def _count(line: str) -> int | None:
    """The count that stands alone on a line, but for a comment in words."""
    words = words_of(line)
    is_count = (
        words and _POSITIVE.fullmatch(words[0]) and not any(re.match(r"[-+.]?\d", x) for x in words[1:2])
    )
    return int(words[0]) if is_count else None


def _starts(text: list[str]) -> list[tuple[int, int, int]]:
    """The places where the two counts may stand: the line after them, and the counts. The title may be
    missing, or have several lines; one that is a number is a title only if nothing else fits."""
    numbered = [(k, _count(text[k - 1])) for k, _ in rows_of(text[:100], 0)]
    pairs = [
        (k, first, second) for (_, first), (k, second) in itertools.pairwise(numbered) if first and second
    ]
    return pairs[: 1 + bool(numbered and numbered[0][1])]


def _check_counts(orbitals: int, count: int) -> None:
    if orbitals > MAX_ORBITALS:
        raise DagcError(f"it has {orbitals} orbitals, and the limit is {MAX_ORBITALS}")
    check_elements(count, orbitals)


def most_elements(head: list[str]) -> int | None:
    """How many elements the first lines of a file announce. Too many are refused."""
    problems, sizes = [], []
    for _, orbitals, count in _starts(head):
        try:
            _check_counts(orbitals, count)
            sizes.append(count * orbitals**2)
        except DagcError as error:
            problems.append(error)
    if problems and not sizes:
        raise problems[0]
    return max(sizes, default=None)


def _numbers(number: int, words: list[str], wholes: int, what: str) -> list[float]:
    if any("***" in word for word in words):
        raise DagcError(f"line {number} has stars, which Fortran writes for a number too wide for its field")
    try:
        real, imag = map(float, words[wholes:])
        return [*map(int, words[:wholes]), real, imag]
    except (ValueError, OverflowError):
        raise DagcError(
            f"line {number} should have {what}, and a real and an imaginary part; it has {len(words)} "
            "items, and is cut short or mistyped"
        ) from None


def _table(text: list[str], lines: Integers, wholes: int, what: str) -> Floats:
    """The rows on some lines. Each has so many whole numbers, and then two others."""
    chosen = [text[k - 1] for k in lines.tolist()]
    table = plain_table(chosen, wholes + 2)
    if table is None or (table[:, :wholes] % 1).any():
        rows = (
            _numbers(k, words_of(line, (wholes + 2,)), wholes, what)
            for k, line in zip(lines.tolist(), chosen)
        )
        table = np.fromiter(itertools.chain.from_iterable(rows), float).reshape(-1, wholes + 2)
    return table


def _used_lines(text: list[str], first: int) -> Integers:
    """The numbers of the lines with any words. Most end in a digit and have no comment, which is quick to
    see."""
    used = (
        (line[-1:].isdigit() and "#" not in line and "!" not in line) or bool(words_of(line))
        for line in text[first:]
    )
    return first + 1 + np.flatnonzero(np.fromiter(used, bool))


def _in_blocks(text: list[str], lines: Integers, orbitals: int, count: int) -> tuple[Floats, Integers]:
    """The table of a ``_tb.dat`` and its lines."""
    each = orbitals**2 + 1
    blocks = lines[: min(len(lines) // each, count) * each].reshape(-1, each)
    steps = [words_of(text[k - 1], ()) for k in blocks[:, 0]]
    for number, step in zip(blocks[:, 0], steps):
        if len(step) != 3 or not all(map(_WHOLE.fullmatch, step)):
            raise DagcError(
                f"line {number} should have R (three whole numbers), with {orbitals**2} lines after it"
            )
    table = _table(text, blocks[:, 1:].ravel(), 2, "two orbitals")
    if len(blocks) < count:
        raise DagcError(f"it is cut short, or its count is wrong: it ends with {len(blocks)} of {count} R")
    return np.hstack([np.array(steps, float).repeat(each - 1, axis=0), table]), blocks[:, 1:].ravel()


def _vectors(text: list[str]) -> Floats | None:
    """The lattice vectors, if the three lines above the counts have them."""
    try:
        vectors = np.array([words for _, words in rows_of(text, 0, (3,))][-5:-2], float)
    except ValueError:
        return None
    return vectors if vectors.shape == (3, 3) and 1e-9 < abs(np.linalg.det(vectors)) < 1e30 else None


def _elements(text: list[str], first: int, orbitals: int, count: int) -> Elements:
    _check_counts(orbitals, count)
    degeneracies, last = _counts(rows_of(text, first), count, f"the {count} degeneracies")
    vectors = _vectors(text[:first])
    lines = _used_lines(text, last)
    if len(lines) > 1 and (
        len(words_of(text[lines[0] - 1], ())),
        len(words_of(text[lines[1] - 1], (4,))),
    ) == (3, 4):
        table, lines = _in_blocks(text, lines, orbitals, count)
    else:
        while len(lines) and all(
            map(_POSITIVE.fullmatch, words_of(text[lines[0] - 1]))
        ):  # spare degeneracies
            lines = lines[1:]
        table = _table(text, lines[: count * orbitals**2 + 1], 5, "R (three whole numbers), two orbitals")
    return Elements(orbitals, np.array(degeneracies[:count]), table, lines[: len(table)], vectors)


def readings(text: list[str]) -> Iterator[Callable[[], Elements]]:
    """The ways to read a file's lines, the likeliest first."""
    return (functools.partial(_elements, text, *start) for start in _starts(text))
