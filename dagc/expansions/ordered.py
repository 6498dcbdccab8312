"""What a run stores of its start, beyond the terms: its stability, its tail, and the doubts about it."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.errors import DagcError
from dagc.model.problem import Problem
from dagc.model.start import Rival, Start
from dagc.model.symmetry import forbidding_theorem
from dagc.native.threads import single_threaded_blas
from dagc.records.doubts import ANOTHER_STATE, NEARBY_STATE, SLOW_TAIL
from dagc.records.record import Bounds
from dagc.reference import closed_shell
from dagc.reference.low_orders import grand_potential
from dagc.reference.named_orders import is_cold, is_superfluid, with_named_order
from dagc.reference.order_choice import is_only_in_mean_field
from dagc.reference.rings import rings
from dagc.reference.stability import Stability
from dagc.reference.survey import Survey
from dagc.reference.system import ReferenceSystem
from dagc.series.tail import Rings

_SAFE_FIELD = 0.6  # of the one that ends the superfluid in mean field
_NEARBY, _NEGLIGIBLE = 0.01, 1e-6  # the excess of a start's free energy, in hoppings
_WEAKEST = 0.7  # field of a start, beside the self-consistent one, whose terms still follow the rings
_CURE = 'set shift.order = "auto" or "unrestricted", with no other key of [shift]'


def _near_clogston_limit(problem: Problem) -> str | None:
    """A warning if unequal chemical potentials may have turned a superfluid normal, which its series cannot
    see."""
    mu = problem.mu
    if not (problem.order and problem.is_paired and problem.shift.gap and np.ptp(mu)):
        return None
    stronger = problem.at_mu(mu.mean() + (mu - mu.mean()) / _SAFE_FIELD).with_shift(alpha=None, gap=None)
    with contextlib.suppress(DagcError):  # a mean field that does not converge says nothing
        if is_superfluid(with_named_order(stronger)):
            return None
    return (
        f"the field (mu_0 - mu_1) / 2 is over {_SAFE_FIELD:g} of that at which the mean field turns normal. "
        "The true transition comes earlier, and in the cold it is of first order, so the series may describe "
        "a superfluid that is not the stable state. That is the one with the larger log_z, of this run and "
        "of one with no order"
    )


_last: list[tuple[Start, Stability]] = []


def _stability_of(problem: Problem, system: ReferenceSystem) -> Stability:
    """The stages of a search for mu share an unrestricted start, whose cell may make its Hessian dear."""
    for start, stability in _last[:1]:
        if start is problem.shift.start:
            return stability
    with single_threaded_blas():
        stability = Stability(system)
    _last[:] = [(problem.shift.start, stability)] if problem.shift.start else []
    return stability


class Assessment:
    """How far the series about one reference system can be trusted."""

    def __init__(self, problem: Problem, system: ReferenceSystem) -> None:
        """The problem has a definite start, and a fixed mu."""
        self._problem = problem
        self._system = system
        self._stability = _stability_of(problem, system)
        self._is_cold = self._stability.breaks_symmetry and (is_cold(problem) or not problem.is_ordered)
        """Whether the start decides the state. A warm or a symmetric one may be unstable, and still be
        right."""

    @property
    def mean_field(self) -> dict[str, object]:
        """What a run's ``system`` records of its start."""
        return {"free_energy": grand_potential(self._system), "stable": self._stability.is_stable}

    @property
    def _rings(self) -> Rings | None:
        return rings(self._stability)

    @functools.cached_property
    def _rival(self) -> Rival | None:
        problem = self._problem
        if problem.shift.rival or problem.shift.start or self._stability.is_stable:
            return problem.shift.rival
        with single_threaded_blas():
            survey = Survey(problem)
            start = survey.relaxed(self._stability.system)
            return survey.rival(start, survey.lowest(is_thorough=False, known=start))

    @functools.cached_property
    def _excess(self) -> float:
        """By how much a cold start's free energy may lie above that of a state near it."""
        if not self._is_cold:
            return 0.0
        stability, excess = self._stability, self._rival.excess if self._rival else 0.0
        if excess > _NEGLIGIBLE * self._problem.unit:
            return excess
        unseen = (
            max(stability.largest - 1, _NEGLIGIBLE) * max(stability.pinning_energy, self._problem.unit) / 2
        )
        return 0.0 if stability.is_stable else unseen

    @property
    def bounds(self) -> Bounds:
        """What the mean fields say of the free energy."""
        lowest = grand_potential(self._system)
        if rival := self._rival:
            lowest = min(lowest, rival.free_energy - float(self._problem.mu @ rival.densities))
        return {"grand_potential": lowest, "excess": self._excess}

    def _of_other_states(self) -> dict[str, str | None]:
        problem, rival, stability = self._problem, self._rival, self._stability
        if not self._excess:
            return {}
        text = (
            "the start is unstable" if not stability.is_stable else "the start is not the lowest mean field"
        )
        if rival and rival.excess > _NEGLIGIBLE * problem.unit:
            text += f": {rival.description} lies {rival.excess:.2g} lower for each site"
        cure = "try a larger shift.cell, or another lattice.size" if problem.shift.start else _CURE
        is_far = (
            self._excess > _NEARBY * problem.unit
            or stability.has_turned
            or (rival and rival.has_other_density)
        )
        if is_far:
            return {ANOTHER_STATE: f"{text}. The series would describe the wrong state, so {cure}"}
        return {NEARBY_STATE: f"{text}. The energies allow for that, but for the other keys {cure}"}

    def _of_the_tail(self) -> str | None:
        problem, stability = self._problem, self._stability
        if problem.is_ordered or not stability.breaks_symmetry or problem.interaction.vanishes:
            return None
        if self._rings and stability.strength >= _WEAKEST:
            return None
        if not (self._rings or problem.staggered or stability.has_goldstone_modes):
            return None
        return (
            "the shift orders the reference system, so the series may have a slow tail of no known shape, "
            "which widens its bars; on a larger lattice, the self-consistent field of a shift.order sums "
            "that tail"
        )

    @property
    def doubts(self) -> dict[str, str]:
        """The warnings that change the results, by their kind."""
        problem, stability = self._problem, self._stability
        is_ordered = bool(problem.shift.gap) or (stability.breaks_symmetry and stability.is_ordered)
        wrong = _near_clogston_limit(problem)
        if self._rings and is_only_in_mean_field(problem, stability):
            wrong = (
                "the order does not survive its own fluctuations, and the paramagnet has a gap, so the "
                'series cannot reach the true state; set shift.order = "none"'
            )
        doubts = self._of_other_states()
        wrong = wrong or doubts.get(ANOTHER_STATE) or closed_shell.warning(self._system, is_ordered)
        doubts |= {ANOTHER_STATE: wrong, SLOW_TAIL: self._of_the_tail()}
        return {kind: text for kind, text in doubts.items() if text}

    def for_summation(self, lags: Mapping[str, int]) -> dict[str, Any]:
        """What `dagc.series.ordered.OrderedSummation` reads from the run. It is empty without an order."""
        problem, stability = self._problem, self._stability
        if not (problem.order or problem.shift.gap or self._rings):
            return {}
        stored: dict[str, Any] = {
            "rings": self._rings and self._rings._asdict(),
            "lags": {key: lag for key, lag in lags.items() if lag},
            "forbidden": forbidding_theorem(problem, stability.has_goldstone_modes),
        }
        if not problem.order and stability.breaks_symmetry:
            stored["pinning_energy"] = stability.given_pinning_energy
            stored["orbitals"] = problem.lattice.hoppings.orbitals
        return stored | {"infinite": True} if problem.is_infinite else stored
