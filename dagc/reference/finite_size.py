"""How much a lattice's size moves the results, and the size that stands for an infinite lattice.

Only diagrams that wind around the lattice know its size. One line may do so alone, and then weighs what the
propagator does at the distance of a whole side. Or a chain of vertices does, whose steps are distributed as
the sampler proposes them: as the square of the propagator.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.catalog import MAX_ORDER
from dagc.errors import DagcError
from dagc.model.problem import LEAST_GAP, Problem
from dagc.model.sizes import MAX_CELLS
from dagc.reference.memory import check_tables
from dagc.reference.propagator import in_space
from dagc.reference.shifts import mean_field_system
from dagc.reference.system import ReferenceSystem
from dagc.reference.zone import band_edges

_TIMES = {0.0: 1 / 32, 1 / 16: 1 / 4, 1 / 2: 7 / 16, 15 / 16: 1 / 4}  # over beta, with their weights
_MARGIN = 2.0  # on the density that winding lines add
_FIRST_SIDE, _GROWTH, _JUDGED_ORDER = 12, 1.3, 8
# A size grows until the density moves by less than the first; or, once its tables are no longer cheap, the
# second. The same figures, times the third, bound the share of the configurations that wind.
_FINE, _COARSE, _WINDING = 1e-6, 1e-4, 300.0
_FINE_GRID = 1000  # cells, from which on a mean field's gap hardly depends on them
_CHEAP = 2**13  # cells, times the square of the orbitals
_MOST_BYTES = 2 << 30  # of the tables that a size may grow to; larger ones take minutes to fill


class SizeEffect(NamedTuple):
    """Estimates for each axis. They are 0 along one that has a single cell."""

    lines: Floats  # [axis]: what lines that wind add to the density
    chains: Floats  # [axis, order]: the share of the configurations whose vertices wind


def _propagators(system: ReferenceSystem) -> tuple[Floats, Floats]:
    """For each cell: the largest entry of the propagator at any time, and the integral of its square."""
    largest, squared = np.zeros((2, *system.lattice.size))
    for sector in system.classes[0]:
        of_time = system.spectra[sector].lines()
        for time, weight in _TIMES.items():
            lines = np.abs(in_space(of_time(np.array([time * system.beta])))[:, :, :, 0])
            largest = np.maximum(largest, lines.max(axis=(3, 4)))
            squared = squared + weight * (lines**2).sum(axis=(3, 4))
    return largest, squared


def _beyond(profile: Floats) -> float:
    """A propagator one cell short of a whole side, which a bond closes; from how it falls towards half of
    that."""
    side = len(profile)
    distance = np.minimum(np.arange(side), side - np.arange(side))
    far = max(side // 2 - 1, 1)
    at_far, at_near = (profile[distance >= x].max() + 1e-300 for x in (far, far // 2))
    return float(at_far * (at_far / at_near) ** ((side - 1 - far) / (far - far // 2)))


def _winding(steps: Floats) -> Floats:
    """For each order, the closed chains of so many steps that wind around the side, beside all of them."""
    side = len(steps)
    # The steps are unwrapped onto a ring that is four times as long.
    ring = np.zeros(4 * side)
    ring[np.rint(np.fft.fftfreq(side, 1 / side)).astype(int)] = steps / steps.sum()
    chains = np.fft.irfft(np.fft.rfft(ring).real ** np.arange(MAX_ORDER + 1)[:, None])
    wound = np.abs(chains[:, side::side]).sum(axis=1)
    return np.asarray(wound / (wound + chains[:, 0]))


def size_effect(system: ReferenceSystem) -> SizeEffect:
    """What the size of a reference system's lattice does to its series."""
    largest, squared = _propagators(system)
    lines = np.zeros(3)
    chains = np.zeros((3, MAX_ORDER + 1))
    for axis in np.flatnonzero(np.array(system.lattice.size) > 1):
        others = tuple({0, 1, 2} - {axis})
        lines[axis] = _MARGIN * 2 * system.flavors * system.copies * _beyond(largest.max(axis=others))
        chains[axis] = _winding(squared.sum(axis=others) + 1e-300)
    return SizeEffect(lines, chains)


def _fits(problem: Problem, most_bytes: float) -> bool:
    try:
        needed = check_tables(problem, bool(problem.measure.keys))
    except DagcError:
        return False
    return needed <= most_bytes and math.prod(problem.lattice.size) <= MAX_CELLS


def sized(problem: Problem, stored: Mapping[str, Any], with_order: Callable[[Problem], Problem]) -> Problem:
    """The problem with its size chosen, if that is left open, and then ``with_order``, which chooses its
    order and its gap. The size of a ``stored`` run is kept."""
    if (sizes := problem.open_sizes) is None:
        return with_order(problem)
    if len(kept := stored.get("size", [])) == len(sizes.spans) and sizes.fitting(kept) == kept:
        return with_order(problem.with_size(kept))
    finest = min([_FINE, *(x / problem.energy_scale / 30 for x in (problem.run.target or {}).values())])
    spans = np.array(sizes.spans)
    is_extended = np.array(sizes.is_extended)
    chosen = None
    gapless = 0
    wanted = np.where(is_extended, _FIRST_SIDE + spans, 1)
    while _fits(
        (chosen or problem).with_size(sides := sizes.fitting(wanted.tolist())),
        _MOST_BYTES if chosen else math.inf,
    ):
        chosen = with_order(problem.with_size(sides))
        system = mean_field_system(chosen)
        size = np.array(sides)
        if problem.is_ground_state and size.prod() >= _FINE_GRID:  # a larger lattice would be refused too
            gapless = gapless + 1 if min(band_edges(system)) < LEAST_GAP * problem.energy_scale else 0
        lines, chains = (x[: len(size)] for x in size_effect(system))
        # A correlation at some distance also has an image on the other side, which is so much nearer.
        effects = np.maximum(lines, chains[:, _JUDGED_ORDER] / _WINDING).clip(0, 1) ** (1 - spans / size)
        grown = np.where(is_extended & (effects > finest), np.ceil(_GROWTH * size).astype(int), size)
        is_cheap = grown.prod() * problem.lattice.hoppings.orbitals**2 <= _CHEAP
        if (
            gapless == 2
            or (grown == size).all()
            or not (is_cheap or effects.max() > _COARSE * finest / _FINE)
        ):
            break
        wanted = grown
    return chosen or with_order(problem.with_size(sizes.smallest))


def too_small(problem: Problem, effect: SizeEffect) -> str | None:
    """A warning if the largest size that fits does not stand for the infinite lattice."""
    if not problem.is_infinite or effect.lines.sum() < 10 * _COARSE:
        return None
    return (
        f'lattice.size = "auto" could go no further than {problem.lattice.size}, whose size may move the '
        f"density by {min(effect.lines.sum(), 1):.0e}; the bars include that, so raise the temperature"
    )
