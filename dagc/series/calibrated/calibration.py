"""From the evidence on some approximants to their weights, and to the truncation error of their mean.

Both are small neural networks, with one set of coefficients for any series and one for large lattices.
tools/calibrate.py fits their coefficients to series
whose sums are known, by differentiating `weigh` itself; so that takes its array library as an argument.
"""

import functools
import hashlib
import json
from collections.abc import Mapping
from importlib import resources
from types import ModuleType
from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.series.calibrated.evidence import Evidence

Coefficients = Mapping[str, Floats]
FILE = "calibration.json"
KINDS = ANY_SERIES, LARGE_LATTICE = "any_series", "large_lattice"


class Weighing(NamedTuple):
    """The verdict on some series, in the unit of their evidence."""

    weights: Floats  # [series, member]
    mean: Floats  # of the deviations
    truncation: Floats


@functools.cache
def fitted() -> dict[str, Coefficients]:
    """The coefficients that come with dagc, for each of the `KINDS`."""
    stored = json.loads(resources.files(__package__).joinpath(FILE).read_text("utf-8"))
    return {kind: {name: np.array(values) for name, values in stored[kind].items()} for kind in KINDS}


@functools.cache
def digest(kind: str) -> str:
    """The name of one kind's coefficients, which a result records."""
    values = b"".join(name.encode() + x.astype("<f8").tobytes() for name, x in sorted(fitted()[kind].items()))
    return hashlib.sha256(values).hexdigest()[:16]


def _weighted(evidence: Evidence, scores: Floats, xp: ModuleType) -> tuple[Floats, Floats, Floats]:
    """The weights, the mean deviation, and each approximant's distance from that mean. The scores are
    bounded, so a stray or a noisy approximant always has a small weight."""
    weights = evidence.presence * xp.exp(scores) / (1 + evidence.deviations**2 + evidence.noises**2)
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean = (weights * evidence.deviations).sum(axis=1)
    return weights, mean, xp.abs(evidence.deviations - mean[:, None]) + 1e-3


def weigh(evidence: Evidence, coefficients: Coefficients, xp: ModuleType = np) -> Weighing:
    """Weigh the usable approximants, and estimate how far their mean may be from the sum."""

    def layer(name: str, *inputs: Floats) -> Floats:
        return xp.concatenate(inputs, axis=-1) @ coefficients[name][:-1] + coefficients[name][-1]

    def summary(weights: Floats, hidden: Floats, gaps: Floats) -> tuple[Floats, ...]:
        # The mean of roots heeds a dissenter more than the median would, and a lone stray less than the mean.
        sizes = xp.stack([(weights * x).sum(axis=1) for x in (gaps**0.5, gaps, evidence.noises, weights)], 1)
        return evidence.of_series, (weights[:, None] @ hidden)[:, 0], xp.log(sizes + 1e-3) / 2

    # The first round looks at each approximant alone, and the second beside the mean of the first.
    hidden = xp.tanh(layer("member", evidence.of_members) + layer("context", evidence.of_series)[:, None])
    weights, _, gaps = _weighted(evidence, layer("first_score", hidden)[..., 0], xp)
    context = layer("second_context", *summary(weights, hidden, gaps))[:, None]
    hidden = xp.tanh(layer("second_member", hidden, xp.log(gaps.clip(0.02, 1e5))[..., None] / 2) + context)
    weights, mean, gaps = _weighted(evidence, layer("second_score", hidden)[..., 0], xp)
    signs = summary(weights, hidden, gaps)
    factor = layer("error", xp.tanh(layer("second_series", xp.tanh(layer("series", *signs)))))[:, 0]
    truncation = xp.exp(factor + 4 * signs[2][:, 0])  # the spread, times a factor
    return Weighing(weights, mean, truncation)
