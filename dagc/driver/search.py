"""The search for the chemical potential of a fixed density, in stages that are each a run at some mu.

Short tries find mu by Newton's method. Two more, below and above it, give the slope of every series.
The main stage has the rest of the budget. It pins the density down, and the slopes carry its sums
there.
"""

import copy
import math

import numpy as np

from dagc.errors import DagcError
from dagc.expansions.filling import FillingGuide
from dagc.model.problem import Problem
from dagc.records.merging import FROM_ZERO, chemical_potentials, own_sum, series_of, unpacked_series
from dagc.records.packing import packed
from dagc.records.runfile import FixedDensity, Record, Try
from dagc.series.at_density import crude_sum
from dagc.series.entries import by_parts, rows
from dagc.series.terms import Series

SHARES = {"search": 0.02, "below": 0.04, "above": 0.04}  # of the budget
_FEWEST_SAMPLES, MOST_TRIES = 4096, 10
_STEPS = (0.2, 1.0)  # the least and the most to either side, in units of the guide's width
_OFF_CENTRE = 0.1  # of the width, from which on the main stage does not stay between its sides
_VAGUE = 0.5  # a try's error in mu, over the width, from which on the later stages are longer
_MOST_DOUBLINGS, _LONGER_SIDES = 2, 3
_OUTGROWN = 8  # times the budget that the slopes were found for
_UNRESOLVED = "the density may lie on a plateau, as its slope is not resolved; symmetry alone gave mu"


def best_sum(run: Record, key: str) -> tuple[float, float]:
    """The sum of a run's series with its error; or, if it has no answer, a crude estimate of both."""
    result = own_sum(run, key)
    if result.value is not None and result.error is not None:
        return result.value, result.error
    value, error = crude_sum(*series_of(run)[key])
    return float(value), float(error)


def packed_series(series: dict[str, Series]) -> dict[str, list[object]]:
    return {key: [packed(x) for x in one] for key, one in series.items()}


class Search:
    """Decides the mu and the budget of each stage. Its ``state`` is stored in the run."""

    def __init__(self, problem: Problem, guide: FillingGuide, stored: FixedDensity | None) -> None:
        self._problem = problem
        self._guide = guide
        self._density = guide.density
        self._width = guide.width
        self._budget = float(problem.run.samples or problem.run.budget)
        self.state = stored or FixedDensity(
            stage="main" if guide.in_gap else "search",
            mu=guide.first_mu,
            step=0.0,
            started=0.0,
            planned=0.0,
            tries=[],
            below={},
            slopes={},
        )
        if not stored and guide.alpha_less_mu is not None:
            self.state["alpha_less_mu"] = guide.alpha_less_mu

    @property
    def is_main(self) -> bool:
        """Whether the present stage is the last one."""
        return self.state["stage"] == "main"

    def _at(self, side: float) -> Problem:
        """The model at the present mu, moved so far to one side."""
        return self._guide.model_at(self.state["mu"] + side, self.state.get("alpha_less_mu"))

    @property
    def _share(self) -> float:
        """The present stage's share of the budget."""
        if self.is_main:
            return 1
        if (stage := self.state["stage"]) == "search":
            return float(SHARES[stage] * 2 ** min(self._vague_tries, _MOST_DOUBLINGS))
        has_mu = self._guide.exact_mu is not None or self._vague_tries <= _MOST_DOUBLINGS
        return SHARES[stage] * (1 if has_mu else _LONGER_SIDES)

    def _is_vague(self, one: Try) -> bool:
        """Whether a try was too short to place mu within the reach of the slopes."""
        return one["error"] > _VAGUE * self._width * one["slope"]

    @property
    def _vague_tries(self) -> int:
        return sum(map(self._is_vague, self.state["tries"]))

    def _wanted(self) -> dict[str, float]:
        """The model's targets, with those of the flavours' chemical potentials as one ``mu``."""
        names = chemical_potentials(self._problem.densities)
        given = self._problem.run.target or {}
        on_mu = [x for key, x in given.items() if key in names]
        return {key: x for key, x in given.items() if key not in names} | (
            {"mu": min(on_mu)} if on_mu else {}
        )

    def _target(self) -> dict[str, float] | None:
        """The targets of the present stage. A key's final error is its own, joined with that of the
        density times the ratio of their slopes.
        """
        if not (wanted := self._wanted()):
            return None
        if self._guide.in_gap:
            return {key: x for key, x in wanted.items() if key != "mu"}
        stage, tries = self.state["stage"], self.state["tries"]
        slope = tries[-1]["slope"] if tries else self._guide.free_slope
        rates = {
            key: np.abs(rows(one.mean).sum(axis=1)).max()
            for key, one in unpacked_series(self.state["slopes"]).items()
        }
        rates |= {"energy": rates[FROM_ZERO]} if FROM_ZERO in rates else {}

        def rate(key: str) -> float:
            natural = self._guide.usual_slope(key)
            return max(rates.get(key, natural), 1e-9 * natural)

        density = min(x * slope * (0.8 if key == "mu" else 0.5 / rate(key)) for key, x in wanted.items())
        own = {key: 0.8 * x for key, x in wanted.items() if key != "mu" and stage != "search"}
        own["density"] = min(density, 0.1 * slope * self._width)
        return {key: x / math.sqrt(self._share) for key, x in own.items()}

    def model(self) -> Problem:
        """The model of the present stage, with that stage's mu and budget."""
        state = self.state
        run = self._problem.run
        stage = self.state["stage"]
        changes: dict[str, object] = {"target": self._target()}
        if run.samples:
            own = round(self._share * run.samples)
            changes["samples"] = max(own, min(_FEWEST_SAMPLES, run.samples))
        elif self.is_main:  # however long the search took, half the budget is left
            changes["seconds"] = max(run.budget, state["started"] + run.budget / 2)
        else:
            changes["seconds"] = state["started"] + self._share * run.budget
        measure = self._guide.measure if stage == "search" else self._problem.measure
        problem = self._at({"below": -1, "above": 1}.get(stage, 0) * state["step"])
        return problem.with_settings(**changes).replace(measure=measure)

    def whole_model(self) -> Problem:
        """A model that asks for all that any stage will, so that it can be checked at the start."""
        target = {key: x for key, x in self._wanted().items() if key != "mu"}
        return self._at(0).with_settings(target=target)

    def labelled(self, run: Record) -> Record:
        """Make a stage's record that of the user's model, with the state of the search."""
        run["model"] = copy.deepcopy(self._problem.written)
        run["fixed_density"] = self.state.copy()
        for last in self.state["tries"][-1:]:
            symmetric = self._guide.exact_mu is not None
            if symmetric and last["slope_error"] >= last["slope"]:
                run["warnings"].append(_UNRESOLVED)
        if run["status"] == "complete" and not self.is_main:
            run["status"] = "running"
        return run

    def _choose_step(self, error: float) -> None:
        """End the search, and choose how far to either side the slopes are measured."""
        slope = self.state["tries"][-1]["slope"]
        step = np.clip(5 * error / slope, *np.multiply(_STEPS, self._width))
        self.state["step"] = float(min(step, self._guide.most_change / slope))
        self.state.pop("moved", None)
        self.state["stage"], self.state["planned"] = "below", self._budget

    def _slope(self, run: Record, density: float) -> tuple[float, float]:
        """The derivative of the density by mu, and its error. Without a compressibility it is a secant's."""
        if "compressibility" in run["series"]:
            return best_sum(run, "compressibility")
        slope = self._guide.screened_slope
        for before in self.state["tries"][-1:]:
            slope = (density - before["density"]) / (self.state["mu"] - before["mu"])
        return slope, 0.2 * abs(slope)

    def _newton(self, run: Record) -> None:
        """Record a try, and move mu by a step of Newton's method that stays between the tries on either
        side.
        """
        density, error = best_sum(run, "density")
        slope, slope_error = self._slope(run, density)
        if slope < 2 * slope_error + 0.01 * self._guide.free_slope:
            slope = min(slope + slope_error, self._guide.most_slope)
            slope = slope_error = max(slope, 0.2 * self._guide.free_slope)
        tries = self.state["tries"] = [
            *self.state["tries"],
            Try(mu=self.state["mu"], density=density, error=error, slope=slope, slope_error=slope_error),
        ]
        if self._guide.exact_mu is not None:
            self.state["mu"] = self._guide.exact_mu
            return self._choose_step(error)
        reach = self._guide.longest_step
        change = float(np.clip((self._density - density) / slope, -reach, reach))
        left = abs(change) * (slope_error / slope + abs(change) / self._width / 2)
        low = max(
            (one["mu"] for one in tries if one["density"] + one["error"] < self._density), default=-math.inf
        )
        high = min(
            (one["mu"] for one in tries if one["density"] - one["error"] > self._density), default=math.inf
        )
        mu = self.state["mu"] + change
        self.state["mu"] = mu if low < mu < high or math.isinf(high - low) else (low + high) / 2
        # A series with no sum cannot guide the search; the main stage may have one, or else says why not.
        is_lost = len(tries) >= MOST_TRIES and own_sum(run, "density").reason
        needs_longer = self._is_vague(tries[-1]) and self._vague_tries <= _MOST_DOUBLINGS
        has_converged = left < max(0.005 * self._width, error / slope)
        if is_lost or (has_converged and (not needs_longer or len(tries) >= MOST_TRIES)):
            self._choose_step(error)
        elif len(tries) >= MOST_TRIES:
            nearest = sorted(tries, key=lambda one: abs(one["mu"] - self.state["mu"]))[:3]
            listed = ", ".join(f"{one['density']:.5g} at mu = {one['mu']:.5g}" for one in nearest)
            raise DagcError(
                f"no mu was found for model.density = {self._density:g}, which may lie on a plateau or in a "
                f"jump: the density is {listed}; give model.mu, or shift.alpha as a number"
            )

    def advanced(self, run: Record) -> FixedDensity:
        """The state of the next stage, from the whole run of this one."""
        state = self.state
        series = series_of(run)
        state["started"] = run["seconds"]
        if state["stage"] == "search":
            self._newton(run)
        elif state["stage"] == "below":
            state["stage"] = "above"
            state["below"] = packed_series(series)
        else:
            width = 2 * state["step"]
            slopes = {}
            for key, below in unpacked_series(state["below"]).items():
                mean, error = (x[: len(below.mean)] for x in series[key])
                slopes[key] = Series(
                    (mean - below.mean) / width, by_parts(np.hypot, error, below.error) / width
                )
            self._recentre(run, unpacked_series(state["below"])["density"])
            state["below"] = {}
            self._keep_slopes(packed_series(slopes))
        return state

    def _recentre(self, run: Record, below: Series) -> None:
        """The sides know the density better than the tries did. If it is well off, the main stage moves."""
        lower, upper = (own_sum(run, "density", terms) for terms in (below, None))
        if lower.value is None or upper.value is None or self._guide.exact_mu is not None:
            return
        miss = self._density - (upper.value + lower.value) / 2
        rise = upper.value - lower.value
        error = math.hypot(lower.error, upper.error)
        step = self.state["step"]
        if (
            rise > 2 * error
            and abs(miss) > error / 2
            and abs(change := 2 * step * miss / rise) > _OFF_CENTRE * self._width
        ):
            self.state["moved"] = float(np.clip(change, -2 * step, 2 * step))
            self.state["mu"] += self.state["moved"]

    def _keep_slopes(self, slopes: dict[str, list[object]]) -> None:
        self.state["stage"] = "main"
        self.state["slopes"] = slopes

    def renew_slopes(self, run: Record) -> bool:
        """Go back to the sides, if a resumed main stage is to be much longer than they were made for."""
        if self._guide.in_gap or not (self.is_main and self._budget >= _OUTGROWN * self.state["planned"]):
            return False
        self.state["started"] = run["seconds"]
        self._choose_step(best_sum(run, "density")[1])
        return True
