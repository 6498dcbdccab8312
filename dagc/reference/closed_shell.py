"""Whether the interaction may close a gap of the reference system, which no series can see.

In a cold, closed shell every term of the density vanishes, even if a state of another filling becomes the
lowest before ``xi = 1``. So the energy of such states is estimated apart: a particle or a hole from the
self-energy to second order, and a bound pair of them from its ladder diagrams.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats
from dagc.reference.bubbles import second_order_self_energies
from dagc.reference.low_orders import one_body
from dagc.reference.system import ReferenceSystem

# These three are in units of the temperature.
_GAPPED = 3.0  # the distance of a level from mu, beyond which the terms hardly feel it
_SEEN = 2.0  # a shift of a level that a few orders can follow
_FROZEN = 14.0  # the distance beyond which a level holds under a millionth of a particle
_TRUE_GAP = 0.4  # the least part of an order's mean-field gap that is taken to survive
_MARGIN = 1.15  # on the estimated shift, for the orders that it leaves out


class _Excitations(NamedTuple):
    """The particles or the holes of one class of flavours."""

    flavor: int
    members: int  # the flavours in the class
    sign: int  # 1 for particles, and -1 for holes
    gap: float  # of the reference system
    energies: Floats  # [state]: the cost of each at xi = 1
    weights: Floats  # [state, orbital], for one cell


def _quasiparticles(static: Array, self_energy: Array, beta: float) -> tuple[Floats, Array]:
    """Levels and states, from the self-energy at the first frequency and its slope towards it."""
    adjoint = self_energy.conj().swapaxes(-1, -2)
    slopes, axes = np.linalg.eigh((adjoint - self_energy) / (2j * np.pi / beta))
    root_of_residue = axes / np.sqrt(1 + slopes.clip(0))[..., None, :] @ axes.conj().swapaxes(-1, -2)
    return np.linalg.eigh(root_of_residue @ (static + (self_energy + adjoint) / 2) @ root_of_residue)


def _excitations(system: ReferenceSystem) -> Iterator[_Excitations]:
    sectors, which = system.classes
    gapped = [system.beta * np.abs(system.spectra[f].energies).min() > _GAPPED for f in sectors]
    if not any(gapped):
        return
    modes = system.hamiltonian.modes
    hopping, shift, residual = one_body(system)
    counts = np.bincount(which) * (modes.rows // modes.orbitals)
    each = zip(sectors, counts, hopping + shift + residual, second_order_self_energies(system))
    for sector, count, static, self_energy in itertools.compress(each, gapped):
        free = system.spectra[sector].energies
        levels, states = _quasiparticles(static, self_energy, system.beta)
        weights = np.abs(states.swapaxes(-1, -2)) ** 2 / system.lattice.cells
        weights = weights.reshape(*levels.shape, modes.orbitals, -1).mean(axis=-1)
        for sign in (1, -1):
            if (is_on_side := sign * free > 0).any():
                yield _Excitations(
                    sector,
                    count,
                    sign,
                    np.abs(free[is_on_side]).min(),
                    sign * levels[is_on_side],
                    weights[is_on_side],
                )


def _binding(kind: _Excitations, other: _Excitations, attraction: Floats) -> float:
    """The binding energy of a pair, as the Cauchy-Schwarz inequality bounds it for any total momentum."""
    if attraction.max() <= 0:
        return 0.0

    def excess(binding: float) -> float:
        first, second = (
            1 / (2 * (x.energies - x.energies.min()) + binding) @ x.weights for x in (kind, other)
        )
        return float((attraction * np.sqrt(first * second)).max() - 1)

    least, most = 1e-9 * attraction.max(), 1.01 * attraction.max()
    return float(scipy.optimize.brentq(excess, least, most, xtol=least)) if excess(least) > 0 else 0.0


def _costs(system: ReferenceSystem) -> Iterator[tuple[float, float]]:
    """What each change of the filling costs, in the reference system and at ``xi = 1``."""
    every = list(_excitations(system))
    for kind in every:
        yield kind.gap, kind.energies.min()
    for kind, other in itertools.combinations_with_replacement(every, 2):
        if kind is other and kind.members == 1:  # Pauli's principle forbids the pair
            continue
        if kind.sign == other.sign:  # an attraction binds as many as there are flavours
            count = system.flavors / 2
            attraction = system.interaction.attraction
        elif system.mu[kind.flavor] != system.mu[other.flavor]:  # a repulsion binds a flipped spin
            count = 1
            attraction = system.interaction.couplings
        else:
            continue
        cost = kind.energies.min() + other.energies.min() - _binding(kind, other, attraction)
        yield kind.gap + other.gap, cost * (count if cost > 0 else 1)


def is_deep_in_gap(system: ReferenceSystem) -> bool:
    """Whether mu lies so near the middle of a gap that the narrower, true gap would hold it too."""
    levels = system.levels()
    filled = (levels < 0).sum(axis=-1).reshape(len(levels), -1)
    if np.ptp(filled, axis=1).any() or levels.min() > 0 or levels.max() < 0:
        return False
    below = -levels[levels < 0].max()
    above = levels[levels >= 0].min()
    return bool(abs(above - below) < _TRUE_GAP * (above + below))


def _warning_of_an_order(system: ReferenceSystem) -> str | None:
    """An order's gap is much too wide in mean field, by more than second order shows."""
    levels = system.levels()
    is_gapped = system.beta * np.abs(levels).min() > _GAPPED and levels.min() < 0 < levels.max()
    if not is_gapped or is_deep_in_gap(system):
        return None
    return (
        "the reference system is a closed shell, whose filling no series can change, but mu is near the "
        "edge of its gap. The true gap may be less than half as wide, so the results may be those of the "
        "wrong filling. Move mu towards the middle of the gap, or leave the order out"
    )


def warning(system: ReferenceSystem, is_ordered: bool = False) -> str | None:
    """A warning if a state of another filling may lie below the reference system's closed shell."""
    if system.interacting and is_ordered:
        return None if system.hamiltonian.problem.is_paired else _warning_of_an_order(system)
    costs = list(_costs(system)) if system.interacting else []
    for gap, cost in sorted(costs, key=lambda pair: pair[1]):
        fall = _MARGIN * (gap - cost)
        if system.beta * fall > _SEEN and system.beta * (gap - fall) < _FROZEN:
            return (
                "the reference system is a closed shell, whose filling no series can change; but the "
                f"interaction lowers a state of another filling from {gap:.3g} above it to about "
                f"{cost:.2g}, so the results may be those of the wrong state. Raise the temperature, take a "
                "larger lattice, or choose a shift.alpha that puts mu at a level"
            )
    return None
