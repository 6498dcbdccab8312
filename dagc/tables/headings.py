"""Which column of a table is which, by its heading."""

import re
import unicodedata
from typing import NamedTuple

from dagc.errors import DagcError


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ORDERS = _words("order orders ord power degree ordnung ordre orden ordine ordem")
_INDICES = _words("n k m i")  # the order, if no column is called so; n may also be a density
_VALUES = _words("value values mean coefficient coefficients coeff coef term an cn")
_ERRORS = _words(
    "error errors err errorbar sigma sig std stderr stddev stdev sd se sem standarderror deviation"
    " uncertainty unc fehler unsicherheit erreur incertitude errore incertezza erro incertidumbre fout"
    " \u03c3 \u043e\u0448\u0438\u0431\u043a\u0430 \u8bef\u5dee \u8aa4\u5dee"
)
_QUALIFIERS = _words("standard stat statistical mc bar bars abs absolute dev of the in on")
# These name an error, or else a self-energy, a conductivity or a gap.
_EITHER = _words("sigma sig se delta \u03c3 \u03b4")
_PARTS = _words("re im real imag imaginary part")
_PROPAGATOR = re.compile(r"(re|im|real|imag)?(gf?|greens?(function)?)(0|loc|w|iw|k|re|im|real|imag)?")
_BOOKKEEPING = _words("samples nsamples seconds time walltime cputime count steps index unnamed")


class Column(NamedTuple):
    """One series: its heading, and where its values and errors stand."""

    name: str
    value: int
    error: int | None = None


class Layout(NamedTuple):
    """Which column of a table holds the order, and which hold each series."""

    order: int
    series: list[Column]
    notes: list[str]  # of what was assumed


def _word(heading: str) -> str:
    """A heading without units, digits, letter case or punctuation."""
    return re.sub(r"\(.*\)|\[.*\]|[\W\d_]", "", unicodedata.normalize("NFKC", heading).lower())


def _symbol(heading: str) -> str:
    """A heading as `_word` gives it, but with its digits, so that ``n1`` is not ``n2``."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.lower())


def _split(heading: str) -> list[str]:
    """The words of a heading in lower case, whether spaces, punctuation or capitals part them."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def is_value(heading: str) -> bool:
    """Whether a heading is a general word for values, such as ``mean``."""
    return _word(heading) in _VALUES


def order_column(headings: list[str]) -> int | None:
    """The column whose heading names the order, or None."""
    for names in (_ORDERS, _INDICES):
        for k, heading in enumerate(headings):
            if (
                _word(heading) in names
                or _word(re.sub(r"\s+\w\s*$|^\w+[\s_]+", "", heading)) in names & _ORDERS
            ):
                return k
    return None


def error_of(heading: str, others: list[str]) -> str | None:
    """What a heading says that its column is the error of, which may be nothing; or None if it names no
    error.
    """
    words = _split(heading)
    known = {_symbol(other) for other in others if other != heading}
    joined = "".join(words)
    if words[:1] == ["d"] and joined[1:] in known - {""}:  # dSigma, beside Sigma
        return joined[1:]
    if (
        heading.strip() == "±"
        or _word(heading) in _ERRORS | {"delta", "\u03b4"}
        or _ERRORS.intersection(words)
    ):
        # In Sigma_err, it is err that makes the error, and Sigma is what it is the error of.
        markers = _ERRORS - _EITHER if (_ERRORS - _EITHER).intersection(words) else _EITHER
        return "".join(word for word in words if word not in markers | _QUALIFIERS)
    if match := re.fullmatch(r"(.+?)err(?:or)?|(?:err(?:or)?|sigma|delta|[\u03b4\u03c3])(.+)", joined):
        return match[1] or match[2]
    # dE; but DO is a double occupancy, and a derivative or a density starts with d too.
    if joined[:1] == "d" and (
        joined[1:] in known - {""} or (len(joined) == 2 and joined[1] not in "o0123456789")
    ):
        return joined[1:]
    return None


def _owner(column: int, subject: str, values: dict[int, str]) -> int | None:
    """The column of values that an error belongs to: the one it names, or else its left neighbour."""
    for matches in (str.__eq__, str.startswith):
        named = [k for k, name in values.items() if subject and matches(_symbol(name), subject)]
        if len(named) == 1:
            return named[0]
    return column - 1 if column - 1 in values else next(iter(values)) if len(values) == 1 else None


def _may_be_a_series(heading: str, subject: str, values: dict[int, str]) -> bool:
    """Whether a heading such as ``Sigma`` or ``Im Sigma`` reads as an error only by a word of two
    meanings."""
    if not subject:
        return _word(heading) in _EITHER
    names_a_column = any(_symbol(name).startswith(subject) for name in values.values())
    return (
        not names_a_column
        and not (_ERRORS - _EITHER).intersection(_split(heading))
        and any(
            word in _EITHER or word.removeprefix("re").removeprefix("im") in _EITHER
            for word in _split(heading)
        )
    )


def _settle(
    line: int, headings: list[str], values: dict[int, str], errors: dict[int, str], negative: list[bool]
) -> list[str]:
    """Move each column like ``Sigma`` from ``errors`` to ``values`` if it can only be a series. If it can be
    either, it is refused; but one that is written as errors usually are gets a note, which is returned."""
    notes = []
    for k in list(errors):
        heading = headings[k]
        words = set(_split(headings[k]))
        if not _may_be_a_series(heading, errors[k], values):
            continue
        owner = _owner(k, errors[k], values)
        others = {j: subject for j, subject in errors.items() if j != k}
        has_own_error = any(_owner(j, x, values | {k: heading}) == k for j, x in others.items())
        is_spare = any(j < k and _owner(j, x, values) == owner for j, x in others.items())
        is_part = errors[k] in _PARTS or words & _VALUES
        if owner is None or has_own_error or is_spare or is_part:
            values[k] = heading
            del errors[k]
        elif not is_value(values[owner]):
            name = values[owner]
            choice = f"head it {name}_error if it is the error, or {heading}_value if it is a series"
            capital = heading != heading.lower() and (len(heading) == 1 or not "".join(headings).isupper())
            if capital or negative[k] or _PROPAGATOR.fullmatch(_symbol(name)):
                raise DagcError(
                    f"line {line}: {heading!r} may be the error of {name!r}, or a series; {choice}"
                )
            notes.append(f"the column {heading!r} is taken as the error of {name!r}; {choice}")
    return notes


def by_headings(line: int, headings: list[str], numeric: list[bool], negative: list[bool]) -> Layout:
    """The lists say which columns hold numbers, and which hold a negative one. Without a name for it, the
    order is the first that holds numbers."""
    named = order_column(headings)
    order = numeric.index(True) if named is None else named
    values = {}
    errors = {}
    unused = []
    for k, heading in enumerate(headings):
        if k == order or not (heading or (numeric[k] and k > order)):  # pandas writes its index first
            continue
        if not heading:
            raise DagcError(f"line {line} has no heading for column {k + 1}; name it, or remove it")
        if (subject := error_of(heading, headings)) is not None:
            errors[k] = subject
        elif is_value(heading) or (numeric[k] and _word(heading) not in _BOOKKEEPING):
            values[k] = heading
        else:
            unused.append(heading)
    notes = _settle(line, headings, values, errors, negative)
    values = dict(sorted(values.items()))
    if not values:
        raise DagcError(f"line {line} names no column of values; the columns are order, value and error")
    series = {k: Column(name, k) for k, name in values.items()}
    for k, subject in errors.items():
        if re.search(r"%|percent|\brel", headings[k].lower().replace("_", " ")):
            raise DagcError(f"line {line}: {headings[k]!r} is a relative error; give the absolute one")
        owner = _owner(k, subject, values)
        if owner is None:
            example = f"{next(iter(values.values()))}_error"
            raise DagcError(f"line {line}: whose error is {headings[k]!r}? Name it as in {example}")
        if series[owner].error is not None:
            raise DagcError(
                f"line {line} has two columns that could be the error of {values[owner]!r}; keep one"
            )
        series[owner] = series[owner]._replace(error=k)
    keys = ["series", *values.values()][next(iter(values.values())) == "series" :]
    for key in keys:
        if keys.count(key) > 1 and len(values) > 1:
            raise DagcError(f"line {line} has two columns that could be {key!r}; rename one")
    return Layout(
        order, list(series.values()), [f"the column {name!r} is not used" for name in unused] + notes
    )


def by_position(used: list[int], inline_errors: bool) -> Layout:
    """The layout of a table with no headings, whose ``used`` columns have their usual order."""
    if len(used) > 3 - inline_errors:
        raise DagcError(f"it has {len(used)} columns and no headings; name them, as in order, value, error")
    return Layout(used[0], [Column("series", *used[1:])], [])
