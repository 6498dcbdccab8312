"""The free propagator ``g = -<T c(X) c+(0)>`` and its derivatives, as tables over space and time.

Space is exact, by FFT. Time is piecewise polynomial, good to 1e-10. A state of energy E decays as
exp(-E tau) from an end of [0, beta], so intervals can widen in proportion to their distance from the
nearer end, and their number grows only as the logarithm of beta.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Floats, Indices, Integers, Numbers
from dagc.native.grid import Grid, make_grid
from dagc.native.vectors import aligned_zeros
from dagc.reference.layouts.compact import Compaction
from dagc.reference.propagator import By, in_space
from dagc.reference.system import Quantity, ReferenceSystem
from dagc.reference.time_grid import LANES, NODES, TERMS, polynomials, time_edges

MIRROR = 4  # the first lane of the values at beta - tau


class Propagators(NamedTuple, Generic[Indices, Numbers]):
    """The tables of the free propagators, as the kernels read them.

    ``table[kind, a, b, cell, interval, part]`` is a polynomial on [-1, 1], for the line to active
    orbital a of a cell from b at the origin: its real part, and perhaps its imaginary one. Flavours with one
    spectrum are of one kind.

    Its coefficients are vectors. Four lanes are g, its derivative by mu, its derivative by beta at fixed
    ``tau / beta``, and if needed another one; four more are the same at ``beta - tau``. So the intervals
    stop at beta / 2, and as g is Hermitian in space, one evaluation gives both lines between two vertices.
    """

    table: Numbers
    local: Numbers  # [kind, a, b, quantity] within a cell at equal times, which means just before
    kind: Indices  # of each flavour
    first: Indices  # flavour of each kind
    grid: Grid[Indices, Numbers]
    size: Indices
    places: Indices  # as `Compaction` has them


def tabulate(
    system: ReferenceSystem,
    ends: Integers | None = None,
    extra: Sequence[Quantity] = (),
    check: Callable[[], None] = lambda: None,
) -> Propagators:
    """Tabulate the lines between the orbitals ``ends``, which by default are those that take vertices.

    There is room for one ``extra`` quantity. ``check`` is called often, and may raise to give up.
    """
    ends = system.interaction.active if ends is None else ends
    edges = time_edges(system.beta, system.largest_energy())
    first, kind = system.classes
    parts = 1 + system.complex
    compact = Compaction(system, ends)
    sides = (len(first), compact.length, len(ends))
    table = aligned_zeros((*sides, system.lattice.cells, len(edges) - 1, parts, TERMS, LANES), float)
    local = np.zeros((len(first), len(ends), len(ends), MIRROR), complex)
    quantities = [*map(system.lines, (By.NOTHING, By.MU, By.BETA)), *extra]
    for (k, flavor), (lane, quantity) in itertools.product(enumerate(first), enumerate(quantities)):
        local[k, ..., lane] = system.spectra[flavor].just_before(quantity(flavor, ends)).mean(axis=(0, 1, 2))
        of_time = quantity(flavor, compact.asked)
        filled = table[k, : compact.height]
        for interval, (start, stop) in enumerate(itertools.pairwise(edges)):
            times = start + (stop - start) * (1 + NODES) / 2
            for half, when in ((0, times), (MIRROR, system.beta - times)):
                check()
                filled[:, :, :, interval, :, :, half + lane] = polynomials(in_space(of_time(when)), parts)
    local = local if system.complex else local.real.copy()
    return Propagators(
        table, local, kind, first, make_grid(edges), np.array(system.lattice.size), compact.places
    )


def diagonal_of_shifts(system: ReferenceSystem) -> Floats:
    """What to add to the diagonal of g, as ``[flavor, active orbital]``, for a vertex to hold ``-W``."""
    active = system.interaction.active
    shifts = system.hamiltonian.channels.densities(system.shift).real
    folded = np.ascontiguousarray(-shifts[:, active] / system.interaction.couplings[active])
    return folded.sum(axis=0) / (system.flavors - 1) - folded
