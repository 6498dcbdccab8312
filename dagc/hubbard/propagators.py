"""The free propagator ``g = -<T c(X) c+(0)>`` and its derivatives, as tables over space and time.

Space is exact, by FFT. Time is piecewise polynomial, good to 1e-10. A state of energy E decays as
exp(-E tau) from an end of [0, beta], so intervals can widen in proportion to their distance from the
nearer end, and their number grows only as the logarithm of beta.
"""

import itertools
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from scipy import fft, special

from dagc.arrays import Floats, Indices, Numbers
from dagc.hubbard.grid import Grid, make_grid
from dagc.hubbard.system import System
from dagc.native.vectors import aligned_zeros

TERMS = 8
LANES, MIRROR = 8, 4  # the first lane of the values at beta - tau
_FIRST_WIDTH, _GROWTH = 0.55, 0.17  # in units of the largest energy, and of the distance from an end
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)


class Propagators(NamedTuple, Generic[Indices, Numbers]):
    """``table[kind, a, b, cell, interval]`` is a polynomial on [-1, 1], for the line to orbital a of a
    cell from orbital b at the origin. Flavours with one spectrum are of one kind.

    Its coefficients are vectors. Three lanes are g, its derivative by mu, and its derivative by beta at
    fixed ``tau / beta``; three more are the same at ``beta - tau``. So the intervals stop at beta / 2,
    and as g is symmetric in space, one evaluation gives both lines between two vertices.
    """

    table: Numbers
    local: Numbers  # [kind, a, b, quantity] within a cell at equal times, which means just before
    kind: Indices  # of each flavour
    first: Indices  # flavour of each kind
    grid: Grid[Indices, Numbers]
    size: Indices


def _time_edges(system: System) -> Floats:
    largest = system.largest_energy()
    edges = [0.0]
    while edges[-1] < system.beta / 2:
        edges.append(edges[-1] + max(_FIRST_WIDTH / max(largest, 4 / system.beta), _GROWTH * edges[-1]))
    return np.array(edges) / edges[-1] * (system.beta / 2)


def exact_at(system: System, flavor: int, times: Floats, more_mu: float = 0.0) -> Floats:
    """``[a, b, cell, time, quantity]`` for times in [0, beta], the ends taken from inside."""
    (energy, states), beta = system.spectrum(flavor), system.beta
    energy = energy[..., None] - more_mu
    filled = special.expit(-beta * energy)
    g = -np.exp(-energy * times - np.logaddexp(0, -beta * energy))
    by_band = np.stack([g, g * (times - beta * filled), g * energy * (filled - times / beta)], axis=-1)
    in_k = np.einsum("xyzas,xyzbs,xyzstq->abxyztq", states, states.conj(), by_band, optimize=True)
    return fft.ifftn(in_k, axes=(2, 3, 4)).real.reshape(*in_k.shape[:2], -1, len(times), 3)


def table_shape(system: System) -> tuple[int, ...]:
    lattice, kinds, intervals = system.lattice, len(system.kinds()[0]), len(_time_edges(system)) - 1
    return kinds, lattice.orbitals, lattice.orbitals, lattice.cells, intervals, TERMS, LANES


def tabulate(system: System, check: Callable[[], None] = lambda: None) -> Propagators:
    """``check`` is called often, and may raise to give up."""
    lattice, edges, shape = system.lattice, _time_edges(system), table_shape(system)
    first, kind = system.kinds()
    table = aligned_zeros(shape, float)
    to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))
    for k, flavor in enumerate(first):
        for interval, (start, stop) in enumerate(itertools.pairwise(edges)):
            times = start + (stop - start) * (1 + _NODES) / 2
            for lane, when in ((0, times), (MIRROR, system.beta - times)):
                check()
                table[k, :, :, :, interval, :, lane : lane + 3] = to_powers @ exact_at(system, flavor, when)
    local = np.array([-exact_at(system, flavor, np.array([system.beta]))[:, :, 0, 0] for flavor in first])
    return Propagators(table, local, kind, first, make_grid(edges), np.array(lattice.size))
