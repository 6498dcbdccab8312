"""The matrix of propagators between the vertices of a configuration, read from their tables."""

from collections.abc import Iterator
from typing import NamedTuple

from dagc.native.complexes import Complex
from dagc.native.grid import Site, locate, separation, site
from dagc.native.kernels import Kernel
from dagc.native.pointers import Buffer, Ints, Reals
from dagc.native.staging import Int, loop, when
from dagc.native.vectors import Number, Real, Vector
from dagc.reference.layouts.compact import row_in_table
from dagc.reference.layouts.on_site import MIRROR, Propagators
from dagc.reference.time_grid import LANES, TERMS

SECONDS_PER_ENTRY = 18e-9  # about, on one core


class Line(NamedTuple):
    """A propagator and its derivatives, in the order of the table's lanes."""

    g: Number
    by_mu: Number
    by_beta: Number
    extra: Number


class _Gap:
    """The cell and the time from vertex j to vertex i, as the table counts them."""

    def __init__(self, lines: Propagators[Ints, Reals], cell: Int, tau: Real) -> None:
        edges = lines.grid.edges
        beta = 2 * edges[edges.length - 1]
        from_end = abs(tau).at_most(beta - abs(tau))
        self.cell = cell
        self.interval = locate(lines.grid, from_end)
        start, stop = edges[self.interval], edges[self.interval + 1]
        self.x = 2 * (from_end - start) / (stop - start) - 1
        # Antiperiodic: a line that runs back in time is -g(beta - |tau|).
        self.sign = tau.constant(1).with_sign_of(tau)
        self.mirrored = (tau < 0) ^ (abs(tau) > from_end)


def polynomial(c: list[Vector], x: Vector) -> Vector:
    """Evaluate a polynomial by Estrin's scheme, whose chains of operations are shorter than Horner's."""
    while len(c) > 1:
        c = [high.mul_add(x, low) for low, high in zip(c[::2], c[1::2])]
        x = x * x
    return c[0]


def _both_lines(table: Reals, gap: _Gap, parts: int) -> tuple[Line, Line]:
    """The line from j to i, and the line back. ``table`` is that of their orbitals."""
    like = Vector.zero(float, LANES)
    values = Buffer.on_stack(gap.x, parts, LANES)
    polynomials = (
        table.reshaped(*table.shape[:2], parts, TERMS, LANES).at(gap.cell, gap.interval).vectors(like)
    )
    for part in range(parts):
        values.start.holding(like)[part] = polynomial(polynomials.at(part).items(TERMS), like.filled(gap.x))

    def line(first: Int, sign: Real) -> Line:
        quantities = ([sign * values[part, first + k] for part in range(parts)] for k in range(MIRROR))
        return Line(*(Complex(*x) if parts == 2 else x[0] for x in quantities))

    first = MIRROR * gap.mirrored.count()
    return line(first, gap.sign), Line(*(x.conjugate() for x in line(MIRROR - first, -gap.sign)))


def _fill_kind(
    lines: Propagators[Ints, Reals],
    kind: Int,
    sites: Ints,
    times: Reals,
    g: Buffer,
    derivatives: Buffer,
    types: int,
    per_entry: int,
) -> None:
    """Write the lines of one kind of flavour: ``g[i, j]`` runs from vertex j to vertex i. Each vertex has
    a row for ``types`` orbitals.
    """
    size = lines.size.items(3)
    table = lines.table.at(kind)
    local = lines.local.at(kind)

    def rows(vertex: Int, place: Site[Int]) -> Iterator[tuple[Int, Int]]:
        for s in loop(types):
            yield vertex * types + s, place.orbital + s

    def put(row: Int, column: Int, line: Line) -> None:
        g[row, column] = line.g
        for k in range(per_entry):
            derivatives[row, column, k] = line[1 + k]

    for i in loop(times.length):
        end = site(sites, i)
        for row, a in rows(i, end):
            for column, b in rows(i, end):
                put(row, column, Line(*local.at(a, b).items(MIRROR)))
        for j in loop(i):
            start = site(sites, j)
            gap = _Gap(lines, separation(end, start, size), times[i] - times[j])
            for row, a in rows(i, end):
                for column, b in rows(j, start):
                    between = table.at(row_in_table(lines.places, a, b, gap.cell), b)
                    there, back = _both_lines(between, gap, len(g.start.like.words))
                    put(row, column, there)
                    put(column, row, back)


@Kernel
def fill_matrices(
    lines: Propagators[Ints, Reals],
    sites: Ints,
    times: Reals,
    diagonal: Reals,
    g: Buffer,
    derivatives: Buffer,
    *,
    types: int,
    per_entry: int,
) -> None:
    """Write ``g[sample, flavor, row, column]``, and ``derivatives[sample, kind, row, column, derivative]`` in
    the order of `Line`; if they are not wanted, ``derivatives`` has room for one sample.

    ``diagonal[flavor, orbital]`` is added to the density on the diagonal.
    """
    count, flavors, rows, _ = g.shape
    derivatives = derivatives.reshaped(*derivatives.shape[:-1], per_entry)
    for sample in loop(count):
        places = sites.at(sample)
        matrices = g.at(sample)
        changes = derivatives.at(sample.at_most(derivatives.length - 1))
        for f in loop(flavors):
            kind = lines.kind[f]
            twin = lines.first[kind]
            with when(twin.equals(f)):
                _fill_kind(
                    lines, kind, places, times.at(sample), matrices.at(f), changes.at(kind), types, per_entry
                )
            with when(twin < f):
                source = matrices.at(twin).start
                target = matrices.at(f).start
                for k in loop(rows * rows):
                    target[k] = source[k]
        for f in loop(flavors):
            for row in loop(rows):
                shift = diagonal[f, site(places, row // types).orbital + row % types]
                matrices[f, row, row] += g.start.like.widened(shift)


@Kernel
def fill_extra_lines(
    lines: Propagators[Ints, Reals], vertices: tuple[Ints, Reals], extra: tuple[Ints, Reals], out: Buffer
) -> None:
    """Write the lines between some extra points and the vertices, as ``out[sample, kind, way, point,
    vertex]``.

    Way 0 runs to the vertex, and way 1 back. At equal times the extra point comes first.
    """
    count, kinds, _, many, order = out.shape
    size = lines.size.items(3)
    for sample in loop(count):
        for p in loop(many):
            start = site(extra[0].at(sample), p)
            for i in loop(order):
                end = site(vertices[0].at(sample), i)
                gap = _Gap(lines, separation(end, start, size), vertices[1][sample, i] - extra[1][sample, p])
                row = row_in_table(lines.places, end.orbital, start.orbital, gap.cell)
                for kind in loop(kinds):
                    table = lines.table.at(kind, row, start.orbital)
                    for way, line in enumerate(_both_lines(table, gap, len(out.start.like.words))):
                        out[sample, kind, way, p, i] = line.g
