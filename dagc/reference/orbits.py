"""The momenta that are asked for, in orbits under the symmetries of the model.

A relabelling of the cells that keeps the hopping, the shifts and the interaction, or transposes them, does
the same to every propagator and susceptibility. A mean over an orbit has less noise and fewer entries.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy

from dagc.arrays import Array, Integers
from dagc.model.space_group import lattice_maps

_MOST_MAPS = 96  # the cube's, with and without transposition
_TRIED_FIRST = 16  # momenta


def _symmetries(hopping: Array) -> Iterator[tuple[Integers, bool]]:
    """Find the symmetries of the hopping: where each takes every momentum, and whether it transposes."""
    size = np.array(hopping.shape[:3])
    flat = hopping.reshape(-1, *hopping.shape[3:])
    points = np.indices(hopping.shape[:3]).reshape(3, -1)
    slack = 1e-13 * np.abs(hopping).max()
    some = np.random.default_rng(0).integers(len(flat), size=_TRIED_FIRST)

    def moved(maps: Integers, chosen: Integers) -> Integers:
        return np.ravel_multi_index(tuple((maps @ chosen).swapaxes(0, -2)), hopping.shape[:3], mode="wrap")

    maps = lattice_maps(size) * size[:, None] // size
    firsts = moved(maps, points[:, some])
    traces = np.einsum("k...aa->k...", flat).reshape(len(flat), -1).sum(axis=1)
    is_likely = np.abs(traces[firsts] - traces[some]).max(axis=1) <= slack * flat[0].size
    for candidate, first in zip(maps[is_likely], firsts[is_likely]):
        for transposed, image in enumerate((flat, flat.swapaxes(-1, -2))):
            if np.abs(flat[first] - image[some]).max() <= slack:
                places = moved(candidate, points)
                if np.abs(flat[places] - image).max() <= slack:
                    yield places, bool(transposed)


class Orbits:
    """The orbits of the wanted momenta. A member of an orbit is a momentum with or without a
    transposition.
    """

    def __init__(self, hopping: Array, wanted: Integers) -> None:
        """``hopping`` is ``[*k, ..., a, b]``, and ``wanted`` has rows of ``k * size``."""
        self._cells = cells = int(np.prod(hopping.shape[:3]))
        own = np.arange(2 * cells)
        images = [
            np.add.outer(cells * (np.arange(2) ^ transposed), places).ravel()
            for places, transposed in itertools.islice(_symmetries(hopping), _MOST_MAPS)
        ]
        links = (np.ones(len(images) * len(own)), (np.tile(own, len(images)), np.concatenate(images)))
        orbit = scipy.sparse.csgraph.connected_components(scipy.sparse.coo_matrix(links), directed=False)[1]
        places = np.ravel_multi_index(tuple(wanted.T), hopping.shape[: wanted.shape[1]], mode="wrap")
        used, first, self._of_wanted = np.unique(orbit[places], return_index=True, return_inverse=True)
        self.momenta = places[first]
        """One of each orbit, as an index into the flat grid."""
        members = np.flatnonzero(np.isin(orbit, used))
        self._members = members[np.argsort(orbit[members], kind="stable")]
        self._starts, self._counts = np.unique(orbit[self._members], return_index=True, return_counts=True)[
            1:
        ]

    def mean(self, values: Array) -> Array:
        """Average ``[momentum, ..., a, b]`` on the flat grid over each orbit, to ``[orbit, ..., a, b]``."""
        picked = values[self._members % self._cells]
        transposed = self._members >= self._cells
        if values.shape[-1] > 1:
            picked[transposed] = picked[transposed].swapaxes(-1, -2)
        return np.add.reduceat(picked, self._starts) / self._counts.reshape(-1, *[1] * (values.ndim - 1))

    def spread(self, values: Array, axis: int) -> Array:
        """Replace an axis of orbits by one of the wanted momenta."""
        return values.take(self._of_wanted, axis)
