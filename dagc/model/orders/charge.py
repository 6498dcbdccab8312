"""Charge order: two sublattices with different densities."""

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.model.lattice import Lattice
from dagc.model.orders.base import Order
from dagc.model.problem import Problem
from dagc.model.symmetry import is_half_filled


class Charge(Order):
    """``O = sum_i (-1)^colour n_i``. It breaks a translation, or the exchange of two orbitals."""

    favoured_by = -1

    @staticmethod
    def period(flavors: int) -> int:
        return 2

    def on_sites(self, colours: Integers) -> Floats:
        return np.multiply.outer((-1.0) ** colours, np.eye(self.flavors))

    def is_continuous(self, problem: Problem) -> bool:
        """At half filling with particle-hole symmetry, turning the particles of one flavour into holes makes
        it the Neel order of the opposite U."""
        return (
            self.flavors == 2
            and problem.lattice.by_flavor not in problem.unequal
            and not any(any(entry.strengths) for entry in problem.cell_interaction.entries)
            and is_half_filled(problem)
            and Lattice(problem.hoppings, problem.lattice.size).joins_only(self.colouring.colours)
        )
