"""The sampler ``tree``: independent samples of a known density, with no normalisation or autocorrelation."""

from typing import NamedTuple

import numpy as np

from dagc.montecarlo.accumulator import Accumulator
from dagc.montecarlo.adaptation import Survey, exact_survey
from dagc.montecarlo.blocks import power_of_two
from dagc.montecarlo.estimates import Estimate, carriers, combined, tail_warning
from dagc.montecarlo.integrand import LEADING
from dagc.montecarlo.methods.plain import Plain
from dagc.montecarlo.methods.roulette import Roulette, surrogate_survey
from dagc.montecarlo.methods.sobol import Sobol
from dagc.montecarlo.methods.sobol_points import MOST_DIMENSIONS
from dagc.montecarlo.methods.tuning import tuned_method
from dagc.montecarlo.reduction import Total
from dagc.montecarlo.samplers.base import BLOCKS, PILOT, Options, Sampler
from dagc.montecarlo.term import Term
from dagc.montecarlo.workers import Workers

_FEWEST_UNITS = 32  # scramblings or batches, whose scatter is an error
_PLANNED_BATCHES = 256  # at least, over all the samples of an array
_SOBOL_POINTS = (32, 1 << 14)  # the least and the most in a scrambling
_WORTH_A_NEW_START = 8  # times the samples that the method was chosen for


class IndependentState(NamedTuple):
    """What an `IndependentSampler` has gathered."""

    method: Plain
    planned: float  # the number of samples that the method was chosen for
    samples: int  # by this method
    blocks: int  # by any method; each has a random stream of its own
    accumulator: Accumulator
    earlier: Estimate | None  # from the methods that a resumed run has outgrown


class IndependentSampler(Sampler[IndependentState]):
    """Draws numbered blocks of samples by one method, and accumulates them."""

    def __init__(self, term: Term, options: Options) -> None:
        super().__init__(term, options)
        self._usual_block = self.block
        # Among the many entries of an array, an error that is too small by chance would show.
        self._spare = 2 if term.estimators else 1
        self._restore(IndependentState(Plain(), 0, 0, 0, Accumulator.empty(self.integrand.width), None))

    def _restore(self, state: IndependentState) -> None:
        if isinstance(state.method, Roulette) and not self.term.surrogate:  # its run had another algorithm
            state = state._replace(method=Plain())
        self._state = state
        self._new_blocks = Total[Accumulator]()
        self.block = state.method.block(
            self._usual_block, self.integrand.costs, self.typical, self.options.on_gpu
        )
        if self.term.estimators:
            self.block = max(self.block, self._batch)

    @property
    def state(self) -> IndependentState:
        return self._state._replace(accumulator=self._new_blocks.after(self._state.accumulator))

    @property
    def samples(self) -> int:
        return self._state.samples + (self._state.earlier.samples if self._state.earlier else 0)

    @property
    def method_name(self) -> str:
        return self._state.method.name if self._state.earlier is None else "mixed"

    @property
    def cost(self) -> float:
        return self._state.method.cost(self.integrand.costs, self.typical)

    @property
    def _batch(self) -> int:
        """The samples in a batch of an array: enough to hide its Fourier transform, if that leaves many."""
        cheap = max(20 * self.term.estimators.batch_seconds / self.cost, 16)
        most = self._state.planned / _PLANNED_BATCHES
        return self._state.method.correlated or power_of_two(min(cheap, most), 1, 1 << 15)

    def compile_kernels(self) -> None:
        super().compile_kernels()
        if self.term.surrogate:
            surrogate_survey(self.term, 2, self.random(PILOT))

    def warm_up(self, workers: Workers, affordable: float, survey: Survey = exact_survey) -> None:
        """A sampler that has samples already keeps them as an earlier estimate, and starts anew."""
        earlier = self.estimate() if self._state.samples else self._state.earlier
        super().warm_up(workers, affordable, surrogate_survey if self.term.surrogate else survey)
        blocks = self._state.blocks
        empty = Accumulator.empty(self.integrand.width)
        self._restore(
            IndependentState(self._best_method(workers, affordable), affordable, 0, blocks, empty, earlier)
        )

    def _best_method(self, workers: Workers, affordable: float) -> Plain:
        scramblings = _FEWEST_UNITS * self._spare
        suits = (
            0 < self.term.proposal.quasi_random_dimensions <= MOST_DIMENSIONS - self.term.estimators.uniforms
        )
        if suits and affordable >= scramblings * _SOBOL_POINTS[0]:
            return Sobol(power_of_two(affordable / scramblings / self._spare, *_SOBOL_POINTS))
        if self.term.surrogate:
            return workers.lead(
                lambda: tuned_method(self.term, affordable, self.random(PILOT, self._state.blocks))
            )
        return Plain()

    def outgrown(self, affordable: float) -> bool:
        planned = self._state.planned
        return planned < 1e6 and affordable >= max(_WORTH_A_NEW_START * planned, self.samples / 2, 2000)

    def sample_block(self, index: int, count: int) -> Accumulator:
        """Draw and evaluate the block with this number."""
        with np.errstate(all="ignore"):
            parts, uniform = self._state.method.draw(self.term, count, self.random(BLOCKS, index))
        weights, sizes, readings = self.term.weigh(parts, uniform)
        block = Accumulator.of_block(weights, sizes, count, evaluations=len(parts[0].factors))
        if not self.term.estimators:
            return block
        origins = np.arange(count) if parts[0].origins is None else parts[0].origins
        return block._replace(arrays=self.term.estimators.batch_means(readings, origins, count, self._batch))

    def advance(self, workers: Workers, wanted: float, most: float) -> None:
        state = self._state
        one_each = self.block * workers.workers
        least = _FEWEST_UNITS * self._spare * state.method.correlated
        if self.term.estimators:
            least = max(least, _FEWEST_UNITS * self._batch)
        count = int(min(max(max(wanted // one_each, 1) * one_each, least - state.samples), most))
        first = state.blocks
        blocks = -(-count // self.block)
        self._new_blocks += workers.total(
            lambda k: self.sample_block(k, min(self.block, count - (k - first) * self.block)), first, blocks
        )
        self._state = state._replace(samples=state.samples + count, blocks=first + blocks)

    def estimate(self) -> Estimate:
        method, _, samples, _, total, earlier = self.state
        count, mean, _ = total.samples
        first, second, fourth = total.powers
        norm = self.integrand.norm
        covariance = total.covariance(by_blocks=bool(method.correlated)) + norm.rounding(
            total.magnitudes / count
        )
        # Heavy tails do no harm in an order whose noise is only rounding.
        carrying = count if norm.is_negligible(second**0.5 / count) else min(carriers(second, fourth), count)
        diagnostics = {
            "average_sign": count * mean[LEADING] / total.magnitudes[LEADING]
            if total.magnitudes[LEADING]
            else 0.0,
            "weight_spread": count * second / first**2 if first**2 else 1.0,
            "variance_carriers": carrying,
            "evaluations": total.counts[1],
        }
        diagnostics |= {"sobol_block": method.correlated} if method.correlated else {}
        warning = tail_warning(carrying, "samples")
        if (units := count / (method.correlated or 1)) < _FEWEST_UNITS / 2:
            warning = f"its error rests on only {units:.0f} scramblings, and may be too small; sample longer"
        if (known := self.integrand.known) is not None:
            mean = mean + known[0]
            covariance = covariance + np.diag(known[1] ** 2)
        arrays = {key: one.estimate() for key, one in total.arrays.items()}
        own = Estimate(samples, mean, covariance, diagnostics, warning, arrays)
        return own if earlier is None else combined(earlier, own, norm.variance)
