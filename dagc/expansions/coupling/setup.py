"""All that the integrands of the series in the coupling are built from."""

from typing import NamedTuple

from dagc import observables
from dagc.model.problem import Problem
from dagc.model.settings import Settings
from dagc.observables.estimators.base import DiagramEstimator
from dagc.observables.vector import Observables
from dagc.reference.system import ReferenceSystem


class Setup(NamedTuple):
    """A reference system, with what is measured on it and how."""

    system: ReferenceSystem
    observables: Observables
    estimators: dict[type[DiagramEstimator], list[str]]  # each with the keys of its arrays
    run: Settings

    @staticmethod
    def of(problem: Problem, system: ReferenceSystem) -> "Setup":
        """The setup of a model with this reference system."""
        return Setup(system, Observables(problem, system), observables.estimators_for(problem), problem.run)

    @property
    def types(self) -> int:
        """How many orbitals each vertex is summed over. Arrays and general vertices sum none."""
        summed = self.run.sublattice == "summed" and not self.observables.arrays
        summed &= not self.system.hamiltonian.problem.general_vertex
        return len(self.system.interaction.active) if summed else 1
