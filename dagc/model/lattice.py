"""A lattice: hoppings on a torus of cells."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.hoppings import Hoppings, in_space

_MOST_LINKS = 1 << 21  # in the search for distances
_SMALL_SEARCH = 5e6  # the links, times the sites, times the sources


def _shortest_paths(
    lengths: Floats, starts: Integers, ends: Integers, count: int, sources: Integers
) -> Floats:
    """The distances ``[source, site]`` along some links. A small lattice is done before SciPy would be
    imported."""
    if len(lengths) * len(sources) * count > _SMALL_SEARCH:
        from scipy.sparse import coo_matrix, csgraph  # on demand, so that making a model stays quick

        network = coo_matrix((lengths, (starts, ends)), (count, count)).tocsr()
        return np.asarray(csgraph.dijkstra(network, directed=False, indices=sources))
    paths = np.where(np.arange(count)[:, None] == sources, 0, np.inf)
    before = np.empty(0)
    while not np.array_equal(paths, before):
        before = paths.copy()
        for one, other in ((starts, ends), (ends, starts)):
            np.minimum.at(paths, one, paths[other] + lengths[:, None])
    return paths.T


class Lattice:
    """Hoppings on a torus. It is periodic in the Bloch sense, so bonds that wrap onto each other add up."""

    def __init__(self, hoppings: Hoppings, size: Sequence[int]) -> None:
        self.hoppings = hoppings
        self.size = in_space(size, 1)
        self.cells = math.prod(size)
        self.orbitals = hoppings.orbitals

    def _folded(self, zero: float | Floats = 0.0) -> Array:
        """The matrix elements on the torus, as ``[*cell, a, b]``, with energies measured from ``zero``."""
        blocks = self.hoppings.blocks if self.hoppings.is_complex else self.hoppings.blocks.real
        folded = np.zeros((*self.size, self.orbitals, self.orbitals), blocks.dtype)
        np.fill_diagonal(folded[0, 0, 0], -zero)
        np.add.at(folded, tuple((self.hoppings.steps % self.size).T), blocks)
        return folded

    def hopping(self, zero: float | Floats = 0.0) -> Array:
        """H(k) as measured from ``zero``, with shape ``(*size, orbitals, orbitals)``."""
        return np.fft.fftn(self._folded(zero), axes=(0, 1, 2))

    def extended_axes(self) -> Integers:
        """The axes that have more than one cell and some hopping along them. They make the dimension."""
        used = self.hoppings.steps[self.hoppings.blocks.any(axis=(1, 2))].any(axis=0)
        return np.flatnonzero(used & (np.array(self.size) > 1))

    def within_cell(self) -> Array:
        """The matrix elements between the orbitals of one cell, including the bonds that wrap onto it."""
        return self._folded()[0, 0, 0]

    def on_site(self) -> Floats:
        """The energy of each orbital, including the bonds that wrap onto their own site."""
        return self.within_cell().diagonal().real

    def _amplitudes(self) -> Floats:
        """The strength of each bond, as ``[*cell, a, b]``."""
        amplitudes = np.abs(self._folded())
        np.fill_diagonal(amplitudes[0, 0, 0], 0)
        return amplitudes

    def joins_only(self, colours: Integers) -> bool:
        """Whether every bond joins two orbitals of different colours."""
        return not (self._amplitudes() * (colours[:, None] == colours)).any()

    def is_bipartite(self) -> bool:
        """Whether every closed path of bonds has an even length.

        Paths of even and of odd length from each orbital of the origin are grown by convolution, and double
        their reach in each round, until they reach nothing new.
        """
        odd = self._amplitudes() > 0
        even = np.zeros_like(odd)
        np.fill_diagonal(even[0, 0, 0], True)
        while not (even & odd).any():
            e, o = np.fft.fftn([even, odd], axes=(1, 2, 3))
            grown = np.fft.ifftn([e @ e + o @ o, e @ o + o @ e], axes=(1, 2, 3)).real > 0.5
            if np.array_equal(grown, [even, odd]):
                return True
            even, odd = grown
        return False

    def distances(self, orbitals: Integers) -> Floats:
        """The lengths of the shortest paths between some orbitals, as ``[a, b, cell]``.

        A path runs from orbital b at the origin to orbital a of the cell, and is infinite if there is
        none. A bond is one long, or as many as the powers of ten by which it is weaker than the
        strongest.
        """
        return _remembered_distances(self.hoppings, self.size, tuple(orbitals.tolist()))

    def _distances(self, orbitals: Integers) -> Floats:
        amplitudes = self._amplitudes()
        bonds = np.argwhere(amplitudes)
        strengths = amplitudes[amplitudes > 0]
        kept = np.argsort(-strengths.astype(np.float32), kind="stable")[: _MOST_LINKS // self.cells]
        lengths = np.ceil(np.log10(strengths.max(initial=1e-300) / strengths[kept]) - 1e-9).clip(1)
        origins = np.indices(self.size).reshape(3, 1, -1)
        count = self.cells * self.orbitals
        *step, a, b = bonds[kept].T[:, :, None]
        ends = a * self.cells + np.ravel_multi_index(tuple(origins + step), self.size, mode="wrap")
        starts = b * self.cells + np.arange(self.cells)
        links = np.repeat(lengths, self.cells), starts.ravel(), ends.ravel()
        paths = _shortest_paths(*links, count, orbitals * self.cells)
        if len(kept) < len(bonds):  # the weaker ones may lead anywhere
            paths = paths.clip(max=1e9)
        return paths.reshape(len(orbitals), self.orbitals, self.cells)[:, orbitals].swapaxes(0, 1)


@functools.lru_cache(maxsize=2)
def _remembered_distances(hoppings: Hoppings, size: tuple[int, ...], orbitals: tuple[int, ...]) -> Floats:
    """Each stage of a run asks for the same ones."""
    distances = Lattice(hoppings, size)._distances(np.array(orbitals, int))
    distances.flags.writeable = False
    return distances
