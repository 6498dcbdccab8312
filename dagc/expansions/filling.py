"""What physics says of the chemical potentials of a fixed density, before anything is sampled."""

import math

import numpy as np

from dagc import observables
from dagc.arrays import Floats
from dagc.errors import DagcError
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.model.symmetry import half_filling_mu
from dagc.records.record import Parameters
from dagc.reference.filling import FLAT, Filling, flavor_classes
from dagc.reference.shifts import mean_field_system, reference_system

_STRONG_FEEDBACK = 0.8  # from 1 on, the Hartree equation has several roots


class FillingGuide:
    """The estimates that the search for mu starts from. A density on a plateau is refused.

    Flavours that the problem does not tell apart are a class, and share their mu.
    """

    def __init__(self, problem: Problem, stored: Parameters) -> None:
        """The problem has a definite order and gap, which all stages of the search then share. ``stored`` has
        the parameters of a run that is resumed."""
        self._problem = problem
        self.classes = classes = flavor_classes(problem)
        self._guess = guess = Filling(problem, classes)
        is_half = not classes.any() and 2 * (problem.density or 0) == problem.flavors
        self.exact_mu = half_filling_mu(problem) if is_half else None
        """The answer, if symmetry gives it."""
        self.first_mu = guess.mu if self.exact_mu is None else np.full(problem.flavors, self.exact_mu)
        self.width = max(1 / problem.finite_beta, (problem.shift.gap or 0.0) * problem.is_paired)
        """The change of mu over which the slope of the density may change by its own size."""
        self.longest_step = max(2 * self.width, abs(problem.interaction.strongest) / 2)
        self.measure = Measurement(("compressibility",) if classes.max() == 0 else ())
        """What the tries of the search measure."""
        self.most_change = self.most_slope = math.inf
        """Limits on the change of the density to either side of the main stage, and on its slope while the
        series of that is still noise."""
        if classes.max() < 0 or (problem.is_ground_state and not problem.is_paired):
            follows = bool(classes.any()) and not self._holds(problem.at_mu(self.first_mu))
            self.classes = np.full(problem.flavors, -1)  # the densities hold over a whole range of mu
        else:
            follows = self._follows_with_one_class() if classes.max() == 0 else self._follows_with_several()
        self.alpha_less_mu: list[list[float]] | None = None
        """Where the Hartree shift may jump, it follows mu instead, by flavour and orbital. The reference
        system then keeps the density that is asked for."""
        if follows and problem.shift.alpha is None and not problem.shift.start:  # which follows mu by itself
            is_kept = classes.any() and np.shape(stored.get("mu", [])) == guess.mu.shape
            alpha, mu = (
                (np.array(stored[key]) for key in ("alpha", "mu")) if is_kept else (guess.alpha, guess.mu)
            )
            self.alpha_less_mu = (alpha.reshape(len(mu), -1) - mu[:, None]).tolist()
        if problem.is_ground_state and not problem.is_paired:
            self._require_full_bands()

    def _densities(self, problem: Problem) -> Floats:
        system = mean_field_system(problem)
        return np.asarray(system.hamiltonian.densities(system.spectra).mean(axis=1))

    def _holds(self, problem: Problem) -> bool:
        """Whether the reference system of a problem at a fixed mu has the densities that are asked for."""
        target = self._guess.target
        misses = self._densities(problem) - target.densities
        return bool(np.abs(misses if target.classes.any() else misses.sum()).max() < 1e-3)

    def _require_full_bands(self) -> None:
        """Refuse densities at zero temperature, unless the reference system has them, and a gap."""
        problem = self._problem
        orbitals = problem.hoppings.orbitals
        for density in (
            problem.densities or () if self._guess.target.classes.any() else [problem.density or 0.0]
        ):
            # A third may be written as 0.3333.
            if abs(density * orbitals - round(density * orbitals)) > 5e-4 * orbitals:
                raise DagcError(
                    "at zero temperature model.density must fill whole bands, and so be a multiple of "
                    f"1/{orbitals}, not {density:g}; give a temperature above zero, or an order whose cell "
                    "holds this filling"
                )
        fixed = self.problem_at(self.first_mu, self.alpha_less_mu)
        reference_system(fixed)
        if not self._holds(fixed):
            raise DagcError(
                "at zero temperature no gap was found at model.density = "
                f"{problem.densities or problem.density}: "
                f"the shifted bands hold {self._densities(fixed).sum():.4g} there; give shift.alpha as a "
                "number, or a temperature above zero"
            )

    def _follows_with_one_class(self) -> bool:
        """Set the slopes of a lone mu, and say whether the shift is to follow it."""
        problem, guess = self._problem, self._guess
        density, coupling = problem.density or 0.0, problem.interaction.couplings[0]
        if not (problem.is_ordered and self.exact_mu is not None) and (plateau := guess.plateau):
            raise DagcError(
                f"model.density = {density:g} lies on a plateau, where it does not determine mu: in mean "
                f"field it holds to {FLAT:.2%} from mu = {plateau[0]:z.6g} to {plateau[1]:z.6g}; give "
                "model.mu instead"
            )
        slopes = guess.slopes[self.classes == 0, 0]
        self.free_slope = float(slopes[0] if self.classes.any() else slopes.sum())
        self.slopes = np.array(
            [[self.free_slope / (1 + max(coupling, 0) * self.free_slope * (len(slopes) > 1))]]
        )
        if coupling > 0:
            self.most_slope = 1.5 * self.slopes.item()
        if problem.is_paired:  # tightly bound pairs fill up within a small part of their gap
            self.most_change = 0.15 * min(density, 2 - density)
        # A superfluid's reference system keeps its density, and so its gap stays the self-consistent one.
        return (problem.is_paired and not problem.interaction.entries) or guess.feedback > _STRONG_FEEDBACK

    def _follows_with_several(self) -> bool:
        """The same for several classes. The interaction couples each flavour to the others, and so may
        amplify a change of their densities."""
        problem, target = self._problem, self._guess.target
        leaders = target.members.argmax(axis=1)
        self.slopes = self._guess.slopes[leaders]
        self.free_slope = float(np.linalg.eigvals(self.slopes).real.min())
        if (
            self.free_slope * self.width
            < FLAT * np.minimum(target.densities, 1 - target.densities)[leaders].min()
        ):
            raise DagcError(
                f"model.density = {problem.densities} does not determine each mu: in mean field a flavor "
                "lies on a plateau there; give model.mu by flavor, or raise the temperature"
            )
        identity = np.eye(len(leaders))
        screening = self.slopes @ (target.members.sum(axis=1) - identity) * problem.interaction.strongest
        is_stable = -np.linalg.eigvals(screening).real.min() < _STRONG_FEEDBACK
        if not (is_stable and self._holds(problem.at_mu(self.first_mu))) and problem.shift.alpha is None:
            return True
        if is_stable:
            self.slopes = np.linalg.solve(identity + screening, self.slopes)
        return False

    def problem_at(self, mu: Floats, alpha_less_mu: list[list[float]] | None) -> Problem:
        """The problem at a fixed mu of each flavour, with a shift that follows it if the search uses one."""
        problem = self._problem.at_mu(mu)
        if alpha_less_mu is None:
            return problem
        return problem.with_shift(alpha=(alpha_less_mu + mu[:, None]) * problem.cell_interaction.is_active)

    def usual_slope(self, key: str) -> float:
        """The natural size of an observable's derivative by mu."""
        dimensions = {kind.key: kind.dimension for kind in observables.wanted(self._problem)}
        return float(self._problem.energy_scale ** (dimensions.get(key, 0) - 1))
