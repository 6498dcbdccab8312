"""The lines of a general reference system and their derivatives, as tables; and the kernels that read them.

As in `dagc.reference.layouts.on_site`, space is exact and time is piecewise polynomial. A line is read on its
own, since the legs of an end may stand on different sites.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Indices, Integers, Numbers
from dagc.native.complexes import Complex
from dagc.native.grid import Grid, Site, locate, make_grid, separation, site, wrapped
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Reals
from dagc.native.staging import Flag, Int, Variable, loop, when
from dagc.native.vectors import Number, Real, Vector, aligned_zeros
from dagc.reference.layouts.compact import Compaction, row_in_table
from dagc.reference.layouts.folding import NO_MODE
from dagc.reference.layouts.on_site_matrices import polynomial
from dagc.reference.propagator import in_space
from dagc.reference.system import Quantity, ReferenceSystem
from dagc.reference.time_grid import NODES, TERMS, polynomials, time_edges
from dagc.reference.vertices import IN, OUT

LEG = 5  # numbers: the three of a cell, an index into a table, and a sector


class LineTables(NamedTuple, Generic[Indices, Numbers]):
    """The tables as the kernels read them."""

    table: Numbers  # [kind of sector and row, column, cell, interval, part, term, quantity]
    grid: Grid[Indices, Numbers]  # of the whole period
    size: Indices
    places: Indices  # as `Compaction` has them


def lanes_for(quantities: int) -> int:
    """The length of the vectors that hold so many quantities."""
    return 1 << (quantities - 1).bit_length()


def tabulate(
    system: ReferenceSystem, orbitals: Integers, quantities: Sequence[Quantity], check: Callable[[], None]
) -> LineTables:
    """Tabulate some quantities between the modes of some orbitals. ``check`` may raise to give up."""
    half = time_edges(system.beta, system.largest_energy())
    rows = system.hamiltonian.modes.rows_of(orbitals)
    edges = np.append(half, system.beta - half[-2::-1])
    first = system.classes[0]
    parts = 1 + system.complex
    compact = Compaction(system, orbitals, len(first))
    sides = (
        compact.length,
        len(rows),
        system.lattice.cells,
        len(edges) - 1,
        parts,
        TERMS,
        lanes_for(len(quantities)),
    )
    table = aligned_zeros(sides, float)
    for (k, sector), (q, quantity) in itertools.product(enumerate(first), enumerate(quantities)):
        of_time = quantity(sector, compact.asked)
        filled = table[k * compact.height :][: compact.height]
        for interval, (start, stop) in enumerate(itertools.pairwise(edges)):
            check()
            lines = in_space(of_time(start + (stop - start) * (1 + NODES) / 2))
            filled[:, :, :, interval, :, :, q] = polynomials(lines, parts)
    return LineTables(table, make_grid(edges), np.array(system.lattice.size), compact.places)


def indexed(system: ReferenceSystem, orbitals: Integers, legs: Integers) -> Integers:
    """Turn ``[..., IN or OUT, step and mode]`` into `LEG` numbers each, for tables between these orbitals."""
    modes = system.hamiltonian.modes
    every = legs[..., 3]
    rows = modes.rows_of(orbitals)
    places = np.zeros(modes.rows, int)
    places[rows] = np.arange(len(rows))
    sectors = modes.sector(every)
    index = places[modes.row(every)]
    index[..., IN] += len(rows) * system.classes[1][sectors[..., IN]]
    sectors = np.where(every == NO_MODE, [-1, -2], sectors)  # so that no line is ever found
    numbers = [legs[..., :3] % system.lattice.size, index[..., None], sectors[..., None]]
    return np.concatenate(numbers, axis=-1).astype(np.int32)


class Leg(NamedTuple):
    """A leg inside a kernel. The orbital of its site is its index into a table."""

    site: Site[Int]
    sector: Int


def leg(numbers: Ints) -> Leg:
    """The leg whose `LEG` numbers start here."""
    *place, sector = numbers.items(LEG)
    return Leg(Site(*place), sector)


def place_vertex(kinds: Ints, vertex: Site[Int], size: Sequence[Int], ends: Sequence[Ints]) -> None:
    """Write the legs of a vertex, whose fourth number is its kind. Each of its ``ends`` is ``[IN or OUT,
    LEG]``."""
    legs = kinds.reshaped(kinds.length, len(ends), 2, LEG).at(vertex.orbital)
    for end, way in itertools.product(range(len(ends)), (IN, OUT)):
        numbers = legs.at(end, way).items(LEG)
        numbers[:3] = [wrapped(x + step - side, side) for x, step, side in zip(vertex, numbers, size)]
        for k, number in enumerate(numbers):
            ends[end][way, k] = number


@Kernel
def place_legs(kinds: Ints, size: Ints, sites: Ints, out: Ints, *, ends: int) -> None:
    """Write ``out[sample, end, IN or OUT, LEG]``. Vertex ``i`` has the ends ``i``, ``i + n`` and so on."""
    count, order, _ = sites.shape
    for sample in loop(count):
        legs = out.at(sample).reshaped(ends, order, 2, LEG)
        for i in loop(order):
            place_vertex(
                kinds, site(sites.at(sample), i), size.items(3), [legs.at(e, i) for e in range(ends)]
            )


class _Delay(NamedTuple):
    """A time as the tables count it. They are antiperiodic: a line back in time is ``-g(beta + tau)``."""

    interval: Int
    x: Real
    sign: Real

    @classmethod
    def of(cls, grid: Grid[Ints, Reals], tau: Real, is_back: Flag) -> "_Delay":
        time = is_back.select(tau + grid.edges[grid.edges.length - 1], tau)
        interval = locate(grid, time)
        start, stop = grid.edges[interval], grid.edges[interval + 1]
        return cls(
            interval, 2 * (time - start) / (stop - start) - 1, is_back.select(tau.filled(-1), tau.filled(1))
        )

    def reversed(self, grid: Grid[Ints, Reals]) -> "_Delay":
        return _Delay(grid.edges.length - 2 - self.interval, -self.x, -self.sign)


def _line(
    tables: LineTables[Ints, Reals], to: Leg, source: Leg, delay: _Delay, like: Vector, parts: int
) -> list[Vector]:
    """The parts of a line, each with the quantities in its lanes."""
    table = tables.table
    values = [Variable(like) for _ in range(parts)]
    with when(to.sector.equals(source.sector)):
        cell = separation(to.site, source.site, tables.size.items(3))
        row = row_in_table(tables.places, to.site.orbital, source.site.orbital, cell)
        terms = table.reshaped(*table.shape[:4], parts, TERMS, like.lanes).vectors(like)
        for part, value in enumerate(values):
            coefficients = terms.at(row, source.site.orbital, cell, delay.interval, part).items(TERMS)
            value.value = polynomial(coefficients, like.filled(delay.x)) * like.filled(delay.sign)
    return [value.value for value in values]


def _first_lanes(parts: list[Vector]) -> Number:
    first = [part.lane(0) for part in parts]
    return Complex(*first) if first[1:] else first[0]


@Kernel
def fill_matrices(
    tables: LineTables[Ints, Reals],
    blocks: Reals,
    vertices: tuple[Ints, Reals],
    legs: Ints,
    g: Buffer,
    quantities: Reals,
    *,
    lanes: int,
    ends: int,
    keeps_ends: bool,
) -> None:
    """Write ``g[sample, e, e']``, the line into end e from end e'; and ``quantities[sample, e, e', part,
    lane]``, which may have room for only one sample. ``blocks[kind, e, e', part, lane]`` has a vertex's
    own. If the lines keep to one of a vertex's ``ends``, those between different ones are not looked up."""
    pairs = list(itertools.product(range(ends), repeat=2))
    sites, times = vertices
    like = Vector.zero(float, lanes)
    parts = len(g.start.like.words)
    count, order = times.shape
    of_kinds = blocks.reshaped(blocks.length, ends, ends, parts, lanes).vectors(like)
    for sample in loop(count):
        own_legs = legs.at(sample).reshaped(ends * order, 2, LEG)
        out = quantities.at(sample.at_most(quantities.length - 1)).reshaped(
            ends * order, ends * order, parts, lanes
        )

        def put(row: Int, column: Int, line: list[Vector], sample: Int = sample, out: Reals = out) -> None:
            g[sample, row, column] = _first_lanes(line)
            for part, value in enumerate(line):
                out.vectors(like)[row, column, part] = value

        for i in loop(order):
            for e, f in pairs:
                put(
                    i + e * order,
                    i + f * order,
                    of_kinds.at(site(sites.at(sample), i).orbital, e, f).items(parts),
                )
            for j in loop(i):
                tau = times[sample, i] - times[sample, j]
                delay = _Delay.of(tables.grid, tau, tau < 0)
                for to, source, way in ((i, j, delay), (j, i, delay.reversed(tables.grid))):
                    for e, f in pairs:
                        row = to + e * order
                        column = source + f * order
                        joined = leg(own_legs.at(row, IN)), leg(own_legs.at(column, OUT))
                        is_zero = keeps_ends and e != f
                        put(
                            row,
                            column,
                            [like] * parts if is_zero else _line(tables, *joined, way, like, parts),
                        )


@Kernel
def fill_both_ways(
    tables: LineTables[Ints, Reals],
    hosts: tuple[Ints, Reals],
    extra: tuple[Ints, Reals],
    out: Buffer,
    *,
    lanes: int,
) -> None:
    """Write ``out[sample, way, extra end, host end]``. Way 0 runs to the host, and way 1 back.

    Each group of ends is their legs and their times. At equal times the extra end comes first.
    """
    like = Vector.zero(float, lanes)
    parts = len(out.start.like.words)
    for sample in loop(out.length):
        for p in loop(out.shape[2]):
            for i in loop(out.shape[3]):
                tau = hosts[1][sample, i] - extra[1][sample, p]
                host = hosts[0].at(sample, i)
                point = extra[0].at(sample, p)
                delay = _Delay.of(tables.grid, tau, tau < 0)
                for way, (to, source, elapsed) in enumerate(
                    ((host, point, delay), (point, host, delay.reversed(tables.grid)))
                ):
                    line = _line(tables, leg(to.at(IN)), leg(source.at(OUT)), elapsed, like, parts)
                    out[sample, way, p, i] = _first_lanes(line)
