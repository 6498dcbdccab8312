"""Scores `dagc.resum` on small clusters with known sums: python -m tools.known_sums [CLUSTERS] [SEED]

The clusters are drawn at random and diagonalised. Each series is cut at orders 5, 7 and 9, and tried as
it is and with noise that grows by order, as sampling gives it. An answer is useful if its bar is below
0.01 and the exact sum lies within three bars.
"""

import itertools
import sys
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Floats
from dagc.series.sums import sums
from tools import clusters

NOISES = (0.0, 1e-4)
Case = tuple[Floats, float]  # terms, and their sum


def drawn(count: int, seed: int) -> list[Case]:
    """The series of so many clusters."""
    return [
        one
        for case in itertools.islice(clusters.clusters(np.random.default_rng(seed)), count)
        for one in zip(*case)
    ]


def score(cases: Sequence[Case], noise: float, method: str = "auto") -> dict[str, float]:
    """Misses are shares of the answers, and the others are shares of the trials."""
    rng = np.random.default_rng(0)
    trials = []
    series, exact = (np.array(column) for column in zip(*cases))
    for last in (5, 7, 9):
        terms = series[:, : last + 1]
        n = np.arange(last + 1)
        scale = abs(terms[:, 2:4]).max(axis=1, keepdims=True)
        errors = 1e-9 * abs(terms) + 1e-10 + noise * scale * 2.5 ** (n - 2.0) * (n >= 2)
        answers = sums(rng.normal(terms, errors), errors[:, None] ** 2 * np.eye(last + 1), method=method)
        trials.append([abs(answers.value - exact) / answers.error, answers.error])
    miss, bar = np.hstack(trials)
    answered = np.isfinite(miss)
    return {
        "answered": answered.mean(),
        "over 3 bars": (miss[answered] > 3).mean(),
        "over 10 bars": (miss[answered] > 10).mean(),
        "useful": ((miss <= 3) & (bar < 0.01)).mean(),
    }


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(900, 3)[len(sys.argv[1:]) :]]
    fresh = drawn(count, seed)
    for method, level in itertools.product(("auto", "pade"), NOISES):
        print(
            f"{method}, noise {level:g}:",
            ", ".join(f"{name} {share:.1%}" for name, share in score(fresh, level, method).items()),
        )
