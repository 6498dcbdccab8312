"""Fits dagc/series/calibrated/calibration.json: python -m tools.calibrate [SERIES] [EPOCHS]

Series with known sums are cut short and given noise. The fit makes the logarithm of the bars least, with a
penalty for each answer that misses by more than a few of them. It needs JAX, and takes about a quarter of an
hour. tools/known_sums.py scores the result on other clusters.
"""

import itertools
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import numpy as jnp
from jax.example_libraries import optimizers

from dagc.arrays import Floats
from dagc.cli import show
from dagc.series.calibrated import calibration
from dagc.series.calibrated.approximants import approximants_for
from dagc.series.calibrated.evidence import Evidence, distances, gather
from dagc.series.sums import informative_terms, pattern, strided
from tools import clusters, functions

SEED = 1000  # which the scores do not use
HIDDEN, BATCH = 28, 256
PRICES = (32.0, 27.0)  # of missing by over 3 bars, and by over 10, for each factor of e
USEFUL, OUTSIDE = (5e-4, 0.02), 0.25  # bars for a site, in units of the hopping; and what others are worth
CAUTION = 1.7  # for what stands in for large lattices, whose own series proved a little more deceptive


class Examples(NamedTuple):
    """Series whose sums are known, in the unit of their evidence."""

    evidence: Evidence
    effects: Floats  # [series, member, term]: of one standard error of each term
    sums: Floats  # less the centre
    caution: Floats  # multiplies the price of a miss


def known_series(rng: np.random.Generator) -> Iterator[tuple[Floats, float, float]]:
    """The terms, the sum and the caution, of small clusters, twisted rings and plain functions in turn."""
    small = clusters.clusters(rng, each=10)
    rings = clusters.twisted(rng, each=60)
    plain = functions.functions(rng)
    while True:
        for _ in range(3):
            yield from ((*one, 1.0) for one in zip(*next(small)))
        for _ in range(2):
            yield from ((*one, CAUTION) for one in (*zip(*next(rings)), next(plain), next(plain)))


def with_noise(terms: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The terms up to some order, and errors as sampling gives them: growing by order, and faster where the
    budget leaves off."""
    terms = terms[
        : rng.choice([4, 5, 6, 6, 7, 7, 8, 8, 9, 10, 10, 10, int(rng.integers(11, functions.TERMS + 1))])
    ]
    orders = np.arange(len(terms))
    size = np.abs(terms[2:4]).max()
    if rng.random() < 0.25:
        errors = 1e-9 * np.abs(terms) + 1e-10 * size
    else:
        growth = rng.uniform(1.4, 4) ** (orders - 2.0) * rng.choice([1, 4]) ** (orders > rng.integers(5, 9))
        errors = (
            size
            * 10 ** rng.uniform(-5.5, -2)
            * growth
            * np.exp(0.3 * rng.normal(size=len(terms)))
            * (orders > 1)
        )
        errors *= rng.choice([1, 0.2]) ** (orders < 4) * (np.abs(terms) > 1e-12 * size)
    return terms + errors * rng.standard_t(12, len(terms)), errors


def _padded(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    widths = [(0, 0), *((0, wanted - own) for wanted, own in zip(shape, array.shape[1:]))]
    return np.pad(array, widths + [(0, 0)] * (array.ndim - len(widths))).astype(np.float32)


@np.errstate(all="ignore")
def _examples(terms: Floats, errors: Floats, sums: Floats, caution: Floats) -> Examples:
    pool = approximants_for(terms.shape[1])
    covariance = errors[:, None] ** 2 * np.eye(terms.shape[1])
    fits = pool.fit(terms)
    evidence = gather(pool, fits, terms, covariance, distances(fits))
    effects = (
        np.where(evidence.is_usable[..., None], fits.sensitivities, 0) * (errors.T / evidence.unit).T[:, None]
    )
    members = max(len(approximants_for(n).members) for n in (10, 11))
    fields = [
        _padded(x, (members,) * (name != "of_series" and x.ndim > 1))
        for name, x in evidence._asdict().items()
    ]
    others = np.array([(sums - evidence.centre) / evidence.unit, caution], np.float32)
    return Examples(Evidence(*fields), _padded(effects[..., ::-1][..., :8], (members, 8)), *others)


def examples(count: int, rng: np.random.Generator) -> Examples:
    """So many series, less those that would not reach the pool of approximants."""
    groups = defaultdict(list)
    for whole, total, caution in itertools.islice(known_series(rng), count):
        terms, errors = with_noise(whole, rng)
        used = informative_terms(terms[None], errors[None]).item()
        layout = pattern(terms[:used], errors[:used])
        if not (layout.ended or layout.refusal):
            own, covariance = strided(terms[None, :used], np.diag(errors[:used] ** 2)[None], layout)
            groups[own.size].append(
                (own[0], np.sqrt(np.diag(covariance[0])), total - terms[:used].sum() + own.sum(), caution)
            )
    parts = [
        _examples(*map(np.array, zip(*rows[k : k + 512])))
        for rows in groups.values()
        for k in range(0, len(rows), 512)
    ]
    whole = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    is_sound = (np.abs(whole.sums) < 1e12) & (np.abs([*whole.evidence[2:4]]).max(axis=(0, 2)) < 1e12)
    return jax.tree.map(lambda x: x[is_sound], whole)


def loss(coefficients: calibration.Coefficients, batch: Examples) -> Any:
    """The logarithm of the bars, with penalties for misses. A narrower bar is worth most in the range that
    `USEFUL` gives; outside it, fewer answers are allowed to miss."""
    weights, mean, truncation = calibration.weigh(batch.evidence, coefficients, jnp)
    variance = truncation**2 + ((weights[:, None] @ batch.effects)[:, 0] ** 2).sum(axis=1)
    squared_miss = (mean - batch.sums) ** 2
    width = jnp.log(variance) / 2 + jnp.log(batch.evidence.unit + 1e-30)
    least, most = (jax.nn.softplus(2 * (width - np.log(x))) / 2 for x in USEFUL)
    accuracy = jnp.log(squared_miss / jax.lax.stop_gradient(variance) + 0.01) / 2
    in_bars = jnp.log(squared_miss / variance + 1e-6) / 2
    over_3, over_10 = (jax.nn.softplus(6 * (in_bars - np.log(bars))) / 6 for bars in (3, 10))
    # Both level off, so that a hopeless miss does not widen the bars of all the series that look like it.
    penalty = PRICES[0] * 1.2 * jnp.tanh(over_3 / 1.2) + PRICES[1] * 5 * jnp.log1p(over_10 / 5)
    return (
        OUTSIDE * width + (1 - OUTSIDE) * (least - most) + 0.3 * accuracy + batch.caution * penalty
    ).mean()


def _first_guess(data: Examples, rng: np.random.Generator) -> dict[str, Floats]:
    of_member = data.evidence.of_members.shape[2]
    of_series = data.evidence.of_series.shape[1]
    summary = of_series + HIDDEN + 4
    inputs = {
        "member": of_member,
        "context": of_series,
        "second_member": HIDDEN + 1,
        "second_context": summary,
    }
    inputs |= {"series": summary, "second_series": HIDDEN}
    shapes = {name: (count + 1, HIDDEN) for name, count in inputs.items()}
    shapes |= dict.fromkeys(("first_score", "second_score", "error"), (HIDDEN + 1, 1))
    return {name: 0.15 * rng.normal(size=shape) for name, shape in shapes.items()}


def fit(data: Examples, epochs: int, rng: np.random.Generator) -> calibration.Coefficients:
    """Minimise the `loss` by Adam's method, with a weak pull of all coefficients towards 0."""
    batches = len(data.sums) // BATCH
    start, update, coefficients_of = optimizers.adam(
        lambda k: 0.006 * (1 + jnp.cos(np.pi * k / (epochs * batches)))
    )

    def penalised(coefficients: calibration.Coefficients, batch: Examples) -> Any:
        return loss(coefficients, batch) + 2e-4 * sum((x**2).sum() for x in coefficients.values())

    @jax.jit
    def step(k: int, state: Any, batch: Examples) -> Any:
        value, gradients = jax.value_and_grad(penalised)(coefficients_of(state), batch)
        return value, update(k, optimizers.clip_grads(gradients, 10.0), state)

    state = start(_first_guess(data, rng))
    for epoch in range(epochs):
        losses = []
        for k, rows in enumerate(rng.permutation(batches * BATCH).reshape(batches, BATCH), epoch * batches):
            value, state = step(k, state, jax.tree.map(lambda x, rows=rows: x[rows], data))
            losses.append(value)
        show.line(f"epoch {epoch + 1}: {np.mean(losses):.4f}")
    return {name: np.asarray(x, float) for name, x in coefficients_of(state).items()}


def save(coefficients: calibration.Coefficients) -> None:
    lines = (f'"{name}": {json.dumps(np.round(x, 3).tolist())}' for name, x in coefficients.items())
    text = "{\n" + ",\n".join(lines).replace("], [", "],\n  [") + "\n}\n"
    Path(calibration.__file__).with_name(calibration.FILE).write_text(text)


if __name__ == "__main__":
    series, passes = [*map(int, sys.argv[1:]), *(300_000, 24)[len(sys.argv[1:]) :]]
    generator = np.random.default_rng(SEED)
    save(fit(examples(series, generator), passes, generator))
