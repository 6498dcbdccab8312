"""What physics says of the chemical potential of a density, before anything is sampled."""

import math

import numpy as np

from dagc import observables
from dagc.errors import DagcError
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.model.symmetry import half_filling_mu
from dagc.reference.filling import FLAT
from dagc.reference.low_orders import free_gas
from dagc.reference.shifts import mean_field_filling, reference_system


def _require_full_bands(problem: Problem, mu: float) -> None:
    """Refuse a density at zero temperature, unless the reference system at this mu has it, and a gap."""
    density = problem.density or 0.0
    orbitals = problem.lattice.hoppings.orbitals * problem.copies
    # A third may be written as 0.3333.
    if abs(density * orbitals - round(density * orbitals)) > 5e-4 * orbitals:
        raise DagcError(
            "at zero temperature model.density must fill whole bands, and so be a multiple of "
            f"1/{orbitals}, not {density:g}; give a temperature above zero, or an order whose cell holds "
            "this filling"
        )
    held = free_gas(reference_system(problem.at_mu(mu))).density.sum(axis=0).mean().real
    if abs(held - density) > 1e-3:
        raise DagcError(
            f"at zero temperature no gap was found at model.density = {density:g}: the shifted bands hold "
            f"{held:.4g} there; give shift.alpha as a number, or a temperature above zero"
        )


class FillingGuide:
    """The estimates that the search for mu starts from. A density on a plateau is refused."""

    def __init__(self, problem: Problem) -> None:
        """The model has a definite order and gap, which all stages of the search then share."""
        self._problem = problem
        self.density = problem.density or 0.0
        guess = mean_field_filling(problem, self.density)
        half_filled = 2 * self.density == problem.flavors
        self.exact_mu = half_filling_mu(problem) if half_filled else None
        """The answer, if symmetry gives it."""
        self.in_gap = problem.is_ground_state and not problem.is_paired
        """Whether the density holds for a whole range of mu, so that `first_mu` needs no search."""
        if self.in_gap:
            _require_full_bands(problem, guess.mu if self.exact_mu is None else self.exact_mu)
        elif guess.plateau and not (problem.order and self.exact_mu is not None):
            raise DagcError(
                f"model.density = {self.density:g} lies on a plateau, where it does not determine mu: in "
                f"mean field it holds to {FLAT:.2%} from mu = {guess.plateau[0]:z.6g} to "
                f"{guess.plateau[1]:z.6g}; give model.mu instead"
            )
        self.first_mu = guess.mu if self.exact_mu is None else self.exact_mu
        self.width = max(1 / problem.finite_beta, (problem.shift.gap or 0.0) * problem.is_paired)
        """The change of mu over which the slope of the density may change by its own size."""
        self.most_change = 0.15 * min(self.density, 2 - self.density) if problem.is_paired else math.inf
        """Of the density, between the main stage and either side. Tightly bound pairs fill up within a small
        part of their gap."""
        self.longest_step = max(2 * self.width, abs(problem.interaction.strongest) / 2)
        self.free_slope = guess.slope
        """The derivative of the density by mu in the reference system."""
        self.screened_slope = guess.slope / (1 + max(problem.interaction.couplings[0], 0) * guess.slope)
        self.most_slope = (
            1.5 * float(self.screened_slope) if problem.interaction.couplings[0] > 0 else math.inf
        )
        """What the slope is taken for at most, while its own series is still noise."""
        self.measure = Measurement(("compressibility",))
        """What the tries of the search measure."""
        # A superfluid's reference system keeps its density, and so its gap stays the self-consistent one.
        is_superfluid = problem.is_paired and not problem.interaction.entries
        follows = (guess.may_jump or is_superfluid) and not self.in_gap and problem.shift.alpha is None
        self.alpha_less_mu: list[float] | None = (guess.alpha - guess.mu).tolist() if follows else None
        """Where the Hartree shift may jump, the shift follows mu instead, by orbital. The reference system
        then keeps the density that is asked for."""

    def model_at(self, mu: float, alpha_less_mu: list[float] | None) -> Problem:
        """The model at a fixed mu, with a shift that follows it if the search uses one."""
        problem = self._problem.at_mu(mu)
        if alpha_less_mu is None:
            return problem
        row = (np.add(alpha_less_mu, mu) * (problem.cell_interaction.is_active)).tolist()
        alpha = [row] * problem.flavors if np.ptp(row) else row[:1] * problem.flavors
        return problem.with_shift(alpha=np.array(alpha))

    def usual_slope(self, key: str) -> float:
        """The natural size of an observable's derivative by mu."""
        dimensions = {kind.key: kind.dimension for kind in observables.wanted(self._problem)}
        return float(self._problem.energy_scale ** (dimensions.get(key, 0) - 1))
