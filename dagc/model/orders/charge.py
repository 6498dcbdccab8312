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

    def soft_twin(self, problem: Problem) -> Problem | None:
        """At half filling with particle-hole symmetry, turning the particles of one flavour into holes makes
        it the Neel order of the opposite U."""
        couplings = problem.cell_interaction.couplings
        if (
            self.flavors != 2
            or problem.lattice.by_flavor in problem.unequal
            or any(any(entry.strengths) for entry in problem.cell_interaction.entries)
            or not is_half_filled(problem)
            or not Lattice(problem.hoppings, problem.lattice.size).joins_only(self.colouring.colours)
        ):
            return None
        turned = problem.with_couplings(-couplings).with_shift(order="neel", alpha=None)
        return turned.at_mu(float(problem.mu.mean() - couplings.mean()))
