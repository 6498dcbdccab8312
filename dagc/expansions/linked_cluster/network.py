"""The infinite lattice as a network: which sites are joined, and by what."""

import functools
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.catalog import MAX_ORDER
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.problem import Problem

_ROUNDING = 1e-13  # beside the largest matrix element, below which two of them count as equal


class Element(NamedTuple):
    """What a site has, or what joins two sites."""

    hopping: Array  # the matrix in the flavours, or one number as a 1 by 1 matrix if all hop alike
    couplings: tuple[float, ...]  # of a link: V, J and pair. Of a site: U, and 1 if its pairs are counted


def _without_missing_sides(hoppings: Hoppings, sides: int) -> Hoppings:
    """A file's hoppings along a side that ``lattice.size`` does not have all stay within the layer."""
    steps = hoppings.steps * (np.arange(3) < sides)
    return Hoppings(steps, hoppings.blocks) + Hoppings(steps[:1], 0 * hoppings.blocks[:1])


class Network:
    """The sites of a problem's infinite lattice, with energies measured from its zero.

    A site is the whole number ``cell * orbitals + orbital``, where the digits of ``cell`` are its three
    coordinates. So a step is a difference of two sites, wherever it is taken.
    """

    def __init__(self, problem: Problem) -> None:
        lattice, interaction = problem.lattice, problem.cell_interaction
        self.flavors = problem.flavors
        self.orbitals = lattice.hoppings.orbitals
        self.hops_alike = lattice.flavored is None
        self.is_complex = lattice.is_complex
        hoppings = _without_missing_sides(lattice.flavored or lattice.hoppings, len(lattice.size))
        steps = hoppings.steps[hoppings.blocks.any(axis=(1, 2))].tolist()
        steps += [(0, 0, 0), *(entry.step for entry in interaction.entries)]
        longest = max(abs(x) for step in (*steps, *problem.measure.distances) for x in step)
        self.is_extended = [any(step[side] for step in steps) for side in range(len(lattice.size))]
        """Whether any link leads along each side."""
        self._base = 4 * MAX_ORDER * longest + 1
        self._tolerance = _ROUNDING * max(np.abs(hoppings.blocks).max(), problem.unit)
        self._labels: dict[tuple[bytes, tuple[float, ...]], int] = {}
        self.elements: dict[int, Element] = {}
        """What each label stands for. Labels count from 1."""
        self.site_labels: list[int] = []
        self.links: list[dict[int, tuple[int, int]]] = [{} for _ in range(self.orbitals)]
        """For each orbital, the difference to each neighbour, with the labels of the ways in and out."""
        self._join(problem, hoppings)

    def difference(self, step: tuple[int, ...]) -> int:
        """What a step between cells adds to a site."""
        x, y, z = in_space(step)
        return ((x * self._base + y) * self._base + z) * self.orbitals

    def step(self, difference: int) -> tuple[int, ...]:
        """The reverse of `difference`."""
        cell, half = difference // self.orbitals, self._base // 2
        digits = []
        for _ in range(3):
            cell, digit = divmod(cell + half, self._base)
            digits.append(digit - half)
        return tuple(digits[::-1])

    def _label(self, hopping: Array, couplings: tuple[float, ...]) -> int:
        key = (np.round(hopping / self._tolerance) + 0j).tobytes(), couplings
        label = self._labels.setdefault(key, len(self._labels) + 1)
        self.elements.setdefault(label, Element(hopping if self.is_complex else hopping.real, couplings))
        return label

    def _join(self, problem: Problem, hoppings: Hoppings) -> None:
        interaction = problem.cell_interaction
        width = 1 if self.hops_alike else self.flavors
        blocks = hoppings.blocks.reshape(-1, self.orbitals, width, self.orbitals, width).swapaxes(2, 3)
        nothing = np.zeros((width, width), complex)
        # Both are keyed by the orbital that a link leaves, and the difference to where it arrives.
        amplitudes: dict[tuple[int, int], Array] = {}
        strengths: dict[tuple[int, int], Floats] = {}
        for k, end, start in np.argwhere(np.abs(blocks).max(axis=(3, 4)) > self._tolerance).tolist():
            amplitudes[start, self.difference(hoppings.steps[k].tolist()) + end - start] = blocks[
                k, end, start
            ]
        for entry in (entry for entry in interaction.entries if any(entry.strengths)):
            offset = self.difference(entry.step) + entry.end - entry.start
            for link in ((entry.start, offset), (entry.end, -offset)):
                strengths[link] = strengths.get(link, np.zeros(3)) + entry.strengths
        for orbital, coupling in enumerate(interaction.couplings.tolist()):
            levels = amplitudes.pop((orbital, 0), nothing) - problem.zero * np.eye(width)
            self.site_labels.append(self._label(levels, (coupling, float(orbital in interaction.hubbard))))
        for start, offset in sorted({*amplitudes, *strengths}):
            hopping = amplitudes.get((start, offset), nothing)
            couplings = tuple(strengths.get((start, offset), np.zeros(3)).tolist())
            self.links[start][offset] = (
                self._label(hopping.conj().T, couplings),
                self._label(hopping, couplings),
            )
        self.is_on_site = not strengths
        """Whether nothing interacts between sites."""

    @property
    def is_plain(self) -> bool:
        """Whether all sites and flavours are alike, and interact only on a site. A bipartite cluster then has
        particle-hole symmetry."""
        return self.hops_alike and self.is_on_site and len(set(self.site_labels)) == 1

    @functools.cached_property
    def is_bipartite(self) -> bool:
        """Whether every closed path of links has an even length. It does if some of the sides, and of the
        orbitals, can be called odd so that each link is odd; those equations are solved modulo 2."""
        pivots: dict[int, int] = {}
        for start, links in enumerate(self.links):
            for offset in links:
                cell, end = divmod(start + offset, self.orbitals)
                equation = 1 ^ (16 << start) ^ (16 << end)
                for side in range(3):
                    cell, digit = divmod(cell + self._base // 2, self._base)
                    equation ^= (digit - self._base // 2) % 2 << (1 + side)
                while equation > 1 and equation.bit_length() in pivots:
                    equation ^= pivots[equation.bit_length()]
                if equation == 1:
                    return False
                pivots[equation.bit_length()] = equation
        return True

    @functools.cached_property
    def band_reach(self) -> float:
        """A bound on how far hopping can move a particle's energy."""
        sizes = {label: np.abs(element.hopping).sum(axis=1).max() for label, element in self.elements.items()}
        return float(max(sum(sizes[inward] for inward, _ in links.values()) for links in self.links))

    @property
    def coordination(self) -> float:
        """The mean number of a site's neighbours."""
        return sum(map(len, self.links)) / self.orbitals

    @property
    def signature(self) -> tuple[object, ...]:
        """A value that networks share if they have the same clusters, with the same Hamiltonians."""
        elements = [(element.hopping.tobytes(), element.couplings) for element in self.elements.values()]
        return self.flavors, self._base, self.site_labels, self.links, elements
