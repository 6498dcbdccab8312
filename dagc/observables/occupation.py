"""The probability that a site holds each number of particles, as a quantum gas microscope counts them."""

from collections.abc import Mapping

import numpy as np

from dagc.model.problem import Problem
from dagc.observables.base import Derived
from dagc.reference.hamiltonian import in_blocks
from dagc.series.terms import Series


def follows_from_pairs(problem: Problem) -> bool:
    """Whether the density and the double occupancy give it. The second counts only orbitals with a U."""
    return problem.flavors == 2 and len(problem.cell_interaction.hubbard) == problem.lattice.hoppings.orbitals


class Occupation(Derived):
    """For two flavours it is ``1 - n + D``, ``n - 2 D`` and ``D``. Otherwise only term 0 is known, and the
    clusters must give the answer."""

    key = "occupation"
    lag = 1

    def series(self, scalars: Mapping[str, Series]) -> Series:
        if not follows_from_pairs(self.system.hamiltonian.problem):
            return self._without_interaction()
        pairs = scalars["double_occupancy"]
        density = Series(*(x[: len(pairs.mean)] for x in scalars["density"]))
        of_density, of_pairs = np.array([[-1, 1, 0], [1, -2, 1]])
        mean = np.outer(density.mean, of_density) + np.outer(pairs.mean, of_pairs)
        mean[0, 0] += 1
        # Term n of the two comes from different orders of the diagrams, so their errors are independent.
        return Series(mean, np.hypot(np.outer(density.error, of_density), np.outer(pairs.error, of_pairs)))

    def _without_interaction(self) -> Series:
        """In a free gas a site's natural orbitals are filled independently."""
        flavors = self.system.flavors
        channels = self.system.hamiltonian.channels.on_site(*np.indices((flavors, flavors)).reshape(2, -1))
        matrices = in_blocks(self.system.means, channels).T.reshape(-1, flavors, flavors)
        chances = np.eye(flavors + 1)[[0] * len(matrices)]
        for filled in np.linalg.eigvalsh(matrices).T:
            chances += filled[:, None] * (np.roll(chances, 1, axis=1) - chances)
        return Series(chances.mean(axis=0)[None], np.zeros((1, flavors + 1)))
