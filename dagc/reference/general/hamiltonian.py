"""A model's hopping and interaction, written in modes and channels."""

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.hoppings import Hoppings, in_space
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.reference.general.channels import Channels
from dagc.reference.general.modes import Modes
from dagc.reference.general.vertices import flavored_kinds, summed_kinds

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

    def __init__(self, problem: Problem) -> None:
        self.interaction = problem.interaction
        self.size = in_space(problem.lattice.size, 1)
        self.zero = problem.zero
        holes = bool(problem.source_of_pairs)
        flavors = problem.flavors
        self.modes = Modes(
            len(problem.interaction.couplings), flavors, holes or bool(problem.lattice.flip), holes
        )
        self.kinds = flavored_kinds(self.interaction, self.modes)
        self.summed = summed_kinds(self.interaction, self.modes)
        self.channels = Channels(self.modes, self.size, [self.kinds, self.summed])
        self.contractions = self.channels.of_vertices(self.kinds)
        self.hoppings = [problem.spin_orbitals] if self.modes.mixed else problem.flavor_hoppings
        """By sector. A hole's amplitude is the negative conjugate of the particle's."""
        if holes:
            steps, blocks = self.hoppings[0].steps, self.hoppings[0].blocks
            self.hoppings = [Hoppings(steps, np.where(self.modes.row_signs < 0, -blocks.conj(), blocks))]
        in_k = {
            one: Lattice(one, self.size).hopping(self.zero * self.modes.row_signs)
            for one in set(self.hoppings)
        }
        self.hopping = np.array([in_k[one] for one in self.hoppings])
        """``H(k)`` as measured from the zero of energy, as ``[sector, *k, a, b]``."""
        self.is_complex = problem.lattice.is_complex
        self._order = problem.order

    def operator(self, turn: int = 0) -> Array:
        """The order's O, with its colours moved on by so many; zeros if there is no order."""
        vector = np.zeros(len(self.channels) + 1, complex)
        if self._order is not None:
            to, source = np.indices((self.modes.flavors,) * 2).reshape(2, -1)
            matrices = self._order.operator(self.interaction.is_active, turn)
            vector[self.channels.on_site(to, source)] = matrices[:, to, source].T
            vector[self.channels.diagonal] *= self.modes.signs[:, None]
        return vector[:-1]

    def chemical(self, mu: Floats) -> Array:
        """The operator ``sum_f mu[f] N_f``."""
        return self.channels.of_densities(np.outer(mu, np.ones(self.modes.orbitals)))

    def means(self, occupations: list[Array]) -> Array:
        """The mean of each channel, from the occupations of each sector."""
        means = self.channels.means(occupations)
        means[self.channels.diagonal[self.modes.signs < 0]] -= 1
        return means

    def constant(self, matrices: Array) -> complex:
        """What an operator ``[sector, *k, a, b]`` has in each cell beyond its matrix, for its holes."""
        return complex(-np.einsum("sxyzaa,a->sxyz", matrices, self.modes.row_signs < 0).sum(axis=0).mean())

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
