"""The search for the chemical potentials of a fixed density, in stages that are each a run at some mu.

Short tries find them by Newton's method, or by Broyden's where the slopes are not measured. Each then has a
stage below and above it, which give the slope of every series. The main stage has the rest of the budget. It
pins the densities down, and the slopes carry its sums there.
"""

import copy
import math

import numpy as np

from dagc.arrays import Array, Floats
from dagc.errors import DagcError
from dagc.expansions.filling import FillingGuide
from dagc.model.problem import Problem
from dagc.records.fixed_density import chemical_potentials, sought_densities, unpacked_series
from dagc.records.merging import FROM_ZERO, own_sum, series_of
from dagc.records.packing import packed
from dagc.records.record import FixedDensity, Record, Try
from dagc.series.at_density import crude_sum
from dagc.series.entries import by_parts, rows
from dagc.series.terms import Series

_SHARES = {"search": 0.02, "below": 0.04, "above": 0.04}  # of the budget
_MOST_CLASSES = 3  # whose sides get their whole shares
_FEWEST_SAMPLES, _MOST_TRIES = 4096, 9  # with one more try for each mu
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


def _packed_series(series: dict[str, Series]) -> dict[str, list[object]]:
    return {key: [packed(x) for x in terms] for key, terms in series.items()}


def _shown(numbers: list[float]) -> str:
    return ", ".join(f"{x:.5g}" for x in numbers)


class Search:
    """Decides the mu and the budget of each stage. Its ``state`` is stored in the run.

    Vectors run over the classes of flavours that share a mu.
    """

    def __init__(self, problem: Problem, guide: FillingGuide, stored: FixedDensity | None) -> None:
        self._problem = problem
        self._guide = guide
        self._width = guide.width
        self._budget = float(problem.run.samples or problem.run.budget)
        self.state = copy.deepcopy(stored) or FixedDensity(
            stage="search" if guide.classes.max() >= 0 else "main",
            classes=guide.classes.tolist(),
            mu=guide.first_mu.tolist(),
            step=0.0,
            moved=0.0,
            started=0.0,
            planned=0.0,
            tries=[],
            below={},
            slopes=[],
        )
        if guide.alpha_less_mu is not None and (not stored or guide.classes.max() > 0):
            self.state.setdefault("alpha_less_mu", guide.alpha_less_mu)
        self._densities = sought_densities(problem.densities or problem.density, self.state["classes"])
        self._members = np.equal.outer(range(len(self._densities)), self.state["classes"])

    @property
    def is_main(self) -> bool:
        """Whether the present stage is the last one."""
        return self.state["stage"] == "main"

    @property
    def _mu(self) -> Floats:
        return np.array(self.state["mu"])[self._members.argmax(axis=1)]

    def _move(self, change: Floats) -> None:
        self.state["mu"] = (self.state["mu"] + change @ self._members).tolist()

    def _at(self, side: float) -> Problem:
        """The problem at the present mu, with that of the class whose turn it is moved so far."""
        is_moved = np.equal(self.state["classes"], len(self.state["slopes"]))
        return self._guide.problem_at(self.state["mu"] + side * is_moved, self.state.get("alpha_less_mu"))

    @property
    def _share(self) -> float:
        """The present stage's share of the budget."""
        if self.is_main:
            return 1
        if (stage := self.state["stage"]) == "search":
            return float(_SHARES[stage] * 2 ** min(self._vague_tries, _MOST_DOUBLINGS))
        has_mu = self._guide.exact_mu is not None or self._vague_tries <= _MOST_DOUBLINGS
        classes = len(self._densities) * (1 if has_mu else _LONGER_SIDES)
        return _SHARES[stage] * min(classes, _MOST_CLASSES) / len(self._densities)

    def _is_vague(self, attempt: Try) -> bool:
        """Whether a try was too short to place mu within the reach of the slopes."""
        return attempt["error"] > _VAGUE * self._width * attempt["slope"]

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
        if not self._densities:
            return {key: x for key, x in wanted.items() if key != "mu"}
        stage, tries = self.state["stage"], self.state["tries"]
        slope = tries[-1]["slope"] if tries else self._guide.free_slope
        rates = {
            key: np.abs(rows(terms.mean).sum(axis=1)).max()
            for slopes in self.state["slopes"][:1]
            for key, terms in unpacked_series(slopes).items()
        }
        rates |= {"energy": rates[FROM_ZERO]} if FROM_ZERO in rates else {}

        def rate(key: str) -> float:
            natural = self._guide.usual_slope(key)
            return max(rates.get(key, natural), 1e-9 * natural)

        density = min(x * slope * (0.8 if key == "mu" else 0.5 / rate(key)) for key, x in wanted.items())
        targets = {key: 0.8 * x for key, x in wanted.items() if key != "mu" and stage != "search"}
        targets |= dict.fromkeys(["density", *self._densities], min(density, 0.1 * slope * self._width))
        return {key: x / math.sqrt(self._share) for key, x in targets.items()}

    def problem(self) -> Problem:
        """The problem of the present stage, with that stage's mu and budget."""
        state = self.state
        run = self._problem.run
        stage = self.state["stage"]
        changes: dict[str, object] = {"target": self._target()}
        if run.samples:
            share = round(self._share * run.samples)
            changes["samples"] = max(share, min(_FEWEST_SAMPLES, run.samples))
        elif self.is_main:  # however long the search took, half the budget is left
            changes["seconds"] = max(run.budget, state["started"] + run.budget / 2)
        else:
            changes["seconds"] = state["started"] + self._share * run.budget
        measure = self._guide.measure if stage == "search" else self._problem.measure
        problem = self._at({"below": -1, "above": 1}.get(stage, 0) * state["step"])
        return problem.with_settings(**changes).replace(measure=measure)

    def whole_problem(self) -> Problem:
        """A problem that asks for all that any stage will, so that it can be checked at the start."""
        target = {key: x for key, x in self._wanted().items() if key != "mu"}
        return self._at(0).with_settings(target=target)

    def labelled(self, run: Record) -> Record:
        """Make a stage's record that of the user's model, with the state of the search."""
        run["model"] = copy.deepcopy(self._problem.written)
        run["fixed_density"] = copy.deepcopy(self.state)
        problem = self._problem
        densities = problem.densities or [(problem.density or 0.0) / problem.flavors] * problem.flavors
        run["system"]["mean_field"]["free_energy"] += float(np.dot(run["system"]["mu"], densities))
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
        self.state.update({"stage": "below", "planned": self._budget, "moved": 0.0, "slopes": []})

    def _measured(self, run: Record) -> Try:
        """What a try has found. Without a compressibility its slopes are Broyden's update of the last."""
        guide, tries = self._guide, self.state["tries"]
        densities, errors = np.transpose([best_sum(run, key) for key in self._densities])
        jacobian = np.array(tries[-1]["jacobian"]) if tries else guide.slopes
        if tries and np.linalg.norm(gain := densities - tries[-1]["densities"]) > 4 * np.linalg.norm(errors):
            step = self._mu - tries[-1]["mu"]
            updated = jacobian + np.outer(gain - jacobian @ step, step) / (step @ step + 1e-300)
            # A stable state's densities rise with mu, so anything else is noise.
            jacobian = (
                updated if np.linalg.eigvals(updated).real.min() > 0.03 * guide.free_slope else jacobian
            )
        slope = float(np.linalg.eigvals(jacobian).real.min())
        slope_error = 0.2 * slope
        if "compressibility" in run["series"] and len(densities) == 1:
            share = 1 if "density" in self._densities else self._members.sum()
            slope, slope_error = (x / share for x in best_sum(run, "compressibility"))
            if slope < 2 * slope_error + 0.01 * guide.free_slope:
                slope = slope_error = max(min(slope + slope_error, guide.most_slope), 0.2 * guide.free_slope)
            jacobian = np.array([[slope]])
        return Try(
            mu=self._mu.tolist(),
            densities=densities.tolist(),
            error=float(errors.max()),
            jacobian=jacobian.tolist(),
            slope=float(slope),
            slope_error=float(slope_error),
        )

    def _bracketed(self, change: Array) -> Floats:
        """A step of a lone mu that stays between the tries on either side of its density."""
        low, high = -math.inf, math.inf
        for attempt in self.state["tries"] if len(change) == 1 else ():
            excess = attempt["densities"][0] - sum(self._densities.values())
            low = max(low, attempt["mu"][0]) if excess < -attempt["error"] else low
            high = min(high, attempt["mu"][0]) if excess > attempt["error"] else high
        return (
            change
            if math.isinf(high - low) or low < self._mu + change < high
            else (low + high) / 2 - self._mu
        )

    def _newton(self, run: Record) -> None:
        """Record a try, and move mu by a step of Newton's method."""
        tries = self.state["tries"]
        tries.append(last := self._measured(run))
        error, slope = last["error"], last["slope"]
        if self._guide.exact_mu is not None:
            self.state["mu"] = self._guide.first_mu.tolist()
            return self._choose_step(error)
        change = np.linalg.solve(
            last["jacobian"], np.subtract([*self._densities.values()], last["densities"])
        )
        change *= min(1, self._guide.longest_step / np.abs(change).max(initial=1e-300))
        length = np.abs(change).max()
        left = length * (last["slope_error"] / slope + length / self._width / 2)
        self._move(self._bracketed(change))
        is_last = len(tries) >= _MOST_TRIES + len(change)
        # A series with no sum cannot guide the search; the main stage may have one, or else says why not.
        is_lost = is_last and any(own_sum(run, key).reason for key in self._densities)
        needs_longer = self._is_vague(last) and self._vague_tries <= _MOST_DOUBLINGS
        has_converged = left < max(0.005 * self._width, error / slope)
        if is_lost or (has_converged and (is_last or not needs_longer)):
            self._choose_step(error)
        elif is_last:
            nearest = sorted(tries, key=lambda attempt: np.abs(attempt["mu"] - self._mu).max())[:3]
            listed = (
                f"{_shown(attempt['densities'])} at mu = {_shown(attempt['mu'])}" for attempt in nearest
            )
            raise DagcError(
                f"no mu was found for model.density = {self._problem.densities or self._problem.density}, "
                f"which may lie on a plateau or in a jump: the density is {'; '.join(listed)}; give "
                "model.mu, or shift.alpha as a number"
            )

    def advanced(self, run: Record) -> FixedDensity:
        """The state of the next stage, from the whole run of this one."""
        state = self.state
        series = series_of(run)
        state["started"] = run["seconds"]
        if state["stage"] == "search":
            self._newton(run)
        elif state["stage"] == "below":
            state.update({"stage": "above", "below": _packed_series(series)})
        else:
            width = 2 * state["step"]
            lower = unpacked_series(state["below"])
            slopes = {}
            for key, below in lower.items():
                mean, error = (x[: len(below.mean)] for x in series[key])
                slopes[key] = Series(
                    (mean - below.mean) / width, by_parts(np.hypot, error, below.error) / width
                )
            state["slopes"].append(_packed_series(slopes))
            state.update({"stage": "below", "below": {}})
            if len(state["slopes"]) == len(self._densities):
                self._recentre(run, lower)
                state["stage"] = "main"
        return state

    def _recentre(self, run: Record, below: dict[str, Series]) -> None:
        """The last two sides know the densities better than the tries did. If those are well off, the main
        stage moves."""
        sums = [own_sum(run, key, terms) for key in self._densities for terms in (below[key], None)]
        (lower, upper), errors = np.array([(x.value, x.error) for x in sums], float).reshape(-1, 2, 2).T
        miss = [*self._densities.values()] - (upper + lower) / 2
        error = np.linalg.norm(errors, axis=0)
        width = 2 * self.state["step"]
        if self._guide.exact_mu is not None or np.isnan(miss).any() or (upper - lower)[-1] <= 2 * error[-1]:
            return
        jacobian = np.array(self.state["tries"][-1]["jacobian"])
        jacobian[:, -1] = (upper - lower) / width
        change = np.linalg.lstsq(jacobian, miss)[0]
        if (np.abs(miss) > error / 2).any() and (length := np.abs(change).max()) > _OFF_CENTRE * self._width:
            self.state["moved"] = float(min(length, width))
            self._move(change * self.state["moved"] / length)

    def renew_slopes(self, run: Record) -> bool:
        """Go back to the sides, if a resumed main stage is to be much longer than they were made for."""
        if not (self._densities and self.is_main and self._budget >= _OUTGROWN * self.state["planned"]):
            return False
        self.state["started"] = run["seconds"]
        self._choose_step(max(best_sum(run, key)[1] for key in self._densities))
        return True
