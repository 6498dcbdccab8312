"""Flags that may be repeated, and hold lists or ranges."""

import contextlib
import math
import re
import tomllib
from collections.abc import Iterable

from dagc.errors import DagcError


def whole_numbers(name: str, texts: Iterable[str]) -> list[int]:
    """The numbers of a flag that may be repeated, and written as ``4,6`` or ``4-8``."""
    numbers: list[int] = []
    for part in words(texts):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise DagcError(f"{name} takes numbers such as 8, 4,6 or 4-8, not {part!r}")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return numbers


def real_numbers(name: str, texts: Iterable[str]) -> list[float]:
    """The numbers of a flag that may be repeated, and written as ``0,1.5`` or ``start:stop:count``."""
    numbers: list[float] = []
    for part in words(texts):
        try:
            start, stop, count = part.split(":") if ":" in part else (part, part, "1")
            if not (0 < int(count) <= 1000 and math.isfinite(float(start) + float(stop))):
                raise ValueError
        except ValueError:
            raise DagcError(
                f"{name} takes numbers such as 1.5, 0,1.5 or start:stop:count, not {part!r}"
            ) from None
        step = (float(stop) - float(start)) / max(int(count) - 1, 1)
        largest = max(abs(float(start)), abs(float(stop))) or 1
        decimals = 12 - math.floor(math.log10(largest))
        numbers += [round(float(start) + k * step, decimals) for k in range(int(count))]
    return numbers


def words(texts: Iterable[str]) -> list[str]:
    """Commas within square brackets part nothing."""
    return [part.strip() for text in texts for part in re.split(r",(?![^[]*\])", text)]


def values(name: str, text: str) -> list[object]:
    """Of any key of a model, as TOML writes them; or bare words, or ``start:stop:count``."""
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        if not re.fullmatch(r"[\d:,. ]*:[\d:,. ]*", text):  # which TOML may read as a time of day
            return list(tomllib.loads(f"values = [{text}]")["values"])
    parsed: list[object] = []
    for word in words([text]):
        parsed += real_numbers(name, [word]) if re.fullmatch(r"[-+\d.e:]+", word) else [word]
    return parsed


def choices(lead: str, **meanings: str) -> str:
    """The help of an option, with a line for each choice. A backspace keeps the lines from being joined."""
    return f"{lead}\n\n\b\n" + "\n".join(f"{name}: {text}" for name, text in meanings.items())


ALGORITHMS = {
    "cos": "N_f equal flavors, on-site U",
    "su2": "two flavors that may differ",
    "sbcos": "N_f unequal flavors, with shifts",
    "cos2": "equal flavors, two-ended interactions",
    "cos1": "the same sum, by a larger graph",
    "gw": "the skeleton diagrams of cos2",
    "wick": "any two-body interaction",
    "sigma": "the irreducible self-energy",
    "det": "a determinant, without division",
}
BACKENDS = {"cpu": "compiled by Numba", "cuda": "on an NVIDIA GPU", "reference": "slow; exact for integers"}
DTYPES = {
    "float64": "real, with 16 digits",
    "float32": "real, with 7 digits; faster",
    "complex128": "complex, with 16 digits",
    "complex64": "complex, with 7 digits; faster",
}
