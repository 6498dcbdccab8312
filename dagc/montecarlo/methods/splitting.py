"""Splitting: light configurations are mostly dropped, and heavy ones get several copies.

A configuration ``x`` that is drawn with the density ``p`` gets, on average, ``rate * t(x) / p(x)`` copies,
where ``t = surrogate size + floor * p``. The copies are then distributed as ``t``, and stay so under
Metropolis moves, which part them from each other. Each adds ``f / (rate * t)`` to the weight of its ancestor.
That is unbiased for any ``t`` that is never zero. Ancestors are independent, so their scatter is the error.
"""

import dataclasses

import numpy as np

from dagc.montecarlo.adaptation import Typical
from dagc.montecarlo.configurations import Configurations, Weighted
from dagc.montecarlo.integrand import Costs
from dagc.montecarlo.methods.plain import Draw
from dagc.montecarlo.methods.roulette import Guide, Roulette, is_well_conditioned
from dagc.montecarlo.term import Term

_MOST_CHAINS = 256  # for one ancestor; beyond this its copies weigh more instead


@dataclasses.dataclass(frozen=True)
class Splitting(Roulette):
    """An ancestor starts some Markov chains, and each leaves a copy after each of its ``sweeps``.

    All chains are equally long. If a heavy ancestor's were longer, the copies would not be distributed as
    ``t``. The first sweep is a double one, to part the copy from its ancestor.
    """

    name = "split"
    sweeps: int = 5

    def draw(self, term: Term, count: int, rng: np.random.Generator) -> Draw:
        guide = Guide.of(term)
        drawn, sizes, places, passed = self._through_sieve(guide, count, rng)
        expected = self.rate / self.sweeps * (sizes.size / sizes.density + self.floor) / passed
        chains = (expected.clip(max=_MOST_CHAINS) + rng.random(len(places))).astype(int)
        survivors = np.flatnonzero(chains)
        ancestors = np.repeat(np.arange(len(survivors)), chains[survivors])
        origins = survivors[ancestors]
        moving = drawn.take(origins)
        boost = (expected[origins] / _MOST_CHAINS).clip(1)
        copies = []
        for sweep in range(self.sweeps):
            uniform = rng.random((len(ancestors), (1 if sweep else 2) * guide.order, 4))
            sizes = guide.surrogate.explore(guide.density, moving, self.floor, uniform)
            factors = boost / (self.rate * (sizes.size + self.floor * sizes.density))
            conditioned = is_well_conditioned(sizes, self.floor)
            copies.append(
                (moving.sites.copy(), moving.times.copy(), factors, ancestors, conditioned, places[origins])
            )
        sites, times, *rest = map(np.concatenate, zip(*copies))
        return Draw([Weighted(Configurations(sites, times), *rest)], rng)

    def cost(self, costs: Costs, typical: Typical) -> float:
        return costs.draw + self.sieved * costs.surrogate + self._evaluations(typical) * costs.copy
