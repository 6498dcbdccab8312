"""From a model to its general reference system: the shifts are made definite."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.model.flavors import envelope
from dagc.model.hoppings import Hoppings
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem
from dagc.model.symmetry import half_filling_mu
from dagc.reference import hartree
from dagc.reference.general.hamiltonian import Hamiltonian
from dagc.reference.general.hartree_fock import HartreeFock, breaking_fields
from dagc.reference.general.system import GeneralSystem
from dagc.reference.parameters import given_alpha, parameters


class Shift(NamedTuple):
    """The part of the shifts that breaks no symmetry."""

    potential: Array
    alpha: Floats  # its diagonal, as [flavor, orbital of the model's own cell]
    warning: str | None = None


def self_consistent_shift(problem: Problem, hamiltonian: Hamiltonian, mu: Floats, stored: object) -> Shift:
    """The Hartree-Fock shift. Of several it is the best, or the one whose alpha a run has ``stored``."""
    states = HartreeFock(problem, hamiltonian, mu - problem.zero).solutions()
    tables = [
        hamiltonian.channels.densities(one.potential).real[:, :: problem.copies] + 0.0 for one in states
    ]
    middle = half_filling_mu(problem)
    is_symmetric = middle is not None and abs(mu.mean() - middle) <= 1e-12 * (
        abs(middle) + problem.energy_scale
    )
    is_symmetric &= any(abs(2 * one.density - len(mu)) < 1e-9 for one in states[:1])
    solutions = hartree.choose(tables, [one.free_energy for one in states], is_symmetric)
    earlier = np.atleast_2d(np.array(stored, float).T).T
    fits = earlier.shape in (tables[0].shape, (len(mu), 1))
    kept = [x for x in tables if fits and np.allclose(x, earlier, 0, 1e-4 * problem.interaction.reach)]
    alpha = [*kept, solutions.chosen][0]
    potential = next(state.potential for state, table in zip(states, tables) if table is alpha)
    return Shift(potential, alpha, hartree.warning(solutions, alpha))


def _shift(problem: Problem, hamiltonian: Hamiltonian, mu: Floats, stored: object) -> Shift:
    if problem.shift.alpha is None and not problem.interaction.vanishes:
        return self_consistent_shift(problem, hamiltonian, mu, stored)
    alpha = given_alpha(problem)
    by_orbital = np.repeat(alpha, problem.copies, axis=1) if alpha.ndim == 2 else alpha[:, None]
    return Shift(hamiltonian.channels.of_densities(by_orbital * problem.interaction.is_active), alpha)


def _between_modes(problem: Problem, hamiltonian: Hamiltonian, potential: Array) -> list[list[float]]:
    """The terms of a potential off its diagonal, in the model's own cell and for particles.

    A row is start, end, the three numbers of the step, the two flavours, and the real and the imaginary part.
    Its conjugate is implied.
    """
    channels = hamiltonian.channels
    flavors = problem.flavors
    rows = []
    for step, to, source, value in zip(channels.steps.tolist(), channels.to, channels.source, potential):
        (end, g), (start, f) = divmod(int(to), flavors), divmod(int(source), flavors)
        value = -value.conjugate() if hamiltonian.modes.signs[f] < 0 else value
        is_first = start % problem.copies == 0
        start = start // problem.copies
        end = end // problem.copies
        if value and is_first and (step, end, g) > ([0, 0, 0], start, f):
            rows.append([start, end, *step, f, g, float(value.real) + 0.0, float(value.imag) + 0.0])
    return sorted(rows)


def _joined(hamiltonian: Hamiltonian, shift: Array) -> Lattice:
    """The lattice of all that K(0) joins, in any sector."""
    steps, blocks = hamiltonian.channels.blocks(shift)
    sizes = [Hoppings(one.steps, np.abs(one.blocks)) for one in dict.fromkeys(hamiltonian.hoppings)]
    whole = sum(sizes, Hoppings(steps, np.abs(blocks).max(axis=0)))
    return Lattice(envelope(whole, hamiltonian.modes.rows // hamiltonian.modes.orbitals), hamiltonian.size)


def general_system(problem: Problem, mu: Floats, stored: Mapping[str, Any]) -> GeneralSystem:
    """The reference system of a model at this mu and at its `finite_beta`, whether or not it has a gap."""
    hamiltonian = Hamiltonian(problem)
    potential, alpha, warning = _shift(problem, hamiltonian, mu, stored.get("alpha"))
    shift = potential + breaking_fields(problem, hamiltonian)[0]
    terms = _between_modes(problem, hamiltonian, potential)
    return GeneralSystem(
        lattice=_joined(hamiltonian, shift),
        interaction=hamiltonian.interaction,
        beta=problem.finite_beta,
        mu=mu - problem.zero,
        alpha=alpha,
        copies=problem.copies,
        zero=problem.zero,
        energy_scale=problem.energy_scale,
        parameters=parameters(problem, mu, alpha) | ({"potential": terms} if terms else {}),
        warnings=(warning,) if warning else (),
        hamiltonian=hamiltonian,
        shift=shift,
        operator=hamiltonian.operator(),
    )
