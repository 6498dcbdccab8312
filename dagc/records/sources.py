"""The results of a run, of several runs of one model, or of a plain table."""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.catalog import DEFAULT_EXPANSION, is_paired
from dagc.errors import DagcError
from dagc.records import doubts, rivals
from dagc.records.fixed_density import guessed_slopes, sought_densities, without_meaning
from dagc.records.merging import FROM_ZERO, merged, obstacle, slopes_of
from dagc.records.record import NamedRun, Record, cluster_run, is_ground_state
from dagc.records.sums import ENTRY, SampledSums
from dagc.series.at_density import (
    Correction,
    Slopes,
    by_symmetry,
    chemical_potential,
    corrected,
    corrections,
    crude_sum,
)
from dagc.series.entries import is_array, without_answer
from dagc.series.resum import Results, Resummation
from dagc.series.sums import AUTO, METHODS, PARTIAL_SUM
from dagc.series.terms import Series

_SEARCHING = "the search for mu has not ended; resume the run"
_GRAND_POTENTIAL = "the grand potential"  # under which its sum is kept
NOT_MEASURED = "this run does not measure it"


class Answer(NamedTuple):
    """One real number with its bar, or the reason why there is none."""

    value: float | None
    error: float | None
    reason: str | None


@dataclasses.dataclass(frozen=True)
class Source(SampledSums):
    """The results of a table or of some merged runs, which are found on demand and kept."""

    clusters: "Source | None" = None  # those that go with the series
    _steps: dict[int | None, list[Correction]] = dataclasses.field(default_factory=dict)

    def by_method(self, method: str) -> "Source":
        """The same series, to be summed by this method."""
        if one_of("method", method, METHODS) == self.method:
            return self
        return dataclasses.replace(self, method=one_of("method", method, METHODS), _results={}, _steps={})

    @functools.cached_property
    def _slopes(self) -> list[Slopes]:
        slopes = slopes_of(self.record)
        return slopes if self.method == AUTO else [x._replace(summation=self.summation()) for x in slopes]

    @functools.cached_property
    def _symmetric_mu(self) -> float | None:
        is_half_filled = 2 * np.sum(self.system["density"]) == self.system["flavors"]
        return (
            self._half_filling_mu
            if is_half_filled and not any(self.record["fixed_density"]["classes"])
            else None
        )

    def _corrections(self, last: int | None) -> list[Correction]:
        """The step of each chemical potential that the run sought, from its own to that of the density."""
        run = self.record
        if last not in self._steps:
            if run["fixed_density"]["stage"] != "main":
                fixes = [Correction(math.nan, math.nan, _SEARCHING)] * run["system"]["flavors"]
            elif (exact := self._symmetric_mu) is not None and (
                fix := by_symmetry(exact - run["system"]["mu"][0], self._slopes[0])
            ):
                fixes = [fix]
            else:
                densities = sought_densities(self.system["density"], run["fixed_density"]["classes"])
                sums = {key: self.sum_of_terms(key, last) for key in densities}
                fixes = corrections(list(densities.values()), sums, self._slopes, guessed_slopes(run))
            self._steps[last] = fixes
        return self._steps[last]

    def _at_density(self, key: str, last: int | None) -> Resummation[Any, Any]:
        run, wanted = self.record, self.system["density"]
        classes = run["fixed_density"]["classes"]
        if reason := without_meaning(run, key):
            unknown = chemical_potential(0, Correction(math.nan, math.nan, reason), 0)
            return unknown if key in self.potentials else without_answer(self.sum_of_terms(key, last), reason)
        if max(classes) < 0:
            return self.sum_of_terms(key, last)
        fixes = self._corrections(last)
        if key in self.potentials:
            flavor = self.potentials.index(key)
            order = self.sum_of_terms("density", last).last_order
            return chemical_potential(run["system"]["mu"][flavor], fixes[classes[flavor]], order)
        if fixes[0].reason:
            return without_answer(self.sum_of_terms(key, last), fixes[0].reason)
        given = {"density": float(np.sum(wanted))}
        given |= {f"density_{f}": x for f, x in enumerate(wanted)} if isinstance(wanted, list) else {}
        if key in given:
            return dataclasses.replace(self.sum_of_terms(key, last), value=given[key], error=0.0, reason=None)
        if key == "energy" and not any(classes) and self._suits_legendre(last):
            return self._by_legendre(fixes[0], self._slopes[0], last)
        from_zero = self.from_zero if key == "energy" else None
        terms = from_zero or self.terms(key)
        result = self._sum(key, terms, last) if from_zero else self.sum_of_terms(key, last)

        def slope_of(slopes: Slopes, change: float) -> tuple[Array, Array]:
            by_mu = (
                slopes.series[FROM_ZERO]
                if from_zero
                else self._picked(key, self._symmetries.imposed(key, slopes.series))
            )
            return slopes.summed(terms, by_mu, math.fsum(abs(fix.change) for fix in fixes))

        for fix, slopes in zip(fixes, self._slopes):
            result = corrected(result, fix, functools.partial(slope_of, slopes))
        if from_zero:
            return self._plus_zero(result, given["density"], 0.0, self._sum(key, self.terms(key), last))
        return result

    def _suits_legendre(self, last: int | None) -> bool:
        """Whether to find the energy by `_by_legendre`. It must depend less on mu that way; the bars do not
        decide, as that would favour one that is too small."""
        if is_paired(self.system):
            return True
        if self.system.get("expansion", DEFAULT_EXPANSION) != DEFAULT_EXPANSION:
            return False
        slopes = self._slopes[0].series
        direct = crude_sum(*slopes.get(FROM_ZERO, slopes["energy"]))[0]
        legendre = np.sum(self.system["density"]) - crude_sum(*slopes["dlog_z_dbeta"])[0]
        return bool(abs(legendre) < abs(direct)) and not self.sum_of_terms("dlog_z_dbeta", last).reason

    def _by_legendre(self, fix: Correction, slopes: Slopes, last: int | None) -> Resummation[Any, Any]:
        """The energy as ``mu * density - dlog_z_dbeta``, with the density that was asked for. In the cold
        that is stationary in mu, so the bar of the sampled density enters only at second order."""
        mu = self.record["system"]["mu"][0]
        density = float(np.sum(self.system["density"]))
        whole, grand = self.sum_of_terms("energy", last), self.sum_of_terms("dlog_z_dbeta", last)
        if grand.reason:
            return without_answer(whole, grand.reason)

        def slope_of(change: float) -> tuple[Array, Array]:
            terms, errors = slopes.series["dlog_z_dbeta"]
            slope, error = slopes.summed(
                self.terms("energy"), Series(density * np.eye(len(terms))[0] - terms, errors), change
            )
            return slope, np.hypot(error, (density - self.sum_of_terms("density", last).value) / 2)

        fields = {
            "value": mu * density - grand.value,
            "error": grand.error,
            "notes": grand.notes,
            "reason": None,
        }
        return corrected(dataclasses.replace(whole, **fields), fix, slope_of)

    def _alone(self, key: str, last: int | None) -> Resummation[Any, Any]:
        way = self._at_density if "density" in self.system else self.sum_of_terms
        result = self._possible(key, way(key, last))
        if not self.runs:
            return result
        name = self.system.get("expansion", DEFAULT_EXPANSION)
        result = dataclasses.replace(result, expansion=name, method=self.method)
        if self.method == PARTIAL_SUM:  # which claims nothing of the true value
            return result
        result = doubts.withheld(result, self.record, key, is_widened=self.method == AUTO)
        if result.value is not None and (grand_potential := self._grand_potential(last)):
            reason = doubts.above_mean_field(self.record, grand_potential)
            result = without_answer(result, reason) if reason else self._bounded(result, key, grand_potential)
        return result

    @property
    def _free_energy(self) -> tuple[str, float]:
        """The key that gives the grand potential, and the factor by which it does."""
        return ("dlog_z_dbeta", -1.0) if is_ground_state(self.system) else ("log_z", -1 / self.system["beta"])

    def _grand_potential(self, last: int | None) -> Resummation[Any, Any] | None:
        """Its sum at the run's own mu, if that has an answer and the run has a bound on it."""
        key, factor = self._free_energy
        if "bounds" not in self.record or key not in self.series:
            return None
        if (_GRAND_POTENTIAL, last) not in self._results:
            self._results[_GRAND_POTENTIAL, last] = self.sum_of_terms(key, last)
        result = self._results[_GRAND_POTENTIAL, last]
        if result.value is None:
            return None
        return dataclasses.replace(result, value=factor * result.value, error=-factor * result.error)

    def _bounded(
        self, result: Resummation[Any, Any], key: str, grand_potential: Resummation[Any, Any]
    ) -> Resummation[Any, Any]:
        """A free energy that lies above the lowest mean field's within its bar moves to that bound."""
        own_key, factor = self._free_energy
        factors = {own_key: factor} | ({"energy": 1.0} if is_ground_state(self.system) else {})
        excess = grand_potential.value - self.record["bounds"]["grand_potential"]
        if key not in factors or excess <= 0:
            return result
        return dataclasses.replace(result, value=result.value - excess / factors[key])

    def resum(self, key: str, last: int | None = None) -> Resummation[Any, Any]:
        """The result for one key. At a fixed density it is carried to that density, and where there are
        clusters it is weighed against theirs."""
        if (key, last) not in self._results:
            result = self._alone(key, last)
            if self.clusters and key.split("[")[0] in self.clusters.keys and self.method != PARTIAL_SUM:
                # A check uses all its terms, however few of the series' are asked for.
                rival = self.clusters.resum(key, last if rivals.competes(self.record) else None)
                result = rivals.weighed(result, rival, self.record, key, only_checks=self.method != AUTO)
            self._results[key, last] = result
        return copy.deepcopy(self._results[key, last])

    def checked(self, keys: Iterable[str]) -> list[str]:
        """The keys, each of which must name a result or an entry of one."""
        return [
            key if self.runs and ENTRY.fullmatch(key) else one_of("series", key, self.keys) for key in keys
        ]

    def require_real(self, key: str) -> str:
        """Refuse a key that is not one real number, and return it otherwise."""
        if key not in self.potentials and is_array(terms := self.terms(key)):
            entry = key + (f"[{','.join('0' * (terms.mean.ndim - 1))}]" if terms.mean.ndim > 1 else "")
            part = ".real" if np.iscomplexobj(terms.mean) else ""
            raise DagcError(f"{key} is not one real number; name one, such as {entry}{part}")
        return key

    def answer(self, key: str) -> Answer:
        """The result for a key that is one real number. In a scan, some runs may lack that key."""
        if key.split("[")[0] not in self.keys:
            return Answer(None, None, NOT_MEASURED)
        result = self.resum(self.require_real(key))
        return Answer(result.value, result.error, result.reason)

    def resum_all(self, keys: Iterable[str] | None = None, last: int | None = None) -> Results:
        """The results for some keys, or for all. Each also carries the source's notes."""
        results = {key: self.resum(key, last) for key in self.checked(keys or self.keys)}
        return {
            key: dataclasses.replace(result, notes=(*self.notes, *result.notes))
            for key, result in results.items()
        }


def from_runs(runs: list[NamedRun]) -> Source:
    """Merge some runs into one source. Runs that cannot be merged are refused."""
    if reason := obstacle(runs):
        raise DagcError(reason)
    notes = []
    for path, run in runs:
        warnings = run["warnings"]
        if run["status"] != "complete":
            warnings = [f"the run is not complete: its status is {run['status']}", *warnings]
        notes += [f"{path}: {text}" if len(runs) > 1 else text for text in warnings]
    series = merged([run for _, run in runs])
    from_zero = series.pop(FROM_ZERO, None)
    name = " + ".join(Path(path).stem for path, _ in runs)
    held = [cluster_run(run) for _, run in runs if "clusters" in run]
    longest = max(held, key=lambda run: len(run["samples"]), default=None)
    clusters = longest and dataclasses.replace(source_of(longest), name=f"{name}, clusters")
    return Source(name, series, notes, runs, from_zero, clusters=clusters or None)


def source_of(run: Record) -> Source:
    """The source of one run that has no name."""
    return from_runs([NamedRun("run", run)])
