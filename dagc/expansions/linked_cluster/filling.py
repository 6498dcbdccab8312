"""The chemical potentials of a fixed density. The spectra serve every mu, so the sums are simply solved for
them."""

from collections.abc import Callable

import numpy as np

from dagc.arrays import Array, Floats
from dagc.expansions.linked_cluster.network import Network
from dagc.model.problem import FROZEN, Problem
from dagc.model.symmetry import half_filling_mu
from dagc.records.packing import packed
from dagc.records.record import FixedDensity, Try
from dagc.reference.chemical_potential import Target, derivatives, solve
from dagc.reference.filling import flavor_classes
from dagc.series.clusters import estimates

SeriesAt = Callable[[Floats], dict[str, Array]]
"""The terms of each key, at the mu of each flavour."""
_STEP = 1e-3  # of mu to either side for the slopes, in units of the temperature


class Filling:
    """Finds mu anew after each order, from where it was."""

    def __init__(self, problem: Problem, network: Network) -> None:
        """The problem has no shift."""
        self._problem = problem
        classes = flavor_classes(problem)
        even = np.full(problem.flavors, (problem.density or 0.0) / problem.flavors)
        self._target = Target(np.array(problem.densities) if classes.any() else even, classes)
        is_half = not classes.any() and 2 * (problem.density or 0) == problem.flavors
        self._symmetric = half_filling_mu(problem.as_infinite()) if is_half else None
        levels = max(np.abs(network.elements[label].hopping).sum() for label in network.site_labels)
        far = levels + network.band_reach + problem.cell_interaction.reach + FROZEN / problem.beta
        outside = np.where(self._target.densities > 0, far, -far)
        self.first_mu = problem.zero + outside * (classes < 0)

    def _densities(self, series_at: SeriesAt) -> Callable[[Floats], Floats]:
        def densities(mu: Floats) -> Floats:
            series = series_at(mu)
            return estimates(np.array([series[f"density_{f}"] for f in range(len(mu))])).value

        return densities

    def solved(self, series_at: SeriesAt, mu: Floats) -> Floats:
        """The mu of each flavour at which the summed densities are those that are asked for."""
        if self._symmetric is not None:
            return np.full(len(mu), self._symmetric)
        return solve(self._densities(series_at), self._target, mu, self._problem.energy_scale)

    def state(self, series_at: SeriesAt, mu: Floats) -> FixedDensity:
        """What a run stores, in the form of a search that has ended."""
        members, step = self._target.members, _STEP / self._problem.beta
        slopes = []
        for flavors in members:
            above, below = (series_at(mu + way * flavors) for way in (step, -step))
            changes = {key: (above[key] - below[key]) / (2 * step) for key in above}
            slopes.append({key: [packed(x), packed(np.zeros_like(x))] for key, x in changes.items()})
        tries = []
        if len(members):
            densities = self._densities(series_at)
            steering = np.eye(len(mu))[members.argmax(axis=1)] if self._target.classes.any() else members
            jacobian = steering @ derivatives(densities, mu, members, step)
            least = float(np.linalg.eigvals(jacobian).real.min())
            last = Try(
                mu=mu[members.argmax(axis=1)].tolist(),
                densities=(steering @ densities(mu)).tolist(),
                error=0.0,
                jacobian=jacobian.tolist(),
                slope=least,
                slope_error=abs(least),
            )
            tries.append(last)
        return FixedDensity(
            stage="main",
            classes=self._target.classes.tolist(),
            mu=mu.tolist(),
            step=step,
            moved=0.0,
            started=0.0,
            planned=0.0,
            tries=tries,
            below={},
            slopes=slopes,
        )
