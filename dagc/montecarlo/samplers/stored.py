"""A sampler's state as the named numbers and arrays that a checkpoint holds. The names are released."""

import dataclasses
from typing import Any

import numpy as np

from dagc.montecarlo.accumulator import Accumulator, BatchMeans, Moments
from dagc.montecarlo.adaptation import Typical
from dagc.montecarlo.estimates import ArrayEstimate, Estimate
from dagc.montecarlo.methods.plain import Plain
from dagc.montecarlo.methods.roulette import Roulette
from dagc.montecarlo.methods.sobol import Sobol
from dagc.montecarlo.methods.splitting import Splitting
from dagc.montecarlo.samplers.base import Sampler
from dagc.montecarlo.samplers.chains import Chains, ChainState
from dagc.montecarlo.samplers.independent import IndependentState

Stored = dict[str, Any]
_EARLIER = "earlier_"


def _prefixed(prefix: str, parts: Stored) -> Stored:
    return {prefix + name: value for name, value in parts.items()}


def _under(prefix: str, stored: Stored) -> Stored:
    return {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}


def _arrays_with(suffix: str, stored: Stored) -> dict[str, Stored]:
    """The parts of each array that has a part with this suffix, by the array's key."""
    keys = (name.removesuffix(suffix) for name in stored if name.endswith(suffix))
    return {key: _under(f"{key}.", stored) for key in keys}


def _moments(parts: Stored) -> Moments:
    return Moments(*(parts[name] for name in Moments._fields))


def _store_estimate(estimate: Estimate) -> Stored:
    stored = {"samples": estimate.samples, "mean": estimate.mean, "covariance": estimate.covariance}
    stored |= {name: estimate.diagnostics[name] for name in ("variance_carriers", "evaluations")}
    for key, array in estimate.arrays.items():
        stored |= _prefixed(f"{key}.", array._asdict())
    return stored


def _load_estimate(stored: Stored) -> Estimate:
    diagnostics = {name: stored[name] for name in ("variance_carriers", "evaluations")}
    arrays = {key: ArrayEstimate(**parts) for key, parts in _arrays_with(".mean", stored).items()}
    return Estimate(stored["samples"], stored["mean"], stored["covariance"], diagnostics, None, arrays)


def _store_independent(state: IndependentState) -> Stored:
    total, method = state.accumulator, state.method
    stored = total.samples._asdict() | _prefixed("between_", total.blocks._asdict())
    stored |= {"magnitudes": total.magnitudes, "powers": total.powers, "counts": total.counts}
    stored |= {"samples": state.samples, "blocks": state.blocks, "planned": state.planned}
    stored |= {"sobol_block": method.correlated}
    if isinstance(method, Roulette):
        stored |= {"sweeps": 0} | dataclasses.asdict(method)
    for key, array in total.arrays.items():
        stored |= _prefixed(
            f"{key}.", {"total": array.total, "counts": array.counts} | array.moments._asdict()
        )
    return stored | (_prefixed(_EARLIER, _store_estimate(state.earlier)) if state.earlier else {})


def _load_method(stored: Stored) -> Plain:
    if "rate" not in stored:
        return Sobol(stored["sobol_block"]) if stored["sobol_block"] else Plain()
    sieve = {name: stored.get(name, 1.0) for name in ("sieve", "sieved")}
    if stored["sweeps"]:
        return Splitting(stored["rate"], stored["floor"], stored["sweeps"], **sieve)
    return Roulette(stored["rate"], stored["floor"], **sieve)


def _load_independent(stored: Stored) -> IndependentState:
    samples = Moments(stored["samples"], stored["mean"], stored["scatter"])
    arrays = {
        key: BatchMeans(parts["total"], _moments(parts), parts["counts"])
        for key, parts in _arrays_with(".total", stored).items()
    }
    sums = (stored[name] for name in ("magnitudes", "powers", "counts"))
    accumulator = Accumulator._make((samples, _moments(_under("between_", stored)), *sums, arrays))
    earlier = _load_estimate(parts) if (parts := _under(_EARLIER, stored)) else None
    return IndependentState(
        _load_method(stored), stored["planned"], stored["samples"], stored["blocks"], accumulator, earlier
    )


def _store_chains(state: ChainState) -> Stored:
    arrays = {f"{key}.sums": sums for key, sums in state.arrays.items()}
    return state.chains._asdict() | arrays | {"sweeps": state.sweeps}


def _load_chains(stored: Stored) -> ChainState:
    arrays = {key: parts["sums"] for key, parts in _arrays_with(".sums", stored).items()}
    return ChainState(Chains(*(stored[name] for name in Chains._fields)), stored["sweeps"], arrays)


def store(sampler: Sampler) -> Stored:
    """All that a sampler needs in order to go on later."""
    state = sampler.state
    own = _store_chains(state) if isinstance(state, ChainState) else _store_independent(state)
    return {
        "scales": sampler.term.proposal.scales,
        "typical": np.array(sampler.typical),
        "seconds": sampler.seconds,
    } | own


def load(sampler: Sampler, stored: Stored) -> None:
    """Make a new sampler go on from what `store` returned for one of its kind."""
    state = _load_chains(stored) if isinstance(sampler.state, ChainState) else _load_independent(stored)
    sampler.restore(stored["scales"], Typical(*stored["typical"]), state)
    sampler.seconds = stored["seconds"]
