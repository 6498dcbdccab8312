"""The chemical potential of a density in the mean field of general vertices."""

import numpy as np

from dagc.model.problem import Problem
from dagc.reference.filling import FLAT, STRONG_FEEDBACK, WIDE, Filling
from dagc.reference.general.hamiltonian import Hamiltonian
from dagc.reference.general.hartree_fock import HartreeFock

_STEPS = 40


def general_filling(problem: Problem, density: float) -> Filling:
    """Guess the chemical potential of a density in mean field, even if the shifts do not converge."""
    hamiltonian = Hamiltonian(problem)
    flavors = problem.flavors
    beta = problem.finite_beta
    equations = HartreeFock(problem, hamiltonian, np.zeros(flavors), density)
    state = equations.descended(density / flavors, _STEPS)
    slack = FLAT * min(density, flavors - density)
    low, high = (float(equations.at(state.potential, state.mu, density + x).mu[0]) for x in (-slack, slack))
    plateau = (low + problem.zero, high + problem.zero) if beta * (high - low) > WIDE else None
    mu = float(state.mu[0])
    slope = 2 * slack / (high - low)
    if problem.is_paired:  # the density then changes smoothly, however cold it is
        plateau = None
    elif problem.is_ground_state:  # the middle of the gap, if there is one
        levels = [one.energies for one in equations.spectra(state.potential, 0 * state.mu)[0]]
        if not hamiltonian.modes.holes:
            ranked = np.sort(levels, axis=None)
            mu = float(ranked[max(round(density / flavors * len(ranked)) - 1, 0) :][:2].mean())
        else:
            mu = (low + high) / 2
    channels = hamiltonian.channels
    attraction = -channels.densities(hamiltonian.potential(hamiltonian.chemical(np.ones(flavors)))).real.min()
    alpha = channels.densities(state.potential).real.mean(axis=0)[:: problem.copies]
    return Filling(mu + problem.zero, slope, alpha, attraction * slope / flavors > STRONG_FEEDBACK, plateau)
