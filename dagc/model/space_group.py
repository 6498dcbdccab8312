"""The rotations and reflections of a model, with what they do to its orbitals. They are found from its
hoppings and interactions alone, so no positions or kinds of orbital need be known."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.hoppings import Bond, Hoppings, in_space
from dagc.model.problem import Problem

_MOST = 200  # operations; any of them may be left out
_MOST_WORK = 3e7  # in couplings that are compared, with a charge for each comparison
_EXACT, _IN_A_FILE = 1e-12, 3e-5  # a difference of couplings beside the largest; files round to six decimals


class Operation(NamedTuple):
    """It takes orbital a of cell R to ``signs[a]`` times ``orbitals[a]`` of cell ``matrix @ R +
    offsets[a]``."""

    matrix: Integers
    orbitals: Integers
    offsets: Integers
    signs: Integers

    def on_momenta(self, momenta: Floats) -> tuple[Floats, Array]:
        """Where it takes some momenta, and the phase ``[momentum, a, b]`` that a matrix gains there."""
        moved = momenta @ np.linalg.inv(self.matrix)
        apart = self.offsets[:, None] - self.offsets
        return moved, np.exp(2j * np.pi * np.einsum("pi,abi->pab", moved, apart))


def lattice_maps(size: Integers) -> Integers:
    """The invertible maps of a grid of momenta whose entries are -1, 0 or 1, with the simplest first. Their
    transposes map the torus of cells."""
    axes = np.flatnonzero(size > 1)
    maps = np.tile(np.eye(3, dtype=int), (3 ** len(axes) ** 2, 1, 1))
    entries = np.array(list(itertools.product((0, 1, -1), repeat=len(axes) ** 2)), int)
    maps[:, axes[:, None], axes] = entries.reshape(len(maps), len(axes), len(axes))
    valid = (np.abs(np.rint(np.linalg.det(maps))) == 1) & ~(maps * size[:, None] % size).any(axis=(1, 2))
    return maps[valid][np.argsort(np.abs(maps[valid]).sum(axis=(1, 2)), kind="stable")]


def _keys(steps: Integers) -> Integers:
    return np.asarray(steps @ [1 << 42, 1 << 21, 1])


class _Couplings:
    """All that joins two orbitals, as ``values[step, a, b, kind]``. The first kinds are hoppings, which an
    orbital's sign changes, and the others are interactions and potentials."""

    def __init__(self, problem: Problem, potentials: Floats) -> None:
        lattice, interaction = problem.lattice, problem.cell_interaction
        count = lattice.hoppings.orbitals
        parts = [lattice.flavored or lattice.hoppings]
        for kind in range(3 * bool(interaction.entries)):
            bonds = (Bond(x.start, x.end, x.step, x.strengths[kind]) for x in interaction.entries)
            parts.append(Hoppings.of_bonds(bonds, [0.0] * count))
        parts += [Hoppings.of_bonds([], on_site.tolist()) for on_site in (interaction.couplings, *potentials)]
        self.steps = np.unique(np.vstack([part.steps for part in parts]), axis=0)
        self._keys = _keys(self.steps)
        kinds = []
        for part in parts:
            width = part.orbitals // count
            blocks = np.zeros((len(self.steps) + 1, count, width, count, width), complex)
            blocks[self._places(part.steps)] = part.blocks.reshape(-1, *blocks.shape[1:])
            kinds.append(blocks.swapaxes(2, 3).reshape(-1, count, count, width**2))
        self.hoppings = kinds[0].shape[3]
        self.values = np.concatenate(kinds, axis=3)  # a last row of zeros stands for any other step
        largest = max(problem.unit, 1e-3 * np.abs(self.values).max())
        self.slack = (_IN_A_FILE if lattice.in_file else _EXACT) * largest
        self.work = 0

    def _places(self, steps: Integers) -> Integers:
        places = np.searchsorted(self._keys, _keys(steps)).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == _keys(steps), places, -1)

    def are_kept(self, image: Operation, a: int, others: Integers) -> bool:
        """Whether an operation keeps the couplings between one orbital and some others."""
        steps = (self.steps @ image.matrix.T)[:, None] + image.offsets[a] - image.offsets[others]
        moved = self.values[self._places(steps), image.orbitals[a], image.orbitals[others]]
        moved[..., : self.hoppings] *= (image.signs[a] * image.signs[others])[:, None]
        self.work += moved.size + 3000
        return bool(np.abs(moved - self.values[:-1, a, others]).max() <= self.slack)


class _Link(NamedTuple):
    """How an orbital is tied to an earlier one."""

    orbital: int
    parent: int | None
    step: int
    hops: bool


def _forest(couplings: _Couplings) -> list[_Link]:
    """The orbitals in an order in which each has its strongest tie to one before it, by a hopping if it has
    any."""
    sizes = np.abs(couplings.values[:-1]) * (np.abs(couplings.values[:-1]) > couplings.slack)
    hopping = sizes[..., : couplings.hoppings].max(axis=3)
    ties = np.where(hopping > 0, hopping + sizes.max(), sizes.max(axis=3))
    links: list[_Link] = []
    left = list(range(ties.shape[1]))
    while left:
        placed = [link.orbital for link in links]
        offers = ties[:, left][:, :, placed]
        if offers.any():
            step, a, b = map(int, np.unravel_index(offers.argmax(), offers.shape))
            links.append(_Link(left[a], placed[b], step, bool(hopping[step, left[a], placed[b]])))
        else:
            links.append(_Link(left[0], None, 0, False))
        left.remove(links[-1].orbital)
    return links


def _completions(
    couplings: _Couplings, links: list[_Link], image: Operation, done: int
) -> Iterator[Operation]:
    """The operations that agree with one on the orbitals of the first links."""
    if done == len(links):
        yield Operation(*(np.copy(part) for part in image))
        return
    a, parent, step, hops = links[done]
    placed = np.array([link.orbital for link in links[: done + 1]])
    if parent is None:
        choices = [(target, np.zeros(3, int)) for target in range(len(links))]
    else:
        sizes = np.abs(couplings.values[:-1, :, image.orbitals[parent]])
        is_alike = np.abs(sizes - np.abs(couplings.values[step, a, parent])).max(axis=2) <= couplings.slack
        start = image.offsets[parent] - image.matrix @ couplings.steps[step]
        choices = [(target, start + couplings.steps[k]) for k, target in np.argwhere(is_alike)]
    for (target, offset), sign in itertools.product(choices, (1, -1) if hops else (1,)):
        if target not in image.orbitals[placed[:-1]] and couplings.work < _MOST_WORK:
            image.orbitals[a] = target
            image.offsets[a] = offset
            image.signs[a] = sign
            if couplings.are_kept(image, a, placed):
                yield from _completions(couplings, links, image, done + 1)


def _likely_matrices(couplings: _Couplings, size: Integers) -> Integers:
    """The maps of the cells that keep the trace of the hopping at some momentum."""
    matrices = lattice_maps(size).swapaxes(1, 2)
    trace = np.einsum("saak->sk", couplings.values[:-1])
    momenta = np.sqrt([2, 3, 5]) @ np.concatenate([np.eye(3, dtype=int)[None], matrices])
    traces = np.exp(1j * momenta @ couplings.steps.T) @ trace
    return matrices[
        np.abs(traces[1:] - traces[0]).max(axis=1) <= couplings.slack * couplings.values[..., 0].size
    ]


class SpaceGroup(NamedTuple):
    """Some symmetries of a model on its torus."""

    operations: list[Operation]  # the identity among them
    is_joined: Array  # [a, b]: whether any path of hoppings leads from one orbital to the other


def space_group(problem: Problem, potentials: Floats) -> SpaceGroup:
    """Those that also keep some ``potentials[kind, orbital]``."""
    couplings = _Couplings(problem, potentials)
    links = _forest(couplings)
    count = len(links)
    component = np.zeros(count, int)
    for orbital, parent, _, hops in links:
        component[orbital] = component[parent] if hops else orbital

    def plain(matrix: Integers) -> Operation:
        return Operation(matrix, np.arange(count), np.zeros((count, 3), int), np.ones(count, int))

    matrices = _likely_matrices(couplings, np.array(in_space(problem.lattice.size, 1)))
    found = (x for matrix in matrices for x in _completions(couplings, links, plain(matrix), 0))
    operations = list(itertools.islice(found, _MOST))
    if not any(all(map(np.array_equal, x, plain(np.eye(3, dtype=int)))) for x in operations):
        operations.append(plain(np.eye(3, dtype=int)))
    return SpaceGroup(operations, component[:, None] == component)
