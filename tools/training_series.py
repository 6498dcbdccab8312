"""The series with known sums that each kind of calibration is fitted to, cut short and given noise."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from dagc.arrays import Floats
from dagc.series.calibrated.calibration import ANY_SERIES, LARGE_LATTICE
from tools import clusters, functions, lattice_series
from tools.lattice_series import Known

_LENGTHS = (4, 5, 6, 6, 7, 7, 8, 8, 9, 10, 10, 10)
_DRAWS = 3  # of the noise, for each exact series
SHARES = {
    ANY_SERIES: {
        "clusters": 0.6,
        "weak": 0.06,
        "twisted": 0.1,
        "functions": 0.13,
        "regular": 0.05,
        "lattices": 0.06,
    },
    LARGE_LATTICE: {"weak": 0.08, "twisted": 0.3, "functions": 0.17, "lattices": 0.45},
}


def _errors(terms: Floats, rng: np.random.Generator) -> Floats:
    """None to speak of; or growing by order, and faster where the budget leaves off; or flat, as a long run
    gives them."""
    orders = np.arange(len(terms))
    size = np.abs(terms[2:4]).max()
    style = rng.random()
    if style < 0.22:
        return 1e-9 * np.abs(terms) + 1e-10 * size
    growth = rng.uniform(1.4, 4) ** (orders - 2.0) * rng.choice([1, 4]) ** (orders > rng.integers(5, 9))
    if style > 0.8:
        growth = 3 * rng.uniform(0.9, 1.4) ** (orders - 2.0)
    errors = size * 10 ** rng.uniform(-5.5, -2) * growth * np.exp(0.3 * rng.normal(size=len(terms)))
    errors *= rng.choice([1, 0.2, 0.02]) ** (orders < 3)
    return np.asarray(errors * (orders > 1) * (np.abs(terms) > 1e-12 * size))


def _with_noise(exact: Iterable[tuple[Floats, float]], rng: np.random.Generator) -> Iterator[Known]:
    for whole, total in exact:
        for _ in range(_DRAWS):
            terms = whole[: rng.choice([*_LENGTHS, int(rng.integers(11, functions.TERMS + 1))])]
            errors = _errors(terms, rng)
            yield Known(terms + errors * rng.standard_t(12, len(terms)), errors, total, 0)


def _by_key(cases: Iterable[clusters.Case]) -> Iterator[tuple[Floats, float]]:
    return (pair for case in cases for pair in zip(*case))


def _weak(rng: np.random.Generator) -> Iterator[tuple[Floats, float]]:
    """Series that fall fast."""
    while True:
        cases = clusters.clusters(rng, 10, strength=10 ** rng.uniform(-1.3, -0.5))
        yield from _by_key(next(cases) for _ in range(10))


def _sampled(rng: np.random.Generator) -> Iterator[Known]:
    """Those of real lattices, at times with more noise. The sum must be sharp beside the last terms."""
    for terms, errors, total, doubt in lattice_series.known(json.loads(lattice_series.FILE.read_text()), rng):
        more = errors * rng.choice([0, 0.5, 1, 3])
        last = np.abs(terms[-3:]).max() / 20 + np.sort(errors)[-3:].min() / 2
        if doubt < last:
            yield Known(rng.normal(terms, more), np.hypot(errors, more), total, doubt)


def training_series(kind: str, rng: np.random.Generator) -> Iterator[Known]:
    """The series for one kind of calibration, without end."""
    sources = {
        "clusters": _with_noise(_by_key(clusters.clusters(rng, each=10)), rng),
        "weak": _with_noise(_weak(rng), rng),
        "twisted": _with_noise(_by_key(clusters.twisted(rng, each=40)), rng),
        "functions": _with_noise(functions.functions(rng), rng),
        "regular": _with_noise(functions.single_functions(rng), rng),
        "lattices": _sampled(rng),
    }
    names, shares = zip(*SHARES[kind].items())
    while True:
        yield from (next(sources[name]) for name in rng.choice(names, 1000, p=shares))
