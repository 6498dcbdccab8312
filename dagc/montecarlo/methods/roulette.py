"""Russian roulette: light configurations are mostly dropped before the integrand is evaluated.

A configuration survives with a chance that follows its surrogate weight, and its weight is divided by that
chance. The chance is never zero, so the result is unbiased however poor the surrogate is.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.montecarlo.adaptation import Typical
from dagc.montecarlo.blocks import power_of_two
from dagc.montecarlo.configurations import Configurations, Weighted
from dagc.montecarlo.integrand import Costs
from dagc.montecarlo.methods.plain import Draw, Plain
from dagc.montecarlo.proposals import trees
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.montecarlo.surrogate import Surrogate, SurrogateSizes
from dagc.montecarlo.term import Term

_BLOCK_SECONDS = 0.025
_MOST_CANCELLED = 1e5  # times the result; rounding errors then stay below those of the propagators


class Guide(NamedTuple):
    """A term's surrogate weight, with the density of the trees that it takes."""

    surrogate: Surrogate
    density: ProposalDensity
    order: int

    @classmethod
    def of(cls, term: Term) -> "Guide":
        """The guide of a term that has a surrogate."""
        if term.surrogate is None or not isinstance(term.proposal, trees.TreeProposal):
            raise TypeError("a surrogate weight needs a proposal of trees")
        return cls(term.surrogate, term.proposal.density, term.proposal.order)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Configurations, SurrogateSizes, Integers]:
        """Draw configurations, with their surrogate sizes and the bins of their edges."""
        configurations, bins = trees.draw(self.density, self.order, count, rng)
        return configurations, self.surrogate.weigh(self.density, configurations), bins


def surrogate_survey(term: Term, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Integers]:
    """A survey for the warm-up that evaluates only the surrogate."""
    _, (size, _, density), bins = Guide.of(term).draw(count, rng)
    return size / density, size / density, bins


def survival(weights: Floats, rate: float, floor: float) -> Floats:
    """The chance to survive, given the surrogate sizes over their densities.

    Far-flung configurations have no surrogate size. They are rare and may be heavy, so they always survive.
    """
    return np.where(weights > 0, rate * (weights + floor), 1).clip(max=1)


def is_well_conditioned(sizes: SurrogateSizes, floor: float) -> Array:
    """Whether so little cancels in each integrand that double precision is enough for it."""
    return sizes.cancelled < _MOST_CANCELLED * (sizes.size + floor * sizes.density)


@dataclasses.dataclass(frozen=True)
class Roulette(Plain):
    """A sample is evaluated ``rate * (surrogate weight + floor)`` times on average, and at most once.

    Before that, one that is not promising is kept only with the chance ``sieve``.
    """

    name = "screened"  # the released name
    rate: float
    floor: float
    sieve: float = dataclasses.field(default=1.0, kw_only=True)
    sieved: float = dataclasses.field(default=1.0, kw_only=True)  # the share of all that passes the sieve

    def _through_sieve(
        self, guide: Guide, count: int, rng: np.random.Generator
    ) -> tuple[Configurations, SurrogateSizes, Integers, Floats]:
        """The configurations that pass, their sizes, their places among all, and their chances to pass."""
        configurations, _ = trees.draw(guide.density, guide.order, count, rng)
        places, chances = np.arange(count), np.ones(count)
        if self.sieve < 1:
            chances[~guide.surrogate.is_promising(configurations)] = self.sieve
            places = np.flatnonzero(rng.random(count) < chances)
            configurations = configurations.take(places)
        return configurations, guide.surrogate.weigh(guide.density, configurations), places, chances[places]

    def draw(self, term: Term, count: int, rng: np.random.Generator) -> Draw:
        configurations, sizes, places, passed = self._through_sieve(Guide.of(term), count, rng)
        chance = np.minimum(survival(sizes.size / sizes.density, self.rate, self.floor), passed)
        kept = np.flatnonzero(rng.random(len(places)) * passed < chance)
        factors = 1 / (chance * sizes.density)[kept]
        conditioned = is_well_conditioned(sizes, self.floor)
        return Draw(
            [Weighted(configurations.take(kept), factors, None, conditioned[kept], places[kept])], rng
        )

    def _evaluations(self, typical: Typical) -> float:
        return self.rate * (typical.size + self.floor)

    def cost(self, costs: Costs, typical: Typical) -> float:
        return costs.draw + self.sieved * costs.surrogate + self._evaluations(typical) * costs.survivor

    def block(self, usual: int, costs: Costs, typical: Typical, on_gpu: bool) -> int:
        if on_gpu:
            return power_of_two(usual / self._evaluations(typical), 32, 1 << 18)
        return power_of_two(_BLOCK_SECONDS / self.cost(costs, typical), 32, 1 << 14)
