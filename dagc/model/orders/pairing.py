"""A superfluid of on-site pairs."""

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.errors import DagcError
from dagc.model.orders.base import Order
from dagc.model.patterns import Pattern
from dagc.model.problem import Problem


class Pairing(Order):
    """``O = sum_i (c[i, 1] c[i, 0] + h.c.)``. It breaks the conservation of particles, so its phase is
    soft."""

    favoured_by = -1
    least_gap = 3.0

    @staticmethod
    def period(flavors: int) -> int:
        return 1

    def on_sites(self, colours: Integers) -> Floats:
        return np.tile(1 - np.eye(2), (len(colours), 1, 1))

    def pattern(self, problem: Problem) -> Pattern:
        return Pattern((0,) * len(problem.lattice.size), (0,) * problem.lattice.hoppings.orbitals)

    def check(self, problem: Problem) -> None:
        if self.flavors != 2:
            raise DagcError(f"{self.title} needs two flavors, not {self.flavors}")
        if problem.shift.pattern:
            raise DagcError(f"{self.title} is the same on every site; remove shift.pattern")

    def is_continuous(self, problem: Problem) -> bool:
        return True
