"""The gap between the chemical potential and the shifted bands, over the whole Brillouin zone."""

import itertools

import numpy as np

from dagc.arrays import Floats
from dagc.reference.system import ReferenceSystem

_FINEST = {0: 1, 1: 240, 2: 48, 3: 24}  # points on a side, by dimension; they hold halves and thirds
_WORK = 3e7  # about, in operations on matrices
_STARTS, _ZOOMS = 6, 16  # of the search for a touching point between those of the grid


def _levels(system: ReferenceSystem, sector: int, momenta: Floats) -> Floats:
    each = len(system.lattice.hoppings.steps) + system.hamiltonian.modes.rows**2
    chunks = np.array_split(momenta, len(momenta) * each // 2**21 + 1)
    return np.concatenate([np.linalg.eigvalsh(system.matrices_at(sector, k)) for k in chunks])


def _distances(system: ReferenceSystem, sector: int) -> tuple[float, float]:
    axes = system.lattice.extended_axes()
    side = _FINEST[len(axes)]
    while side > 12 and side ** len(axes) * system.hamiltonian.modes.rows**3 > _WORK:
        side -= 12

    def grid(points: Floats) -> Floats:
        return np.array(list(itertools.product(points, repeat=len(axes)))) @ np.eye(3)[axes]

    momenta = grid(np.arange(side) / side)
    levels = _levels(system, sector, momenta)
    filled = int(np.median((levels < 0).sum(axis=1)))
    distances = []
    for band, sign in ((filled - 1, -1), (filled, 1)):
        if not 0 <= band < levels.shape[1]:
            distances.append(np.inf)
            continue
        best = momenta[np.argsort(sign * levels[:, band], kind="stable")[:_STARTS]]
        for zoom in range(_ZOOMS):
            near = best[:, None] + grid(np.array([0, -1, 1]) / (side * 1.6**zoom))
            tried = sign * _levels(system, sector, near.reshape(-1, 3))[:, band].reshape(len(best), -1)
            best = near[np.arange(len(best)), tried.argmin(axis=1)]
        distances.append(tried.min())
    return distances[0], distances[1]


def band_edges(system: ReferenceSystem) -> tuple[float, float]:
    """How far the top of the filled bands lies below mu, and the bottom of the empty ones above it.

    One of them is negative if a band crosses mu, and infinite if there is no such band.
    """
    below, above = np.min([_distances(system, f) for f in system.classes[0]], axis=0)
    return float(below), float(above)
