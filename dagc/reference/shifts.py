"""From a problem to its reference system: the shifts are made definite, and are recorded."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.errors import DagcError
from dagc.model.problem import LEAST_GAP, Problem
from dagc.reference.filling import Filling, flavor_classes
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.hartree_fock import HartreeFock
from dagc.reference.memory import check_bands
from dagc.reference.system import ReferenceSystem
from dagc.reference.zone import band_edges

_PERIOD = 64.0  # in units of one over the gap: a line around the circle of time is exp(-64)
_SAME = 1e-4  # the distance of a stored shift from a solution, beside the interaction


class Potential(NamedTuple):
    """The part of the shifts that breaks no symmetry."""

    operator: Array
    alpha: Floats  # its diagonal, by flavour and perhaps by orbital of the cell as it was written
    warning: str | None = None


def _tidy(alpha: Floats) -> Floats:
    """A table of shifts, as one number for each flavour if all orbitals share that."""
    return alpha[:, 0] if alpha.ndim == 2 and not np.ptp(alpha, axis=1).any() else alpha


def _shown(alpha: Floats) -> str:
    if (alpha := _tidy(alpha)).ndim == 2:
        return str([[float(f"{x:z.6g}") for x in row] for row in alpha])
    numbers = [f"{x:z.6g}" for x in alpha]
    return numbers[0] if len(set(numbers)) == 1 else f"[{', '.join(numbers)}]"


def self_consistent_potential(hamiltonian: Hamiltonian, mu: Floats, stored: object) -> Potential:
    """The Hartree-Fock potential. Of several it is the one of lowest free energy, among the half-filled ones
    if symmetry fixes the density; unless an earlier run has ``stored`` the alpha of another."""
    equations = HartreeFock(hamiltonian, mu)
    symmetric = equations.half_filled()
    if not (states := equations.solutions(symmetric)):
        raise DagcError("the Hartree shift does not converge for this model; give shift.alpha as numbers")
    half = (x for x in states if abs(equations.densities(x.potential, mu).mean() - 0.5) < 1e-9)
    allowed = [symmetric, *half] if symmetric and states[1:] else states
    used = best = min(allowed, key=lambda state: round(state.free_energy / hamiltonian.interaction.reach, 11))
    earlier = np.array(np.nan if stored is None else stored, float)
    if earlier.shape in ((len(mu),), hamiltonian.alpha_of(best.potential).shape):
        kept = equations.at(hamiltonian.on_site_shift(earlier), mu)
        slack = _SAME * hamiltonian.interaction.reach
        is_near = [np.abs(hamiltonian.alpha_of(x.potential - kept.potential)).max() <= slack for x in states]
        nearest = states[is_near.index(True)] if any(is_near) else None
        if not hamiltonian.interaction.entries and (nearest or equations.is_solved(kept, _SAME)):
            states = [kept, *(state for state in states if state is not nearest)]
            used, best = kept, kept if nearest is best else best
        else:
            used = nearest or best
    alpha = hamiltonian.alpha_of(used.potential)
    if not (others := [_shown(hamiltonian.alpha_of(x.potential)) for x in states if x is not used]):
        return Potential(used.potential, alpha)
    reason = "is half filled, as symmetry demands" if symmetric else "has the lowest mean-field free energy"
    why = (
        "which"
        if used is best
        else f"as it was stored, though {_shown(hamiltonian.alpha_of(best.potential))}"
    )
    warning = (
        f"the Hartree shift has {len(states)} solutions, so the series may describe another state than the "
        f"model's. This run has alpha = {_shown(alpha)}, {why} {reason}; compare with shift.alpha = "
        + " or ".join(others)
    )
    return Potential(used.potential, alpha, warning)


def _between_modes(hamiltonian: Hamiltonian, potential: Array) -> list[list[float]]:
    """The terms of a potential off its diagonal, in the cell as it was written and for particles.

    A row is start, end, the three numbers of the step, the two flavours, and the real and the imaginary part.
    Its conjugate is implied.
    """
    channels, flavors, copies = hamiltonian.channels, hamiltonian.modes.flavors, hamiltonian.problem.copies
    rows = []
    for step, to, source, value in zip(channels.steps.tolist(), channels.to, channels.source, potential):
        (end, g), (start, f) = divmod(int(to), flavors), divmod(int(source), flavors)
        value = -value.conjugate() if hamiltonian.modes.signs[f] < 0 else value
        if value and start % copies == 0 and (step, end // copies, g) > ([0, 0, 0], start // copies, f):
            rows.append([start // copies, end // copies, *step, f, g, value.real + 0.0, value.imag + 0.0])
    return sorted(rows)


def _parameters(hamiltonian: Hamiltonian, mu: Floats, potential: Potential) -> dict[str, object]:
    """All that a series depends on, in one form however the model was written."""
    terms = _between_modes(hamiltonian, potential.operator)
    return hamiltonian.problem.parameters(mu, _tidy(potential.alpha)) | (
        {"potential": terms} if terms else {}
    )


def mean_field_system(
    problem: Problem, stored: Mapping[str, Any] | None = None, solved: Problem | None = None
) -> ReferenceSystem:
    """The reference system at the problem's `finite_beta`, whether or not it has a gap.

    At a fixed density it has the mu of mean field. That is one for all flavours, if one can give them their
    densities.

    Args:
        stored: the parameters of an earlier run, whose Hartree shift is kept if it solves this problem too.
        solved: the problem whose Hartree shift is taken, if it is another.
    """
    check_bands(problem)
    filling = None
    if problem.density:
        classes = flavor_classes(problem)
        filling = Filling(problem, classes * (problem.is_ground_state or classes.min() < 0))
    hamiltonian, mu = (filling.hamiltonian, filling.mu) if filling else (Hamiltonian(problem), problem.mu)
    if problem.shift.start:
        operator = hamiltonian.start_potential(mu)
        potential = Potential(operator, hamiltonian.alpha_of(operator))
    elif problem.shift.alpha is not None or problem.interaction.vanishes:
        alpha = np.zeros(problem.flavors) if problem.shift.alpha is None else problem.shift.alpha
        potential = Potential(hamiltonian.on_site_shift(alpha), alpha)
    elif filling and not solved:
        potential = Potential(filling.potential, filling.alpha)
    else:
        equations = Hamiltonian(solved) if solved else hamiltonian
        potential = self_consistent_potential(equations, mu - problem.zero, (stored or {}).get("alpha"))
    return ReferenceSystem(
        hamiltonian=hamiltonian,
        potential=potential.operator,
        beta=problem.finite_beta,
        mu=mu - problem.zero,
        parameters=_parameters(hamiltonian, mu, potential),
        warnings=(potential.warning,) if potential.warning else (),
    )


def with_period(system: ReferenceSystem, gap: float) -> ReferenceSystem:
    """The system at zero temperature. Its lines fall as ``exp(-gap |tau|)``, so the axis of time can be
    closed into a circle around which none reaches. The terms on that circle are the limits, to the last
    digit."""
    return dataclasses.replace(system, beta=_PERIOD / gap, is_ground_state=True)


def reference_system(
    problem: Problem, stored: Mapping[str, Any] | None = None, solved: Problem | None = None
) -> ReferenceSystem:
    """The `mean_field_system` of a problem whose order and gap are definite, at its true temperature. If that
    is zero, one with no gap at mu is refused."""
    system = mean_field_system(problem, stored, solved)
    if not problem.is_ground_state:
        return system
    if (gap := min(band_edges(system))) >= LEAST_GAP * system.energy_scale:
        return with_period(system, gap)
    cure = 'set shift.order, such as "neel", at a filling that it opens a gap for'
    if problem.order:
        cure = f"move mu into the gap, or raise shift.gap from {problem.shift.gap or 0:.3g}"
    if (rival := problem.shift.rival) and rival.excess > 0 and problem.order:
        cure = f'{rival.description} has the lower mean field, so set shift.order = "auto"'
    elif problem.shift.start or problem.shift.is_automatic:
        cure = "the lowest mean field that was found has none, so try another filling or size"
    is_touching = gap < 1e-4 * system.energy_scale
    where = "a band crosses or touches mu" if is_touching else f"they come within {gap:.2g} of it"
    raise DagcError(
        f"at zero temperature the shifted bands need a gap at mu over the whole zone, of at least "
        f"{LEAST_GAP:g} of the hopping, but {where}; {cure}, or give a temperature above zero"
    )
