"""The range that each result of a run can have."""

import math
import re

import numpy as np

from dagc.arrays import Array
from dagc.catalog import OBSERVABLES, Range
from dagc.records.record import Record


def _by_half_filling(run: Record, name: str, possible: Range, middle: float) -> Range:
    """Under particle-hole symmetry, a density lies on the same side of half filling as mu. Two flavours may
    differ in mu, since exchanging them undoes what that symmetry does to a field."""
    system = run["system"]
    mu = np.array(system["mu"])
    is_field = name == "density" and len(mu) == 2 and "hoppings" not in system
    if "fixed_density" in run or (np.ptp(mu) and not is_field):
        return possible
    if name != "density" and ("hoppings" in system or system.get("order", "none") != "none"):
        return possible
    half = possible.most(len(mu)) / 2
    if abs(mu.mean() - middle) <= 1e-12 * abs(middle):
        return possible
    return Range(lambda flavors: half) if mu.mean() < middle else possible._replace(least=half)


def _of_green(run: Record, like: Array) -> tuple[Array, Array]:
    """By its spectral representation, the diagonal lies in the disc that spans from 0 to ``-i / w``."""
    radius = np.broadcast_to(1 / np.reshape(run["axes"]["frequency"], (-1, 1, 1)), like.shape)
    is_diagonal = np.eye(like.shape[-1], dtype=bool)
    return radius * np.where(is_diagonal, -0.5 - 1j, -1 - 1j), radius * np.where(is_diagonal, 0.5, 1 + 1j)


def limits(run: Record, name: str, like: Array, middle: float | None) -> tuple[Array, Array] | None:
    """The least and the most that each entry of a series can sum to, if that is known. ``like`` is one of its
    terms, and ``middle`` the mu of half filling if it is a density. Of a matrix in the orbitals, as a rule
    only the diagonal is bounded."""
    entry = OBSERVABLES.get(re.sub(r"^density_\d+$", "flavor_density", name))
    if entry is None or entry.possible is None:
        return None
    if name == "green":
        return _of_green(run, like)
    possible = entry.possible if middle is None else _by_half_filling(run, name, entry.possible, middle)
    is_bounded = np.eye(like.shape[-1], dtype=bool) if "b" in entry.axes else True
    ends = []
    for bound, endless in ((possible.least, -math.inf), (possible.most(run["system"]["flavors"]), math.inf)):
        end = np.full(like.shape, complex(endless, endless))
        getattr(end, possible.part)[...] = np.where(is_bounded, bound, endless)
        ends.append(end if np.iscomplexobj(like) else end.real)
    return ends[0], ends[1]
