"""The symmetries of a reference system that exchange orbitals, as those of a cubic t2g shell do. A sample of
the self-energy then counts for each of its images."""

import numpy as np

from dagc.arrays import Array, Integers
from dagc.model.space_group import space_group
from dagc.model.tilings import grid_of
from dagc.reference.system import ReferenceSystem

_MOST_IMAGES = 6
_EXACT, _IN_A_FILE = 1e-11, 1e-4  # a difference of matrices, beside their largest entry


class OrbitalImages:
    """One symmetry for each way in which the interacting orbitals can be exchanged."""

    def __init__(self, system: ReferenceSystem) -> None:
        self._maps: list[tuple[Integers, Array]] = []
        hamiltonian, active = system.hamiltonian, system.interaction.active
        problem = hamiltonian.problem
        if len(active) < 2 or system.copies > 1 or hamiltonian.modes.mixed or problem.is_ordered:
            return
        momenta = grid_of(hamiltonian.size).reshape(-1, 3)
        starts = np.stack([system.matrices_at(sector, momenta) for sector in system.classes[0]], axis=1)
        slack = (_IN_A_FILE if problem.lattice.in_file else _EXACT) * np.abs(starts).max()
        seen = {tuple(active)}
        for operation in space_group(problem, np.zeros((0, 1))).operations:
            if len(seen) == _MOST_IMAGES or tuple(operation.orbitals[active]) in seen:
                continue
            moved, phases = operation.on_momenta(momenta)
            points = np.rint(moved * hamiltonian.size).astype(int)
            places = np.ravel_multi_index(tuple(points.T), hamiltonian.size, mode="wrap")
            factors = phases * np.outer(operation.signs, operation.signs)
            images = starts[places][..., operation.orbitals[:, None], operation.orbitals] * factors[:, None]
            if np.abs(images - starts).max() <= slack:  # the shift may have less symmetry than the model
                seen.add(tuple(operation.orbitals[active]))
                rows = np.searchsorted(active, operation.orbitals[active])
                sources = (places[:, None, None] * len(rows) + rows[:, None]) * len(rows) + rows
                self._maps.append((sources, factors[:, active[:, None], active]))

    def mean(self, values: Array) -> Array:
        """Average ``[momentum, ..., a, b]``, on the flat grid and between the interacting orbitals."""
        if not self._maps:
            return values
        by_entry = np.moveaxis(values, (-2, -1), (1, 2))
        flat = by_entry.reshape(self._maps[0][0].size, -1)
        total = flat + sum(flat[sources.ravel()] * factors.reshape(-1, 1) for sources, factors in self._maps)
        return np.moveaxis(total.reshape(by_entry.shape), (1, 2), (-2, -1)) / (1 + len(self._maps))
