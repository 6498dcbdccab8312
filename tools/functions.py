"""Series with known sums, of functions with the kinds of singularity that large lattices have."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from dagc.arrays import Array, Floats

TERMS = 17


def _place(rng: np.random.Generator, nearest: float) -> complex:
    """A singularity away from the path. It is on the negative axis, or one of a conjugate pair, or beyond
    1."""
    while True:
        angle = rng.choice([np.pi, rng.uniform(0, np.pi), rng.uniform(np.pi / 3, np.pi), 0])
        place = complex(nearest * 4 ** rng.random() * np.exp(1j * angle))
        if abs(place - np.clip(place.real, 0, 1)) > 0.25:
            return place


def _branch_point(place: complex, rng: np.random.Generator) -> tuple[Array, complex]:
    """``((1 - x / place)^power - 1) / power``, which is a logarithm for a power of 0."""
    power = rng.choice([-2, -1, -0.5, 1e-6, 0.5, 1.5, rng.uniform(-1, 2)])
    orders = np.arange(1, TERMS)
    terms = -np.cumprod(np.append(1, (orders[:-1] - power) / orders[1:])) / place**orders
    return np.append(0, terms), np.expm1(power * np.log(1 - 1 / place)) / power


def _entire(place: complex, rng: np.random.Generator) -> tuple[Array, complex]:
    rate = rng.uniform(1, 3) / place
    orders = np.arange(TERMS)
    return rate**orders / special.factorial(orders), np.exp(rate)


def _divergent(place: complex, rng: np.random.Generator) -> tuple[Array, complex]:
    """Euler's series, whose radius of convergence is 0."""
    scale = rng.uniform(3, 10) * abs(place)
    orders = np.arange(TERMS)
    return special.factorial(orders) / (-scale) ** orders, scale * np.exp(scale) * special.exp1(scale)


def functions(rng: np.random.Generator) -> Iterator[tuple[Floats, float]]:
    """Sums of one to six singular parts with random weights. Their first two terms are arbitrary, as the
    mean field's are."""
    while True:
        nearest = 0.25 * 8 ** rng.random()
        terms = np.zeros(TERMS)
        total = 0.0
        for _ in range(rng.integers(1, 7)):
            kind = (_branch_point, _entire, _divergent)[rng.choice(3, p=[0.85, 0.1, 0.05])]
            place = _place(rng, nearest)
            own, at_one = kind(place, rng)
            weight = (rng.normal() + 1j * rng.normal()) * np.exp(rng.normal()) * min(abs(place), 1) ** 2
            terms = terms + (weight * own).real
            total = total + (weight * at_one).real
        changes = (
            rng.normal(size=2)
            * abs(terms[2:4]).max()
            * [10 ** rng.choice([0.7, rng.uniform(0, 8)]), rng.choice([0, 3])]
        )
        changes[1] = rng.choice([changes[1], -terms[1]], p=[0.7, 0.3])
        terms[:2] += changes
        scale = 0.1 * np.exp(rng.normal()) / abs(terms[2:4]).max()
        yield scale * terms, scale * (total + changes.sum())


def single_functions(rng: np.random.Generator) -> Iterator[tuple[Floats, float]]:
    """Regular series, like those of a textbook: of one real singularity or one exponential, with a constant
    of about their own size or none."""
    while True:
        place = rng.choice([-0.6 * 12 ** rng.random(), 1.5 * 6 ** rng.random()], p=[0.65, 0.35])
        kind = _entire if rng.random() < 0.4 else _branch_point
        terms, total = (np.asarray(x).real for x in kind(place, rng))
        constant = rng.choice([0, 1, -1, 2 * rng.normal()], p=[0.5, 0.15, 0.1, 0.25])
        scale = 0.1 * np.exp(rng.normal()) / abs(terms[2:4]).max()
        yield scale * (terms + constant * (np.arange(TERMS) == 0)), float(scale * (total + constant))
