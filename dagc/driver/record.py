"""The record of a stage, which is both its result and its checkpoint."""

import copy
import platform
from collections.abc import Sequence
from importlib import metadata

from dagc._version import __version__
from dagc.catalog import OBSERVABLES
from dagc.driver import checkpoint
from dagc.expansions.sampled import SampledExpansion
from dagc.montecarlo.estimates import Estimate
from dagc.montecarlo.samplers.base import Sampler
from dagc.records.packing import packed
from dagc.records.record import FORMAT, VERSION, Record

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


def make_record(
    expansion: SampledExpansion, samplers: Sequence[Sampler], status: str, seconds: float
) -> Record:
    """The record of all that the samplers have gathered. Its checkpoint is not yet sealed."""
    problem = expansion.problem
    estimates = [sampler.estimate() for sampler in samplers]
    series, covariances = expansion.scalars(estimates)
    doubts = [f"order {s.order}: {e.warning}" for s, e in zip(samplers, estimates) if e.warning]
    run: Record = {
        "format": FORMAT,
        "version": VERSION,
        "status": status,
        "versions": _VERSIONS,
        "model": copy.deepcopy(problem.written),
        "system": expansion.parameters,
        "seconds": seconds,
        "samples": [0] * expansion.exact_count + [sampler.samples for sampler in samplers],
        "series": {
            key: {"mean": terms.mean.tolist(), "error": terms.error.tolist()} for key, terms in series.items()
        },
        "warnings": expansion.warnings + doubts,
        "doubts": expansion.doubts,
        "diagnostics": list(map(_diagnostics, samplers, estimates)),
        "covariance": {"keys": list(series), "by_order": covariances.tolist()},
        "checkpoint": checkpoint.of(samplers),
    }
    for key, (mean, error) in expansion.arrays(estimates).items():
        run["series"][key] = {"mean": mean, "error": error, "axes": list(OBSERVABLES[key].axes)}
    if expansion.size_effect["density"]:
        run["size_effect"] = expansion.size_effect
    if expansion.for_summation:
        run["summation"] = expansion.for_summation
    if expansion.axes:
        run["axes"] = expansion.axes
    if (read := problem.lattice.in_file) is not None:
        run["hoppings"] = {"steps": packed(read.steps), "blocks": packed(read.blocks), "digest": read.digest}
        if read.wsvec:
            run["hoppings"]["wsvec"] = read.wsvec
        if read.vectors is not None:
            run["hoppings"]["vectors"] = read.vectors.tolist()
    return run
