"""A trial state of the search for the lowest mean field, on its way down to a solution."""

import functools
import math

import numpy as np

from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.model.start import COLLINEAR, IS_CREATOR, MODE, PAIRED, TURNED, Start
from dagc.model.tilings import Supercell
from dagc.reference.chemical_potential import Target
from dagc.reference.filling import middle_of_gap
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.hartree_fock import Freedom, HartreeFock
from dagc.reference.system import ReferenceSystem
from dagc.reference.terms import Terms

_NOTHING = 1e-9  # an element of a potential, beside the interaction


def layout_of(terms: Terms, flavors: int) -> str | None:
    """The cheapest layout that holds some terms, or None if none does."""
    legs = terms.legs[np.abs(terms.values) > _NOTHING * np.abs(terms.values).max(initial=0)]
    is_pair = legs[:, 0, IS_CREATOR] == legs[:, 1, IS_CREATOR]
    is_mixed = legs[:, 0, MODE] % flavors != legs[:, 1, MODE] % flavors
    if is_pair.any():
        return PAIRED if flavors == 2 and (is_pair == is_mixed).all() else None
    return TURNED if is_mixed.any() else COLLINEAR


class Bench:
    """What the trials of one problem share."""

    def __init__(self, problem: Problem, target: Target | None) -> None:
        """The problem has no shift. Its densities, if they are fixed, are the ``target``."""
        self.problem = problem
        self.target = target
        self.hamiltonian = functools.cache(self._hamiltonian)

    def _hamiltonian(self, cell: Supercell, layout: str, size: tuple[int, ...]) -> Hamiltonian:
        return Hamiltonian(
            self.problem.with_size(list(size)).with_start(Start(cell, layout)), is_reduced=True
        )


class Trial:
    """A potential in one cell and layout, on a lattice and at a temperature that may stand for the true
    ones."""

    def __init__(
        self, bench: Bench, hamiltonian: Hamiltonian, potential: Array, mu: Floats, beta: float
    ) -> None:
        """``mu`` is measured from the zero of energy."""
        self._bench = bench
        self.hamiltonian = hamiltonian
        self._beta = beta
        self._reach = bench.problem.cell_interaction.reach
        start = hamiltonian.problem.shift.start
        assert start is not None
        self.cell, self.layout = start.cell, start.layout
        self.is_complex = bench.problem.is_complex or bool(
            np.abs(potential.imag).max() > _NOTHING * self._reach
        )
        freedom = Freedom.COMPLEX if self.is_complex else Freedom.REAL
        self._equations = HartreeFock(hamiltonian, mu, freedom, beta)
        self._states = [self._equations.at(self._equations.symmetric(potential), mu, bench.target)]

    @property
    def mu(self) -> Floats:
        """That of its present state."""
        return self._states[-1].mu

    @property
    def terms(self) -> Terms:
        """Its present potential."""
        return self.hamiltonian.as_terms(self._states[-1].potential)

    @property
    def energy(self) -> float:
        """Its free energy per site: at the fixed densities, or else in the grand canonical ensemble."""
        return self._states[-1].free_energy / self.hamiltonian.modes.orbitals

    @property
    def miss(self) -> float:
        """How far it is from a solution, beside the interaction."""
        return float(np.abs(self._states[-1].residual).max() / self._reach)

    @property
    def densities(self) -> Floats:
        """That of each flavour."""
        return self._equations.densities(self._states[-1].potential, self.mu)

    def advance(self, steps: int, slack: float) -> "Trial":
        """Descend for so many steps, or until the `miss` is below the slack."""
        self._states = self._equations.continued(self._states, self._bench.target, steps, slack)
        return self

    def moved(self, size: list[int], beta: float) -> "Trial":
        """The same potential on another lattice and at another temperature."""
        hamiltonian = self._bench.hamiltonian(self.cell, self.layout, tuple(size))
        return Trial(self._bench, hamiltonian, self._states[-1].potential, self.mu, beta)

    def system(self, beta: float) -> ReferenceSystem:
        """Its present state as a free system."""
        hamiltonian = Hamiltonian(self.hamiltonian.problem)
        potential = self._states[-1].potential
        return ReferenceSystem(
            hamiltonian=hamiltonian, potential=potential, beta=beta, mu=self.mu, parameters={}
        )

    def as_start(self) -> Start:
        """Its present state as the start of a series. At zero temperature and a fixed density, mu then stands
        in the middle of the gap."""
        problem, hamiltonian, target = self._bench.problem, self.hamiltonian, self._bench.target
        parts = self._states[-1].potential.view(float)
        potential = np.where(np.abs(parts) > _NOTHING * self._reach, parts, 0).view(complex)
        mu = self.mu
        if target and problem.is_ground_state and self.layout != PAIRED:
            mu = middle_of_gap(self._equations.spectra(potential, 0 * mu), hamiltonian.modes, target, mu)
        symmetric = HartreeFock(hamiltonian, mu).symmetric(potential)
        breaking = (potential - symmetric).view(float)
        breaking = np.where(np.abs(breaking) > _NOTHING * self._reach, breaking, 0).view(complex)
        kept = (symmetric != 0) | (breaking != 0)
        legs = hamiltonian.as_terms(potential).legs[kept]
        return Start(self.cell, self.layout, legs, symmetric[kept], breaking[kept], mu + problem.zero)


def step_seconds(problem: Problem, cell: Supercell, layout: str, size: list[int]) -> float:
    """About how long a step of a trial takes. It only shares out a budget, the same on every machine."""
    is_mixed = layout != COLLINEAR or bool(problem.lattice.flip)
    rows = problem.lattice.hoppings.orbitals * cell.copies * (problem.flavors if is_mixed else 1)
    matrices = math.prod(size) / cell.copies * (1 if is_mixed else problem.flavors)
    spectra = 3e-4 + matrices * (2.5e-7 * rows**2 + 1.5e-9 * rows**3 + 2e-6 * (rows > 2))
    if problem.density is None:
        return spectra + 3e-4
    if "model.density" in problem.unequal:  # each step then solves for several chemical potentials
        return 40 * (spectra if is_mixed else 4e-4) + spectra
    return 10 * spectra if layout == PAIRED else spectra + 2e-3
