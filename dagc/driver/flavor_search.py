"""The search for a chemical potential of each flavour, where each has a fixed density.

The tries follow Broyden's method, from the derivatives of mean field. Then each class of flavours has a stage
to either side, which gives the slopes by its own mu.
"""

import copy

import numpy as np

from dagc.driver.search import MOST_TRIES, SHARES, Search, best_sum
from dagc.errors import DagcError
from dagc.expansions.flavor_filling import FlavorGuide
from dagc.model.problem import Problem
from dagc.records.merging import own_sum
from dagc.records.runfile import ByFlavor, FixedDensity, Record, Try
from dagc.series.terms import Series

_MOST_CLASSES = 3  # whose sides get their whole shares
_CLOSE = 0.02  # a step, in units of the guide's width, that the slopes can carry the sums over


class FlavorSearch(Search):
    """A `Search` whose ``state`` also has ``by_flavor``."""

    def __init__(self, problem: Problem, guide: FlavorGuide, stored: FixedDensity | None) -> None:
        super().__init__(problem, guide, copy.deepcopy(stored))
        self._flavors = guide
        if not stored:
            mu = guide.first_mus.tolist()
            jacobian = guide.slopes.tolist()
            self.state["by_flavor"] = ByFlavor(
                classes=guide.classes.tolist(), mu=mu, misses=[], last_change=[], jacobian=jacobian, slopes=[]
            )

    @property
    def _own(self) -> ByFlavor:
        return self.state["by_flavor"]

    @property
    def _share(self) -> float:
        stage = self.state["stage"]
        return SHARES.get(stage, 1) / (
            max(len(self._own["mu"]) / _MOST_CLASSES, 1) if stage in ("below", "above") else 1
        )

    def _at(self, side: float) -> Problem:
        mu = np.array(self._own["mu"])
        return self._flavors.model_with(mu + side * (np.arange(len(mu)) == len(self._own["slopes"])))

    def _target(self) -> dict[str, float] | None:
        """Each flavour's density must be as precise as the total would be."""
        target = super()._target()
        return target and target | dict.fromkeys(self._flavors.keys, target["density"])

    def labelled(self, run: Record) -> Record:
        run = super().labelled(run)
        run["fixed_density"] = copy.deepcopy(self.state)
        return run

    def _choose_step(self, error: float) -> None:
        self._own["slopes"] = []
        super()._choose_step(error)

    def _recentre(self, run: Record, below: Series) -> None:
        """The sides of one class cannot place all the chemical potentials."""

    def _keep_slopes(self, slopes: dict[str, list[object]]) -> None:
        self._own["slopes"].append(slopes)
        self.state["stage"] = "main" if len(self._own["slopes"]) == len(self._own["mu"]) else "below"

    def _newton(self, run: Record) -> None:
        own, guide = self._own, self._flavors
        densities, errors = np.transpose([best_sum(run, key) for key in guide.keys])
        miss = guide.densities - densities
        jacobian = np.array(own["jacobian"])
        last = np.array(own["last_change"])
        if own["misses"] and np.linalg.norm(gained := own["misses"][-1] - miss) > 4 * np.linalg.norm(errors):
            updated = jacobian + np.outer(gained - jacobian @ last, last) / (last @ last)
            # A stable state's densities rise with mu, so anything else is noise.
            if np.linalg.eigvals(updated).real.min() > 0.03 * guide.free_slope:
                jacobian = updated
        change = np.linalg.solve(jacobian, miss)
        slope = float(np.linalg.eigvals(jacobian).real.min())
        change *= min(1, guide.longest_step / np.abs(change).max(initial=1e-300))
        own["misses"].append(miss.tolist())
        own["mu"] = (own["mu"] + change).tolist()
        own["last_change"] = change.tolist()
        own["jacobian"] = jacobian.tolist()
        error = float(errors.max())
        self.state["tries"] = [
            Try(mu=own["mu"][0], density=float(densities[0]), error=error, slope=slope, slope_error=0.0)
        ]
        is_last = len(own["misses"]) >= MOST_TRIES + len(miss)
        is_lost = is_last and any(own_sum(run, key).reason for key in guide.keys)
        if is_lost or np.abs(change).max() < max(_CLOSE * guide.width, 2 * error / slope):
            self._choose_step(error)
        elif is_last:
            tried, found = (np.round(x, 5)[guide.classes].tolist() for x in (own["mu"] - change, densities))
            raise DagcError(
                f"no mu was found for model.density = {self._problem.densities}, which may lie on a "
                f"plateau or in a jump: the densities are {found} at mu = {tried}; give model.mu by flavor"
            )
