"""What both samplers share: random streams, weighted draws, and the warm-up of the branch table."""

import contextlib
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.observables.vector import LOG_Z
from dagc.sampling import trees
from dagc.sampling.branches import GROUPS, Branches
from dagc.sampling.integrand import Integrand
from dagc.sampling.team import Team
from dagc.series.runfile import State

WARM_UP, BLOCKS, CHAINS = range(3)
_WARM_UP_STEPS, _WARM_UP_SHARE = 4, 0.05
_BLOCK_SECONDS = 0.01
_BLOCK_ENTRIES = 1 << 17  # of the matrices, so that a block stays in cache
_GPU_BLOCK_ENTRIES = 1 << 21
_EMPHASIS = 1.5  # 2 would minimise the variance, but a warm-up is too short to estimate that
_PRIOR_BRANCHES = 2.0
_TRUSTED = 10  # samples that carry the variance


class Estimate(NamedTuple):
    mean: Array
    covariance: Array  # of the mean
    diagnostics: dict[str, float]
    warning: str | None


def power_of_two(about: float, least: int, most: int) -> int:
    return 2 ** int(math.log2(min(max(about, least), most)))


def carriers(squares: float, fourth_powers: float) -> float:
    """How many samples the variance effectively rests on. Its relative error is one over the root of this."""
    return float(squares**2 / fourth_powers) if fourth_powers > 0 else math.inf


def tail_warning(count: float, what: str) -> str | None:
    if count >= _TRUSTED:
        return None
    return (
        f"the weights are heavy: about {count:.0f} {what} carry the variance, "
        "so the error bar may be too small; sample longer"
    )


class Sampler(ABC):
    """Estimates one order. All that it draws depends on the seed and on counters, never on who runs it."""

    steps = 1
    """Evaluations of the integrand that a sample costs, about."""

    def __init__(self, integrand: Integrand, branches: Branches, scales: Array) -> None:
        self.integrand, self.order, self._branches = integrand, integrand.order, branches
        self._rescale(scales)
        self.seconds = 0.0
        self.typical = np.zeros(2)  # the warm-up's mean |weight| of ln Z, and mean size
        entries = integrand.system.flavors * self.order**2
        block = min(_BLOCK_SECONDS / integrand.cost, _BLOCK_ENTRIES / entries)
        if integrand.system.settings.backend == "cuda":
            block = _GPU_BLOCK_ENTRIES / entries
        self.block = power_of_two(block, 32, _GPU_BLOCK_ENTRIES)

    def _rescale(self, scales: Array) -> None:
        self.scales, self.table = scales, self._branches.table(scales)

    def random(self, *stream: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(
            self.integrand.system.settings.seed, spawn_key=(self.order, *stream)
        )
        return np.random.Generator(np.random.PCG64(sequence))

    def weighted(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Independent samples: their weights for each observable, their sizes, and their branches' groups."""
        points, groups = trees.draw(self.table, self.order, count, rng)
        with np.errstate(all="ignore"):
            weights = self.integrand(points) / trees.density(self.table, points)[:, None]
        return weights, self.checked_sizes(weights), groups

    def checked_sizes(self, weights: Array) -> Array:
        sizes = self.integrand.sizes(weights)
        if not sizes.max() < 1e70:  # fourth powers are summed
            raise DagcError(
                f"a sample has the weight {sizes.max():.3g}, which overflows; U, "
                "beta or the shifts are too large"
            )
        return sizes

    def compile_kernels(self) -> None:
        """Call each kernel once, so that compiling it is not charged to the time budget."""
        with contextlib.suppress(DagcError):  # a bad sample will come again, when the run can be saved
            self.weighted(2, self.random(WARM_UP))

    def blocks(self, count: int) -> list[int]:
        return [min(self.block, count - start) for start in range(0, count, self.block)]

    def warm_up(self, team: Team, affordable: float) -> None:
        """Move probability towards the groups that the heavy samples' branches fall in.

        ``affordable`` is about how many samples the order will get.
        """
        count = int(np.clip(_WARM_UP_SHARE * affordable / _WARM_UP_STEPS, 128, 100_000))

        def tally(task: tuple[int, int, int]) -> Array:
            step, index, size = task
            weights, sizes, groups = self.weighted(size, self.random(WARM_UP, step, index))
            heavy = sizes**_EMPHASIS
            found = np.bincount(groups.ravel(), np.repeat(heavy, self.order - 1), GROUPS)
            return np.array([*found, (heavy**2).sum(), np.abs(weights[:, LOG_Z]).sum(), sizes.sum()])

        for step in range(_WARM_UP_STEPS):
            total = np.sum(
                team.map(tally, [(step, *block) for block in enumerate(self.blocks(count))]), axis=0
            )
            found, squares, self.typical = total[:GROUPS], total[GROUPS], total[GROUPS + 1 :] / count
            if squares > 0:
                # Counted in effective branches, with a prior that leaves rarely seen groups alone.
                seen = found * found.sum() / ((self.order - 1) * squares)
                expected = seen.sum() * self._branches.shares(self.scales)
                self._rescale(
                    self.scales * np.clip((seen + _PRIOR_BRANCHES) / (expected + _PRIOR_BRANCHES), 0.5, 2)
                )

    def state(self) -> State:
        return {"scales": self.scales, "typical": self.typical, "seconds": self.seconds}

    def restore(self, state: State) -> None:
        self._rescale(state["scales"])
        self.typical, self.seconds = state["typical"], state["seconds"]

    @property
    @abstractmethod
    def samples(self) -> int: ...

    @abstractmethod
    def advance(self, team: Team, wanted: float, most: float) -> None:
        """Take about ``wanted`` more steps, and stop once ``most`` more samples are taken."""

    @abstractmethod
    def estimate(self) -> Estimate: ...
