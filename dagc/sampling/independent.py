"""The sampler ``tree``: independent samples of a known density: no normalisation, no autocorrelation."""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.native.kernels import Kernel
from dagc.native.pointers import Reals
from dagc.native.staging import loop
from dagc.native.vectors import real
from dagc.observables.vector import LOG_Z
from dagc.sampling.branches import Branches
from dagc.sampling.integrand import Integrand
from dagc.sampling.sampler import BLOCKS, Estimate, Sampler, carriers, tail_warning
from dagc.sampling.team import Team
from dagc.series.runfile import State


class Moments(NamedTuple):
    samples: int
    mean: Array
    scatter: Array  # the sum of products of deviations from the mean
    magnitudes: Array  # the sum of |weight|
    powers: Array  # the sums of the sizes to the first, second and fourth

    def merged(self, other: "Moments") -> "Moments":
        """Chan's update, which loses nothing when the weights are nearly constant."""
        samples, gap = self.samples + other.samples, other.mean - self.mean
        share = other.samples / samples
        scatter = self.scatter + other.scatter + np.outer(gap, gap) * (self.samples * share)
        return Moments(
            samples,
            self.mean + share * gap,
            scatter,
            self.magnitudes + other.magnitudes,
            self.powers + other.powers,
        )


@Kernel
def _add_up(
    weights: Reals, sizes: Reals, mean: Reals, scatter: Reals, magnitudes: Reals, powers: Reals
) -> None:
    count, width = weights.shape
    for sample in loop(count):
        square = sizes[sample] * sizes[sample]
        for k, power in enumerate((sizes[sample], square, square * square)):
            powers[k] += power
        for j in loop(width):
            mean[j] += weights[sample, j]
            magnitudes[j] += abs(weights[sample, j])
    for j in loop(width):
        mean[j] /= real(count)
    for sample in loop(count):
        for i in loop(width):
            deviation = weights[sample, i] - mean[i]
            for j in loop(width):
                scatter[i, j] += deviation * (weights[sample, j] - mean[j])


def _moments(weights: Array, sizes: Array) -> Moments:
    count, width = weights.shape
    found = Moments(count, np.zeros(width), np.zeros((width, width)), np.zeros(width), np.zeros(3))
    _add_up(weights, sizes, *found[1:])
    return found


class TreeSampler(Sampler):
    def __init__(self, integrand: Integrand, branches: Branches, scales: Array) -> None:
        super().__init__(integrand, branches, scales)
        width = integrand.observables.width
        self._total = Moments(0, np.zeros(width), np.zeros((width, width)), np.zeros(width), np.zeros(3))
        self._blocks = 0

    @property
    def samples(self) -> int:
        return self._total.samples

    def compile_kernels(self) -> None:
        super().compile_kernels()
        _moments(np.zeros((1, 1)), np.zeros(1))

    def _block(self, task: tuple[int, int]) -> Moments:
        index, size = task
        weights, sizes, _ = self.weighted(size, self.random(BLOCKS, index))
        return _moments(weights, sizes)

    def advance(self, team: Team, wanted: float, most: float) -> None:
        each = self.block * team.workers
        tasks = list(enumerate(self.blocks(int(min(max(wanted // each, 1) * each, most))), self._blocks))
        # Merged one by one in order, the sums do not depend on how the blocks fell into rounds.
        for moments in team.map(self._block, tasks):
            self._total = self._total.merged(moments)
        self._blocks += len(tasks)

    def estimate(self) -> Estimate:
        count, mean, scatter, magnitudes, (first, second, fourth) = self._total
        covariance = scatter / (count * (count - 1)) + np.diag(
            self.integrand.rounding(magnitudes / count) ** 2
        )
        carrying = min(carriers(second, fourth), count)
        diagnostics = {
            "average_sign": count * mean[LOG_Z] / magnitudes[LOG_Z] if magnitudes[LOG_Z] else 0.0,
            "weight_spread": count * second / first**2 if first**2 else 1.0,
            "variance_carriers": carrying,
        }
        return Estimate(mean, covariance, diagnostics, tail_warning(carrying, "samples"))

    def state(self) -> State:
        return {**super().state(), **self._total._asdict(), "blocks": self._blocks}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._total, self._blocks = Moments(*(state[name] for name in Moments._fields)), state["blocks"]
