"""An expansion about a free system, whose terms are sampled."""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.arrays import Floats
from dagc.catalog import BOTH, DEFAULT_EXPANSION
from dagc.expansions.base import Announce, Expansion
from dagc.expansions.filling import FillingGuide
from dagc.expansions.ordered import Assessment
from dagc.model.problem import Problem
from dagc.montecarlo.control_variates import SumRule, controlled, independent_errors
from dagc.montecarlo.estimates import Estimate
from dagc.montecarlo.term import Term
from dagc.observables.vector import Observables
from dagc.records.doubts import SIZE
from dagc.records.record import Bounds, Parameters, SizeEffect
from dagc.reference import finite_size
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system
from dagc.reference.system import ReferenceSystem
from dagc.series.terms import Series

_CANCELLATION = 1e-12  # the rounding error of an order that vanishes, beside the order before it


class SampledExpansion(Expansion):
    """One series for one model at a fixed chemical potential.

    Its terms 0 and 1 are exact, and the later ones are sampled. A subclass must define `exact_terms` and
    `terms`; the rest has defaults.
    """

    starts_from_mean_field = False
    """Whether its terms 0 and 1 are a mean field's free energy, so that other mean fields are its rivals."""
    lagged = True
    """Whether an observable that is a derivative by the coupling has one term fewer."""
    sum_rule: SumRule | None = None
    """A rule between neighbouring orders, if one is known. It takes noise out of the terms."""

    def __init__(
        self, problem: Problem, stored: Parameters | None = None, omitted: Sequence[str] = ()
    ) -> None:
        """``stored`` holds the parameters of a run that is resumed, whose choices are then kept; and
        ``omitted`` the keys that it lacks."""
        self.problem, self.definite = problem, self.choose(problem, stored or {})
        self.system = self.reference(self.definite, stored or {})
        self.observables = Observables(self.definite, self.system, self.lagged, omitted)
        self._size_effect = finite_size.size_effect(self.system)
        self._assessment = Assessment(self.definite, self.system)
        too_small = finite_size.too_small(self.definite, self._size_effect)
        self.doubts = self._assessment.doubts | ({SIZE: too_small} if too_small else {})
        self.warnings = [*problem.warnings, *self.system.warnings]
        self.orders = range(2, problem.run.max_order + 1) if self.system.interacting else range(0)
        """The orders that are sampled."""
        self.sampler: str = problem.run.sampler

    @classmethod
    def choose(cls, problem: Problem, stored: Parameters) -> Problem:
        """The model with the choices made that it leaves to the program, which are its size, order and
        gap."""
        return definite(problem, stored)

    @classmethod
    def reference(cls, problem: Problem, stored: Parameters) -> ReferenceSystem:
        """The free system that the series starts from."""
        return reference_system(problem, stored)

    @classmethod
    def filling(cls, problem: Problem, stored: Parameters) -> FillingGuide:
        """What guides the search for the chemical potential of a model with a fixed density."""
        return FillingGuide(cls.choose(problem, stored), stored)

    @abstractmethod
    def exact_terms(self) -> tuple[Floats, Floats]:
        """The terms before `orders` as ``[order, item of the observables]``, and their errors."""

    @abstractmethod
    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        """Prepare each of the `orders` in turn. ``device`` is the GPU to use, if there is one."""

    @property
    def parameters(self) -> Parameters:
        name = self.problem.run.expansion
        parameters = dict(self.system.parameters) | {"mean_field": self._assessment.mean_field}
        return parameters | ({} if name in (DEFAULT_EXPANSION, BOTH) else {"expansion": name})

    @functools.cached_property
    def for_summation(self) -> dict[str, Any]:
        """What a run stores for the sums of its series, beyond their terms. It is mostly empty."""
        return self._assessment.for_summation(self.observables.lags)

    @functools.cached_property
    def bounds(self) -> Bounds | None:
        """What the mean fields say of the free energy."""
        return self._assessment.bounds if self.starts_from_mean_field else None

    @property
    def size_effect(self) -> SizeEffect:
        """What a run stores to tell whether its lattice is as good as infinite: the density that winding
        lines add, the energy of such a particle, and the share of each order that winds."""
        lines, chains = (x[self.system.lattice.extended_axes()].sum(axis=0) for x in self._size_effect)
        energy = self.system.largest_energy() / 2
        return {
            "density": float(lines),
            "energy": float(lines * energy),
            "orders": chains.clip(max=1).tolist(),
        }

    @property
    def axes(self) -> dict[str, list[object]]:
        return {name: points.tolist() for name, points in self.observables.request.axes.items()}

    def targets(self, at_density: bool) -> dict[str, float]:
        """The errors that ``run.target`` asks of the series that `series_from_zero` returns."""
        known = self.observables.lags
        zero = self.problem.zero
        targets = {
            one_of("key in run.target", key, known): x for key, x in (self.problem.run.target or {}).items()
        }
        if "energy" in targets and zero and not at_density:  # the zero times the density adds its error
            share = targets["energy"] / math.sqrt(2)
            targets |= {"energy": share, "density": min(targets.get("density", math.inf), share / abs(zero))}
        return targets

    @functools.cached_property
    def _exact(self) -> tuple[Floats, Floats]:
        return self.exact_terms()

    @property
    def exact_count(self) -> int:
        """How many terms need no samples."""
        return len(self._exact[0])

    def _scalars(self, estimates: Sequence[Estimate], zero: float) -> tuple[dict[str, Series], Floats]:
        terms, errors = self._exact
        scales = self.observables.norm.scales
        rows = self.observables.rows
        covariances = [*map(np.diag, errors**2), *(sampled.covariance.copy() for sampled in estimates)]
        rounding = _CANCELLATION * min(abs(self.system.interaction.strongest) * self.system.beta, 1)
        for before, after in zip(estimates, covariances[len(terms) + 1 :]):
            size = ((np.abs(before.mean) + np.sqrt(np.diag(before.covariance))) / scales).max()
            after += np.diag(rounding * size * scales) ** 2
        mixing = np.array(list((rows | {"energy": rows["energy"] + zero * rows["density"]}).values()))
        means, joint = controlled(
            np.array([*terms, *(estimate.mean for estimate in estimates)]),
            np.array(covariances),
            [estimate.diagnostics["variance_carriers"] for estimate in estimates],
            self.sum_rule,
        )
        means = means @ mixing.T
        mixed = independent_errors(np.tensordot(mixing, joint @ mixing.T, (1, 1)).swapaxes(0, 1))
        errors = np.sqrt(np.abs(np.diagonal(mixed, axis1=1, axis2=2)))
        lags = self.observables.lags
        return {
            key: Series(means[lags[key] :, k], errors[lags[key] :, k]) for k, key in enumerate(rows)
        }, mixed

    def scalars(self, estimates: Sequence[Estimate]) -> tuple[dict[str, Series], Floats]:
        """The series of single numbers, from an estimate of each sampled order; and their covariances."""
        return self._scalars(estimates, self.problem.zero)

    def arrays(self, estimates: Sequence[Estimate]) -> dict[str, Series]:
        """The series of arrays, from an estimate of each sampled order."""
        measured = [estimate.arrays for estimate in estimates]
        derived = {array.key: array.series(self.scalars(estimates)[0]) for array in self.observables.derived}
        return {array.key: array.series(measured) for array in self.observables.arrays} | derived

    def series_from_zero(self, estimates: Sequence[Estimate]) -> dict[str, Series]:
        """All series as they are summed, which is with the energy measured from the model's zero."""
        return self._scalars(estimates, 0.0)[0] | self.arrays(estimates)
