"""The surrogate weight of general vertices."""

import itertools
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Indices, Numbers
from dagc.catalog import MAX_ORDER
from dagc.cdet.block_surrogate import BlockSurrogate, numbers_needed
from dagc.expansions.coupling.general.balance import Balance
from dagc.expansions.coupling.lane_chains import (
    LEAST_DIAGONAL,
    STEP,
    LaneChains,
    LaneSurrogate,
    Moves,
    entry_like,
    explore,
)
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.proposals.edges import TIME_BINS
from dagc.montecarlo.proposals.vertices import Link, Vertices
from dagc.native.grid import separation, site
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Pointer, Reals
from dagc.native.staging import Int, integer
from dagc.native.vectors import Vector, aligned_zeros, vector_bytes
from dagc.reference.hamiltonian import determinants, in_blocks
from dagc.reference.layouts.folding import FoldedKinds
from dagc.reference.layouts.general_tables import LEG, indexed, leg, place_vertex
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem
from dagc.reference.vertices import IN, OUT

_ENDS = tuple(itertools.product(range(2), range(2)))


class CoarseLines(NamedTuple, Generic[Indices, Numbers]):
    """The entries of g. A record has them for the fields above and below, each in its parts."""

    between: Numbers  # [kind of sector and row, column, cell, time bin, the start or the slope, record]
    blocks: Numbers  # [kind of vertex, e, e', record]
    roots: Numbers  # of each kind's coupling, which stands on both its rows
    legs: Indices


def _records(sides: list[Array], parts: int) -> Array:
    return np.stack([part for side in sides for part in (side.real, side.imag)[:parts]], axis=-1)


def _invertible(blocks: Array, way: int) -> Array:
    """Move the diagonals of some blocks, as little as keeps them and their determinants from zero."""
    least = LEAST_DIAGONAL / 4
    diagonal = np.eye(2, dtype=bool)
    blocks = np.where(diagonal & (np.abs(blocks) < least), way * least, blocks)
    is_singular = np.abs(determinants(blocks)) < 0.1 * np.abs(blocks[:, 0, 0] * blocks[:, 1, 1])
    return blocks * np.where(is_singular[:, None, None] & diagonal, 1.2, 1)


def coarse_lines(
    system: ReferenceSystem, kinds: FoldedKinds, edges: Floats, check: Callable[[], None]
) -> CoarseLines:
    """Tabulate the lines as straight ones between these times, with mu and the order's field moved
    together."""
    hamiltonian = system.hamiltonian
    active = system.interaction.active
    first = system.classes[0]
    rows = hamiltonian.modes.rows_of(active)
    parts = 1 + system.complex
    step = STEP * max(1 / system.beta, np.abs(system.levels()).min() / 2)
    sides = {way: system.spectra_with(-way * step * (system.number + system.operator)) for way in (1, -1)}
    between = aligned_zeros(
        (len(first), len(rows), len(rows), system.lattice.cells, TIME_BINS + 1, 2, 2 * parts), np.float32
    )
    for k, sector in enumerate(first):
        functions = [spectra[sector].lines(rows) for spectra in sides.values()]
        for edge, time in enumerate(edges):
            check()
            lines = [
                in_space(of_time(np.array([time]))).reshape(-1, len(rows), len(rows)) for of_time in functions
            ]
            between[k, :, :, :, edge, 0] = np.moveaxis(_records(lines, parts), 0, 2)
    between[..., :-1, 1, :] = np.diff(between[..., 0, :], axis=-2) / np.diff(edges)[:, None]
    changes = {way: hamiltonian.means(spectra) - system.means for way, spectra in sides.items()}
    blocks = [
        _invertible(kinds.blocks + in_blocks(change, kinds.channels), way) for way, change in changes.items()
    ]
    roots = np.sqrt(np.abs(kinds.couplings) / np.abs(kinds.couplings).max())
    scaled = _records(blocks, parts) * roots[:, None, None, None]
    return CoarseLines(
        between.reshape(-1, *between.shape[2:]), scaled, roots, indexed(system, active, kinds.legs)
    )


class _Chains(LaneChains):
    """Chains with one matrix, which has two rows for each vertex."""

    def __init__(self, lines: CoarseLines[Ints, Reals], order: Int, work: Reals, parts: int) -> None:
        self._lines = lines
        self._minors = BlockSurrogate(order, work.start.holding(entry_like(parts)))
        super().__init__(self._minors, order, parts)
        self._legs = Buffer.on_stack(integer(0), vector_bytes() // 8, MAX_ORDER, 2, 2, LEG)

    def _entry(self, i: Int, j: Int, ends: tuple[int, int]) -> Pointer:
        return self._minors.matrix.at(2 * i + ends[0], 2 * j + ends[1]).start

    def _entries(self, i: Int, j: Int) -> Iterator[tuple[Int, Pointer]]:
        return ((integer(k), self._entry(i, j, ends)) for k, ends in enumerate(_ENDS))

    def place(self, lane: Int, vertices: Vertices, i: Int) -> None:
        size = vertices.density.bins.size.items(3)
        place_vertex(
            self._lines.legs, site(vertices.sites, i), size, [self._legs.at(lane, i, end) for end in range(2)]
        )

    def _set_diagonal(self, lane: Int, vertices: Vertices, i: Int) -> None:
        self.place(lane, vertices, i)
        blocks = self._lines.blocks.reshaped(self._lines.blocks.length, 2, 2, 2 * self._parts)
        for ends in _ENDS:
            self._put(
                self._entry(i, i, ends), lane, blocks.at(vertices.sites[i, 3], *ends).items(2 * self._parts)
            )

    def _set_lines(self, lane: Int, vertices: Vertices, link: Link) -> None:
        (edges, *_) = vertices.density.bins.time
        size = vertices.density.bins.size.items(3)
        count = 2 * self._parts
        between = self._lines.between
        records = between.reshaped(*between.shape[:3], TIME_BINS + 1, 2, count).vectors(
            Vector.zero(np.float32, count)
        )
        # A line back in time is minus the one that takes the rest of the period.
        for to, source, k, time, sign in (
            (link.late, link.early, link.time_bin, link.gap, 1),
            (link.early, link.late, TIME_BINS - 1 - link.time_bin, edges[TIME_BINS] - link.gap, -1),
        ):
            root = self._lines.roots[vertices.sites[to, 3]] * sign
            elapsed = time - edges[k]
            for ends in _ENDS:
                a = leg(self._legs.at(lane, to, ends[0], IN))
                b = leg(self._legs.at(lane, source, ends[1], OUT))
                start, slope = records.at(
                    a.site.orbital, b.site.orbital, separation(a.site, b.site, size), k
                ).items(2)
                line = Vector.zero(float, count).filled(slope.mul_add(elapsed, start))
                line *= a.sector.equals(b.sector).select(root, root.constant(0))
                self._put(self._entry(to, source, ends), lane, [line.lane(x) for x in range(count)])


@Kernel
def _explore(moves: tuple, lines: CoarseLines[Ints, Reals], order: Int, work: Reals, *, parts: int) -> None:
    explore(_Chains(lines, order, work, parts), Moves(*moves))


class GeneralSurrogate(LaneSurrogate):
    """The surrogate weight of one order."""

    def __init__(self, lines: CoarseLines, order: int, balance: Balance) -> None:
        super().__init__(order, numbers_needed(order), lines.blocks.shape[-1] // 2)
        self._lines = lines
        self._balance = balance

    def is_promising(self, configurations: Configurations) -> Array:
        return self._balance.holds(configurations.sites[..., 3])

    def _run(self, moves: tuple[object, ...], work: Array) -> None:
        _explore(moves, self._lines, self._order, work, parts=self._parts)
