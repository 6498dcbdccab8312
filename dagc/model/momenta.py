"""Momenta as people write them: fractions, and paths between named points."""

import itertools
import math
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.errors import DagcError
from dagc.model.named_lattices import CELLS

_RECTANGULAR = {"G": "", "X": "1/2", "Y": "0 1/2", "M": "1/2 1/2", "R": "1/2 1/2 1/2"}
_HEXAGONAL = {"G": "", "M": "1/2", "K": "2/3 1/3"}
_MOST_CORNERS, _LARGEST_DENOMINATOR = 64, 1024
Point = tuple[Fraction, ...]


def as_number(coordinate: object) -> object:
    """A coordinate that is written as a fraction, such as ``"1/3"``, as a number. Others stay as they are."""
    if not isinstance(coordinate, str):
        return coordinate
    parts = re.fullmatch(r"([-+]?\d{1,9}) *(?:/ *(0*[1-9]\d{0,8}))?", coordinate.replace("\u2212", "-"))
    if parts is None:
        raise DagcError(
            f"measure.momenta has the coordinate {coordinate!r:.40}, which is neither a number nor a "
            'fraction such as "1/3"; a path is one text, such as momenta = "G X M G"'
        )
    return int(parts[1]) / int(parts[2] or 1)


def as_fraction(coordinate: float) -> Fraction:
    """The simplest fraction that a coordinate stands for. A third may be written as 0.333."""
    for most in (12, _LARGEST_DENOMINATOR):
        near = Fraction(coordinate).limit_denominator(most)
        if abs(near - coordinate) < (5e-4 if most == 12 else 1e-6):
            return near
    raise DagcError(
        f'no lattice of a fair size holds the momentum {coordinate:g}; write it as a fraction, such as "2/15"'
    )


def tidy_path(text: str) -> str:
    """A path with one space between its names, in capitals."""
    names = re.findall(r"[^\s,;>\u2013\u2014\u2192-]+", re.sub(r"\\?GAMMA|\u0393", "G", text.upper()))
    return " ".join(names[0] if len(names) == 1 and set(names[0]) <= {*_RECTANGULAR, *_HEXAGONAL} else names)


def hexagonal_points(vectors: Floats | None) -> dict[str, str] | None:
    """The named points of a lattice whose first two vectors make a hexagonal cell, or else None."""
    if vectors is None:
        return None
    first, second = vectors[:2] / np.linalg.norm(vectors[0])
    if not np.allclose([second @ second, abs(first @ second)], [1, 0.5], atol=1e-3):
        return None
    return _HEXAGONAL if first @ second > 0 else _HEXAGONAL | {"K": "1/3 1/3"}


def corners(path: str, kind: str, vectors: Floats | None, sides: int) -> list[Point]:
    """The named points of a path, on a lattice of this kind, with these vectors and so many sides.

    A file's lattice takes the hexagonal points only for a path that names K.
    """
    hexagonal = hexagonal_points(vectors) if kind in CELLS or "K" in path.split() else None
    named = hexagonal or _RECTANGULAR
    known = {name: (*map(Fraction, text.split()), *[Fraction(0)] * 3) for name, text in named.items()}
    points = {name: k[:sides] for name, k in known.items() if not any(k[sides:])}
    names = path.split()
    if unknown := [name for name in names or [""] if name not in points]:
        is_unplaced = unknown[0] == "K" and vectors is None and kind == "wannier90"
        hint = "; K needs a hexagonal cell, from a .win beside the file" * is_unplaced
        raise DagcError(
            f'measure.momenta must be "all", a list, or a path between named points; this lattice has '
            f"{', '.join(points)}, and no {unknown[0]!r:.40}{hint}"
        )
    if len(names) > _MOST_CORNERS:
        raise DagcError(f"the path of measure.momenta may have at most {_MOST_CORNERS} corners")
    return [points[name] for name in names]


def legs(path: str, kind: str, vectors: Floats | None, size: Sequence[int]) -> list[Integers]:
    """The first point of a path, and then the grid's further points on each leg, all as ``k * size``."""
    points = corners(path, kind, vectors, len(size))
    for name, point in zip(path.split(), points):
        if any((k * side).denominator > 1 for k, side in zip(point, size)):
            fitting = [-(-side // step) * step for side, step in zip(size, denominators(points))]
            raise DagcError(
                f"the point {name} = ({', '.join(map(str, point))}) of measure.momenta is not on the grid of "
                f"lattice.size = {list(size)}; the next size that holds the path is {fitting}"
            )
    whole = np.array([[int(k * side) for k, side in zip(point, size)] for point in points])
    parts = [whole[:1]]
    for start, end in itertools.pairwise(whole):
        count = math.gcd(*(end - start).tolist())
        parts.append(start + np.outer(np.arange(1, count + 1), end - start) // max(count, 1))
    return parts


def denominators(points: Sequence[Point]) -> list[int]:
    """For each side, the number of which it must be a multiple to hold all these momenta."""
    return [math.lcm(*(k.denominator for k in column)) for column in zip(*points)]
