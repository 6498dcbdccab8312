"""Spend exact evaluations where the weight is: drop light configurations, and split heavy ones.

A configuration ``x`` that is drawn with the density ``p`` gets, on average, ``rate * t(x) / p(x)`` copies,
where ``t = rough size + floor * p``. The copies are then distributed as ``t``, and stay so under Metropolis
moves, which part them from each other. Each adds ``f / (rate * t)`` to the weight of its ancestor. That is
unbiased for any ``t`` that is never zero, and ancestors are independent, so their scatter is the error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.sampling.branches import Table
from dagc.sampling.costs import Costs
from dagc.sampling.integrand import Points
from dagc.sampling.rough import Rough

_SWEEPS = 5  # that leave a copy; one more comes first
_MOST_CHAINS = 256  # beyond this they weigh more instead
_FLOORS = np.array([0.05, 0.1, 0.3, 1, 3])  # of the mean size
_RATES = 2.0 ** np.arange(-6, 1.1, 0.25)  # copies for each configuration drawn
_MEMORY = 0.03  # the share of the plain variance that no number of copies removes, as measured
_ENOUGH_COPIES = 5000  # in a run, for an error bar to be trusted
_BENIGN = 1e5  # rounding errors then stay below those of the propagators


class Copies(NamedTuple):
    points: Points
    factors: Floats  # on their integrands
    ancestors: Integers | None = None  # numbered in order; None if each is its own
    benign: Array | None = None  # whether so little cancels that CDet is exact enough in double precision


class Splitting(NamedTuple):
    rate: float
    floor: float

    def copies(self, rough: Rough, table: Table, points: Points, rng: np.random.Generator) -> Copies:
        """Every chain takes the same number of sweeps, and leaves a copy after each. Were a heavy
        ancestor's chain longer, the copies would no longer be distributed as ``t``."""
        size, _, density = rough.weigh(table, points)
        expected = self.rate / _SWEEPS * (size / density + self.floor)
        chains = (expected.clip(max=_MOST_CHAINS) + rng.random(len(size))).astype(int)
        chosen = np.flatnonzero(chains)
        ancestors = np.repeat(np.arange(len(chosen)), chains[chosen])
        points, boost = points.take(chosen[ancestors]), (expected[chosen[ancestors]] / _MOST_CHAINS).clip(1)
        found = []
        for k in range(_SWEEPS):
            uniform = rng.random((len(ancestors), (1 if k else 2) * points.times.shape[1], 4))
            size, cancelled, density = rough.explore(table, points, self.floor, uniform)
            target = size + self.floor * density
            copy = points.sites.copy(), points.times.copy()
            found.append((*copy, boost / (self.rate * target), ancestors, cancelled < _BENIGN * target))
        sites, times, *rest = map(np.concatenate, zip(*found))
        return Copies(Points(sites, times), *rest)


def tune(
    sizes: Floats,
    weigh: Callable[[Integers], Floats],
    costs: Costs,
    affordable: float,
    rng: np.random.Generator,
) -> Splitting | None:
    """The splitting that promises the least variance times cost, unless plain sampling is as good.

    ``sizes`` are rough ones over their densities. ``weigh`` gives the exact weights of some of those
    samples, with a column for each observable that matters, in one unit.
    """
    if not 0 < (typical := sizes.mean()) < math.inf:
        return None
    sizes = sizes / typical
    chance = (max(0.02 * len(sizes), 400) / len(sizes) * (sizes + 0.5) / 1.5).clip(max=1)
    tried = np.flatnonzero(rng.random(len(sizes)) < chance)
    weights, share = weigh(tried), 1 / (chance[tried] * len(sizes))
    squares, mean_squared = share * (weights**2).sum(axis=1), ((share @ weights) ** 2).sum()
    of_one_copy = [(squares / (sizes[tried] + floor)).sum() * (1 + floor) for floor in _FLOORS]
    floor, rates = _FLOORS[np.argmin(of_one_copy)], _RATES[_RATES * affordable >= _ENOUGH_COPIES]
    # However well copies part, their number still varies with their ancestor's size.
    shared = _MEMORY * squares.sum() + mean_squared * sizes.var() / (1 + floor) ** 2
    seconds = costs.draw + costs.rough + rates * costs.copy
    promised = (min(of_one_copy) / rates + shared) * seconds
    if not len(rates) or not promised.min() < 0.8 * (squares.sum() - mean_squared) * (
        costs.draw + costs.exact
    ):
        return None
    return Splitting(float(rates[promised.argmin()] / (1 + floor) / typical), float(floor * typical))
