"""The simplest diagram with a bubble: the self-energy of order 2."""

from collections.abc import Iterator

import numpy as np
import scipy

from dagc.arrays import Array
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem
from dagc.reference.time_grid import quadrature
from dagc.reference.vertices import IN, OUT

SPACE = (-5, -4, -3)  # the axes of the cell or the momentum, in [..., *cell, a, b]


def _reversed(values: Array) -> Array:
    """The same function of two points, with the points exchanged."""
    return np.roll(np.flip(values, SPACE), 1, SPACE).swapaxes(-1, -2)


def _nodes(system: ReferenceSystem) -> Iterator[tuple[float, float, Array, Array]]:
    """For each time of a quadrature that is good to four digits: that time, its weight, and minus the lines
    there and back, as ``[class of sectors, *cell, a, b]``."""
    functions = [system.spectra[sector].lines() for sector in system.classes[0]]
    for time, weight in zip(*quadrature(system.beta, system.largest_energy(), 3)):
        times = np.array([time, system.beta - time])
        early, late = -np.moveaxis(np.array([in_space(function(times)) for function in functions]), 4, 0)
        yield times[0], weight, early, _reversed(late)
        yield times[1], weight, late, _reversed(early)


def second_order_self_energies(system: ReferenceSystem) -> Array:
    """The self-energy of order 2 at the first frequency, as ``[class of sectors, *k, a, b]``. It has the line
    with a bubble between two densities, and leaves out exchange and spin flips."""
    first, which = system.classes
    kinds, modes, size = system.hamiltonian.kinds, system.hamiltonian.modes, system.hamiltonian.size
    couplings = np.zeros((len(first), modes.sectors, *size, modes.rows, modes.rows))
    is_density = (kinds.legs[:, :, IN] == kinds.legs[:, :, OUT]).all(axis=(1, 2))
    for near, far in (kinds.legs[is_density, :, IN].swapaxes(0, 1)[::way] for way in (1, -1)):
        sectors = modes.sector(near[:, 3])
        rows = modes.row(near[:, 3]), modes.row(far[:, 3])
        places = which[sectors], modes.sector(far[:, 3]), *((near - far)[:, :3] % size).T, *rows
        np.add.at(couplings, places, kinds.couplings[is_density] * np.isin(sectors, first))
    in_k = scipy.fft.fftn(couplings, axes=SPACE)
    total = np.zeros(1, complex)
    for time, weight, there, back in _nodes(system):
        bubbles = scipy.fft.fftn(there * back, axes=SPACE)[which]
        screened = scipy.fft.ifftn((in_k @ bubbles @ in_k.conj().swapaxes(-1, -2)).sum(axis=1), axes=SPACE)
        total = total - weight * np.exp(1j * np.pi * time / system.beta) * there * screened
    return np.asarray(scipy.fft.fftn(total, axes=SPACE))
