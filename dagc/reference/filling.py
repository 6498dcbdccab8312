"""The chemical potential of a density in mean field, where a search for the true one starts."""

from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.reference.hartree_orbitals import unordered_classes
from dagc.reference.parameters import densities_in_order

_SWEEPS = 40
STRONG_FEEDBACK = 0.8  # from 1 on, the Hartree equation has several roots
FLAT, WIDE = 1e-4, 3.0  # a plateau: the density stays within this part of itself, over so many T


class Filling(NamedTuple):
    """What mean field says of a fixed density."""

    mu: float
    slope: float  # of the density by mu, at fixed shifts
    alpha: Floats  # the Hartree shift at this density, by orbital
    may_jump: bool  # whether an attraction makes the Hartree shift jump, or nearly so, as mu moves
    plateau: (
        tuple[float, float] | None
    )  # the range of mu over which the density hardly changes, if that is wide


def _mu(energies: Floats, beta: float, filling: float) -> float:
    def excess(mu: float) -> float:
        return float(scipy.special.expit(beta * (mu - energies)).mean() - filling)

    reach = (abs(scipy.special.logit(filling)) + 1) / beta
    return float(
        scipy.optimize.brentq(excess, energies.min() - reach, energies.max() + reach, xtol=1e-15 / beta)
    )


def _feedback(energies: Floats, weights: Floats, couplings: Floats, beta: float) -> float:
    """The most by which a fall of the levels lowers their Hartree shift, at any mu and on any orbital.

    ``weights[..., orbital, band]`` is the share of each orbital in a state.
    """
    largest = 0.0
    for mu in np.quantile(energies, np.linspace(0, 1, 65)) if couplings.min() < 0 else ():
        filled = scipy.special.expit(beta * (mu - energies))
        slopes = np.einsum("xyzob,xyzb->o", weights, beta * filled * (1 - filled)) / filled[..., 0].size
        largest = max(largest, (-couplings * slopes).max())
    return largest


def _hoppings_and_means(problem: Problem) -> tuple[Array, Floats]:
    """``H(k)``, and the matrix that averages densities over the orbitals that share one alpha.

    With an order, the flavours' matrices with their fields follow each other along the first axis.
    """
    if problem.order is None:
        hopping = Lattice(problem.lattice.hoppings, problem.lattice.size).hopping(problem.zero)
        return hopping, np.eye(hopping.shape[-1])
    hopping = Lattice(problem.hoppings, problem.lattice.size).hopping(problem.zero)
    classes = unordered_classes(problem)
    alike = classes[:, None] == classes
    return np.concatenate(
        [hopping + np.diag(own) for own in (-(problem.shift.gap or 0.0) * densities_in_order(problem))]
    ), alike / alike.sum(axis=0)


def on_site_filling(problem: Problem, density: float) -> Filling:
    """Guess the chemical potential of a density in mean field, even if the shifts do not converge."""
    hopping, means = _hoppings_and_means(problem)
    copies = problem.copies if problem.order else 1
    beta = problem.finite_beta
    flavors = problem.flavors
    filling = density / problem.flavors
    couplings = np.repeat(problem.interaction.couplings[:: problem.copies], copies)
    own = np.full(len(couplings), filling)
    for _ in range(_SWEEPS):
        energies, states = np.linalg.eigh(hopping + np.diag(couplings * (flavors - 1) * own))
        mu = _mu(energies, beta, filling)
        filled = scipy.special.expit(beta * (mu - energies))
        change = means @ np.einsum("xyzob,xyzb->o", np.abs(states) ** 2, filled) / filled[..., 0].size - own
        if np.abs(change * couplings).max() * beta < 1e-3:
            break
        own += change / (2 + np.abs(couplings).max() * (flavors - 1) / max(np.ptp(energies), 4 / beta))
    slack = FLAT * min(filling, 1 - filling)
    low, high = _mu(energies, beta, filling - slack), _mu(energies, beta, filling + slack)
    plateau = (low + problem.zero, high + problem.zero) if beta * (high - low) > WIDE else None
    if problem.is_ground_state:  # the middle of the gap, if there is one
        levels = np.sort(energies, axis=None)
        mu = float(levels[max(round(filling * len(levels)) - 1, 0) :][:2].mean())
    feedback = _feedback(energies, np.abs(states) ** 2, couplings * (flavors - 1), beta)
    # Rounded, so that orbitals that are alike get the very same shift.
    alpha = couplings * (flavors - 1) * own.round(12)
    slope = float(flavors * beta * (filled * (1 - filled)).mean())
    return Filling(mu + problem.zero, slope, alpha[::copies], feedback > STRONG_FEEDBACK, plateau)
