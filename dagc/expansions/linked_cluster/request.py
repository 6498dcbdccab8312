"""What must be known of each cluster. It depends neither on a common mu nor on the temperature."""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.sectors import Conserved, Mirror
from dagc.model.problem import Problem

CORRELATIONS = {"spin_correlation": "spin", "charge_correlation": "charge"}
STRUCTURE_FACTORS = {"spin_structure_factor": "spin", "charge_structure_factor": "charge"}
PRODUCTS = CORRELATIONS | STRUCTURE_FACTORS
"""The kind of quantity that each correlates."""
OCCUPATION = "occupation"
MEASURED = ("compressibility", "orbital_density", OCCUPATION, *PRODUCTS)
"""The keys of ``[measure]`` that clusters have."""


def measured_keys(problem: Problem) -> tuple[str, ...]:
    """Those of a problem. A path or a grid of momenta needs a lattice whose size is given."""
    has_momenta = not (isinstance(problem.measure.momenta, str) and problem.is_infinite)
    return tuple(
        key
        for key in problem.measure.keys
        if key in MEASURED and (has_momenta or key not in STRUCTURE_FACTORS)
    )


def momenta_of(problem: Problem) -> Floats:
    """The momenta of a problem's structure factors."""
    given = problem.measure.momenta
    return (
        problem.measure.grid_points(problem.lattice) / problem.lattice.size
        if isinstance(given, str)
        else np.array(given, float)
    )


class Request(NamedTuple):
    """The sectors in which clusters are diagonalised, and the arrays that are measured on them."""

    conserved: Conserved
    fields: tuple[float, ...]  # each flavour's mu less their mean, if the Hamiltonian has to hold them
    arrays: tuple[str, ...]
    distances: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, problem: Problem) -> "Request":
        """The cheapest that serves a problem."""
        arrays = tuple(problem.measure.arrays)
        distances = tuple(map(tuple, problem.measure.distances)) if CORRELATIONS.keys() & arrays else ()
        if problem.lattice.flip:
            fields = (problem.mu - problem.mu.mean()).round(14)
            return cls(Conserved.PARTICLES, tuple(fields.tolist()), arrays, distances)
        is_polarised = np.ptp(problem.densities or problem.mu) > 0
        by_flavor = problem.lattice.by_flavor or (is_polarised and "spin" in map(PRODUCTS.get, arrays))
        return cls(Conserved.FLAVORS if by_flavor else Conserved.MULTIPLETS, (), arrays, distances)

    @property
    def has_charges(self) -> bool:
        """Whether the charge of single sites is measured."""
        return "orbital_density" in self.arrays or "charge" in map(PRODUCTS.get, self.arrays)

    @property
    def has_all_pairs(self) -> bool:
        """Whether correlations are needed at every distance."""
        return bool(STRUCTURE_FACTORS.keys() & self.arrays)

    def mirror(self, network: Network) -> Mirror:
        """The symmetry that is used on a bipartite cluster. The members of a pseudospin multiplet differ in
        the charges of their sites."""
        if not (network.is_plain and self.conserved is Conserved.MULTIPLETS):
            return Mirror.NONE
        has_pseudospin = network.flavors == 2 and not (network.is_complex or self.has_charges)
        return Mirror.PSEUDOSPIN if has_pseudospin else Mirror.PARTICLE_HOLE
