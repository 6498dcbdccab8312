"""The terms of the series that need no sampling.

Each order is a vector of *primary* observables per site: ln Z, its derivative by beta, the double
occupancy, and the density of each flavour. The double occupancy comes from a derivative by U, so
the vector of order n holds its term n - 1.
"""

import numpy as np
from scipy import special

from dagc.arrays import Array
from dagc.hubbard.system import System

LOG_Z, BY_BETA, PAIRS, DENSITIES = range(4)
_CONTOUR_POINTS = 64


def observables(system: System) -> dict[str, Array]:
    """Each series as a linear combination of the primary observables."""
    unit = np.eye(DENSITIES + system.flavors)
    return {
        "log_z": unit[LOG_Z],
        "dlog_z_dbeta": unit[BY_BETA],
        "density": unit[DENSITIES:].sum(axis=0),
        "double_occupancy": unit[PAIRS],
        "energy": system.mu @ unit[DENSITIES:] - unit[BY_BETA],
        **{f"density_{f}": row for f, row in enumerate(unit[DENSITIES:])},
    }


def _pairs(density: Array) -> Array:
    """The double occupancy of a free system, from its density ``[flavor, orbital]``."""
    return (np.cumsum(density, axis=0)[:-1] * density[1:]).sum(axis=0).mean()


def first_two_orders(system: System) -> Array:
    beta, zeroth = system.beta, np.zeros(DENSITIES + system.flavors)
    local = np.empty((3, *system.shifts.shape))
    for f in range(system.flavors):
        energy, states = system.spectrum(f)
        filled, empty = special.expit(-beta * energy), special.expit(beta * energy)
        zeroth[LOG_Z] += np.logaddexp(0, -beta * energy).mean()
        zeroth[BY_BETA] -= (energy * filled).mean()
        by_band = np.array([filled, beta * filled * empty, -energy * filled * empty])
        local[:, f] = np.einsum("xyzob,qxyzb->qo", np.abs(states) ** 2, by_band) / system.lattice.cells
    density, by_mu, by_beta = local
    zeroth[DENSITIES:] = density.mean(axis=1)

    # ln Z gains -beta <U D - W>, and `potential` is the derivative of <U D - W> by a density.
    gain = system.U * _pairs(density) - (system.shifts * density).sum(axis=0).mean()
    potential = system.U * (density.sum(axis=0) - density) - system.shifts
    potential[np.abs(potential) < 1e-13 * abs(system.U)] = 0  # as a Hartree shift makes it
    slope = -gain - beta * (potential * by_beta).sum(axis=0).mean()
    return np.array([zeroth, [-beta * gain, slope, _pairs(density), *-(potential * by_mu).mean(axis=1)]])


def _at(system: System, hopping: Array, xi: complex) -> Array:
    """The primary observables of K(xi) with no interaction, with the double occupancy times xi."""
    log_z, by_beta, density = 0j, 0j, np.empty(system.shifts.shape, complex)
    for f, (shift, mu) in enumerate(zip(system.shifts, system.mu)):
        energy, states = np.linalg.eig(hopping + np.diag((1 - xi) * shift - mu))
        above = energy.real > 0
        factor = np.exp(-system.beta * np.where(above, energy, -energy))
        filled = np.where(above, factor, 1) / (1 + factor)
        log_z += (np.log1p(factor) - system.beta * energy * ~above).mean()
        by_beta -= (energy * filled).mean()
        density[f] = (
            np.einsum("xyzob,xyzb,xyzbo->o", states, filled, np.linalg.inv(states)) / system.lattice.cells
        )
    return np.array([log_z, by_beta, xi * _pairs(density), *density.mean(axis=1)])


def without_interaction(system: System, max_order: int) -> tuple[Array, Array]:
    """All orders where only the shifts are expanded, by Cauchy's formula; and a bound on their rounding."""
    terms = np.zeros((max_order + 1, DENSITIES + system.flavors))
    errors = np.zeros_like(terms)
    if system.shifts.any():
        # Half way to the nearest Matsubara pole, and short of where two staggered bands can meet.
        radius = 0.5 * min(np.pi / (system.beta * np.abs(system.shifts).max()), 1)
        circle = radius * np.exp(2j * np.pi * np.arange(_CONTOUR_POINTS // 2 + 1) / _CONTOUR_POINTS)
        hopping = system.lattice.hopping()
        values = np.array([_at(system, hopping, xi) for xi in circle])
        powers = radius ** np.arange(max_order + 1)[:, None]
        terms = np.fft.irfft(values.conj(), axis=0)[: max_order + 1] / powers
        errors = 1e-15 * np.abs(values).max(axis=0) / powers
    terms[:2], errors[:2] = first_two_orders(system), 0
    return terms, errors
