"""Checks of scalar arguments, with messages that name the argument."""

import difflib
import numbers
from collections.abc import Iterable

from dagc.errors import DagcError


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise DagcError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least or (most is not None and int(value) > most):
        allowed = f"at least {least}" if most is None else f"between {least} and {most:,}"
        raise DagcError(f"{name} must be {allowed}, not {value}")
    return int(value)


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint to append to a message about an unknown word; empty if nothing is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f" (did you mean {by_lower[near[0]]!r}?)" if near else ""


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(value, choices)
        raise DagcError(f"unknown {name} {value!r}{hint}; choose from {', '.join(choices)}")
    return value
