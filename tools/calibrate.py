"""Fits dagc/series/calibrated/calibration.json: python -m tools.calibrate

For series with known sums, the fit makes the logarithm of the bars least, with a penalty for each answer that
misses by more than a few of them. It needs JAX, and takes about half an hour on two cores.
tools/known_sums.py and tools/known_lattices.py score the result on other series.
"""

import itertools
import json
import multiprocessing
from collections import defaultdict
from collections.abc import Iterable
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
from dagc.series.calibrated.evidence import Evidence, gather
from dagc.series.sums import informative_terms, pattern, strided
from tools.lattice_series import Known
from tools.training_series import training_series

SEED = 1000  # which the scores do not use
BATCH = 256
USEFUL = (5e-4, 0.02)  # bars for a site, in units of the hopping


class Recipe(NamedTuple):
    """How one kind of calibration is fitted."""

    series: int
    epochs: int
    hidden: int  # units in each layer
    prices: tuple[float, float]  # of missing by over 3 bars, and by over 10, for each factor of e
    outside: float  # what a narrower bar is worth outside the `USEFUL` range
    decay: float  # the pull of all coefficients towards 0


RECIPES = {
    calibration.ANY_SERIES: Recipe(500_000, 30, 32, (38, 52), 0.35, 1e-4),
    calibration.LARGE_LATTICE: Recipe(120_000, 16, 16, (70, 25), 0.6, 1e-3),
}


class Examples(NamedTuple):
    """Series whose sums are known, in the unit of their evidence."""

    evidence: Evidence
    effects: Floats  # [series, member, term]: of one standard error of each term
    sums: Floats  # less the centre
    doubts: Floats  # their errors


def _padded(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    widths = [(0, 0), *((0, wanted - own) for wanted, own in zip(shape, array.shape[1:]))]
    return np.pad(array, widths + [(0, 0)] * (array.ndim - len(widths))).astype(np.float32)


@np.errstate(all="ignore")
def _examples(terms: Floats, errors: Floats, sums: Floats, doubts: Floats) -> Examples:
    pool = approximants_for(terms.shape[1])
    covariance = errors[:, None] ** 2 * np.eye(terms.shape[1])
    fits = pool.fit(terms)
    evidence = gather(pool, fits, terms, covariance)
    effects = (
        np.where(evidence.presence[..., None] > 0, fits.sensitivities, 0)
        * (errors.T / evidence.unit).T[:, None]
    )
    members = max(len(approximants_for(n).members) for n in (10, 11))
    fields = [
        _padded(x, (members,) * (name != "of_series" and x.ndim > 1))
        for name, x in evidence._asdict().items()
    ]
    others = (np.array([sums - evidence.centre, doubts]) / evidence.unit).astype(np.float32)
    return Examples(Evidence(*fields), _padded(effects[..., ::-1][..., :8], (members, 8)), *others)


def examples(series: Iterable[Known]) -> Examples:
    """Those of some series that would reach the pool of approximants."""
    groups = defaultdict(list)
    for terms, errors, total, doubt in series:
        used = informative_terms(terms[None], errors[None]).item()
        layout = pattern(terms[:used], errors[:used])
        if not (layout.ended or layout.refusal):
            own, covariance = strided(terms[None, :used], np.diag(errors[:used] ** 2)[None], layout)
            groups[own.size].append(
                (own[0], np.sqrt(np.diag(covariance[0])), total - terms[:used].sum() + own.sum(), doubt)
            )
    parts = [
        _examples(*map(np.array, zip(*rows[k : k + 512])))
        for rows in groups.values()
        for k in range(0, len(rows), 512)
    ]
    whole = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    is_sound = (np.abs(whole.sums) < 1e12) & (np.abs([*whole.evidence[2:4]]).max(axis=(0, 2)) < 1e12)
    return jax.tree.map(lambda x: x[is_sound], whole)


def loss(coefficients: calibration.Coefficients, batch: Examples, recipe: Recipe) -> Any:
    """The logarithm of the bars, with penalties for misses."""
    weights, mean, truncation = calibration.weigh(batch.evidence, coefficients, jnp)
    variance = truncation**2 + ((weights[:, None] @ batch.effects)[:, 0] ** 2).sum(axis=1)
    squared_miss = (mean - batch.sums) ** 2
    width = jnp.log(variance) / 2 + jnp.log(batch.evidence.unit + 1e-30)
    least, most = (jax.nn.softplus(2 * (width - np.log(x))) / 2 for x in USEFUL)
    accuracy = jnp.log(squared_miss / jax.lax.stop_gradient(variance) + 0.01) / 2
    in_bars = jnp.log(squared_miss / (variance + batch.doubts**2 / 4) + 1e-6) / 2
    over_3, over_10 = (jax.nn.softplus(6 * (in_bars - np.log(bars))) / 6 for bars in (3, 10))
    # Both level off, so that a hopeless miss does not widen the bars of all the series that look like it.
    penalty = recipe.prices[0] * 1.2 * jnp.tanh(over_3 / 1.2) + recipe.prices[1] * 5 * jnp.log1p(over_10 / 5)
    return (recipe.outside * width + (1 - recipe.outside) * (least - most) + 0.3 * accuracy + penalty).mean()


def _first_guess(data: Examples, hidden: int, rng: np.random.Generator) -> dict[str, Floats]:
    of_member = data.evidence.of_members.shape[2]
    of_series = data.evidence.of_series.shape[1]
    summary = of_series + hidden + 4
    inputs = {
        "member": of_member,
        "context": of_series,
        "second_member": hidden + 1,
        "second_context": summary,
    }
    inputs |= {"series": summary, "second_series": hidden}
    shapes = {name: (count + 1, hidden) for name, count in inputs.items()}
    shapes |= dict.fromkeys(("first_score", "second_score", "error"), (hidden + 1, 1))
    return {name: 0.15 * rng.normal(size=shape) for name, shape in shapes.items()}


def fit(data: Examples, recipe: Recipe, rng: np.random.Generator) -> calibration.Coefficients:
    """Minimise the `loss` by Adam's method, with a weak pull of all coefficients towards 0."""
    batches = len(data.sums) // BATCH
    start, update, coefficients_of = optimizers.adam(
        lambda k: 0.006 * (1 + jnp.cos(np.pi * k / (recipe.epochs * batches)))
    )

    def penalised(coefficients: calibration.Coefficients, batch: Examples) -> Any:
        return loss(coefficients, batch, recipe) + recipe.decay * sum(
            (x**2).sum() for x in coefficients.values()
        )

    @jax.jit
    def step(k: int, state: Any, batch: Examples) -> Any:
        value, gradients = jax.value_and_grad(penalised)(coefficients_of(state), batch)
        return value, update(k, optimizers.clip_grads(gradients, 10.0), state)

    state = start(_first_guess(data, recipe.hidden, rng))
    for epoch in range(recipe.epochs):
        losses = []
        for k, rows in enumerate(rng.permutation(batches * BATCH).reshape(batches, BATCH), epoch * batches):
            value, state = step(k, state, jax.tree.map(lambda x, rows=rows: x[rows], data))
            losses.append(value)
        show.line(f"epoch {epoch + 1}: {np.mean(losses):.4f}")
    return {name: np.asarray(x, float) for name, x in coefficients_of(state).items()}


def calibrate(kind: str) -> calibration.Coefficients:
    rng = np.random.default_rng(SEED)
    recipe = RECIPES[kind]
    return fit(examples(itertools.islice(training_series(kind, rng), recipe.series)), recipe, rng)


def save(by_kind: dict[str, calibration.Coefficients]) -> None:
    rounded = {
        kind: {name: x.round(3).tolist() for name, x in fitted.items()} for kind, fitted in by_kind.items()
    }
    text = json.dumps(rounded).replace("], ", "],\n") + "\n"
    Path(calibration.__file__).with_name(calibration.FILE).write_text(text)


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(len(RECIPES)) as workers:
        save(dict(zip(RECIPES, workers.map(calibrate, RECIPES))))
