"""What can be had without sampling: the gas with no interaction, and its mean field."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dagc.arrays import Array, Floats
from dagc.hubbard.system import System


class FreeGas(NamedTuple):
    """K(xi) without its interaction, per site. Away from ``xi = 0`` the numbers are complex."""

    xi: complex
    log_z: complex
    energy: complex  # measured from mu, with the shifts
    density: Array  # [flavor, orbital]


def free_gas(system: System, xi: complex = 0) -> FreeGas:
    log_z, mean_energy, density = 0j, 0j, np.empty(system.shifts.shape, complex)
    for f, (shift, mu) in enumerate(zip(system.shifts, system.mu)):
        if xi == 0 or not np.ptp(shift):
            energy, states = system.spectrum(f)
            energy, weights = energy - xi * shift[0], np.abs(states) ** 2
        else:
            energy, states = np.linalg.eig(system.hopping + np.diag((1 - xi) * shift - mu))
            weights = states * np.linalg.inv(states).swapaxes(-1, -2)
        above = energy.real > 0
        factor = np.exp(-system.beta * np.where(above, energy, -energy))
        filled = np.where(above, factor, 1) / (1 + factor)
        log_z += (np.log1p(factor) - system.beta * energy * ~above).mean()
        mean_energy += (energy * filled).mean()
        density[f] = np.einsum("xyzob,xyzb->o", weights, filled) / system.lattice.cells
    return FreeGas(xi, log_z, mean_energy, density)


def pairs(density: Array) -> Array:
    """The double occupancy of a free gas on each orbital, from its density ``[flavor, orbital]``."""
    return (np.cumsum(density, axis=0)[:-1] * density[1:]).sum(axis=0)


class MeanField(NamedTuple):
    """Means in K(0), of which order 1 is made. Arrays are ``[flavor, orbital]``."""

    density: Floats
    by_mu: Floats  # the density's derivatives
    by_beta: Floats
    perturbation: float  # <U D - W> per site
    potential: Floats  # its derivative by a density


def mean_field(system: System) -> MeanField:
    beta, local = system.beta, np.empty((3, *system.shifts.shape))
    for f in range(system.flavors):
        energy, states = system.spectrum(f)
        filled, empty = special.expit(-beta * energy), special.expit(beta * energy)
        by_band = np.array([filled, beta * filled * empty, -energy * filled * empty])
        local[:, f] = np.einsum("xyzob,qxyzb->qo", np.abs(states) ** 2, by_band) / system.lattice.cells
    density, by_mu, by_beta = local
    perturbation = (system.couplings * pairs(density) - (system.shifts * density).sum(axis=0)).mean()
    potential = system.couplings * (density.sum(axis=0) - density) - system.shifts
    potential[np.abs(potential) < 1e-13 * abs(system.U)] = 0  # as a Hartree shift makes it
    return MeanField(density, by_mu, by_beta, perturbation, potential)
