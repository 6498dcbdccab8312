"""Times calls in turns, round after round, so that all of them meet the same noise."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dagc
from dagc.arrays import Array
from dagc.bench import baseline
from dagc.bench.throughput import random_samples

Case = tuple[Callable[[], Any], int]  # a call, and the samples that it handles
ROUNDS = 25


def per_sample(cases: dict[Any, Case], rounds: int = ROUNDS) -> dict[Any, Array]:
    """Microseconds in each round, after one that compiles and warms up."""
    times = np.array(
        [baseline.fastest(*(call for call, _ in cases.values()), rounds=1) for _ in range(rounds + 1)]
    )
    return {name: 1e6 * column[1:] / count for (name, (_, count)), column in zip(cases.items(), times.T)}


def ratio(a: Array, b: Array) -> float:
    return float(np.median(a / b))


def batch(
    graph: dagc.Graph, count: int, threads: int = 1, dtype: str = "float64", gradient: bool = False
) -> Case:
    f = dagc.evaluator(graph, dtype=dtype, threads=threads)
    return partial(f.gradient if gradient else f, random_samples(graph, count).astype(dtype)), count


def repeated(function: Callable[[Any], Any], g: Any, count: int) -> Case:
    return (lambda: [function(g) for _ in range(count)]), count
