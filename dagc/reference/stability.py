"""Whether a start is a stable solution of the Hartree-Fock equations, and which soft modes it has."""

import dataclasses
import functools
import math

import numpy as np

from dagc.arrays import Array
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.model.symmetry import dimension
from dagc.reference.chemical_potential import Target
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.hartree_fock import Freedom, HartreeFock
from dagc.reference.hessian import Hessian
from dagc.reference.shifts import with_period
from dagc.reference.system import ReferenceSystem

# By dimension. Larger lattices have the same modes, and without an order these only decide one flag.
_LONGEST_SIDE, _LONGEST_WITHOUT_ORDER = {0: 1, 1: 256, 2: 36, 3: 12}, {0: 1, 1: 128, 2: 24, 3: 8}
_MOST_ENTRIES = 1e5  # of the bubbles: the cells, times the square of the kinds of vertex, over the copies
_COLD = 4.0  # a given field over the temperature, from which on it orders the start
_SLACK = 2e-6  # of an eigenvalue, from the quadrature
_ALIKE = 0.8  # the overlap of two fields that are of one order
_FAINTEST = 1e-4  # field that counts as an order, beside the interaction


def plain(problem: Problem) -> Problem:
    """The problem without what only decides how its modes are written. Any cell is then held by copies."""
    return problem.replace(measure=Measurement()).with_settings(algo="wick")


def coarse(problem: Problem, longest: dict[int, int] = _LONGEST_WITHOUT_ORDER) -> Problem:
    """The problem on a lattice that is small enough for its Hessian."""
    interaction = problem.interaction
    kinds = problem.flavors * (len(interaction.active) + 4 * len(interaction.entries)) / 2
    kinds *= problem.flavors if problem.source_of_flips or problem.is_paired else 1
    most = longest[dimension(problem)]
    while (
        most > 2
        and math.prod(min(x, most) for x in problem.lattice.size) * kinds**2 > _MOST_ENTRIES * problem.copies
    ):
        most = most * 3 // 4
    return resized(problem, [min(side, most) for side in problem.lattice.size])


def resized(problem: Problem, size: list[int]) -> Problem:
    """The problem on the next lattice from this size on that holds its pattern."""
    return problem.with_size(problem.tiling.next_size(size) if problem.tiling else size)


def with_potential(like: ReferenceSystem, problem: Problem, shift: Array) -> ReferenceSystem:
    """A system of a problem with this whole W, and the temperature and the mu of another system."""
    hamiltonian = Hamiltonian(problem)
    return dataclasses.replace(like, hamiltonian=hamiltonian, potential=shift - hamiltonian.fields()[0])


class Stability:
    """The Hessian of the solution that a start belongs to.

    A start whose field breaks a symmetry need not solve the equations: its gap may have been given, or its
    sublattices may differ. So it is first relaxed, with every channel of its own cell set free.
    """

    def __init__(self, given: ReferenceSystem) -> None:
        problem = plain(given.hamiltonian.problem)
        if start := problem.shift.start:  # at any other mu it has the same K(0), and is no solution
            potential = given.hamiltonian.start_potential(start.mu)
            given = dataclasses.replace(given, potential=potential, mu=start.mu - problem.zero)
        self._given = given
        self.size = problem.lattice.size
        """That of the start's own lattice."""
        self.field = self._given_field = np.zeros(1, complex)
        """The part of the solution's potential that breaks a symmetry."""
        self._miss = 0.0
        may_break = bool(problem.shift.gap) or problem.staggered or problem.shift.alpha is not None
        hamiltonian = Hamiltonian(
            coarse(problem, _LONGEST_SIDE) if may_break else coarse(problem), is_reduced=True
        )
        shift = hamiltonian.of_terms(given.hamiltonian.as_terms(given.shift))
        self.system = with_potential(given, hamiltonian.problem, shift)
        """The solution."""
        if may_break and given.interacting:
            self._relax(hamiltonian)
        self.hessian = Hessian(self.system)

    def _relax(self, hamiltonian: Hamiltonian) -> None:
        system, problem = self.system, hamiltonian.problem
        start = problem.shift.start
        symmetric = (lambda _: system.potential) if start else HartreeFock(hamiltonian, system.mu).symmetric
        self._given_field = system.shift - symmetric(system.shift)
        least = max(_FAINTEST * problem.interaction.reach, 0 if problem.is_ordered else _COLD / problem.beta)
        if np.abs(self._given_field).max() <= least:
            self._given_field = self.field
            return
        equations = HartreeFock(hamiltonian, system.mu, Freedom.COMPLEX if system.complex else Freedom.REAL)
        densities = equations.densities(system.shift, system.mu)
        target = Target(densities, np.zeros(len(densities), int)) if problem.is_paired else None
        state = equations.continued([equations.at(system.shift, system.mu, target)], target, slack=1e-11)[-1]
        self.field = state.potential - symmetric(state.potential)
        self._miss = float(np.abs(state.residual).max() / np.abs(self._given_field).max())
        self.system = dataclasses.replace(with_potential(system, problem, state.potential), mu=state.mu)
        if system.is_ground_state:
            gap = max(np.abs(self.system.levels()).min(), 0.1 * np.abs(self._given_field).max())
            self.system = with_period(self.system, gap)

    @functools.cached_property
    def largest(self) -> float:
        """The largest eigenvalue of the static loop, over the zone."""
        return float(self.hessian.largest.max(initial=0)) if self._given.interacting else 0.0

    @property
    def _slack(self) -> float:
        return _SLACK + 30 * self._miss

    @property
    def is_stable(self) -> bool:
        """Whether no small change of the potential lowers the free energy."""
        return self.largest <= 1 + self._slack and not self.has_turned

    @property
    def breaks_symmetry(self) -> bool:
        """Whether the start's field does, and is cold if the model only gives it as a shift."""
        return bool(self._given_field.any())

    @property
    def is_ordered(self) -> bool:
        """Whether the solution does too."""
        return bool(np.abs(self.field).max() > _FAINTEST * self.system.interaction.reach)

    @property
    def has_turned(self) -> bool:
        """Whether the start has relaxed to another order than its own."""
        norms = np.linalg.norm(self.field) * np.linalg.norm(self._given_field)
        return self.is_ordered and bool(np.vdot(self.field, self._given_field).real < _ALIKE * norms)

    @property
    def strength(self) -> float:
        """The start's field, beside the solution's."""
        return float(np.linalg.norm(self._given_field) / np.linalg.norm(self.field).clip(1e-300))

    @property
    def has_goldstone_modes(self) -> bool:
        """Whether it breaks a continuous symmetry."""
        return self.is_ordered and bool((np.abs(self.hessian.largest - 1) <= self._slack).any())

    @property
    def pinning_energy(self) -> float:
        """Minus the mean of the solution's field, per site."""
        return float(-(self.field * self.system.means).sum().real / self.system.lattice.orbitals)

    @property
    def given_pinning_energy(self) -> float:
        """The same for the start itself."""
        given = self._given.hamiltonian
        field = given.of_terms(self.system.hamiltonian.as_terms(self._given_field))
        return float(-(field @ self._given.means).real / given.modes.orbitals)
