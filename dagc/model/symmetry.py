"""A model's symmetries, decided from its bonds and levels, and what they imply for its order."""

import numpy as np

from dagc.model.hoppings import in_space
from dagc.model.lattice import Lattice
from dagc.model.problem import Problem

_ROUNDING = 1e-14


def half_filling_mu(problem: Problem) -> float | None:
    """The chemical potential at which particle-hole symmetry makes the model half filled, if there is one.

    That needs bonds that join only two different sublattices, and one level on all orbitals and flavours. A
    level is the energy plus the potential of a half-filled lattice, which is ``U (N_f - 1) / 2`` on a site
    alone. A symmetry that also has to exchange orbitals or flavours is not recognised.
    """
    shape = problem.lattice
    interaction = problem.cell_interaction
    flavors = problem.flavors
    lattice = Lattice(shape.hoppings, shape.size)
    shifts = interaction.couplings * ((flavors - 1) / 2)
    shifts += interaction.on_each_orbital(lambda entry: (entry.V * flavors - entry.J) / 2)
    energies = lattice.on_site()
    if shape.by_flavor:
        cell = Lattice(shape.spin_orbitals(flavors), shape.size).within_cell()
        sites = np.einsum("afag->fga", cell.reshape(lattice.orbitals, flavors, -1, flavors))
        if sites[~np.eye(flavors, dtype=bool)].any():
            return None
        energies = np.einsum("ffa->fa", sites).real
    levels = energies + shifts
    slack = _ROUNDING * (np.abs(energies) + np.abs(shifts)).max()
    return float(levels.mean()) if np.ptp(levels) <= slack and lattice.is_bipartite() else None


def dimension(problem: Problem) -> int:
    """The number of sides above 1 along which something hops or interacts."""
    steps = [entry.step for entry in problem.cell_interaction.entries if any(entry.strengths)]
    interacts = np.flatnonzero(
        np.reshape(steps, (-1, 3)).any(axis=0) & (np.array(in_space(problem.lattice.size, 1)) > 1)
    )
    return len({*Lattice(problem.lattice.hoppings, problem.lattice.size).extended_axes(), *interacts})


def is_half_filled(problem: Problem) -> bool:
    """Whether the mean of the chemical potentials is the `half_filling_mu`."""
    middle = half_filling_mu(problem)
    return middle is not None and abs(problem.mu.mean() - middle) <= 1e-12 * (
        abs(middle) + problem.energy_scale
    )


def forbidding_theorem(problem: Problem, has_goldstone_modes: bool = False) -> str | None:
    """The theorem by which a model's order cannot survive on the infinite lattice, if there is one."""
    sides = dimension(problem)
    is_warm = not problem.is_ground_state
    if sides <= 1 and is_warm:
        return "no order survives in one dimension above zero temperature, by Landau and Peierls' argument"
    is_continuous = has_goldstone_modes or (problem.order and problem.order.is_continuous(problem))
    if not is_continuous or sides > 1 + is_warm:
        return None
    where = "two dimensions above zero temperature" if is_warm else "one dimension"
    return f"by the theorem of Mermin, Wagner and Coleman, no continuous symmetry is broken in {where}"
