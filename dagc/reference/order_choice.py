"""The choice of a start, where a model leaves it open. It depends on the model alone."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from dagc.catalog import UNRESTRICTED
from dagc.errors import DagcError
from dagc.model.lattice import Lattice
from dagc.model.problem import LEAST_GAP, Problem
from dagc.model.start import Start
from dagc.native.threads import single_threaded_blas
from dagc.reference.finite_size import sized
from dagc.reference.memory import check_tables
from dagc.reference.named_orders import is_cold, is_promising, with_named_order, without_order
from dagc.reference.rings import order_survives, rings
from dagc.reference.shifts import mean_field_system
from dagc.reference.stability import Stability
from dagc.reference.survey import Survey
from dagc.reference.trials import Trial
from dagc.reference.zone import band_edges

_SMALL_CELL = 4  # copies
_FROZEN_GAP = 3.0  # temperatures, from mu to the nearest band, which may be much less than the field


def _has_gap(problem: Problem, least: float = 0.0) -> bool:
    return min(band_edges(mean_field_system(problem))) >= max(least, LEAST_GAP * problem.energy_scale)


def _started_from(survey: Survey, trial: Trial, problem: Problem) -> Problem:
    """The problem with an unrestricted start, and with a size that holds it if that was left open."""
    if sizes := problem.open_sizes:
        multiples = [math.lcm(*pair) for pair in zip(sizes.multiples, trial.cell.periods)]
        problem = problem.replace(open_sizes=sizes._replace(multiples=multiples))
    return sized(problem, {}, lambda with_size: survey.settled(trial, with_size))


def _if_it_suits(survey: Survey, trial: Trial, problem: Problem) -> Problem | None:
    """The problem with an unrestricted start, if ``auto`` may take that."""
    with contextlib.suppress(DagcError):
        probe = problem.with_size(trial.hamiltonian.problem.lattice.size).with_start(trial.as_start())
        if is_promising(probe.checked()) and _has_gap(probe, _FROZEN_GAP / probe.beta):
            chosen = _started_from(survey, trial, problem)
            check_tables(chosen)
            return chosen
    return None


def is_only_in_mean_field(problem: Problem, stability: Stability) -> bool:
    """Whether the rings take away all of a ground state's order, where the paramagnet has a gap to start
    from. That is so for weakly coupled dimers."""
    if not (problem.is_ground_state and stability.is_ordered):
        return False
    with contextlib.suppress(DagcError):
        is_insulator = _has_gap(problem.without_shift())
        return is_insulator and not order_survives(stability, rings(stability))
    return False


@single_threaded_blas()
def _challenged(named: Problem, problem: Problem, is_free: bool) -> Problem:
    """The problem with a named order or none, and its rival; or, if the choice ``is_free``, that rival itself
    where it is the lower and suits."""
    survey = Survey(problem, named.lattice.size)
    start = survey.relaxed(mean_field_system(named))
    lowest = survey.lowest(is_thorough=False, known=start)
    chosen = _if_it_suits(survey, lowest, problem) if is_free and lowest is not start else None
    if is_free and survey.seeks_long_waves:
        is_simple = chosen and (lowest.cell.copies <= _SMALL_CELL or chosen.is_paired)
        if not ((is_simple or (lowest is start and _has_gap(named))) and survey.is_stable(lowest)):
            lowest = survey.lowest(is_thorough=True, known=lowest)
            chosen = _if_it_suits(survey, lowest, problem) if lowest is not start else None
    return chosen or named.with_shift(rival=survey.rival(start, lowest))


def _automatic(problem: Problem) -> Problem:
    """The lowest start that suits the model. Where odd sides spoil two sublattices, an unrestricted start
    would only hold the defects that they force, and so is not taken."""
    on_torus, unbounded = (
        Lattice(x.lattice.hoppings, x.lattice.size) for x in (problem, problem.as_infinite())
    )
    is_free = on_torus.is_bipartite() or not unbounded.is_bipartite()
    try:
        named = sized(problem, {}, with_named_order)
    except DagcError:  # no named order fits the lattice, but another start may
        if not (is_free and (chosen := _challenged(without_order(problem), problem, is_free)).shift.start):
            raise
    else:
        could_be_cold = is_cold(named.with_shift(gap=named.cell_interaction.reach / 2))
        if not (
            could_be_cold and (named.order or (is_free and not Stability(mean_field_system(named)).is_stable))
        ):
            return named
        chosen = _challenged(named, problem, is_free or named.is_paired)
    may_melt = chosen.is_ground_state and chosen.is_ordered and _has_gap(chosen.without_shift())
    if may_melt and is_only_in_mean_field(chosen, Stability(mean_field_system(chosen))):
        return sized(without_order(problem), {}, with_named_order)
    return chosen


def definite(problem: Problem, stored: Mapping[str, Any] | None = None) -> Problem:
    """The model with its size and its start chosen. Those of a ``stored`` run's parameters are kept."""
    shift, stored = problem.shift, stored or {}
    if shift.start or shift.rival:
        return problem
    if stored.get("order") == UNRESTRICTED and shift.order in (UNRESTRICTED, "auto"):
        start = Start.restored(dict(stored))
        if shift.cell in (None, start.cell) and len(start.mu) == problem.flavors:
            return sized(problem, stored, lambda with_size: with_size.with_start(start).checked())
    if shift.order == UNRESTRICTED:
        with single_threaded_blas():
            survey = Survey(problem)
            return _started_from(survey, survey.lowest(is_thorough=True), problem).checked()
    is_open = shift.order == "auto" and shift.gap is None and shift.pattern is None and shift.alpha is None
    if is_open and not (stored or problem.interaction.vanishes):
        return _automatic(problem)
    named = sized(problem, stored, lambda with_size: with_named_order(with_size, stored))
    is_at_stake = named.order and (named.is_ground_state or is_cold(named)) and not named.interaction.vanishes
    return _challenged(named, problem, is_free=False) if is_at_stake else named
