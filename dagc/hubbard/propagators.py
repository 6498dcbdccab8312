"""The free propagator ``g = -<T c(X) c+(0)>`` and its derivatives, as tables over space and time.

Space is exact, by FFT. Time is piecewise polynomial, good to 1e-10. A state of energy E decays as
exp(-E tau) from an end of [0, beta], so intervals can widen in proportion to their distance from the
nearer end, and their number grows only as the logarithm of beta.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from dagc.hubbard.system import System
from dagc.support.arrays import Array
from dagc.support.grid import Grid, locate, make_grid, separation
from dagc.support.jit import inline, jit
from dagc.support.memory import require_memory

_TERMS = 8
_FIRST_WIDTH, _GROWTH = 0.55, 0.17  # in units of the largest energy, and of the distance from an end
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)


class Propagators(NamedTuple):
    """``table[kind, a, b, cell, interval, quantity]`` is a polynomial on [-1, 1], for the line to
    orbital a of a cell from orbital b at the origin. The quantities are g, its derivative by mu, and
    its derivative by beta at fixed ``tau / beta``. Flavours with one spectrum are of one kind."""

    table: Array
    kind: Array
    grid: Grid
    size: Array


def time_edges(system: System) -> Array:
    largest = max(np.abs(system.spectrum(f)[0]).max() for f in range(system.flavors))
    edges = [0.0]
    while edges[-1] < system.beta / 2:
        edges.append(edges[-1] + max(_FIRST_WIDTH / max(largest, 4 / system.beta), _GROWTH * edges[-1]))
    half = np.array(edges) * (system.beta / 2 / edges[-1])
    return np.concatenate([half, system.beta - half[-2::-1]])


def exact_at(system: System, flavor: int, times: Array) -> Array:
    """``[a, b, cell, time, quantity]`` for times in [0, beta], the ends taken from inside."""
    (energy, states), beta = system.spectrum(flavor), system.beta
    energy, filled = energy[..., None], special.expit(-beta * energy[..., None])
    g = -np.exp(-energy * times - np.logaddexp(0, -beta * energy))
    by_band = np.stack([g, g * (times - beta * filled), g * energy * (filled - times / beta)], axis=-1)
    in_k = np.einsum("xyzas,xyzbs,xyzstq->abxyztq", states, states.conj(), by_band, optimize=True)
    return fft.ifftn(in_k, axes=(2, 3, 4)).real.reshape(*in_k.shape[:2], -1, len(times), 3)


def tabulate(system: System) -> Propagators:
    lattice, edges = system.lattice, time_edges(system)
    spectra = np.column_stack([system.mu - system.alpha, system.delta])
    _, first, kind = np.unique(spectra, axis=0, return_index=True, return_inverse=True)
    shape = (len(first), lattice.orbitals, lattice.orbitals, lattice.cells, len(edges) - 1, 3, _TERMS)
    require_memory(8.0 * np.prod(shape), "the table of propagators", "use a smaller lattice or beta")
    table, to_powers = np.empty(shape), np.linalg.inv(np.vander(_NODES, increasing=True))
    for k, flavor in enumerate(first):
        for interval, (start, stop) in enumerate(zip(edges, edges[1:])):  # noqa: RUF007
            values = exact_at(system, flavor, start + (stop - start) * (1 + _NODES) / 2)
            table[k, :, :, :, interval] = np.einsum("abctq,pt->abcqp", values, to_powers, optimize=True)
    return Propagators(table, kind.ravel(), make_grid(edges), np.array(lattice.size))


@inline
def _polynomial(flat: Array, at: int, x: float) -> float:
    """Estrin's scheme, whose chains are shorter than Horner's."""
    x2 = x * x
    low = (flat[at] + flat[at + 1] * x) + (flat[at + 2] + flat[at + 3] * x) * x2
    return low + ((flat[at + 4] + flat[at + 5] * x) + (flat[at + 6] + flat[at + 7] * x) * x2) * (x2 * x2)


@jit
def fill_matrices(
    lines: Propagators, sites: Array, times: Array, diagonal: Array, g: Array, slopes: Array
) -> None:
    """Write ``g[sample, flavor, row, column]``, and unless ``slopes`` is empty, the derivatives
    ``slopes[sample, kind, row, column]`` by mu and by beta.

    A site is three cell coordinates and an orbital. If there are more rows than vertices, each vertex
    has a row for every orbital. ``diagonal[flavor, orbital]`` is added to the density on the diagonal.
    """
    order, flat, edges = times.shape[1], lines.table.reshape(-1), lines.grid.edges
    types, (kinds, orbitals, _, cells, intervals, _, _) = g.shape[2] // order, lines.table.shape
    values = np.empty(kinds)
    for sample in range(len(times)):
        own = sites[sample]
        for i in range(order):
            for j in range(order):
                # Antiperiodic in time; equal times mean just before, which gives the density.
                tau = times[sample, i] - times[sample, j]
                sign = 1.0 if tau > 0 else -1.0
                tau += 0.0 if tau > 0 else edges[-1]
                k, cell = locate(lines.grid, tau), separation(own, i, j, lines.size)
                x = 2 * (tau - edges[k]) / (edges[k + 1] - edges[k]) - 1
                for s in range(types):
                    for t in range(types):
                        a, b, row, column = own[i, 3] + s, own[j, 3] + t, i * types + s, j * types + t
                        for kind in range(kinds):
                            at = (
                                ((((kind * orbitals + a) * orbitals + b) * cells + cell) * intervals + k)
                                * 3
                                * _TERMS
                            )
                            values[kind] = sign * _polynomial(flat, at, x)
                            if len(slopes):
                                slopes[sample, kind, row, column, 0] = sign * _polynomial(
                                    flat, at + _TERMS, x
                                )
                                slopes[sample, kind, row, column, 1] = sign * _polynomial(
                                    flat, at + 2 * _TERMS, x
                                )
                        for f in range(g.shape[1]):
                            g[sample, f, row, column] = values[lines.kind[f]] + (
                                diagonal[f, a] if row == column else 0.0
                            )
