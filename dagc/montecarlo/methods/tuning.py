"""The choice between plain sampling, Russian roulette and splitting, from a short pilot run."""

import itertools
import math

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.montecarlo.configurations import Weighted
from dagc.montecarlo.methods.plain import Plain
from dagc.montecarlo.methods.roulette import Guide, Roulette, survival
from dagc.montecarlo.methods.splitting import Splitting
from dagc.montecarlo.term import Term

_FLOORS = np.array([0.05, 0.1, 0.3, 1, 3])  # in units of the mean surrogate weight
_SIEVES = (1.0, 0.3, 0.1, 0.04)
_EVALUATIONS = 2.0 ** np.arange(-6, 1.1, 0.25)  # of the integrand, for each configuration that is drawn
_MEMORY = {5: 0.03, 12: 0.018}
"""By the sweeps of a chain: the share of the plain variance that no number of copies removes, as measured."""
_LONG_CHAINS_FROM = 7  # the order
_ENOUGH_EVALUATIONS = 5000  # in a run, for an error bar to be trusted
_WORTH_IT = 0.8  # of the cost of plain sampling


def _exact_weights(term: Term, weighted: Weighted, signs: Integers, rng: np.random.Generator) -> Floats:
    """The weights as ``[sample, column]``, all in the unit of the norm. An array is known only by its
    size, which gets random ``signs`` so that its mean is about zero.
    """
    weights, _, readings = term.weigh([weighted], rng)
    scalars = np.einsum("kj,sj->sk", term.integrand.norm.rows, weights)
    return np.column_stack([scalars, *(one.sizes * signs for one in readings)])


def tuned_method(term: Term, affordable: float, rng: np.random.Generator) -> Plain:
    """The method that promises the least variance times cost, for about ``affordable`` samples."""
    costs = term.integrand.costs
    count = int(np.clip(affordable / 50, 1000, 30_000))
    configurations, (size, _, density), _ = Guide.of(term).draw(count, rng)
    if not 0 < (typical := (size / density).mean()) < math.inf:
        return Plain()
    guessed = size / density / typical

    # The integrand is evaluated on a few hundred of them, which favour the heavy ones.
    chance = (max(0.02 * count, 400) / count * (guessed + 0.5) / 1.5).clip(max=1)
    tried = np.flatnonzero(rng.random(count) < chance)
    weights = _exact_weights(
        term, Weighted(configurations.take(tried), 1 / density[tried]), (-1) ** tried, rng
    )
    share = 1 / (chance[tried] * count)
    squares = share * (weights**2).sum(axis=1)
    mean_squared = ((share @ weights) ** 2).sum()

    options = [(_WORTH_IT * ((squares.sum() - mean_squared) * (costs.draw + costs.exact)), Plain())]
    is_promising = Guide.of(term).surrogate.is_promising(configurations)
    lengths = list(_MEMORY.items())[: 1 + (term.integrand.order >= _LONG_CHAINS_FROM)]
    enough = _EVALUATIONS[_EVALUATIONS * affordable >= _ENOUGH_EVALUATIONS]
    for sieve, floor in itertools.product(_SIEVES if is_promising.mean() < _WORTH_IT else [1.0], _FLOORS):
        passed = np.where(is_promising, 1, sieve)
        settings = {"sieve": sieve, "sieved": float(passed.mean())}
        to_weigh = costs.draw + passed.mean() * costs.surrogate
        # However well copies part, their number still varies with their ancestor's size.
        scatter = ((guessed + floor) ** 2 / passed).mean() / (1 + floor) ** 2 - 1
        rates = enough / (1 + floor)
        chances = np.minimum(survival(guessed, rates[:, None], floor), passed)
        variances = (squares / chances[:, tried]).sum(axis=1) - mean_squared
        for rate, cost in zip(rates, variances * (to_weigh + chances.mean(axis=1) * costs.survivor)):
            options.append((cost, Roulette(rate / typical, floor * typical, **settings)))
        for (sweeps, memory), (rate, evaluations) in itertools.product(lengths, zip(rates, enough)):
            variance = squares @ (1 / (rate * (guessed[tried] + floor)) + memory / passed[tried])
            variance += mean_squared * (scatter + (sweeps - 1) / evaluations)
            copy = costs.survivor + (costs.copy - costs.survivor) * (1 + 1 / sweeps) / (1 + 1 / min(_MEMORY))
            if evaluations * affordable * min(_MEMORY) >= _ENOUGH_EVALUATIONS * sweeps:
                method = Splitting(rate / typical, floor * typical, sweeps, **settings)
                options.append((variance * (to_weigh + evaluations * copy), method))
    return min(options, key=lambda option: option[0])[1]
