"""A surrogate weight: a cheap stand-in for the size of an integrand, which guides where that is evaluated."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.proposals.edges import ProposalDensity


class SurrogateSizes(NamedTuple):
    """What a surrogate knows of each configuration."""

    size: Floats
    cancelled: Floats  # the size of the terms that cancel in the integrand
    density: Floats  # with which random trees propose the configuration


class Surrogate(ABC):
    """The surrogate weight of one integrand. Its errors cost time, but bias nothing. Threads may share it."""

    @abstractmethod
    def explore(
        self, density: ProposalDensity, configurations: Configurations, floor: float, uniform: Array
    ) -> SurrogateSizes:
        """Move the configurations in place, by a Metropolis step for each ``uniform[sample, step, 4]``.

        The moves keep the distribution ``size + floor * density``. The sizes are those after the last move.
        """

    def weigh(self, density: ProposalDensity, configurations: Configurations) -> SurrogateSizes:
        """The sizes of the configurations as they are."""
        return self.explore(density, configurations, 0.0, np.empty((len(configurations.times), 0, 4)))

    def is_promising(self, configurations: Configurations) -> Array:
        """A first guess, far cheaper still, at which configurations may be heavy."""
        return np.ones(len(configurations.times), bool)
