"""The surrogate weight of an on-site interaction, which heeds at most three of the flavours."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Array, Numbers
from dagc.cdet import surrogate as cdet
from dagc.expansions.coupling.lane_chains import (
    LEAST_DIAGONAL,
    STEP,
    LaneChains,
    LaneSurrogate,
    Moves,
    entry_like,
    explore,
)
from dagc.montecarlo.proposals.edges import TIME_BINS, EdgeProfile
from dagc.montecarlo.proposals.vertices import Link, Vertices
from dagc.native.grid import site
from dagc.native.kernels import Kernel
from dagc.native.pointers import Ints, Pointer, Reals
from dagc.native.staging import Int, loop
from dagc.native.vectors import Real, Vector, aligned_zeros
from dagc.reference.layouts.on_site import diagonal_of_shifts
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem


class Lines(NamedTuple, Generic[Numbers]):
    """The entries of ``-g``. A record has the values at its bin's start, and then their slopes: there and
    back, each for mu above and below, each a real part and perhaps an imaginary one."""

    between: Numbers  # [an edge's bin, matrix, record]
    diagonal: Numbers  # [matrix, orbital, mu above and below]


def chosen_flavors(system: ReferenceSystem) -> tuple[list[int], int]:
    """The flavours whose matrices are used, and how many flavours they stand for."""
    count = min(system.flavors, 3)
    return [0] if system.alike else np.linspace(0, system.flavors - 1, count).astype(int).tolist(), count


def coarse_lines(
    system: ReferenceSystem, profile: EdgeProfile, check: Callable[[], None] = lambda: None
) -> Lines:
    """Tabulate the propagators as straight lines on the time bins of the proposal."""
    edges = profile.bins.time.edges
    flavors = chosen_flavors(system)[0]
    parts = 1 + system.complex
    steps = np.array([STEP, -STEP]) / system.beta
    between = aligned_zeros((*profile.bins.profile.shape, len(flavors), 2, 2, 2, parts), np.float32)
    numbers = between.view(np.complex64 if system.complex else np.float32)[..., 0]
    diagonal = np.empty((len(flavors), len(between), 2), np.float32)
    roots = np.sqrt(np.abs(system.interaction.vertices.strengths))  # on each of a vertex's two lines
    active = system.interaction.active
    sides = [system.spectra_with(-step * system.number) for step in steps]
    for m, f in enumerate(flavors):
        functions = [spectra[f].lines(active) for spectra in sides]
        for k, time in enumerate(edges):
            check()
            both = np.array([in_space(of_time(np.array([time]))) for of_time in functions])
            lines = (both if system.complex else both.real).reshape(2, -1, len(active), len(active)).T
            scaled = lines * np.sqrt(np.outer(roots, roots))[..., None, None]
            for side, (line, edge) in enumerate(((-scaled, k), (scaled.conj(), TIME_BINS - k))):
                numbers[:, :, :, edge : edge + 1, m, 0, side] = line[:, :, :, None]
                numbers[:, :, :, max(edge - 1, 0) : edge, m, 1, side] = line[:, :, :, None]
        diagonal[m] = np.einsum("aas->as", lines[:, :, 0].real) - diagonal_of_shifts(system)[f, :, None]
        filled = np.einsum("aa->a", lines[:, :, 0, 0].real)[:, None]
        least = LEAST_DIAGONAL * np.abs(filled * (1 + filled)) + 1e-30
        diagonal[m] = roots[:, None] * np.where(
            np.abs(diagonal[m]) < least, least * np.sign(-steps), diagonal[m]
        )
    between[:, :, :, :, :, 1] -= between[:, :, :, :, :, 0]
    between[:, :, :, :, :, 1] /= np.diff(edges).reshape(-1, 1, 1, 1, 1)
    return Lines(between.reshape(-1, len(flavors), 8 * parts), diagonal)


class _Chains(LaneChains):
    """Chains with a matrix for each flavour."""

    def __init__(
        self, lines: Lines[Reals], plan: cdet.Plan[Ints, Int], work: Reals, flavors: int, parts: int
    ) -> None:
        self._lines = lines
        self._matrices = plan.matrices
        self._flavors = cdet.SurrogateCdet(plan, work.start.holding(entry_like(parts)), flavors)
        super().__init__(self._flavors, plan.order, parts)

    def _entries(self, i: Int, j: Int) -> Iterator[tuple[Int, Pointer]]:
        for f in loop(self._matrices):
            yield f, self._flavors.matrix(f).at(i, j).start

    def _set_diagonal(self, lane: Int, vertices: Vertices, i: Int) -> None:
        for f, entry in self._entries(i, i):
            sides = self._lines.diagonal.at(f, site(vertices.sites, i).orbital).items(2)
            self._put(
                entry, lane, [x for value in sides for x in (value, Real.zero(np.float32))[: self._parts]]
            )

    def _set_lines(self, lane: Int, vertices: Vertices, link: Link) -> None:
        count = 2 * self._parts
        elapsed = link.gap - vertices.density.bins.time.edges[link.time_bin]
        for f, there in self._entries(link.late, link.early):
            record = self._lines.between.start.holding(Vector.zero(np.float32, 2 * count))
            record += 2 * (link.bin * self._matrices + f)
            both = Vector.zero(float, 2 * count).filled(record[1].mul_add(elapsed, record[0]))
            back = self._flavors.matrix(f).at(link.early, link.late).start
            for way, entry in enumerate((there, back)):
                self._put(entry, lane, [both.lane(way * count + k) for k in range(count)])


@Kernel
def _explore(
    moves: tuple,
    lines: Lines[Reals],
    plan: cdet.Plan[Ints, Int],
    work: Reals,
    *,
    flavors: int,
    parts: int,
    has_more: bool,
) -> None:
    chains = _Chains(lines, plan, work, flavors, parts)
    if has_more:  # three flavours guess the value of more of them better than its derivative
        chains.slope /= 3
    explore(chains, Moves(*moves))


class CdetSurrogate(LaneSurrogate):
    """The surrogate weight of one order."""

    def __init__(self, system: ReferenceSystem, lines: Lines, order: int) -> None:
        self._lines = lines
        self._flavors = chosen_flavors(system)[1]
        self._has_more = system.flavors > self._flavors
        self._plan = cdet.plan(order, self._flavors, system.alike)
        super().__init__(order, self._plan.size, 1 + system.complex)

    def _run(self, moves: tuple[object, ...], work: Array) -> None:
        _explore(
            moves,
            self._lines,
            self._plan,
            work,
            flavors=self._flavors,
            parts=self._parts,
            has_more=self._has_more,
        )
