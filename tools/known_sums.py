"""Scores `dagc.resum` on small clusters with known sums: python -m tools.known_sums [CLUSTERS] [SEED]

The clusters are drawn at random and diagonalised. Each series is cut at orders 5, 7 and 9, and tried as
it is and with noise that grows by order, as sampling gives it. An answer is useful if its bar is below
0.01 and the exact sum lies within three bars.
"""

import functools
import itertools
import math
import sys
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from dagc.arrays import Floats
from dagc.series.sums import sums
from tests.diagonalise import one_flavor

TERMS = 10
NOISES = (0.0, 1e-4)
Case = tuple[Floats, float]  # terms, and their sum


def _hopping(sites: int, rng: np.random.Generator) -> Floats:
    """A ring, which may have second neighbours too; or an open chain."""
    ring = np.roll(np.eye(sites), 1, axis=0)
    one_way = [ring, np.tril(ring, -1), ring + rng.uniform(-0.5, 0.5) * ring @ ring][rng.integers(3)]
    return -(one_way + one_way.T) * (1 - np.eye(sites))


def _product(a: Floats, b: Floats) -> Floats:
    """Of two series of matrices."""
    return np.array([(a[: n + 1] @ b[n::-1]).sum(axis=0) for n in range(TERMS)])


def _exponential(free: Floats, change: Floats) -> Floats:
    """The series of ``exp(free + xi * diag(change))``, by scaling and squaring."""
    squarings = math.ceil(math.log2(1 + np.abs(free).sum(axis=0).max() + np.abs(change).max())) + 1
    total = term = np.eye(len(free)) * (np.arange(TERMS) == 0)[:, None, None]
    for k in range(1, 24):
        term = (term @ free + np.concatenate([0 * term[:1], term[:-1] * change])) / (k * 2**squarings)
        total = total + term
    for _ in range(squarings):
        total = _product(total, total)
    return total


def cluster(rng: np.random.Generator) -> list[Case]:
    sites, flavors = [(1, 2), (1, 3), (2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (4, 2), (4, 2)][rng.integers(9)]
    hopping, beta = _hopping(sites, rng), rng.choice([0.5, 1, 1.5, 2, 3, 5])
    u = rng.uniform(0.5, 7) * rng.choice([1, 1, -1])
    full, bands = u * (flavors - 1), np.linalg.eigvalsh(hopping)
    mu = full / 2 + rng.uniform(-3, 3)
    alpha = optimize.brentq(lambda a: a - full * special.expit(beta * (mu - a - bands)).mean(), -30, 30)
    alpha += rng.choice([0, rng.uniform(-0.5, 0.5)])
    return exact_series(hopping, flavors, u, mu, alpha, beta)


def exact_series(hopping: Floats, flavors: int, u: float, mu: float, alpha: float, beta: float) -> list[Case]:
    """ln Z, the density, the double occupancy and the energy, per site."""
    sites = len(hopping)
    blocks = [one_flavor(hopping, particles) for particles in range(sites + 1)]
    series, exact = np.zeros((4, TERMS)), np.zeros(4)  # Z, and Z times N, D and the energy
    for counts in itertools.product(range(sites + 1), repeat=flavors):
        matrices, fillings = zip(*(blocks[count] for count in counts))
        kinetic = functools.reduce(
            lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), matrices
        )
        on_site, n = np.array(list(itertools.product(*fillings))).sum(axis=1), sum(counts)
        pairs, one = (on_site * (on_site - 1) / 2).sum(axis=1), np.eye(len(kinetic))
        change = u * pairs - alpha * n
        operators = np.array([one, n * one, np.diag(pairs), kinetic + alpha * n * one, np.diag(change)])
        free = -beta * (operators[3] - mu * n * one)
        traces = np.einsum("oij,nji->on", operators, _exponential(free, -beta * change))
        traces[3, 1:] += traces[4, :-1]
        at_one = np.einsum("oij,ji->o", operators, linalg.expm(free - beta * operators[4]))
        series, exact = series + traces[:4], exact + [*at_one[:3], at_one[3] + at_one[4]]
    times_z = linalg.toeplitz(series[0], np.zeros(TERMS))
    slope, *means = linalg.solve_triangular(
        times_z, np.array([np.arange(TERMS) * series[0], *series[1:]]).T, lower=True
    ).T
    log_z = np.append(np.log(series[0, 0]), slope[1:] / np.arange(1, TERMS))
    totals = [np.log(exact[0]), *exact[1:] / exact[0]]
    return [(terms / sites, total / sites) for terms, total in zip([log_z, *means], totals)]


def score(cases: Sequence[Case], noise: float) -> dict[str, float]:
    """Misses are shares of the answers, and the others are shares of the trials."""
    rng, found = np.random.default_rng(0), []
    series, exact = (np.array(column) for column in zip(*cases))
    for last in (5, 7, 9):
        terms, n = series[:, : last + 1], np.arange(last + 1)
        scale = abs(terms[:, 2:4]).max(axis=1, keepdims=True)
        errors = 1e-9 * abs(terms) + 1e-10 + noise * scale * 2.5 ** (n - 2.0) * (n >= 2)
        answers = sums(rng.normal(terms, errors), errors[:, None] ** 2 * np.eye(last + 1))
        found.append([abs(answers.value - exact) / answers.error, answers.error])
    miss, bar = np.hstack(found)
    answered = np.isfinite(miss)
    return {
        "answered": answered.mean(),
        "over 3 bars": (miss[answered] > 3).mean(),
        "over 10 bars": (miss[answered] > 10).mean(),
        "useful": ((miss <= 3) & (bar < 0.01)).mean(),
    }


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(300, 1)[len(sys.argv[1:]) :]]
    generator = np.random.default_rng(seed)
    drawn = [case for _ in range(count) for case in cluster(generator)]
    for level in NOISES:
        print(
            f"noise {level:g}:",
            ", ".join(f"{name} {share:.1%}" for name, share in score(drawn, level).items()),
        )
