"""From a model to its reference system: the shifts are made definite."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.arrays import Floats
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.reference import hartree, hartree_orbitals, on_site_arrays  # noqa: F401, to register its low orders
from dagc.reference.filling import Filling, on_site_filling
from dagc.reference.free_system import FreeSystem
from dagc.reference.general import response, second_order  # noqa: F401, likewise
from dagc.reference.general.filling import general_filling
from dagc.reference.general.hamiltonian import Hamiltonian
from dagc.reference.general.shifts import general_system, self_consistent_shift
from dagc.reference.ground_state import at_zero_temperature
from dagc.reference.memory import check_bands
from dagc.reference.parameters import densities_in_order, given_alpha, parameters, sublattice_signs
from dagc.reference.system import Diagonaliser, ReferenceSystem


def _ordered_solutions(problem: Problem, bands: Diagonaliser, mu: Floats) -> hartree.Solutions:
    """Densities are averaged over the sites and flavours that the order alone tells apart."""
    classes = hartree_orbitals.unordered_classes(problem)
    field = -(problem.shift.gap or 0.0) * densities_in_order(problem)
    beta = problem.finite_beta
    if classes.any():
        levels = -np.outer(mu, np.ones(len(classes)))
        equations = hartree_orbitals.HartreeEquations(
            bands.hopping, levels, problem.interaction.couplings, classes, beta, field
        )
        chosen, reason, others = equations.solve()
        return hartree.Solutions(
            chosen[:, :: problem.copies], reason, [x[:, :: problem.copies] for x in others]
        )
    kinds = np.unique(mu, return_inverse=True)[1]

    def energies(kind: float) -> Floats:
        return np.array([bands(own)[0] for own in field[kinds == kind]])

    return hartree.solve(energies, mu, kinds.astype(float), float(problem.interaction.couplings[0]), beta)


def _hartree_solutions(problem: Problem, bands: Diagonaliser, mu: Floats, factor: float) -> hartree.Solutions:
    """The sublattices of a staggered shift share one alpha, as do orbitals that are alike."""
    if problem.order:
        return _ordered_solutions(problem, bands, mu)
    couplings = factor * problem.interaction.couplings
    beta = problem.finite_beta
    signs = sublattice_signs(problem)
    delta = problem.shift.delta
    if not np.ptp(couplings) and (len(couplings) == 1 or problem.staggered):
        classes = np.zeros(len(couplings), int)
    else:
        classes = hartree_orbitals.classes(bands.hopping, couplings, np.outer(delta, signs), beta)
    if classes.any():
        levels = np.outer(delta, signs) - mu[:, None]
        return hartree_orbitals.HartreeEquations(bands.hopping, levels, couplings, classes, beta).solve()
    return hartree.solve(lambda own: bands(own * signs)[0], mu, delta, float(couplings[0]), beta)


def _kept_or_chosen(solutions: hartree.Solutions, stored: object, u: float) -> Floats:
    """The shift that an earlier run stored, if it is one of the solutions; and else the best of those."""
    earlier = np.array(stored, float)
    every = (solutions.chosen, *solutions.others)
    if earlier.shape == solutions.chosen.shape and any(
        np.allclose(earlier, x, 0, 1e-4 * abs(u)) for x in every
    ):
        return earlier
    return solutions.chosen


def mean_field_filling(problem: Problem, density: float) -> Filling:
    """Guess the chemical potential of a density in mean field, even if the shifts do not converge."""
    check_bands(problem)
    return (general_filling if problem.general_vertex or problem.lattice.by_flavor else on_site_filling)(
        problem, density
    )


def _on_site_system(
    problem: Problem, mu: Floats, stored: Mapping[str, Any], hartree_factor: float
) -> ReferenceSystem:
    interaction = problem.interaction
    size = problem.lattice.size
    hoppings = problem.flavor_hoppings
    warning = None
    bands = {one: Diagonaliser(one, size, problem.zero) for one in set(hoppings)}
    if problem.shift.alpha is not None or interaction.vanishes:
        alpha = given_alpha(problem)
    elif problem.lattice.by_flavor:
        _, alpha, warning = self_consistent_shift(problem, Hamiltonian(problem), mu, stored.get("alpha"))
    else:
        solutions = _hartree_solutions(problem, bands[hoppings[0]], mu - problem.zero, hartree_factor)
        alpha = _kept_or_chosen(solutions, stored.get("alpha"), interaction.strongest)
        warning = hartree.warning(solutions, alpha)
    by_orbital = np.repeat(alpha, problem.copies, axis=1) if alpha.ndim == 2 else alpha[:, None]
    return ReferenceSystem(
        lattice=Lattice(problem.hoppings, size),
        interaction=interaction,
        beta=problem.finite_beta,
        mu=mu - problem.zero,
        alpha=alpha,
        copies=problem.copies,
        zero=problem.zero,
        energy_scale=problem.energy_scale,
        parameters=parameters(problem, mu, alpha),
        warnings=(warning,) if warning else (),
        diagonalisers=tuple(bands[one] for one in hoppings),
        shifts=by_orbital * interaction.is_active
        + np.outer(problem.shift.delta, sublattice_signs(problem))
        + (-(problem.shift.gap or 0.0) * densities_in_order(problem)),
        operator=densities_in_order(problem),
    )


def mean_field_system(
    problem: Problem, stored: Mapping[str, Any] | None = None, hartree_factor: float = 1.0
) -> FreeSystem:
    """The reference system at the model's `finite_beta`, whether or not it has a gap."""
    check_bands(problem)
    mu = problem.mu + (mean_field_filling(problem, problem.density).mu if problem.density else 0)
    if problem.general_vertex:
        return general_system(problem, mu, stored or {})
    return _on_site_system(problem, mu, stored or {}, hartree_factor)


def reference_system(
    problem: Problem, stored: Mapping[str, Any] | None = None, hartree_factor: float = 1.0
) -> FreeSystem:
    """The reference system of a model whose order and gap are definite.

    A model with a fixed density is taken at the mu of mean field.

    Args:
        stored: the parameters of an earlier run, whose Hartree shift is kept if it solves this model too.
        hartree_factor: multiplies the interaction in the Hartree equations.
    """
    system = mean_field_system(problem, stored, hartree_factor)
    return at_zero_temperature(system, problem) if problem.is_ground_state else system


def as_on_site(system: FreeSystem) -> ReferenceSystem:
    """The system of a model that is known to have no general vertices."""
    if not isinstance(system, ReferenceSystem):
        raise TypeError("this needs an on-site interaction, and lines that keep their flavor")
    return system
