"""Neel order: a sublattice for each flavour."""

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.errors import DagcError
from dagc.model.orders.base import Order
from dagc.model.problem import Problem


class Neel(Order):
    """``O = 2 sum_i (n[i, colour] - n_i / N_f)``. It breaks the rotations among equal flavours."""

    favoured_by = 1

    @staticmethod
    def period(flavors: int) -> int:
        return flavors

    def on_sites(self, colours: Integers) -> Floats:
        identity = np.eye(self.flavors)
        return 2 * (identity[colours, None] - 1 / self.flavors) * identity

    def check(self, problem: Problem) -> None:
        if self.flavors < 2:
            raise DagcError(f'{self.title} needs at least two flavors; for one, try "charge"')
        super().check(problem)

    def is_continuous(self, problem: Problem) -> bool:
        return not {"model.mu", problem.lattice.by_flavor} & set(problem.unequal)
