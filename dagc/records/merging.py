"""The series of several runs of one model, as one."""

import contextlib
from collections import defaultdict
from typing import Any

import numpy as np

from dagc.arrays import Array, Floats
from dagc.catalog import OBSERVABLES
from dagc.files import PathLike
from dagc.records.fixed_density import unpacked_series
from dagc.records.record import NamedRun, Parameters, Record, differences, stiffness
from dagc.records.stored_model import zero_of_energy
from dagc.series.at_density import Slopes
from dagc.series.entries import rows, shaped
from dagc.series.resum import Resummation
from dagc.series.summation import Summation, summation_of
from dagc.series.terms import Series

_NOT_IN_EVERY_RELEASE = {"entropy", *(key for key, entry in OBSERVABLES.items() if entry.late)}
FROM_ZERO = "energy from zero"
"""The private key of ``energy - zero * density``, which a shift of all energies leaves as it is. Only runs
whose zero of energy is not 0 have it."""


def parameters(run: Record) -> Parameters:
    """The parameters that runs must share to be merged. At a fixed density, mu and a Hartree shift are
    results instead.
    """
    if "fixed_density" not in run:
        return run["system"]
    results = ("mu", *("alpha", "potential") * (run["model"]["shift"]["alpha"] == "hartree"))
    return {key: x for key, x in run["system"].items() if key not in results} | {
        "density": run["model"]["model"]["density"]
    }


def slopes_of(run: Record) -> list[Slopes]:
    """The slopes by each mu of a run at a fixed density. There are none before its main stage."""
    search = run.get("fixed_density")
    each = []
    if search is None or search["stage"] != "main":
        return []
    for slopes in map(unpacked_series, search["slopes"]):
        if FROM_ZERO not in slopes and (weights := _from_zero(run)):  # an earlier release did not store it
            means, errors = zip(
                *((w * slopes[key].mean, w * slopes[key].error) for key, w in weights.items())
            )
            slopes[FROM_ZERO] = Series(np.sum(means, axis=0), np.linalg.norm(errors, axis=0))
        beta, summation = stiffness(run["system"]), summation_of(run["system"])
        each.append(Slopes(slopes, search["step"], beta, summation, search["moved"]))
    return each


def _from_zero(run: Record) -> dict[str, float]:
    """The weights of the series that make up `FROM_ZERO`; none if the run's zero of energy is 0."""
    if not (zero := zero_of_energy(run)):
        return {}
    return {"dlog_z_dbeta": -1.0} | {f"density_{f}": mu - zero for f, mu in enumerate(run["system"]["mu"])}


def _combined(run: Record, series: dict[str, Series], by_key: dict[str, float]) -> Series:
    """A weighted sum of some of a run's series, with the errors that their covariance gives it."""
    weights = np.array(list(by_key.values()))
    places = list(map(run["covariance"]["keys"].index, by_key))
    variances = np.array(run["covariance"]["by_order"])[:, places][:, :, places] @ weights @ weights
    terms = weights @ np.array([series[key].mean for key in by_key])
    return Series(terms, np.sqrt(np.abs(variances)).reshape(terms.shape))


def series_of(run: Record) -> dict[str, Series]:
    """A run's series as arrays, with those that follow from them."""
    series = {
        key: Series(np.array(terms["mean"]) + 0.0, np.array(terms["error"]) + 0.0)
        for key, terms in run["series"].items()
    }
    with contextlib.suppress(KeyError, TypeError, ValueError, IndexError):
        if "entropy" not in series and "log_z" in series:  # version 1 has only its parts
            series["entropy"] = _combined(run, series, {"log_z": 1, "dlog_z_dbeta": -run["system"]["beta"]})
        if weights := _from_zero(run):
            mean, error = _combined(run, series, weights)
            series[FROM_ZERO] = Series(mean, np.array(run["covariance"].get("from_zero", error)))
    return series


def obstacle(runs: list[NamedRun]) -> str | None:
    """The reason why some runs cannot be merged, or None if they can."""
    first, leader = runs[0]
    seeds = dict[int, PathLike]()
    for path, run in runs:
        ours, theirs = parameters(leader), parameters(run)
        for key in differences(ours, theirs):
            values = f"{key} is {ours.get(key)} and {theirs.get(key)}"
            return f"{first} and {path} are different models: {values}; resum each alone"
        unshared = (run["series"].keys() ^ leader["series"].keys()) - _NOT_IN_EVERY_RELEASE
        if unshared or run.get("axes") != leader.get("axes"):
            return (
                f"{first} and {path} do not hold the same series: they differ in [measure], or one was edited"
            )
        if runs[1:] and "fixed_density" in run and run["fixed_density"]["stage"] != "main":
            return f"{path} is still searching for mu, so it cannot be merged; resume it"
        searches = [record["fixed_density"] for record in (leader, run) if "fixed_density" in record]
        if len({"alpha_less_mu" in search for search in searches if max(search["classes"]) <= 0}) > 1:
            return f"{first} and {path} chose their shifts by different rules; resum each alone"
        if (seed := run["model"]["run"]["seed"]) in seeds:
            return (
                f"{seeds[seed]} and {path} have the same seed, {seed}, so they are not independent; drop one"
            )
        seeds[seed] = path
    return None


def _worth(run: Record, order: int) -> tuple[object, float]:
    """How an order was sampled, and how much it counts beside others that were sampled so."""
    settings = run["model"]["run"]
    diagnostics = next((entry for entry in run.get("diagnostics", []) if entry["order"] == order), {})
    method = diagnostics.get("method", "plain" if settings["sampler"] == "tree" else "chains")
    variant = settings["seed"] if method == "mixed" else diagnostics.get("sobol_block")
    return (method, settings["sublattice"], variant), float(
        diagnostics.get("evaluations", run["samples"][order])
    )


def _pooled(entries: list[tuple[object, float, Floats, Floats]]) -> tuple[Floats, Floats]:
    """One order from several runs, given as (way of sampling, samples, means, errors).

    Runs that sample alike count by their samples: weights from their errors would favour those that
    missed the rare large samples. Between different ways of sampling errors must decide.
    """
    if not entries[0][1]:  # the term is exact
        return entries[0][2:]
    alike = defaultdict(list)
    for way, *numbers in entries:
        alike[way].append(numbers)

    def mean(weights: Array, means: Array, errors: Array) -> tuple[Floats, Floats]:
        total = weights.sum(axis=0)
        return (weights * means).sum(axis=0) / total, np.linalg.norm(weights * errors, axis=0) / total

    groups = ([np.array(x) for x in zip(*numbers)] for numbers in alike.values())
    means, errors = map(np.array, zip(*(mean(n[:, None], *rest) for n, *rest in groups)))
    return mean(
        np.divide(errors.min(axis=0), errors, np.ones(errors.shape), where=errors > 0) ** 2, means, errors
    )


def merged(runs: list[Record]) -> dict[str, Series]:
    """The series of several runs as one, at the chemical potential of the first."""
    each = [series_of(run) for run in runs]
    if not runs[1:]:
        return each[0]
    slopes = [slopes_of(run) for run in runs]
    whole = {}
    for key in (key for key in each[0] if all(key in item for item in each)):
        by_order = defaultdict(list)
        for run, series, by_class in zip(runs, each, slopes):
            terms = series[key]
            lag = len(run["samples"]) - len(series[key].mean)
            for number, item in enumerate(by_class if run is not runs[0] else ()):
                flavor = run["fixed_density"]["classes"].index(number)
                terms = item.moved(key, terms, runs[0]["system"]["mu"][flavor] - run["system"]["mu"][flavor])
            for order, (mean, error) in enumerate(zip(*(rows(x).T for x in terms))):
                by_order[order].append((*_worth(run, order + lag), mean, error))
        pooled = zip(*map(_pooled, by_order.values()))
        whole[key] = Series(*(np.array([shaped(x, each[0][key].mean) for x in part]) for part in pooled))
    return whole


def summation_for(run: Record, series: dict[str, Series], key: str) -> Summation:
    """The way to sum one key of a run, whose ``series`` may have been merged with those of others."""
    stored = run.get("summation")
    if stored and "size_effect" in run:
        stored = stored | {"winding": run["size_effect"]["density"]}
    return summation_of(run["system"], stored, series, key)


def own_sum(run: Record, key: str, terms: Series | None = None) -> Resummation[Any, Any]:
    """The sum of one series of one run, at the run's own chemical potential; or of other ``terms`` in its
    place."""
    series = series_of(run)
    return summation_for(run, series, key)(terms or series[key])
