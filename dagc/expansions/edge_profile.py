"""The first guess at the proposal density of an edge, from the propagators of the reference system.

At least two lines cross any cut of a vacuum diagram, so the guess is ``G(r, t)^2 + G(r, -t)^2``.
"""

from collections.abc import Callable

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.model.interactions import Endpoints
from dagc.montecarlo.proposals.edges import TIME_BINS, EdgeProfile
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem


def time_bins(system: ReferenceSystem) -> Floats:
    """The edges of the bins. They are narrowest at the ends, where G varies fastest, and the more so the
    colder it is."""
    stretch = np.log1p(system.beta * system.largest_energy() / 4 + 0.1)
    half = np.expm1(np.linspace(0, stretch, TIME_BINS // 2 + 1)) / np.expm1(stretch) * system.beta / 2
    return np.concatenate([half, system.beta - half[-2::-1]])


def _two_lines(
    system: ReferenceSystem, orbitals: Integers, times: Floats, check: Callable[[], None]
) -> Floats:
    """G is Hermitian in space, so the line back differs in size only by its time."""
    functions = [system.spectra[flavor].lines(orbitals) for flavor in system.classes[0]]
    squared = []
    for time in times:
        check()
        squares = np.sum([np.abs(in_space(of_time(np.array([time])))) ** 2 for of_time in functions], axis=0)
        squared.append(squares.reshape(-1, len(orbitals), len(orbitals)).T)
    return np.stack([a + b for a, b in zip(squared, reversed(squared))], axis=-1)


def edge_profile(
    system: ReferenceSystem,
    ends: Endpoints | None = None,
    summed: bool = False,
    check: Callable[[], None] = lambda: None,
) -> EdgeProfile:
    """The profile of an edge between two points.

    Args:
        ends: the orbitals that the points may have; by default, those of the vertices.
        summed: whether the integrand sums over those, so that an edge only joins cells.
        check: is called often, and may raise to give up.
    """
    orbitals, strengths = ends or system.interaction.vertices
    edges = time_bins(system)
    guess = _two_lines(system, orbitals, (edges[:-1] + edges[1:]) / 2, check)
    guess *= np.sqrt(np.abs(np.outer(strengths, strengths)))[..., None, None]
    distance = system.lattice.distances(orbitals).swapaxes(0, 1)
    if summed:
        guess = guess.sum((0, 1), keepdims=True)
        distance = distance.min((0, 1), keepdims=True)
    return EdgeProfile(guess, distance, edges, np.array(system.lattice.size), check)
