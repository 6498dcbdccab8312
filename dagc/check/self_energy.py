"""The irreducible self-energy modulo a prime, from cofactors and Dyson's equation on sets of interactions."""

import itertools
from collections.abc import Iterator

import numpy as np

from dagc.arrays import Array
from dagc.check.set_polynomials import determinant, flavor_polynomial, power, product


def _parts(whole: int) -> Iterator[int]:
    """The subsets of a bit mask, but for the empty one and itself."""
    part = whole
    while part := (part - 1) & whole:
        yield part


def _adjugate(g: Array, subset: int, prime: int) -> Array:
    """That of ``-g`` on some rows, with zeros around it."""
    rows = [i for i in range(len(g)) if subset >> i & 1]
    adjugate = np.zeros(g.shape, object)
    for (a, i), (b, j) in itertools.product(enumerate(rows), repeat=2):
        minor = -g[np.ix_(np.delete(rows, a), np.delete(rows, b))]
        adjugate[j, i] = (-1) ** (a + b) * determinant(minor, prime)
    return adjugate


def self_energy(g: Array, flavors: int, prime: int) -> list[int]:
    """The outputs of ``sigma``. On each set, the matrices hold the diagrams with an open line from j to i."""
    order = len(g)
    single = flavor_polynomial(g, None, 1, prime)
    others = power(single, flavors - 1, prime)
    every = product(others, single, prime)
    sets = range(2**order)
    visits = [np.array([subset >> i & 1 for i in range(order)]) for subset in sets]
    adjugates = [_adjugate(g, subset, prime) for subset in sets]
    lines = g.astype(object)
    connected: dict[int, Array] = {}
    irreducible: dict[int, Array] = {}
    for whole in sets[1:]:
        diagrams = sum(
            adjugates[part] * int(others[tuple(2 * visits[whole] - visits[part])])
            for part in (whole, *_parts(whole))
        )
        apart = sum(connected[part] * int(every[tuple(2 * visits[whole ^ part])]) for part in _parts(whole))
        connected[whole] = np.asarray(diagrams - apart) % prime
        chains = sum(irreducible[part] @ lines @ connected[whole ^ part] for part in _parts(whole))
        irreducible[whole] = (connected[whole] - chains) % prime
    return list((-flavors * 2**order * irreducible[sets[-1]][:, 0] % prime).tolist())
