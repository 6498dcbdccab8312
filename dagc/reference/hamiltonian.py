"""A model's hopping and interaction, written in modes and channels."""

import functools
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.model.tilings import Supercell, grid_of
from dagc.reference.channels import Channels
from dagc.reference.modes import Modes
from dagc.reference.propagator import Bands, Spectrum
from dagc.reference.terms import Terms, in_channels, terms_of
from dagc.reference.vertices import flavored_kinds, summed_kinds

COFACTOR_SIGNS = np.array([[1, -1], [-1, 1]])


def in_blocks(vector: Array, channels: Integers) -> Array:
    """The means of some channels. A line that has no channel is zero."""
    return np.append(vector, 0)[channels]


def determinants(blocks: Array) -> Array:
    """The determinant of each of some 2 by 2 blocks. Of a vertex's own lines, it is that vertex's mean."""
    return blocks[..., 0, 0] * blocks[..., 1, 1] - blocks[..., 0, 1] * blocks[..., 1, 0]


class Hamiltonian:
    """The parts of K(xi) that no shift or chemical potential changes, in the cell that holds any order.

    A mean is always that of the operator of particles. For holes it is thus one less than their density.
    """

    def __init__(self, problem: Problem, is_reduced: bool = False) -> None:
        """If it ``is_reduced``, its grid is a list of the momenta that differ in the smaller zone of that
        cell. That gives the same means, but no lines in space."""
        self.problem = problem
        self.interaction = problem.interaction
        self.size = in_space(problem.lattice.size, 1)
        holes = bool(problem.source_of_pairs)
        self.modes = Modes(
            problem.hoppings.orbitals, problem.flavors, holes or bool(problem.source_of_flips), holes
        )
        self.kinds = flavored_kinds(self.interaction, self.modes)
        self.summed = summed_kinds(self.interaction, self.modes)
        momenta = grid_of(self.size).reshape(*self.size, 3)
        if is_reduced := is_reduced and problem.copies > 1:
            distinct = (problem.tiling or Supercell()).cell.distinct_momenta(self.size)
            momenta = momenta.reshape(-1, 1, 1, 3)[distinct]
        self.channels = Channels(self.modes, momenta, [self.kinds, self.summed])
        self.contractions = self.channels.of_vertices(self.kinds)
        self.hoppings = [problem.spin_orbitals] if self.modes.mixed else problem.flavor_hoppings
        """By sector. A hole's amplitude is the negative conjugate of the particle's."""
        if holes:
            steps, blocks = self.hoppings[0].steps, self.hoppings[0].blocks
            self.hoppings = [Hoppings(steps, np.where(self.modes.row_signs < 0, -blocks.conj(), blocks))]
        zero = problem.zero * self.modes.row_signs
        in_k = {
            hoppings: hoppings.at(momenta) - np.diag(zero)
            if is_reduced
            else Lattice(hoppings, self.size).hopping(zero)
            for hoppings in set(self.hoppings)
        }
        self.hopping = [in_k[hoppings] for hoppings in self.hoppings]
        """``H(k)`` of each sector as measured from the zero of energy, as ``[*k, a, b]``."""
        self._last_bands: dict[tuple[Hoppings, bytes], Bands] = {}

    def spectra(self, operators: Sequence[Array], beta: float, is_hermitian: bool = True) -> list[Spectrum]:
        """The spectrum of each sector, with some operators added to its hopping.

        Equal sectors share theirs. An operator that only moves the bands of the last call costs nothing.
        """
        levels, rest = (np.sum(parts, axis=0) for parts in zip(*map(self.channels.split, operators)))
        blocks = self.channels.blocks(rest + 0.0)[1]
        keys = [(hoppings, block.tobytes()) for hoppings, block in zip(self.hoppings, blocks)]
        bands = {key: self._last_bands[key] for key in keys if key in self._last_bands}
        for sector, key in enumerate(keys):
            if key not in bands:
                matrices = self.hopping[sector] + self.channels.matrices(rest, sector)
                bands[key] = Bands(matrices, is_hermitian or not rest.any())
        self._last_bands = bands
        wanted = list(zip(keys, levels.real if is_hermitian else levels))
        spectra = {(key, level): Spectrum(bands[key], level, beta) for key, level in set(wanted)}
        return [spectra[sector] for sector in wanted]

    def operator(self, turn: int = 0) -> Array:
        """The order's O, with its colours moved on by so many; zeros if there is no order."""
        if start := self.problem.shift.start:
            return -self.fields()[0] / (start.gap or 1)
        vector = np.zeros(len(self.channels) + 1, complex)
        if (order := self.problem.order) is not None:
            to, source = np.indices((self.modes.flavors,) * 2).reshape(2, -1)
            matrices = order.operator(self.interaction.is_active, turn)
            vector[self.channels.on_site(to, source)] = matrices[:, to, source].T
            vector[self.channels.diagonal] *= self.modes.signs[:, None]
        return vector[:-1]

    def fields(self) -> list[Array]:
        """The part of the shifts that breaks a symmetry, and then its images under that symmetry."""
        shift, order = self.problem.shift, self.problem.order
        if shift.start:
            return [self._start_field]
        if order:
            return [-(shift.gap or 0.0) * self.operator(turn) for turn in range(order.colouring.period)]
        signs = (-1.0) ** np.arange(self.modes.orbitals) * self.interaction.is_active
        staggered = self.channels.of_densities(np.outer(shift.delta, signs))
        return [staggered, -staggered][: 1 + self.problem.staggered]

    @functools.cached_property
    def _start_field(self) -> Array:
        start = self.problem.shift.start
        assert start is not None
        return self.of_terms(Terms(start.cell, start.legs, start.breaking))

    def of_terms(self, terms: Terms) -> Array:
        """The Hermitian part of an operator, as far as these channels hold it."""
        return in_channels(terms, self.channels, self.modes, self.problem.tiling or Supercell())

    def as_terms(self, operator: Array) -> Terms:
        """The reverse of `of_terms`."""
        return terms_of(operator, self.channels, self.modes, self.problem.tiling or Supercell())

    def start_potential(self, mu: Floats) -> Array:
        """The part of an unrestricted start's potential that breaks no symmetry, at this mu."""
        start = self.problem.shift.start
        assert start is not None
        return self.of_terms(Terms(start.cell, start.legs, start.symmetric)) + self.on_site_shift(
            mu - start.mu
        )

    def chemical(self, mu: Floats) -> Array:
        """The operator ``sum_f mu[f] N_f``."""
        return self.channels.of_densities(mu[:, None])

    def on_site_shift(self, alpha: Floats) -> Array:
        """The operator of an ``alpha`` by flavour, and perhaps by orbital of the cell as it was written."""
        table = np.repeat(alpha, self.problem.copies, axis=1) if alpha.ndim == 2 else alpha[:, None]
        return self.channels.of_densities(table * self.interaction.is_active)

    def alpha_of(self, potential: Array) -> Floats:
        """The reverse: the diagonal of a potential, as ``[flavor, orbital]``."""
        return self.channels.densities(potential).real[:, :: self.problem.copies] + 0.0

    def densities(self, spectra: Sequence[Spectrum]) -> Array:
        """The densities of particles, as ``[flavor, orbital]``."""
        rows = np.array([spectrum.densities for spectrum in spectra])
        table = rows.reshape(self.modes.orbitals, -1).T if self.modes.mixed else rows
        return np.where(self.modes.signs[:, None] < 0, 1 - table, table)

    def means(self, spectra: Sequence[Spectrum]) -> Array:
        """The mean of each channel."""
        if len(self.channels) == self.channels.diagonal.size:
            return self.channels.of_densities(self.densities(spectra))
        means = self.channels.means([spectrum.occupations for spectrum in spectra])
        means[self.channels.diagonal[self.modes.signs < 0]] -= 1
        return means

    def constant(self, operator: Array) -> complex:
        """What the hopping and an operator have in each cell beyond their matrix, for the holes."""
        if not self.modes.holes:
            return 0.0
        hopping = np.einsum("xyzaa->xyza", self.hopping[0]).mean(axis=(0, 1, 2)) @ (self.modes.row_signs < 0)
        return complex(-hopping - operator[self.channels.diagonal[1]].sum())

    def vertex_means(self, means: Array) -> Array:
        """The mean of each kind of vertex in a free gas, by Wick's theorem."""
        return determinants(in_blocks(means, self.contractions))

    def energy(self, means: Array) -> complex:
        """The mean of the interaction in a cell."""
        return complex(self.kinds.couplings @ self.vertex_means(means))

    def potential(self, means: Array) -> Array:
        """The Hartree-Fock potential, which is the derivative of `energy` by the means."""
        cofactors = in_blocks(means, self.contractions)[:, ::-1, ::-1] * COFACTOR_SIGNS
        potential = np.zeros(len(means) + 1, complex)
        np.add.at(potential, self.contractions, self.kinds.couplings[:, None, None] * cofactors)
        return potential[:-1]
