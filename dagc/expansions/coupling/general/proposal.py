"""The first guess at the proposal density of general vertices.

Kinds that stand on the same sites are a family, and an edge's profile joins families. Within its family, a
kind is drawn in proportion to its coupling, and to how well lines can join it to its parent.
"""

from collections.abc import Callable

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.expansions.edge_profile import time_bins
from dagc.montecarlo.proposals.edges import EdgeProfile
from dagc.montecarlo.proposals.labels import LabelledProfile, make_labels
from dagc.reference.layouts.folding import NO_MODE, FoldedKinds
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem
from dagc.reference.vertices import IN, OUT

MOST_PLACES = 1 << 15  # the cells times the square of the families, unless each orbital is only one
_LEAST_AFFINITY = 0.05  # of two legs in one sector, beside that of two on one mode


def _sites(system: ReferenceSystem, kinds: FoldedKinds) -> Integers:
    """The step and the orbital of each leg, as ``[kind, leg, 4]``. An end that is lacking repeats another."""
    is_lacking = kinds.legs[..., 3:] == NO_MODE
    present = kinds.legs[np.arange(len(is_lacking)), is_lacking[:, :, 0, 0].argmin(axis=1)]
    legs = np.where(is_lacking, present[:, None], kinds.legs)
    return legs.reshape(len(legs), -1, 4) // [1, 1, 1, system.flavors]


def in_families(system: ReferenceSystem, kinds: FoldedKinds) -> tuple[FoldedKinds, Integers]:
    """The kinds in the order of their families, and the family of each."""
    sites = _sites(system, kinds)
    keys = [tuple(sorted(set(map(tuple, legs)))) for legs in sites.tolist()]
    if len(set(keys)) ** 2 * system.lattice.cells > MOST_PLACES:
        keys = [min(site for site in key if not any(site[:3])) for key in keys]
    numbers = {key: k for k, key in enumerate(sorted(set(keys)))}
    family = np.array([numbers[key] for key in keys])
    return kinds.take(np.argsort(family, kind="stable")), np.sort(family)


class LineSizes:
    """The squares of the lines, in the middle of each time bin."""

    def __init__(self, system: ReferenceSystem, orbitals: Integers, check: Callable[[], None]) -> None:
        self._system = system
        self._orbitals = orbitals
        self._check = check
        self.edges = time_bins(system)
        modes = system.hamiltonian.modes
        first, which = system.classes
        rows = modes.rows_of(orbitals)
        each = system.flavors // modes.sectors
        functions = [system.spectra[sector].lines(rows) for sector in first]
        by_time = []
        self._between_rows = np.zeros((len(first), modes.rows, modes.rows))
        for time, width in zip((self.edges[:-1] + self.edges[1:]) / 2, np.diff(self.edges)):
            check()
            squares = np.array(
                [np.abs(in_space(of_time(np.array([time])))[:, :, :, 0]) ** 2 for of_time in functions]
            )
            self._between_rows[:, rows[:, None], rows] += width * squares.sum(axis=(1, 2, 3))
            whole = np.tensordot(np.bincount(which), squares, 1)
            by_time.append(whole.reshape(*whole.shape[:3], -1, each, len(orbitals), each).sum(axis=(4, 6)))
        forward = np.transpose(by_time, (5, 4, 1, 2, 3, 0))
        self._both_ways = forward + forward[..., ::-1]  # [parent, child, *cell, time bin]
        self._distances = system.lattice.distances(orbitals).swapaxes(0, 1).reshape(forward.shape[:-1])

    def _profile(
        self, guess: Floats, distance: Floats
    ) -> tuple[Floats, Floats, Floats, Integers, Callable[[], None]]:
        count = len(guess)
        size = np.array(self._system.lattice.size)
        flat = guess.reshape(count, count, -1, len(self.edges) - 1), distance.reshape(count, count, -1)
        return *flat, self.edges, size, self._check

    def of_points(self) -> EdgeProfile:
        """The profile of an edge between two single sites."""
        return EdgeProfile(*self._profile(self._both_ways, self._distances))

    def _affinity(self, kinds: FoldedKinds) -> Floats:
        """How well a line can join each two kinds, in either direction."""
        modes = self._system.hamiltonian.modes
        sizes = self._between_rows[self._system.classes[1]]
        sizes = sizes / sizes.max() + _LEAST_AFFINITY
        ins, outs = (
            np.eye(modes.rows * modes.sectors + 1)[kinds.legs[:, :, way, 3], :-1].sum(axis=1)
            for way in (IN, OUT)
        )
        ins, outs = (x.reshape(len(x), modes.rows, modes.sectors) for x in (ins, outs))
        one_way = np.einsum("kas,sab->kbs", ins, sizes).reshape(len(ins), -1) @ outs.reshape(len(outs), -1).T
        return one_way + one_way.T

    def of_vertices(self, kinds: FoldedKinds, family: Integers) -> LabelledProfile:
        """The profile of an edge between two vertices, from the lines between their legs."""
        sites = _sites(self._system, kinds)
        count = sites.shape[1]
        legs = np.concatenate([family[:, None, None].repeat(count, axis=1), sites], axis=2)
        places, which = np.unique(legs.reshape(-1, 5), axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), kinds.strengths.repeat(count)) / kinds.strengths.sum()
        index = {a: k for k, a in enumerate(self._orbitals.tolist())}
        guess = self._both_ways
        distance = self._distances

        def from_families(values: Array, join: np.ufunc, rest: float, sign: int) -> Array:
            """Go over the first axis from orbitals to families, and put the second first."""
            joined = np.full((family[-1] + 1, *values.shape[1:]), rest)
            for (member, *step, orbital), weight in zip(places.tolist(), weights):
                moved = np.roll(values[index[orbital]], np.multiply(step, sign), (1, 2, 3))
                join(joined[member], moved * (weight if join is np.add else 1), out=joined[member])
            return joined.swapaxes(0, 1)

        for sign in (1, -1):  # the parent's legs, and then the child's
            guess = from_families(guess, np.add, 0.0, sign)
            distance = from_families(distance, np.minimum, np.inf, sign)
        return LabelledProfile(
            *self._profile(guess, distance), make_labels(family, kinds.strengths, self._affinity(kinds))
        )
