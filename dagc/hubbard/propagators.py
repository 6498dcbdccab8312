"""The free propagator ``g = -<T c(X) c+(0)>`` and its derivatives, as tables over space and time.

Space is exact, by FFT. Time is piecewise polynomial, good to 1e-10. A state of energy E decays as
exp(-E tau) from an end of [0, beta], so intervals can widen in proportion to their distance from the
nearer end, and their number grows only as the logarithm of beta.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from dagc.arrays import Array
from dagc.hubbard.grid import Grid, locate, make_grid, separation
from dagc.hubbard.system import System
from dagc.native.jit import inline, jit
from dagc.native.memory import require_memory
from dagc.native.simd import advance, allocate, muladd, pointer, registers, scalars, splat, vectors

_TERMS = 8
_LANES, _MIRROR = 8, 4  # the first lane of the values at beta - tau
_FIRST_WIDTH, _GROWTH = 0.55, 0.17  # in units of the largest energy, and of the distance from an end
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)


class Propagators(NamedTuple):
    """``table[kind, a, b, cell, interval]`` is a polynomial on [-1, 1], for the line to orbital a of a
    cell from orbital b at the origin. Flavours with one spectrum are of one kind.

    Its coefficients are vectors. Three lanes are g, its derivative by mu, and its derivative by beta at
    fixed ``tau / beta``; three more are the same at ``beta - tau``. So the intervals stop at beta / 2,
    and as g is symmetric in space, one evaluation gives both lines between two vertices.
    """

    table: Array
    local: Array  # [kind, a, b, quantity] within a cell at equal times, which means just before
    kind: Array
    grid: Grid
    size: Array


def _time_edges(system: System) -> Array:
    largest = system.largest_energy()
    edges = [0.0]
    while edges[-1] < system.beta / 2:
        edges.append(edges[-1] + max(_FIRST_WIDTH / max(largest, 4 / system.beta), _GROWTH * edges[-1]))
    return np.array(edges) / edges[-1] * (system.beta / 2)


def exact_at(system: System, flavor: int, times: Array) -> Array:
    """``[a, b, cell, time, quantity]`` for times in [0, beta], the ends taken from inside."""
    (energy, states), beta = system.spectrum(flavor), system.beta
    energy, filled = energy[..., None], special.expit(-beta * energy[..., None])
    g = -np.exp(-energy * times - np.logaddexp(0, -beta * energy))
    by_band = np.stack([g, g * (times - beta * filled), g * energy * (filled - times / beta)], axis=-1)
    in_k = np.einsum("xyzas,xyzbs,xyzstq->abxyztq", states, states.conj(), by_band, optimize=True)
    return fft.ifftn(in_k, axes=(2, 3, 4)).real.reshape(*in_k.shape[:2], -1, len(times), 3)


def tabulate(system: System) -> Propagators:
    lattice, edges = system.lattice, _time_edges(system)
    first, kind = system.kinds()
    shape = (len(first), lattice.orbitals, lattice.orbitals, lattice.cells, len(edges) - 1, _TERMS)
    require_memory(8.0 * _LANES * np.prod(shape), "the table of propagators", "use a smaller lattice or beta")
    table = allocate(int(np.prod(shape)), float, _LANES).reshape(shape)
    to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))
    for k, flavor in enumerate(first):
        for interval, (start, stop) in enumerate(itertools.pairwise(edges)):
            times = start + (stop - start) * (1 + _NODES) / 2
            for lane, when in ((0, times), (_MIRROR, system.beta - times)):
                table["lanes"][k, :, :, :, interval, :, lane : lane + 3] = to_powers @ exact_at(
                    system, flavor, when
                )
    local = np.array([-exact_at(system, flavor, np.array([system.beta]))[:, :, 0, 0] for flavor in first])
    return Propagators(table, local, kind, make_grid(edges), np.array(lattice.size))


@inline
def _polynomial(c: Any, x: Any) -> Any:
    """Estrin's scheme, whose chains are shorter than Horner's."""
    x2 = x * x
    low = muladd(muladd(c[3], x, c[2]), x2, muladd(c[1], x, c[0]))
    return muladd(muladd(muladd(c[7], x, c[6]), x2, muladd(c[5], x, c[4])), x2 * x2, low)


@inline
def _fill_kind(
    lines: Propagators, kind: int, sites: Any, times: Any, order: int, types: int, g: Any, slopes: Any
) -> None:
    """One matrix and its slopes. ``types`` is a constant in each copy, so that its loops vanish."""
    _, orbitals, _, cells, intervals, _ = lines.table.shape
    table, edges, size = vectors(lines.table), pointer(lines.grid.edges), pointer(lines.size)
    rows, beta, found = order * types, 2 * edges[intervals], registers(table[0], 1)
    for i in range(order):
        own = advance(sites, 4 * i)
        for s in range(types):
            for t in range(types):
                at = (i * types + s) * rows + i * types + t
                local = advance(
                    pointer(lines.local), 3 * ((kind * orbitals + own[3] + s) * orbitals + own[3] + t)
                )
                g[at], slopes[2 * at], slopes[2 * at + 1] = local[0], local[1], local[2]
        for j in range(i):
            other, tau = advance(sites, 4 * j), times[i] - times[j]
            near = min(abs(tau), beta - abs(tau))
            k, cell = locate(lines.grid, near), separation(own, other, size)
            x = splat(table, 2 * (near - edges[k]) / (edges[k + 1] - edges[k]) - 1)
            # Antiperiodic: the line that runs back in time is -g(beta - |tau|).
            sign, lane = math.copysign(1.0, tau), _MIRROR * ((tau < 0) != (abs(tau) > near))
            there, back = advance(scalars(found), lane), advance(scalars(found), _MIRROR - lane)
            for s in range(types):
                for t in range(types):
                    pair = (kind * orbitals + own[3] + s) * orbitals + other[3] + t
                    found[0] = _polynomial(
                        advance(table, ((pair * cells + cell) * intervals + k) * _TERMS), x
                    )
                    row, column = i * types + s, j * types + t
                    for at, line, factor in (
                        (row * rows + column, there, sign),
                        (column * rows + row, back, -sign),
                    ):
                        g[at], slopes[2 * at], slopes[2 * at + 1] = (
                            factor * line[0],
                            factor * line[1],
                            factor * line[2],
                        )


@jit
def fill_matrices(
    lines: Propagators, sites: Array, times: Array, diagonal: Array, g: Array, slopes: Array
) -> None:
    """Write ``g[sample, flavor, row, column]``, and the derivatives ``slopes[sample, kind, row, column]``
    by mu and by beta; if they are not wanted, ``slopes`` has room for one sample.

    A site is three cell coordinates and an orbital. If there are more rows than vertices, each vertex
    has a row for every orbital. ``diagonal[flavor, orbital]`` is added to the density on the diagonal.
    """
    order, (count, flavors, rows, _), kinds = times.shape[1], g.shape, len(lines.table)
    types, entries, kind = rows // order, rows * rows, pointer(lines.kind)
    source = np.array(
        [np.argmax(lines.kind == k) for k in lines.kind]
    )  # the first flavour of each one's kind
    for sample in range(count):
        own, when = advance(pointer(sites), 4 * order * sample), advance(pointer(times), order * sample)
        matrices = advance(pointer(g), sample * flavors * entries)
        for f in range(flavors):
            matrix = advance(matrices, f * entries)
            changes = advance(pointer(slopes), (min(sample, len(slopes) - 1) * kinds + kind[f]) * 2 * entries)
            if source[f] != f:
                for at in range(entries):
                    matrix[at] = matrices[source[f] * entries + at]
            elif types == 1:
                _fill_kind(lines, kind[f], own, when, order, 1, matrix, changes)
            else:
                _fill_kind(lines, kind[f], own, when, order, 2, matrix, changes)
        for f in range(flavors):
            for i in range(order):
                for s in range(types):
                    matrices[f * entries + (i * types + s) * (rows + 1)] += diagonal[f, own[4 * i + 3] + s]
