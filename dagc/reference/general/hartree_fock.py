"""The self-consistent Hartree-Fock potential, which may have terms between sites and flavours.

It breaks no symmetry itself. An order's field does, so the means are averaged over the ways in which its
pattern can be moved along. And it has no part that makes pairs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats
from dagc.model.problem import Problem
from dagc.reference.general.hamiltonian import Hamiltonian
from dagc.reference.general.spectrum import Spectrum, once_each
from dagc.reference.hartree import DISTINCT
from dagc.reference.parameters import sublattice_signs

_STEPS, _REMEMBERED = 300, 6  # of the iteration, and the last of them from which the next is extrapolated
_TRIALS = ((0.31, 1.7), (-0.83, 0.9), (0.57, 2.9))  # arbitrary mu and beta, in units of the energy scale


def breaking_fields(problem: Problem, hamiltonian: Hamiltonian) -> list[Array]:
    """The part of the shifts that breaks a symmetry, and then its images under that symmetry."""
    if problem.order:
        return [
            -(problem.shift.gap or 0.0) * hamiltonian.operator(turn)
            for turn in range(problem.order.colouring.period)
        ]
    staggered = hamiltonian.channels.of_densities(np.outer(problem.shift.delta, sublattice_signs(problem)))
    return [staggered, -staggered][: 1 + problem.staggered]


class State(NamedTuple):
    """A trial potential with its consequences."""

    potential: Array
    mu: Floats  # by flavour, from the zero of energy
    density: float
    residual: Array  # what the potential lacks
    free_energy: float


class HartreeFock:
    """The equations of a model at its `finite_beta`, either at a given mu or at a given density."""

    def __init__(
        self, problem: Problem, hamiltonian: Hamiltonian, mu: Floats, density: float | None = None
    ) -> None:
        """``mu`` is measured from the zero of energy. With a ``density``, it is only a first guess."""
        self._hamiltonian, self._mu, self._density = hamiltonian, mu, density
        self._beta = problem.finite_beta
        self._scale = problem.energy_scale
        self._reach = problem.interaction.reach
        self._fields = breaking_fields(problem, hamiltonian)
        channels = hamiltonian.channels
        modes = hamiltonian.modes
        to, source = (x % modes.flavors for x in (channels.to, channels.source))
        self._is_free = (
            modes.signs[to] == modes.signs[source] if problem.interaction.entries else to == source
        )
        self._leaders = np.arange(2 * len(channels))
        self._signs = np.ones(2 * len(channels))
        self._find_symmetries()

    def spectra(self, potential: Array, mu: Floats, beta: float | None = None) -> list[list[Spectrum]]:
        """The spectrum of each sector, for each image of the field."""
        own = self._hamiltonian
        sectors = self._hamiltonian.modes.sectors
        stacks = [own.hopping + own.channels.matrices(potential + x - own.chemical(mu)) for x in self._fields]
        every = once_each(lambda matrices: Spectrum(matrices, beta or self._beta), np.concatenate(stacks))
        return [every[start : start + sectors] for start in range(0, len(every), sectors)]

    def _state(self, potential: Array, mu: Floats, beta: float | None = None) -> State:
        own = self._hamiltonian
        spectra = self.spectra(potential, mu, beta)
        means = np.mean([own.means([one.occupations for one in each]) for each in spectra], axis=0)
        free = -sum(one.log_z for each in spectra for one in each) / (len(spectra) * (beta or self._beta))
        free -= (potential - own.chemical(mu))[own.channels.diagonal[own.modes.signs < 0]].sum()
        density = float(own.channels.densities(means).real.sum(axis=0).mean())
        means = means * self._is_free
        energy = (
            free + own.energy(means) - potential @ means + (self._density or 0) * mu[0] * own.modes.orbitals
        )
        return State(potential, mu, density, self._symmetric(own.potential(means)) - potential, energy.real)

    def _symmetric(self, potential: Array) -> Array:
        parts = (potential * self._is_free).view(float) * self._signs
        means = np.bincount(self._leaders, parts)[self._leaders] / np.bincount(self._leaders)[self._leaders]
        return (means * self._signs).view(complex)

    def _find_symmetries(self) -> None:
        """Find which parts of the potential vanish, and which are equal up to their sign, from a few steps at
        arbitrary temperatures. They are then kept so, even where rounding errors would grow."""
        potential = np.zeros(len(self._is_free), complex)
        trials = []
        for mu, beta in _TRIALS:
            unit = self._scale + self._reach
            levels = self._mu - self._mu.mean() + mu * self._scale
            potential = potential + self._state(potential, levels, beta / unit).residual
            trials.append(potential.view(float))
        table = np.array(trials).T
        slack = 1e-11 * self._reach
        self._signs = np.sign(table[:, -1]) * (np.abs(table).max(axis=1) > slack)
        table = table * self._signs[:, None]
        ranked = np.argsort(table.sum(axis=1), kind="stable")
        is_new = np.append(True, np.abs(np.diff(table[ranked], axis=0)).max(axis=1) > slack)
        self._leaders[ranked] = np.cumsum(is_new)

    def at(self, potential: Array, guess: Floats, density: float | None = None) -> State:
        """The state of a potential. At a given density its mu is found, starting from a ``guess``."""
        if not (density := density or self._density):
            return self._state(potential, self._mu)
        if self._hamiltonian.modes.holes:

            def excess(change: float) -> float:
                return self._state(potential, guess + change).density - density
        else:  # mu only moves the bands
            levels = np.array([[one.energies for one in each] for each in self.spectra(potential, guess)])

            def excess(change: float) -> float:
                return (
                    len(guess) * float(scipy.special.expit(self._beta * (change - levels)).mean()) - density
                )

        width = 1e-3 * self._scale
        start = excess(0.0)
        if abs(start) < 1e-14:
            return self._state(potential, guess)
        while excess(end := -np.sign(start) * width) * start > 0:
            width *= 8
        return self._state(potential, guess + scipy.optimize.brentq(excess, 0, end, xtol=1e-14 * self._scale))

    def _next(self, states: list[State]) -> State:
        """Anderson's extrapolation, if the free energy falls with it. It always does along the residual."""
        last = states[-1]
        highest = last.free_energy + 1e-13 * (abs(last.free_energy) + self._reach)
        if states[1:]:
            potentials, residuals = (np.diff([one[k] for one in states], axis=0) for k in (0, 3))
            weights = np.linalg.lstsq(residuals.view(float).T, last.residual.view(float), rcond=1e-9)[0]
            step = self._symmetric(last.residual - weights @ (potentials + residuals))
            step *= min(1, 2 * self._reach / np.abs(step).max(initial=1e-300))
            if (trial := self.at(last.potential + step, last.mu)).free_energy <= highest:
                return trial
        step = last.residual
        while (trial := self.at(last.potential + step, last.mu)).free_energy > highest:
            step = step / 2
        # Where the free energy is not convex, the residual is much too short a step.
        while (trial.residual @ step.conj()).real > (last.residual @ step.conj()).real > 0:
            longer = self.at(last.potential + 2 * step, last.mu)
            if longer.free_energy > trial.free_energy:
                break
            trial = longer
            step = 2 * step
        return trial

    def descended(self, filling: Floats | float, steps: int = _STEPS) -> State:
        """Descend the free energy, from the potential of a gas with this ``filling`` of each flavour."""
        own = self._hamiltonian
        start = own.channels.of_densities(
            np.zeros(own.channels.diagonal.shape) + np.reshape(filling, (-1, 1))
        )
        states = [self.at(self._symmetric(own.potential(start)), self._mu)]
        for _ in range(steps):
            if np.abs(states[-1].residual).max() <= 1e-12 * self._reach:
                break
            states = [*states[-_REMEMBERED:], self._next(states)]
        return states[-1]

    def _starts(self) -> Iterator[Floats | float]:
        """Half filled, empty and full; and with every other flavour full, if the model tells them apart."""
        yield from (0.5, 0.0, 1.0)
        if np.ptp(self._mu):
            yield from (np.resize(pair, len(self._mu)) for pair in np.eye(2))

    def solutions(self) -> list[State]:
        """The distinct solutions that some starts lead to. The one from half filling comes first."""
        solutions: list[State] = []
        for state in map(self.descended, self._starts()):
            distances = (np.abs(state.potential - known.potential).max() for known in solutions)
            is_new = min(distances, default=np.inf) > DISTINCT * self._reach
            if is_new and np.abs(state.residual).max() <= 1e-9 * self._reach:
                solutions.append(state)
        return solutions
