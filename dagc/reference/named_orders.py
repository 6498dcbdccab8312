"""The gap of a named order, and which of those orders suits a model best."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from dagc.catalog import ORDERS
from dagc.errors import DagcError
from dagc.model.orders.base import order_named
from dagc.model.problem import Problem
from dagc.model.symmetry import half_filling_mu
from dagc.reference import low_orders
from dagc.reference.closed_shell import is_deep_in_gap
from dagc.reference.filling import Filling
from dagc.reference.memory import check_tables
from dagc.reference.shifts import mean_field_system
from dagc.reference.zone import band_edges

_STEP = 0.6  # from one trial gap to the next smaller
_DOPED = 0.02  # a density this far from an insulator's
_SMALLEST = 2e-3  # gap that is looked for, beside the interaction


def excess_field(problem: Problem, gap: float) -> float:
    """By how much the mean field that a gap brings about exceeds that gap."""
    system = mean_field_system(problem.with_shift(gap=gap))
    return float(-(system.residual @ system.operator).real / (system.operator @ system.operator).real)


def self_consistent_gap(problem: Problem) -> float:
    """The largest gap that solves the Hartree-Fock equations of a model's order, or 0 if none does."""
    if problem.interaction.vanishes:
        return 0.0
    # Full polarisation gives a gap of at most half of this.
    above = scale = problem.interaction.reach
    while (below := _STEP * above) > _SMALLEST * scale:
        if excess_field(problem, below) > 0:
            if excess_field(problem, above) >= 0:  # as a given alpha that breaks the symmetry can make it
                return above
            return float(
                scipy.optimize.brentq(
                    lambda gap: excess_field(problem, gap), below, above, xtol=1e-13 * scale
                )
            )
        above = below
    return 0.0


def without_order(problem: Problem) -> Problem:
    """The same problem about its paramagnet."""
    return problem.with_shift(order="none", gap=None, pattern=None)


def _with_gap(problem: Problem) -> Problem:
    return problem if problem.shift.gap is not None else problem.with_shift(gap=self_consistent_gap(problem))


def is_cold(ordered: Problem) -> bool:
    """Whether the field of a definite order is so large, beside the temperature, that it decides the
    state."""
    least = (
        order_named("pairing" if ordered.is_paired else "neel") if ordered.order is None else ordered.order
    )
    return (ordered.shift.gap or 0.0) * ordered.beta > least.least_gap


def is_promising(ordered: Problem) -> bool:
    """Whether the ordered mean field is a cold insulator or superfluid. Elsewhere the paramagnet's series
    sums better."""
    if not (ordered.shift.gap and is_cold(ordered)):
        return False
    if ordered.is_paired:
        return bool(ordered.shift.start) or is_superfluid(ordered)
    if ordered.is_ground_state:
        return True
    shared = np.zeros(ordered.flavors, int)
    if ordered.density and Filling(ordered, shared).plateau and half_filling_mu(ordered) is None:
        return False  # that density would not determine mu
    return is_deep_in_gap(mean_field_system(ordered))


def mean_field_energy(problem: Problem) -> float:
    """The Hartree-Fock free energy per site of a model with a definite order, at its mu or its density."""
    system = mean_field_system(problem)
    return float(low_orders.grand_potential(system) + (problem.density or 0.0) * system.mu[0])


def is_superfluid(paired: Problem) -> bool:
    """Whether a model's paired mean field has a gap, and lies below its normal one."""
    if not paired.shift.gap or "model.mu" not in paired.unequal:
        return bool(paired.shift.gap)
    return mean_field_energy(paired) < mean_field_energy(paired.with_shift(gap=0.0))


def _favoured(problem: Problem) -> list[str]:
    """The orders that the interaction may bring about. Of two that are as good, the earlier is the
    cheaper."""
    sign = 1 if problem.interaction.strongest >= 0 else -1
    is_favoured = {name: order_named(name).favoured_by == sign for name in ORDERS}
    ranked = sorted(ORDERS, key=lambda name: not is_favoured[name])
    return [name for name in ranked if is_favoured[name] or problem.interaction.entries]


def _cannot_insulate(ordered: Problem) -> bool:
    """Whether a model's density lies far from all that fill whole bands of its ordered cell."""
    particles = (ordered.density or 0.0) * ordered.hoppings.orbitals
    return not ordered.is_paired and abs(particles - round(particles)) > _DOPED * ordered.hoppings.orbitals


def _automatic(problem: Problem) -> Problem:
    """The promising order of the lowest energy in mean field, or none. A given gap makes each promising."""
    unordered = without_order(problem)
    is_given = problem.shift.gap is not None
    if "model.density" in problem.unequal and not is_given:  # the mean fields here know only the total
        return unordered
    candidates, refusals = [], []
    for name in _favoured(problem):
        try:
            ordered = problem.with_shift(order=name).checked()
            check_tables(ordered)
            is_hopeless = _cannot_insulate(ordered) and not is_given  # which spares a long search for its gap
            is_hopeless &= not problem.is_ground_state or name != _favoured(problem)[-1]
            candidates.append(ordered.with_shift(gap=0.0) if is_hopeless else _with_gap(ordered))
        except DagcError as error:
            refusals.append(error)
    if not (promising := [candidate for candidate in candidates if is_given or is_promising(candidate)]):
        is_needed = problem.is_ground_state and min(band_edges(mean_field_system(unordered))) <= 0
        if not candidates and (is_needed or is_given):
            raise refusals[0]
        return unordered
    energies = np.array([mean_field_energy(candidate) for candidate in promising] if promising[1:] else [0])
    return promising[int(np.argmax(energies < energies.min() + 1e-9 * problem.energy_scale))]


def with_named_order(problem: Problem, stored: Mapping[str, Any] | None = None) -> Problem:
    """The problem with its named order and its gap chosen. Those of a ``stored`` run's parameters are
    kept."""
    order, gap = problem.shift.order, problem.shift.gap
    if stored and order in ("auto", kept := stored.get("order", "none")):
        if kept == "none":
            return without_order(problem)
        return problem.with_shift(order=kept, gap=stored["gap"] if gap is None else gap).checked()
    return _automatic(problem) if order == "auto" else problem if order == "none" else _with_gap(problem)
