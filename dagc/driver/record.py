"""The record of a stage, which is both its result and its checkpoint."""

import copy
import platform
from collections.abc import Sequence
from importlib import metadata

import numpy as np

from dagc._version import __version__
from dagc.arrays import Floats
from dagc.catalog import OBSERVABLES
from dagc.driver import checkpoint
from dagc.expansions.base import Expansion
from dagc.expansions.exact import ExactExpansion
from dagc.expansions.sampled import SampledExpansion
from dagc.montecarlo.estimates import Estimate
from dagc.montecarlo.samplers import stored
from dagc.montecarlo.samplers.base import Sampler
from dagc.records.packing import packed
from dagc.records.record import FORMAT, VERSION, Record
from dagc.series.entries import is_array
from dagc.series.terms import Series

_VERSIONS = {"dagc": __version__, "python": platform.python_version()}
_VERSIONS |= {name: metadata.version(name) for name in ("numpy", "numba")}


def _diagnostics(sampler: Sampler, estimate: Estimate) -> dict[str, float | str]:
    return {
        "order": sampler.order,
        "algo": sampler.integrand.algo,
        "method": sampler.method_name,
        "samples": sampler.samples,
        "seconds": sampler.seconds,
        **{key: float(value) for key, value in estimate.diagnostics.items()},
    }


def _record(
    expansion: Expansion, series: dict[str, Series], covariances: Floats, status: str, seconds: float
) -> Record:
    """A record without samples or a checkpoint. The covariances are those of the single numbers."""
    problem = expansion.problem
    numbers = {key: terms for key, terms in series.items() if not is_array(terms)}
    run: Record = {
        "format": FORMAT,
        "version": VERSION,
        "status": status,
        "versions": _VERSIONS,
        "model": copy.deepcopy(problem.written),
        "system": expansion.parameters,
        "seconds": seconds,
        "samples": [0] * len(covariances),
        "series": {
            key: {"mean": terms.mean.tolist(), "error": terms.error.tolist()}
            for key, terms in numbers.items()
        },
        "warnings": [*expansion.warnings, *expansion.doubts.values()],
        "doubts": expansion.doubts,
        "diagnostics": [],
        "covariance": {"keys": list(numbers), "by_order": covariances.tolist()},
        "checkpoint": checkpoint.of([]),
    }
    for key, (mean, error) in series.items():
        if key not in numbers:
            run["series"][key] = {"mean": mean, "error": error, "axes": list(OBSERVABLES[key].axes)}
    if expansion.axes:
        run["axes"] = expansion.axes
    if (read := problem.lattice.in_file) is not None:
        run["hoppings"] = {"steps": packed(read.steps), "blocks": packed(read.blocks), "digest": read.digest}
        if read.wsvec:
            run["hoppings"]["wsvec"] = read.wsvec
        if read.vectors is not None:
            run["hoppings"]["vectors"] = read.vectors.tolist()
    return run


def sampled_record(
    expansion: SampledExpansion, samplers: Sequence[Sampler], status: str, seconds: float
) -> Record:
    """The record of all that the samplers have gathered. Its checkpoint is not yet sealed."""
    estimates = [sampler.estimate() for sampler in samplers]
    series, covariances = expansion.scalars(estimates)
    run = _record(expansion, series | expansion.arrays(estimates), covariances, status, seconds)
    run["samples"] = [0] * expansion.exact_count + [sampler.samples for sampler in samplers]
    run["warnings"] += [f"order {s.order}: {e.warning}" for s, e in zip(samplers, estimates) if e.warning]
    run["diagnostics"] = list(map(_diagnostics, samplers, estimates))
    run["checkpoint"] = checkpoint.of(map(stored.store, samplers))
    if expansion.problem.zero:
        run["covariance"]["from_zero"] = expansion.series_from_zero(estimates)["energy"].error.tolist()
    if expansion.bounds:
        run["bounds"] = expansion.bounds
    if expansion.size_effect["density"]:
        run["size_effect"] = expansion.size_effect
    if expansion.for_summation:
        run["summation"] = expansion.for_summation
    return run


def exact_record(expansion: ExactExpansion, status: str, seconds: float) -> Record:
    """The record of the orders that are whole, with a sealed checkpoint of all that is done."""
    series = {key: Series(terms, np.zeros_like(terms)) for key, terms in expansion.series().items()}
    count = sum(not is_array(terms) for terms in series.values())
    run = _record(expansion, series, np.zeros((expansion.order + 1, count, count)), status, seconds)
    run["checkpoint"] = checkpoint.of(expansion.states())
    if search := expansion.fixed_density():
        run["fixed_density"] = search
    return checkpoint.sealed(run)
