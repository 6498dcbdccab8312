"""How a mean field answers a small change of its own potential, in every channel that the interaction has.

A change of the potential changes the means by minus the bubble, and those change the potential by the vertex.
The eigenvalues ``lambda`` of that loop are one less those of the Hessian of the free energy, in the bubble's
metric. So a solution is stable if none exceeds 1 at zero frequency, and a Goldstone mode has exactly 1. At
all frequencies they give the ring diagrams.

A channel here is any product of two legs, whether it keeps the flavour, turns it, or makes a pair.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.model.start import IS_CREATOR, MODE, STEP
from dagc.model.tilings import Supercell
from dagc.reference.propagator import in_space
from dagc.reference.system import ReferenceSystem
from dagc.reference.terms import Terms, for_other_modes
from dagc.reference.time_grid import quadrature
from dagc.reference.vertices import IN, OUT

_PAIRINGS, _WICK_SIGNS = [[[0, 1], [2, 3]], [[0, 2], [1, 3]], [[0, 3], [1, 2]]], np.array([1, -1, 1])
_AT_ONCE = 1 << 20  # numbers, for all the times that are in hand
_DEGENERATE = 1e-6


class Block(NamedTuple):
    """The channels that change the particles of each sector by the same numbers, and their adjoints."""

    channels: Integers
    adjoints: Integers
    weight: float  # in the free energy, for itself and for the blocks that are like it


class _Bubble(NamedTuple):
    places: tuple[Integers, ...]  # the cell, the channel and the adjoint of each entry that is not zero
    values: Array  # [frequency, entry]


def _in_order(pairs: Integers) -> tuple[Integers, Integers]:
    """Pairs of legs in one order, with the creator first; and the sign that this costs."""
    first, second = (pairs[..., leg, [IS_CREATOR, MODE, 0, 1, 2]] for leg in range(2))
    differences = first - second
    signs = np.sign(np.take_along_axis(differences, (differences != 0).argmax(axis=-1)[..., None], -1))
    return np.where(signs[..., None] < 0, pairs[..., ::-1, :], pairs), signs[..., 0]


class Hessian:
    """That of one reference system, at the momenta of its lattice."""

    def __init__(self, system: ReferenceSystem) -> None:
        self.system = system
        self._modes = system.hamiltonian.modes
        self._tiling = system.hamiltonian.problem.tiling or Supercell()
        kinds = system.hamiltonian.kinds
        plain = kinds.legs[:, [0, 1, 1, 0], [OUT, OUT, IN, IN]]
        legs = np.concatenate([plain, np.broadcast_to([[1], [1], [0], [0]], (len(plain), 4, 1))], axis=2)
        pairs, signs = _in_order(legs[:, _PAIRINGS])  # [kind, way to pair the legs, pair, leg, 5]
        cells = pairs[..., 1, STEP].copy()
        pairs[..., STEP] -= cells[..., None, :]
        flat, numbers = np.unique(pairs.reshape(-1, 10), axis=0, return_inverse=True)
        self._legs = flat.reshape(-1, 2, 5)
        numbers = numbers.reshape(-1, 2)
        steps = (cells[:, :, 0] - cells[:, :, 1]).reshape(-1, 3)
        # The vertex joins each channel to its partner, and that partner back.
        self._links = np.vstack([numbers, numbers[:, ::-1]])
        self._link_steps = np.vstack([steps, -steps])
        self._couplings = np.tile((kinds.couplings[:, None] * _WICK_SIGNS * signs.prod(axis=2)).ravel(), 2)
        self.distinct = self._tiling.cell.distinct_momenta(system.lattice.size)
        """The indices of the momenta that differ in the zone of the system's cell."""

    @functools.cached_property
    def blocks(self) -> list[Block]:
        """One of each set of blocks that have the same eigenvalues."""
        sectors = self._modes.sector(self._legs[..., MODE])
        changes = np.eye(self._modes.sectors, dtype=int)[sectors] * (
            2 * self._legs[..., IS_CREATOR, None] - 1
        )
        members: dict[tuple[int, ...], list[int]] = {}
        for channel, change in enumerate(changes.sum(axis=1).tolist()):
            members.setdefault(tuple(change), []).append(channel)
        classes = self.system.classes[1].tolist()
        blocks: dict[tuple[tuple[int, int], ...], Block] = {}
        for change, channels in sorted(members.items(), reverse=True):
            opposite = tuple(-x for x in change)
            likeness = max(tuple(sorted(zip(classes, numbers))) for numbers in (change, opposite))
            block = blocks.get(likeness, Block(np.array(channels), np.array(members[opposite]), 0.0))
            blocks[likeness] = block._replace(weight=block.weight + 0.5)
        return list(blocks.values())

    def _vertex(self, block: Block, momenta: Floats) -> Array:
        """The potential in the adjoint channels that each channel's mean exerts, as ``[q, adjoint,
        channel]``."""
        chosen = np.isin(self._links[:, 1], block.channels)
        places = (
            np.searchsorted(among, x)
            for among, x in zip((block.adjoints, block.channels), self._links[chosen].T)
        )
        steps, which = np.unique(self._link_steps[chosen], axis=0, return_inverse=True)
        by_step = np.zeros((len(steps), len(block.channels), len(block.channels)))
        np.add.at(by_step, (which.ravel(), *places), self._couplings[chosen])
        return np.tensordot(np.exp(-2j * np.pi * momenta @ steps.T), by_step, 1)

    @functools.cached_property
    def _folded(self) -> "tuple[Integers, Integers]":
        """For each row of a sector, where lines that arrive at it and that leave it stand in `_lines`."""
        folded = self.system.folded(self.system.interaction.active)
        return folded.matrix.argmax(axis=0), np.searchsorted(folded.rows, np.arange(self._modes.rows))

    def _lines(self, times: Floats) -> Array:
        """Minus the propagator, as ``[time, all of class of sectors, cell, arriving row and leaving
        row]``."""
        system = self.system
        folded = system.folded(system.interaction.active)
        lines = np.array(
            [in_space(system.spectra[sector].lines(folded)(times)) for sector in system.classes[0]]
        )
        return -np.moveaxis(lines if system.complex else lines.real, 4, 0).reshape(len(times), -1)

    def _contractions(self, block: Block) -> tuple[tuple[Integers, ...], Integers]:
        """The cells, channels and adjoints that lie on one lattice; and where the mean of each leg of the
        first with each of the second stands, among the lines there, the lines back, and a zero."""
        system, modes = self.system, self._modes
        size = system.lattice.size
        copies = self._legs[:, 1, MODE] // modes.flavors % system.copies
        grid = np.indices(size).reshape(3, -1).T
        arrivals = self._tiling.arrivals(grid)[:, None, copies[block.adjoints]]
        cell, channel, adjoint = places = np.nonzero(arrivals == copies[block.channels, None])
        later = self._legs[block.channels[channel]].swapaxes(0, 1)[:, None]
        earlier = self._legs[block.adjoints[adjoint]].swapaxes(0, 1)[None]
        is_back = later[..., IS_CREATOR]
        steps = (grid[cell] + later[..., STEP] - earlier[..., STEP]) * (1 - 2 * is_back)[..., None]
        to, source = (
            np.where(is_back, b[..., MODE], a[..., MODE]) for a, b in ((later, earlier), (earlier, later))
        )
        arriving, leaving = self._folded
        shape = (
            2,
            len(system.classes[0]),
            *size,
            arriving.max() + 1,
            len(modes.rows_of(system.interaction.active)),
        )
        index = (is_back, system.classes[1][modes.sector(to)], *np.moveaxis(steps, -1, 0))
        flat = np.ravel_multi_index(
            (*index, arriving[modes.row(to)], leaving[modes.row(source)]), shape, "wrap"
        )
        is_line = (is_back != earlier[..., IS_CREATOR]) & (modes.sector(to) == modes.sector(source))
        return places, np.where(is_line, flat, -1)

    def _bubbles(self, blocks: list[Block], frequencies: Floats, nodes: int) -> list[_Bubble]:
        """That of each block. Each interval of time has so many
        nodes."""
        system = self.system
        times, weights = quadrature(system.beta, system.largest_energy(), nodes)
        contractions = list(map(self._contractions, blocks))
        sums = [np.zeros((len(frequencies), index.shape[-1]), complex) for _, index in contractions]
        width = max(self._lines(times[:1]).size, *(index.size for _, index in contractions))
        for chunk in np.array_split(
            np.arange(len(times)), min(len(times) * width // _AT_ONCE + 1, len(times))
        ):
            early, late = np.split(self._lines(np.append(times[chunk], system.beta - times[chunk])), 2)
            zeros = np.zeros((len(chunk), 1))
            # A time beyond beta / 2 stands for one before 0, which matters between Matsubara's frequencies.
            for way, lines in ((1, np.hstack([early, late, zeros])), (-1, np.hstack([late, early, zeros]))):
                phases = np.exp(1j * way * np.outer(frequencies, times[chunk])) * weights[chunk]
                for total, (_, index) in zip(sums, contractions):
                    crossed = lines[:, index[0, 1]] * lines[:, index[1, 0]]
                    total += phases @ (crossed - lines[:, index[0, 0]] * lines[:, index[1, 1]])
        return [_Bubble(places, total) for total, (places, _) in zip(sums, contractions)]

    def _in_space(self, block: Block, bubble: _Bubble, frequencies: slice | Integers) -> Array:
        """Some frequencies of a bubble, as ``[frequency, cell, channel, adjoint]``."""
        values = bubble.values[frequencies]
        whole = np.zeros((len(values), self.system.lattice.cells, *[len(block.channels)] * 2), complex)
        cell, channel, adjoint = bubble.places
        whole[:, cell, channel, adjoint] = values
        return whole

    def eigenvalues(self, block: Block, frequencies: Floats) -> Array:
        """Those of a block's loop to about four digits, as ``[frequency, distinct momentum, mode]``."""
        bubble = self._bubbles([block], frequencies, 3)[0]
        count = len(frequencies) * self.system.lattice.cells * len(block.channels) ** 2 // (4 * _AT_ONCE) + 1
        chunks = np.array_split(np.arange(len(frequencies)), min(count, len(frequencies)))
        loops = (self._loops(block, self._in_space(block, bubble, chunk)) for chunk in chunks)
        return np.concatenate(list(map(np.linalg.eigvals, loops)))

    def _loops(self, block: Block, bubbles: Array) -> Array:
        size = self.system.lattice.size
        in_k = scipy.fft.fftn(bubbles.reshape(len(bubbles), *size, -1), axes=(1, 2, 3)).reshape(bubbles.shape)
        momenta = np.transpose(np.unravel_index(self.distinct, size)) / size
        return np.asarray(-in_k[:, self.distinct] @ self._vertex(block, momenta))

    @functools.cached_property
    def _static(self) -> list[Array]:
        """The bubbles at zero frequency. Only an order's must be precise, to tell a Goldstone mode."""
        is_gapped = self.system.beta * np.abs(self.system.levels()).min() > 1
        nodes = 6 if is_gapped or self.system.hamiltonian.problem.is_ordered else 2
        bubbles = self._bubbles(self.blocks, np.zeros(1), nodes) if self.blocks else []
        return [self._in_space(block, bubble, slice(None)) for block, bubble in zip(self.blocks, bubbles)]

    @functools.cached_property
    def largest(self) -> Floats:
        """The largest static eigenvalue, as ``[block, distinct momentum]``."""
        loops = map(self._loops, self.blocks, self._static)
        return np.reshape([np.linalg.eigvals(x[0]).real.max(axis=1) for x in loops], (-1, len(self.distinct)))

    def _static_loops(self, number: int, momenta: Floats) -> Array:
        """Off the lattice's grid, each cell counts as its nearest image."""
        size = np.array(self.system.lattice.size)
        bubbles = self._static[number][0].reshape(*size, *self._static[number].shape[-2:])
        phases = []
        for side, along in zip(size, momenta.T):
            steps = np.fft.fftfreq(side, 1 / side)
            angles = -2 * np.pi * np.outer(along, steps)
            phases.append(np.cos(angles) + 1j * np.sin(angles) * (2 * np.abs(steps) < side))
        in_k = np.einsum("qx,qy,qz,xyzab->qab", *phases, bubbles, optimize=True)
        return np.asarray(-in_k @ self._vertex(self.blocks[number], momenta))

    def largest_at(self, number: int, momenta: Floats) -> Floats:
        """The largest static eigenvalue of one block, at any momenta."""
        return np.asarray(np.linalg.eigvals(self._static_loops(number, momenta)).real.max(axis=1))

    def softest(self, number: int, momentum: Floats, is_real: bool = True) -> Terms:
        """The change of the potential that goes with that eigenvalue, with a largest element of 1.

        It is the projection of a fixed vector, so that neither a phase nor a degeneracy is left to rounding.
        """
        block = self.blocks[number]
        values, vectors = np.linalg.eig(self._static_loops(number, momentum[None])[0])
        is_softest = values.real > values.real.max() - _DEGENERATE
        fixed = np.random.default_rng(1).normal(size=(len(values), 2)) @ [1, 1j * (not is_real)]
        means = vectors @ (is_softest * np.linalg.lstsq(vectors, fixed)[0])
        potential = self._vertex(block, momentum[None])[0] @ means
        legs = for_other_modes(self._legs[block.adjoints], self._modes)
        return Terms(self._tiling, legs, potential / np.abs(potential).max(initial=1e-300), tuple(momentum))
