"""The self-consistent Hartree-Fock potential.

As a rule it is restricted: beside an order's field it breaks no symmetry of the model, even where a solution
that does so exists, and it makes no pairs. There may still be several solutions: a dilute and a dense state
for an attraction, or opposite polarisations. An unrestricted potential is free in every channel.
"""

import enum
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.model.symmetry import is_half_filled
from dagc.reference import chemical_potential
from dagc.reference.chemical_potential import Target
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.propagator import Spectrum

_DISTINCT = 1e-5  # the distance of two solutions, beside the interaction
_SOLVED = 1e-9  # the same for a residual
_STEPS, _REMEMBERED = 300, 6  # of the iteration, and the last of them from which the next is extrapolated
_REMEMBERED_IF_FREE = 16  # since an unrestricted potential has many soft directions
_MOST_HALVINGS = 40
_TRIALS = ((0.31, 1.7), (-0.83, 0.9), (0.57, 2.9))  # arbitrary mu and beta, in units of the energy scale
_COLD_TRIAL = (0.13, 20.0)  # at which an orbital feels those that are far away


class State(NamedTuple):
    """A trial potential with its consequences."""

    potential: Array
    mu: Floats  # by flavour, from the zero of energy
    residual: Array  # what the potential lacks
    free_energy: float


class Freedom(enum.Enum):
    """Which parts of the potential are solved for."""

    RESTRICTED = enum.auto()
    REAL = enum.auto()
    COMPLEX = enum.auto()


class HartreeFock:
    """The equations of a problem at its `finite_beta`, at a given mu or at given densities."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        mu: Floats,
        freedom: Freedom = Freedom.RESTRICTED,
        beta: float | None = None,
    ) -> None:
        """``mu`` is measured from the zero of energy. At given densities it is only a first guess. Unless the
        potential is restricted, it is the whole of W."""
        self._hamiltonian = hamiltonian
        self._mu = mu
        problem, channels, modes = hamiltonian.problem, hamiltonian.channels, hamiltonian.modes
        self._beta = beta or problem.finite_beta
        self._scale = problem.energy_scale
        self._reach = problem.interaction.reach
        to, source = (x % modes.flavors for x in (channels.to, channels.source))
        self._is_free = (
            modes.signs[to] == modes.signs[source] if problem.interaction.entries else to == source
        )
        self._leaders = np.arange(2 * len(channels))
        self._signs = np.ones(2 * len(channels))
        self._memory = _REMEMBERED
        if freedom is not Freedom.RESTRICTED:
            self._is_free = np.ones(len(channels), bool)
            self._signs[1::2] = freedom is Freedom.COMPLEX
            self._fields = [np.zeros(len(channels), complex)]
            self._memory = _REMEMBERED_IF_FREE
            return
        # The means are averaged over the images of the field. For an on-site interaction it is enough to
        # average over the orbitals and flavours that are alike without an order.
        self._fields = probes = hamiltonian.fields()
        if not (problem.general_vertex or problem.lattice.by_flavor):
            self._fields = probes[:1]
            if problem.order or np.ptp(problem.interaction.couplings):
                probes = [probes[0] * (problem.order is None)]
        self._find_symmetries(probes)

    def spectra(self, potential: Array, mu: Floats) -> list[list[Spectrum]]:
        """The spectrum of each sector, for each image of the field."""
        chemical = self._hamiltonian.chemical(-mu)
        return [self._hamiltonian.spectra([potential, field, chemical], self._beta) for field in self._fields]

    def densities(self, potential: Array, mu: Floats) -> Floats:
        """The density of each flavour."""
        tables = list(map(self._hamiltonian.densities, self.spectra(potential, mu)))
        return np.asarray(np.mean(tables, axis=(0, 2)))

    def _mean_field(self, spectra: Sequence[list[Spectrum]]) -> tuple[Array, Array]:
        """The means of the channels, and the potential that they exert."""
        means = np.mean(list(map(self._hamiltonian.means, spectra)), axis=0) * self._is_free
        return means, self.symmetric(self._hamiltonian.potential(means))

    def symmetric(self, potential: Array) -> Array:
        """The part of a potential that is solved for."""
        parts = (potential * self._is_free).view(float) * self._signs
        means = np.bincount(self._leaders, parts)[self._leaders] / np.bincount(self._leaders)[self._leaders]
        return (means * self._signs).view(complex)

    def _find_symmetries(self, fields: list[Array]) -> None:
        """Find which parts of the potential vanish, and which are equal up to their sign, from a few steps at
        arbitrary temperatures. They are then kept so, even where rounding errors would grow."""
        hamiltonian, scale = self._hamiltonian, self._scale
        apart = 0.37 * np.unique(self._mu, return_inverse=True)[1] / len(self._mu)

        def exerted(potential: Array, mu: float, beta: float) -> Array:
            chemical = hamiltonian.chemical(-(apart + mu) * scale)
            return self._mean_field([hamiltonian.spectra([potential, x, chemical], beta) for x in fields])[1]

        trials = [exerted(0 * fields[0], _COLD_TRIAL[0], _COLD_TRIAL[1] / scale)]
        potential = 0 * fields[0]
        for mu, beta in _TRIALS:
            trials.append(potential := exerted(potential, mu, beta / (scale + self._reach)))
        table = np.array(trials).view(float).T
        slack = 1e-11 * self._reach
        largest = table[np.arange(len(table)), np.abs(table).argmax(axis=1)]
        self._signs = np.sign(largest) * (np.abs(largest) > slack)
        table = table * self._signs[:, None]
        ranked = np.argsort(table.sum(axis=1), kind="stable")
        is_new = np.append(True, np.abs(np.diff(table[ranked], axis=0)).max(axis=1) > slack)
        self._leaders[ranked] = np.cumsum(is_new)

    def at(self, potential: Array, mu: Floats, target: Target | None = None) -> State:
        """The state of a potential. With a target its mu is found, starting from the one that is given."""
        hamiltonian = self._hamiltonian
        free_energy = 0.0
        if target is not None:
            mu = chemical_potential.solve(lambda x: self.densities(potential, x), target, mu, self._scale)
            free_energy = float(target.densities @ mu) * hamiltonian.modes.orbitals
        spectra = self.spectra(potential, mu)
        means, exerted = self._mean_field(spectra)
        log_z = sum(spectrum.log_z for sectors in spectra for spectrum in sectors) / len(spectra)
        holes = hamiltonian.constant(potential - hamiltonian.chemical(mu))
        free_energy += (holes - log_z / self._beta + complex((exerted / 2 - potential) @ means)).real
        return State(potential, mu, exerted - potential, free_energy)

    def _next(self, states: list[State], target: Target | None) -> State:
        """Anderson's extrapolation, if the free energy falls with it. It always does along the residual."""
        last = states[-1]
        highest = last.free_energy + 1e-13 * (abs(last.free_energy) + self._reach)

        def moved(step: Array) -> State:
            return self.at(last.potential + step, last.mu, target)

        if states[1:]:
            potentials = np.diff([state.potential for state in states], axis=0)
            residuals = np.diff([state.residual for state in states], axis=0)
            weights = np.linalg.lstsq(residuals.view(float).T, last.residual.view(float), rcond=1e-9)[0]
            step = self.symmetric(last.residual - weights @ (potentials + residuals))
            longest = max(np.abs(last.residual).max(), 0.1 * self._reach)  # so that it skips no solution
            step *= min(1, longest / np.abs(step).max(initial=1e-300))
            if (trial := moved(step)).free_energy <= highest:
                return trial
        step = last.residual
        for _ in range(_MOST_HALVINGS):
            if (trial := moved(step)).free_energy <= highest:
                break
            step = step / 2
        # Where the free energy is not convex, the residual is much too short a step.
        while (trial.residual @ step.conj()).real > (last.residual @ step.conj()).real > 0:
            if (longer := moved(2 * step)).free_energy > trial.free_energy:
                break
            trial = longer
            step = 2 * step
        return trial

    def _of_filling(self, filling: Floats | float) -> Array:
        """The potential of a gas with these densities ``[flavor, orbital]``, and no other means."""
        hamiltonian = self._hamiltonian
        return self.symmetric(hamiltonian.potential(hamiltonian.channels.of_densities(np.array(filling))))

    def descended(self, filling: Floats | float, target: Target | None = None, steps: int = _STEPS) -> State:
        """Descend the free energy, from the potential of a gas with this ``filling``."""
        return self.continued([self.at(self._of_filling(filling), self._mu, target)], target, steps)[-1]

    def continued(
        self, states: list[State], target: Target | None, steps: int = _STEPS, slack: float = 1e-15
    ) -> list[State]:
        """Go on with a descent whose last states are these, and return its new last ones."""
        before = np.inf
        for _ in range(steps):
            miss = np.abs(states[-1].residual).max()
            if miss <= slack * self._reach or before / 2 < miss <= 1e-12 * self._reach:
                break
            before = miss
            memory = min(self._memory, self._unknowns)
            states = [*states[-memory:], self._next(states, target)]
        return states

    @functools.cached_property
    def _unknowns(self) -> int:
        return len(set(self._leaders[self._signs != 0]))

    def is_solved(self, state: State, slack: float = _SOLVED) -> bool:
        """Whether a state solves the equations."""
        return bool(np.abs(state.residual).max() <= slack * self._reach)

    def half_filled(self) -> State | None:
        """The half-filled solution, if turning particles into holes leaves the problem as it is. It may be
        unstable, so it is found at a fixed density."""
        hamiltonian = self._hamiltonian
        flavors = hamiltonian.modes.flavors
        if hamiltonian.modes.holes:
            is_mirrored = is_half_filled(hamiltonian.problem.at_mu(self._mu + hamiltonian.problem.zero))
        else:
            spectra = self.spectra(self._of_filling(0.5), self._mu)
            levels = np.sort([x.energies for sectors in spectra for x in sectors], axis=None)
            is_mirrored = np.abs(levels + levels[::-1]).max() < 1e-12 * (self._reach + levels[-1])
        if not is_mirrored:
            return None
        fixed = self.descended(0.5, Target(np.full(flavors, 0.5), np.zeros(flavors, int)))
        state = self.at(fixed.potential, self._mu)
        return state if self.is_solved(state) else None

    def _starts(self) -> Iterator[Floats | float]:
        """Empty and full; with some of the flavours full, if their mu differ; and with every other class of
        orbitals. One repulsive unknown has only one solution."""
        interaction = self._hamiltonian.interaction
        if self._unknowns == 1 and not interaction.entries and interaction.strongest > 0:
            return
        yield from (0.0, 1.0)
        values, ranks = np.unique(self._mu, return_inverse=True)
        cuts = np.unique(np.linspace(1, len(values) - 1, 4).astype(int))[: len(values) - 1]
        parts = [ranks[:, None] < cut for cut in cuts]
        first_flavor = 2 * self._hamiltonian.channels.diagonal[0]
        orbital_classes = np.unique(self._leaders[first_flavor], return_inverse=True)[1]
        if not interaction.entries and np.ptp(orbital_classes[interaction.active]):
            parts.append(orbital_classes % 2 == 0)
        for part in parts:
            yield from (part + 0.0, 1.0 - part)

    def solutions(self, first: State | None) -> list[State]:
        """The distinct solutions that some starts lead to, after the ``first`` if that is known."""
        solutions: list[State] = []
        for state in (first or self.descended(0.5), *map(self.descended, self._starts())):
            distances = (np.abs(state.potential - known.potential).max() for known in solutions)
            if self.is_solved(state) and min(distances, default=np.inf) > _DISTINCT * self._reach:
                solutions.append(state)
        return solutions
