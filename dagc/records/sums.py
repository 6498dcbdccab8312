"""The sums of the series of a table or of some runs, at the chemical potential that they were sampled at."""

import dataclasses
import functools
import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.records import doubts, green, ranges
from dagc.records.fixed_density import chemical_potentials
from dagc.records.merging import parameters, summation_for
from dagc.records.record import NamedRun, Parameters, Record
from dagc.records.stored_model import half_filling_mu_of, zero_of_energy
from dagc.series.bounds import within
from dagc.series.resum import Approximant, Resummation
from dagc.series.summation import NamedSummation, Summation, summation_of
from dagc.series.sums import AUTO, PARTIAL_SUM
from dagc.series.terms import Series

if TYPE_CHECKING:
    from dagc.records.symmetric import Symmetries

_TERMS = ("terms", "term_errors", "partial_sums", "partial_sum_errors")
ENTRY = re.compile(r"(?P<name>\w+)\[(?P<index> *\d{1,9} *(, *\d{1,9} *)*)\](\.(?P<part>real|imag))?")
_GREEN = "green at the run's mu"  # under which its sum is kept


@dataclasses.dataclass(frozen=True)
class SampledSums:
    """Some series, and what the model lets one say of their sums."""

    name: str
    series: dict[str, Series]
    notes: list[str]
    runs: list[NamedRun]  # none for a table
    from_zero: Series | None = None  # the energy less the zero of energy times the density, unless that is 0
    method: str = AUTO
    _results: dict[tuple[str, int | None], Resummation[Any, Any]] = dataclasses.field(default_factory=dict)

    @property
    def record(self) -> Record:
        """The first run, which stands for all in what they share."""
        return self.runs[0].record

    @property
    def system(self) -> Parameters:
        """The parameters of the runs. A table has none."""
        return parameters(self.record) if self.runs else {}

    @property
    def keys(self) -> list[str]:
        """The keys of the results. A table's first series is also called ``series``."""
        if not self.runs:
            return list(dict.fromkeys([*self.series, "series"]))
        return self.potentials + list(self.series)

    @property
    def potentials(self) -> list[str]:
        """The keys of the chemical potentials, which are results at a fixed density."""
        return chemical_potentials(self.system["density"]) if "density" in self.system else []

    def axes(self, key: str) -> dict[str, Array]:
        """The points along each axis of an array, after the order. ``mu`` and single entries have none."""
        if key not in self.series:
            return {}
        run = self.record
        shape = self.series[key].mean.shape[1:]
        names = run["series"].get(key, {}).get("axes", [])  # type: ignore[call-overload]
        return {
            name: np.array(run.get("axes", {}).get(name, range(side))) for name, side in zip(names, shape)
        }

    def _picked(self, key: str, among: dict[str, Series]) -> Series:
        """A key may name one entry of an array, and one part of that."""
        if not (entry := ENTRY.fullmatch(key)) or not self.runs:
            return among[one_of("series", key, among)]
        name = one_of("series", entry["name"], among)
        index = tuple(map(int, entry["index"].split(",")))
        mean, error = among[name]
        axes = self.axes(name)
        if len(index) != len(axes) or any(k >= side for k, side in zip(index, mean.shape[1:])):
            sides = ", ".join(f"{axis} below {len(points)}" for axis, points in axes.items())
            raise DagcError(
                f"{key} is no entry: {name} takes {f'the indices {sides}' if axes else 'no index'}"
            )
        parts = (np.moveaxis(x, 0, -1)[index] for x in (mean, error))
        return Series(*(getattr(x, entry["part"]) if entry["part"] else x for x in parts))

    def terms(self, key: str) -> Series:
        """The series with this key. A table's lone series stands for any key, so that it can be drawn
        beside runs.
        """
        if not self.runs and (key == "series" or len(self.series) == 1):
            return next(iter(self.series.values()))
        if key in self.potentials:
            raise DagcError(f"{key} is a result with no series of its own; draw it --against a parameter")
        return self._picked(key, self._symmetries.imposed(key, self.series) if self.runs else self.series)

    @functools.cached_property
    def _symmetries(self) -> "Symmetries":
        from dagc.records.symmetric import Symmetries  # which loads SciPy

        return Symmetries(self.record)

    @functools.cached_property
    def _half_filling_mu(self) -> float | None:
        return half_filling_mu_of(self.record)

    def sum_of_terms(self, key: str, last: int | None = None) -> Resummation[Any, Any]:
        """The sum of a series at the chemical potential that it was sampled at. ``last`` is the highest
        order to use.
        """
        if self.runs and self.method == AUTO and key.split("[")[0] == "green":
            return self._green(key, last)
        result = self._sum(key, self.terms(key), last)
        if key != "energy" or self.from_zero is None:
            return result
        density = self.sum_of_terms("density", last)
        if density.value is None:
            return result
        return self._plus_zero(self._sum(key, self.from_zero, last), density.value, density.error, result)

    def _green(self, key: str, last: int | None) -> Resummation[Any, Any]:
        """The propagator, or one entry of it, which needs the whole matrix."""
        if (_GREEN, last) not in self._results:
            terms = self.terms("green")
            if "self_energy" in self.series:
                sigma = self.sum_of_terms("self_energy", last)
            else:
                kept = Series(*(x[: None if last is None else last + 1] for x in green.self_energy_of(terms)))
                sigma = doubts.covered(self.summation("self_energy")(kept), self.record, "self_energy")
            whole = green.sharpened(self._sum("green", terms, last), sigma)
            self._results[_GREEN, last] = self._possible("green", whole)
        whole = self._results[_GREEN, last]
        if key == "green":
            return whole
        entry = self._sum(key, self.terms(key), last)
        value, error = (
            x[0] for x in self._picked(key, {"green": Series(whole.value[None], whole.error[None])})
        )
        if np.isnan(value):
            return entry
        kind = np.array if np.iscomplexobj(value) else float
        return dataclasses.replace(entry, value=kind(value), error=kind(error), reason=None)

    def summation(self, key: str = "") -> Summation:
        """The way in which the series with this key is summed."""
        if self.method != AUTO:
            return NamedSummation(self.method)
        return summation_for(self.record, self.series, key) if self.runs else summation_of({})

    def _sum(self, key: str, terms: Series, last: int | None) -> Resummation[Any, Any]:
        kept = Series(*(x[: None if last is None else last + 1] for x in terms))
        result = self.summation(key)(kept)
        is_widened = self.runs and self.method == AUTO
        return self._possible(key, doubts.covered(result, self.record, key) if is_widened else result)

    def _possible(self, key: str, result: Resummation[Any, Any]) -> Resummation[Any, Any]:
        """The result without what is outside its observable's range. A table's series have none."""
        name = key.split("[")[0]
        if not self.runs or name not in self.series or self.method == PARTIAL_SUM:
            return result
        middle = self._half_filling_mu if name.startswith("density") else None
        if (ends := ranges.limits(self.record, name, self.series[name].mean[0], middle)) is None:
            return result
        least, most = self._picked(key, {name: Series(*(x[None] for x in ends))})
        return within(result, least[0], most[0])

    def _plus_zero(
        self, from_zero: Resummation, density: float, error: float, whole: Resummation
    ) -> Resummation:
        """The energy, from its sum as measured from the zero of energy. The terms are those of ``whole``."""
        zero = zero_of_energy(self.record)

        def moved(estimate: Resummation | Approximant) -> dict[str, Any]:
            if estimate.value is None or estimate.error is None:
                return {}
            return {
                "value": estimate.value + zero * density,
                "error": math.hypot(estimate.error, zero * error),
            }

        terms = {name: getattr(whole, name) for name in _TERMS}
        approximants = tuple(
            dataclasses.replace(estimate, **moved(estimate)) for estimate in from_zero.approximants
        )
        return dataclasses.replace(from_zero, **moved(from_zero), **terms, approximants=approximants)
