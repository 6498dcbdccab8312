"""What physics says of the chemical potentials of a density for each flavour, before anything is sampled."""

from collections.abc import Callable

import numpy as np

from dagc.arrays import Floats
from dagc.errors import DagcError
from dagc.expansions.filling import FillingGuide
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.reference.filling import FLAT, STRONG_FEEDBACK
from dagc.reference.low_orders import free_gas
from dagc.reference.shifts import mean_field_filling, mean_field_system

_STEPS, _SOLVED = 60, 1e-7  # of Newton's method, and the miss of a density at which it ends


def _solve(
    densities: Callable[[Floats], Floats], wanted: Floats, mu: Floats, width: float
) -> tuple[Floats, Floats] | None:
    """The mu at which the ``densities`` are as ``wanted``, and their derivatives there; or None."""
    miss = wanted - densities(mu)
    for _ in range(_STEPS):
        slopes = np.transpose(
            [densities(mu + step) - wanted + miss for step in 1e-4 * width * np.eye(len(mu))]
        ) / (1e-4 * width)
        if np.abs(miss).max() < _SOLVED:
            return mu, slopes
        change = np.linalg.solve(slopes + np.abs(miss).max() / (8 * width) * np.eye(len(mu)), miss)
        for part in 0.5 ** np.arange(8):
            if np.linalg.norm(left := wanted - densities(mu + part * change)) <= np.linalg.norm(miss):
                break
        else:
            return None
        mu = mu + part * change
        miss = left
    return None


class FlavorGuide(FillingGuide):
    """The estimates that the search for a chemical potential of each flavour starts from.

    Flavours that the model does not tell apart are a class, and share theirs. Vectors run over the classes.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.density = problem.density or 0.0
        each = np.array(problem.densities)
        alpha = problem.shift.alpha
        marks = [each, problem.shift.delta, *([] if alpha is None else [alpha])]
        if problem.lattice.by_flavor or problem.order:
            marks.append(np.arange(len(each)))
        _, self._first, self.classes = np.unique(
            np.column_stack(marks), axis=0, return_index=True, return_inverse=True
        )
        self.keys = [f"density_{flavor}" for flavor in self._first]
        """The series that the search steers by."""
        self.densities = each[self._first]
        guess = mean_field_filling(problem, self.density)
        self.exact_mu = None
        self.in_gap = False
        self.measure = Measurement()
        self.most_change = np.inf
        self.width = 1 / problem.beta
        self.longest_step = max(2 * self.width, abs(problem.interaction.strongest) / 2)
        self.first_mu = guess.mu
        self.alpha_less_mu = None
        self._offsets: Floats | None = None
        """Where the Hartree shift may jump, the shift follows mu instead, as ``[flavor, orbital]``."""

        alphas = guess.alpha - np.outer(each - each.mean(), problem.cell_interaction.couplings)
        fixed = problem.with_shift(alpha=alphas) if alpha is None else problem
        self.first_mus, self.slopes = (
            self._in_mean_field(fixed, np.full(len(self._first), guess.mu)) or self._refuse()
        )
        """A guess, and there the derivatives of the densities by mu."""
        self.free_slope = float(np.linalg.eigvals(self.slopes).real.min())
        if self.free_slope * self.width < FLAT * np.minimum(each, 1 - each).min():
            self._refuse()
        if alpha is not None:
            return
        # The interaction couples each flavour to the others, and so may amplify a change of their densities.
        others = (np.bincount(self.classes) - np.eye(len(self._first))) * problem.interaction.strongest
        feedback = -np.linalg.eigvals(self.slopes @ others).real.min()
        if feedback < STRONG_FEEDBACK and (solved := self._in_mean_field(problem, self.first_mus)):
            self.first_mus, self.slopes = solved
        else:
            self._offsets = alphas - self.first_mus[self.classes, None]

    def _refuse(self) -> tuple[Floats, Floats]:
        raise DagcError(
            f"model.density = {self._problem.densities} does not determine each mu: in mean field a "
            "flavor lies on a plateau there; give model.mu by flavor, or raise the temperature"
        )

    def _in_mean_field(self, problem: Problem, start: Floats) -> tuple[Floats, Floats] | None:
        def densities(mu: Floats) -> Floats:
            gas = free_gas(mean_field_system(problem.at_mu(mu[self.classes])))
            return np.asarray(gas.density.real.mean(axis=1)[self._first])

        return _solve(densities, self.densities, start, max(self.width, problem.energy_scale / 4))

    def model_with(self, mu: Floats) -> Problem:
        """The model at a chemical potential for each class."""
        problem = self._problem.at_mu(mu[self.classes])
        if self._offsets is None:
            return problem
        table = (self._offsets + mu[self.classes, None]) * problem.cell_interaction.is_active
        return problem.with_shift(
            alpha=table.round(9) if np.ptp(table, axis=1).any() else table[:, 0].round(9)
        )
