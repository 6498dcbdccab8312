"""The matrix elements that a mean field can have. A one-body operator is a vector with a number for each."""

from collections.abc import Sequence

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.reference.modes import Modes
from dagc.reference.vertices import IN, OUT, VertexKinds

NO_CHANNEL = -1  # for a line between two sectors, which is zero


def _contractions(kinds: VertexKinds) -> Integers:
    """The channel of the line into end e from end e' of one vertex, as ``[kind, e, e', five numbers]``."""
    ins, outs = np.broadcast_arrays(kinds.legs[:, :, None, IN], kinds.legs[:, None, :, OUT])
    return np.concatenate([outs[..., :3] - ins[..., :3], outs[..., 3:], ins[..., 3:]], axis=-1)


class Channels:
    """A channel is the operator ``c+(a, r + step) c(b, r)``, summed over the cells r.

    There is one for each two modes of a site, and for each line that joins two legs of one vertex.
    """

    def __init__(self, modes: Modes, momenta: Floats, every: Sequence[VertexKinds]) -> None:
        """``momenta`` is their grid, as ``[*k, three numbers]``."""
        self._modes = modes
        self._size = momenta.shape[:3]
        of_sites = modes.of(np.arange(modes.orbitals))
        pairs = np.stack(np.broadcast_arrays(of_sites[:, :, None], of_sites[:, None]), axis=-1).reshape(-1, 2)
        rows = np.vstack(
            [np.pad(pairs, ((0, 0), (3, 0))), *(_contractions(kinds).reshape(-1, 5) for kinds in every)]
        )
        rows = np.unique(rows[modes.sector(rows[:, 3]) == modes.sector(rows[:, 4])], axis=0)
        self.steps, self.to, self.source = rows[:, :3], rows[:, 3], rows[:, 4]
        self._index = {row: k for k, row in enumerate(map(tuple, rows.tolist()))}
        self._distinct_steps, step = np.unique(self.steps, axis=0, return_inverse=True)
        self._places = modes.sector(self.to), step.ravel(), modes.row(self.to), modes.row(self.source)
        self._phases = self._phases_at(momenta.reshape(-1, 3))
        self.diagonal = self.on_site(np.arange(modes.flavors), np.arange(modes.flavors))
        """The channel of each density, as ``[flavor, orbital]``."""

    def __len__(self) -> int:
        return len(self.to)

    def numbered(self, rows: Integers) -> Integers:
        """The channel of each row of a step and two modes, or `NO_CHANNEL`."""
        channels = [self._index.get(row, NO_CHANNEL) for row in map(tuple, rows.reshape(-1, 5).tolist())]
        return np.array(channels, int).reshape(rows.shape[:-1])

    def of_vertices(self, kinds: VertexKinds) -> Integers:
        """The channel of the line into end e from end e' of one vertex, as ``[kind, e, e']``."""
        return self.numbered(_contractions(kinds))

    def on_site(self, to: Integers, source: Integers) -> Integers:
        """The channels that take some flavours to others, as ``[that pair, orbital]``."""
        modes = self._modes.of(np.arange(self._modes.orbitals)).T
        return self.numbered(np.pad(np.stack([modes[to], modes[source]], axis=-1), ((0, 0), (0, 0), (3, 0))))

    def of_densities(self, weights: Floats) -> Array:
        """The operator with these weights ``[flavor, orbital]`` on the densities of particles."""
        vector = np.zeros(len(self), complex)
        vector[self.diagonal] = weights * self._modes.signs[:, None]
        return vector

    def densities(self, vector: Array) -> Array:
        """The reverse of `of_densities`. From the channels' means it gives the densities."""
        return vector[self.diagonal] * self._modes.signs[:, None]

    def _phases_at(self, momenta: Floats) -> Array:
        return np.exp(-2j * np.pi * momenta @ self._distinct_steps.T)

    def blocks(self, vector: Array) -> tuple[Integers, Array]:
        """An operator as steps and ``[sector, step, a, b]``, like the hoppings of each sector."""
        blocks = np.zeros((self._modes.sectors, len(self._distinct_steps), *[self._modes.rows] * 2), complex)
        blocks[self._places] = vector
        return self._distinct_steps, blocks

    def matrices(self, vector: Array, sector: int, momenta: Floats | None = None) -> Array:
        """One sector of an operator, as ``[*k, a, b]`` on the grid or as ``[momentum, a, b]``."""
        phases = self._phases if momenta is None else self._phases_at(momenta)
        flat = np.tensordot(phases, self.blocks(vector)[1][sector], 1)
        return flat.reshape(*self._size, *flat.shape[1:]) if momenta is None else flat

    def split(self, vector: Array) -> tuple[Array, Array]:
        """An operator as a multiple of the identity in each sector, and the rest."""
        levels = vector[self.diagonal[: self._modes.sectors, 0]]
        rest = vector.copy()
        rest[self.diagonal] -= levels[self._modes.sector(np.arange(self._modes.flavors)), None]
        return levels, rest

    def means(self, occupations: Sequence[Array]) -> Array:
        """The mean of each channel in a cell, from ``<c+(b) c(a)>`` as ``[sector][*k, a, b]``."""
        cells = len(self._phases)
        rows = self._modes.rows
        by_step = np.array(
            [np.tensordot(self._phases.T, x.reshape(cells, rows, rows), 1) for x in occupations]
        )
        return by_step.swapaxes(-1, -2)[self._places] / cells
