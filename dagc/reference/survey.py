"""The search for the lowest Hartree-Fock state. It depends on the model alone, and no clock has a say in it.

The seeds are the softest modes of the warm, symmetric state at each momentum that a cell can hold: waves of
the spin or the charge, spirals, and pairs with that momentum. A thorough search adds random potentials in
every cell. All descend for a few steps, and the lowest go on. The winner then follows its own unstable modes.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.catalog import UNRESTRICTED
from dagc.errors import DagcError
from dagc.model.problem import FROZEN, Problem
from dagc.model.start import COLLINEAR, LAYOUTS, PAIRED, TURNED, Rival
from dagc.model.symmetry import dimension
from dagc.model.tilings import MAX_SITES, Supercell, grid_of
from dagc.reference.filling import Filling, flavor_classes
from dagc.reference.hessian import Hessian
from dagc.reference.shifts import mean_field_system
from dagc.reference.stability import coarse, plain
from dagc.reference.system import ReferenceSystem
from dagc.reference.terms import Terms, turned
from dagc.reference.trials import Bench, Trial, layout_of, step_seconds

_SEEDING, _SMEARING = (
    0.1,
    0.02,
)  # the least temperatures of the symmetric state and of the trials, in hoppings
_SCREENING_SIDE = {0: 1, 1: 64, 2: 16, 3: 6}  # by dimension; the last few are compared on twice as many
_INFINITE_SIDE = {0: 1, 1: 96, 2: 48, 3: 12}  # which many cells tile
_LONG_WAVES = 20.0  # the hopping over the temperature, from which on stripes and the like are looked for
_ROUNDS = (6, 12, 30, 80)  # their steps
_QUICK_SECONDS, _THOROUGH_SECONDS = 0.3, 4.0  # as predicted, for each round
_SMALL_CELL, _PEAKS, _FINALISTS, _FOLLOWED = 4, 2, 3, 4
_MOST_MODES = 64  # that are tried for one which a cell can hold
_FAINT = 0.25  # a mode's eigenvalue beside the largest, below which it is no seed
_SEED, _NUDGE = 0.4, 0.08  # the sizes of a seed and of an unstable mode, beside the interaction
_SAME, _CLEAR = 2e-7, 2e-3  # differences of two free energies, in hoppings
_Y_TO_Z = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)  # which makes a spiral of the spins real


class Seed(NamedTuple):
    """A trial that has not been made yet."""

    cell: Supercell
    layout: str
    parts: list[Terms]  # of its potential
    is_sure: bool = False  # whether it is tried whatever it costs


class Survey:
    """The mean fields of one problem. If it stands for the infinite lattice, any size will do for it."""

    def __init__(self, problem: Problem, judged_on: list[int] | None = None) -> None:
        """A known state is only given up for one that is also the lower on a lattice of the size
        ``judged_on``."""
        self._judged_on = judged_on or problem.lattice.size
        self._given_cell = problem.shift.cell
        self.seeks_long_waves = (
            problem.shift.order == UNRESTRICTED or problem.beta * problem.unit >= _LONG_WAVES
        )
        """Whether large cells are tried for the spin and the charge. A warm model melts such patterns."""
        self._measures_pairs = bool(problem.without_shift().source_of_pairs)
        problem = plain(problem).without_shift()
        if problem.is_infinite:
            side = _INFINITE_SIDE[dimension(problem)]
            sides = [side if old > 1 else 1 for old in problem.lattice.size]
            problem = problem.with_size(self._given_cell.next_size(sides) if self._given_cell else sides)
        self._problem = problem
        self._size = problem.lattice.size
        self._strength = abs(problem.cell_interaction.strongest)
        self._smeared = min(problem.finite_beta, 1 / (_SMEARING * problem.unit))
        warm = coarse(problem.replace(beta=min(problem.beta, 1 / (_SEEDING * problem.unit))))
        self._normal = _symmetric_state(warm)
        target = None if problem.density is None else Filling(warm, flavor_classes(problem)).target
        self._bench = Bench(problem, target)
        self._base = self._normal.hamiltonian.as_terms(self._normal.shift)
        self._hessians: dict[Trial, tuple[Hessian, float]] = {}
        self._most_copies = max(MAX_SITES // problem.lattice.hoppings.orbitals, 1)

    def _allows(self, cell: Supercell, layout: str) -> bool:
        problem, target = self._problem, self._bench.target
        is_frozen = target is not None and (target.classes.min() < 0 or problem.is_ground_state)
        if layout == PAIRED and (problem.lattice.flip or (target and target.classes.min() < 0)):
            return False
        if layout == TURNED and (self._measures_pairs or (target and is_frozen and target.classes.any())):
            return False
        if self._given_cell:
            return cell == self._given_cell
        most = (
            self._most_copies
            if self.seeks_long_waves or layout == PAIRED
            else min(_SMALL_CELL, self._most_copies)
        )
        return cell.copies <= most and cell.next_size(self._size) == self._size

    def _lattice_for(self, cell: Supercell, factor: int = 1) -> list[int]:
        longest = factor * _SCREENING_SIDE[dimension(self._problem)]
        return cell.next_size([min(side, longest) for side in self._size])

    def _trial(self, seed: Seed, mu: Floats, is_final: bool = False) -> Trial:
        size = self._lattice_for(seed.cell, 1 + is_final)
        hamiltonian = self._bench.hamiltonian(seed.cell, seed.layout, tuple(size))
        potential = np.sum(list(map(hamiltonian.of_terms, seed.parts)), axis=0)
        beta = self._problem.finite_beta if is_final else self._smeared
        return Trial(self._bench, hamiltonian, potential, mu, beta)

    def _scaled(self, mode: Terms, cell: Supercell, layout: str, size: float) -> Terms:
        """A mode whose potential has this size beside the interaction. A mode that is its own opposite may
        need a quarter turn of its phase, to have a Hermitian part."""
        hamiltonian = self._bench.hamiltonian(cell, layout, tuple(self._lattice_for(cell)))
        plain_size, turned_size = (
            np.abs(hamiltonian.of_terms(mode._replace(values=mode.values * phase))).max() for phase in (1, 1j)
        )
        factor = 1j / turned_size if turned_size > 3 * plain_size else 1 / max(plain_size, 1e-300)
        return mode._replace(values=mode.values * factor * size * self._strength)

    def _wave_seeds(self, is_thorough: bool) -> Iterator[Seed]:
        """Small cells and the peaks come first, and then the softest modes. Of modes that a symmetry makes
        equal, only the first is a seed."""
        hessian, problem = Hessian(self._normal), self._problem
        size = np.array(self._size)
        points = np.indices(self._size).reshape(len(size), -1).T
        lengths = np.lcm.reduce(size // np.gcd(points, size), axis=1)
        if self._given_cell:
            phases = grid_of(self._size) @ np.transpose(self._given_cell.vectors)
            chosen = np.flatnonzero(np.abs(phases - np.rint(phases)).max(axis=1) < 1e-9)
        else:
            chosen = np.flatnonzero(lengths <= self._most_copies)
        momenta = grid_of(self._size)[chosen]
        softness = np.round([hessian.largest_at(k, momenta) for k in range(len(hessian.blocks))], 7)
        modes = []
        for block, values in enumerate(softness):
            distinct = np.unique(np.column_stack([-values, lengths[chosen]]), axis=0, return_index=True)[1]
            for rank, k in enumerate(distinct):
                is_first = rank < _PEAKS or lengths[chosen[k]] <= _SMALL_CELL or bool(self._given_cell)
                if values[k] > _FAINT * softness.max() and (is_first or is_thorough):
                    is_sure = rank == 0 or lengths[chosen[k]] < _SMALL_CELL
                    modes.append((not is_sure, not is_first, -values[k], block, k))
        is_isotropic = problem.flavors == 2 and not problem.unequal
        for is_optional, *_, block, k in sorted(modes):
            cell = self._given_cell or Supercell().with_wave(points[chosen[k]].tolist(), self._size)
            length = int(lengths[chosen[k]])
            mode = hessian.softest(block, momenta[k], is_real=problem.flavors <= 2)
            layout = layout_of(mode, problem.flavors)
            is_collinear_too = layout == TURNED and is_isotropic and length <= 2  # along another axis
            if layout is None or is_collinear_too or not self._allows(cell, layout):
                continue
            mode = self._scaled(mode, cell, layout, _SEED)
            phases = [0.0]
            if layout == COLLINEAR and length > 2:  # with a crest on a site, on a bond, and a node on a site
                phases = [0, np.pi / length, *[np.pi / 2] * (length % 4 != 0)]
            for phase in phases:
                wave = mode._replace(values=mode.values * np.exp(1j * phase))
                parts = [self._base, turned(wave, _Y_TO_Z) if layout == TURNED and is_isotropic else wave]
                yield Seed(cell, layout, parts, not is_optional)

    def _random_seeds(self, is_thorough: bool) -> Iterator[Seed]:
        problem = self._problem
        cells = Supercell.all_within(
            self._size, self._most_copies if is_thorough else min(2, self._most_copies)
        )
        layouts = [COLLINEAR, *[TURNED] * (problem.flavors > 1)]
        layouts += [PAIRED] * (problem.flavors == 2 and bool(problem.cell_interaction.attraction.any()))
        rng = np.random.default_rng(0)
        chosen = [self._given_cell] * 4 if self._given_cell else sorted(cells, key=lambda cell: cell.copies)
        for cell, layout in itertools.product(chosen, layouts):
            if self._allows(cell, layout):
                sites = np.flatnonzero(problem.cell_interaction.is_active.repeat(cell.copies))
                pairs = np.indices((problem.flavors,) * 2).reshape(2, -1).T
                legs = np.zeros((len(sites), len(pairs), 2, 5), int)
                legs[..., 3] = sites[:, None, None] * problem.flavors + pairs
                legs[:, :, 0, 4] = (pairs[:, 0] == pairs[:, 1]) | (layout != PAIRED)
                is_complex = problem.is_complex or (layout != COLLINEAR and cell.copies > 2)
                values = rng.normal(size=(legs[..., 0, 0].size, 2)) @ [1, 1j * is_complex]
                noise = Terms(cell, legs.reshape(-1, 2, 5), values * _SEED * self._strength)
                yield Seed(cell, layout, [self._base, noise])

    def _screened(self, is_thorough: bool) -> list[Trial]:
        """The trials that have lasted through all rounds, the lowest first."""
        seconds = _THOROUGH_SECONDS if is_thorough else _QUICK_SECONDS

        def cost(trial: Seed | Trial, steps: int) -> float:
            return steps * step_seconds(
                self._problem, trial.cell, trial.layout, self._lattice_for(trial.cell)
            )

        trials: list[Trial] = []
        for seeds in (self._wave_seeds(is_thorough), self._random_seeds(is_thorough)):
            left = seconds / 2 if trials else seconds
            for seed in seeds:
                if left < 0 and not seed.is_sure:
                    break
                left -= cost(seed, _ROUNDS[0] + 3)
                trials.append(self._trial(seed, self._normal.mu))
        for steps in _ROUNDS:
            left = math.inf if steps == _ROUNDS[0] else seconds
            kept: list[Trial] = []
            for trial in trials:
                left -= cost(trial, steps) * (trial.miss > 1e-5)
                if left < 0 and kept[1:]:
                    break
                kept.append(trial.advance(steps, 1e-5))
            trials = self._ranked(kept)
        return trials

    def _ranked(self, trials: list[Trial]) -> list[Trial]:
        """By energy. Of those with the same one, only the cheapest to sample is kept, or else the first."""
        ranked: list[Trial] = []
        left = sorted(trials, key=lambda x: (LAYOUTS.index(x.layout), x.cell.copies, x.is_complex))
        while left:
            highest = min(trial.energy for trial in left) + _SAME * self._problem.unit
            ranked.append(next(trial for trial in left if trial.energy <= highest))
            left = [trial for trial in left if trial.energy > highest]
        return ranked

    def _finished(self, trial: Trial) -> Trial:
        """The trial at the true temperature, on a finer grid."""
        return trial.moved(self._lattice_for(trial.cell, 2), self._problem.finite_beta).advance(60, 1e-8)

    def _unstable_modes(self, trial: Trial) -> Iterator[tuple[Supercell, Terms]]:
        """Those of a finished trial, the worst first, each with the cell that would hold it."""
        if trial not in self._hessians:
            problem = self._problem
            size = coarse(trial.hamiltonian.problem).lattice.size
            screened = trial.moved(size, problem.finite_beta).advance(20, 1e-8)
            gap = max(np.abs(screened.system(1.0).levels()).min(), _SMEARING * problem.unit)
            beta = min(problem.beta, FROZEN / gap if screened.miss < 1e-6 else self._smeared)
            self._hessians[trial] = Hessian(screened.system(beta)), 1e-5 + 30 * screened.miss
        hessian, slack = self._hessians[trial]
        size = hessian.system.hamiltonian.problem.lattice.size
        softness = hessian.largest.round(7)
        for flat in np.argsort(-softness, axis=None, kind="stable")[: np.count_nonzero(softness > 1 + slack)]:
            block, k = divmod(int(flat), softness.shape[1])
            point = list(map(int, np.unravel_index(hessian.distinct[k], size)))
            yield (
                trial.cell.with_wave(point, size),
                hessian.softest(block, grid_of(size)[hessian.distinct[k]]),
            )

    def is_stable(self, trial: Trial) -> bool:
        """Whether a finished trial has no unstable mode."""
        return next(self._unstable_modes(trial), None) is None

    def _downhill(self, trial: Trial) -> Trial | None:
        """Where the most unstable mode leads, among those that a cell can hold; None if that is no lower."""
        for cell, mode in itertools.islice(self._unstable_modes(trial), _MOST_MODES):
            layouts = {trial.layout, layout_of(mode, self._problem.flavors)} - {COLLINEAR} or {COLLINEAR}
            if len(layouts) == 1 and (layout := layouts.pop()) and self._allows(cell, layout):
                seed = Seed(cell, layout, [trial.terms, self._scaled(mode, cell, layout, _NUDGE)])
                lower = self._finished(self._trial(seed, trial.mu).advance(_ROUNDS[-1], 1e-6))
                return lower if lower.energy < trial.energy - _SAME * self._problem.unit else None
        return None

    def relaxed(self, system: ReferenceSystem) -> Trial:
        """The solution that a system of this problem belongs to."""
        problem = system.hamiltonian.problem
        terms = system.hamiltonian.as_terms(system.shift)
        seed = Seed(
            (problem.tiling or Supercell()).cell, layout_of(terms, problem.flavors) or COLLINEAR, [terms]
        )
        return self._trial(seed, system.mu, is_final=True).advance(30, 1e-8)

    def lowest(self, is_thorough: bool, known: Trial | None = None) -> Trial:
        """The lowest solution that is found. A ``known`` one takes part, and wins a tie."""
        finalists = [self._finished(trial) for trial in self._screened(is_thorough)[:_FINALISTS]]
        if self._problem.finite_beta > self._smeared:  # a weak order does not outlast the smearing
            weak = itertools.islice(
                self._wave_seeds(False), not any(x.as_start().gap for x in finalists) and _PEAKS
            )
            finalists += [
                self._trial(seed, self._normal.mu, is_final=True).advance(60, 1e-8) for seed in weak
            ]
        symmetric = Seed(self._given_cell or Supercell(), COLLINEAR, [self._base])
        finalists.append(self._trial(symmetric, self._normal.mu, is_final=True).advance(10, 1e-8))
        best = self._ranked(finalists)[0]
        if known and known.energy <= best.energy + _SAME * self._problem.unit:
            best = known
        for _ in range(_FOLLOWED):
            if (lower := self._downhill(best)) is None:
                break
            best = lower
        if best is known or (known and not self._is_lower(best, known)):
            return known
        return self._in_least_cell(best)

    def _is_lower(self, trial: Trial, known: Trial) -> bool:
        """A weak order's energy depends on the grid, so a close case is decided on the finest."""
        if known.energy - trial.energy > _CLEAR * self._problem.unit:
            return True
        periods = np.lcm(trial.cell.periods, known.cell.periods).tolist()
        size = [-(-side // period) * period for side, period in zip(self._judged_on, periods)]
        ours, theirs = (
            x.moved(size, self._problem.finite_beta).advance(60, 1e-7).energy for x in (trial, known)
        )
        return ours < theirs - _SAME * self._problem.unit

    def _in_least_cell(self, trial: Trial) -> Trial:
        """The same state in the smallest cell that it repeats with."""
        cells = () if self._given_cell else Supercell.all_within(self._size, trial.cell.copies // 2)
        for cell in sorted(cells, key=lambda cell: cell.copies):
            if not cell.arrivals(np.array(trial.cell.vectors))[:, 0].any():
                smaller = self._trial(Seed(cell, trial.layout, [trial.terms]), trial.mu, is_final=True)
                if smaller.miss < 1e-4 and smaller.energy < trial.energy + _SAME * self._problem.unit:
                    return smaller.advance(20, 1e-8)
        return trial

    def rival(self, start: Trial, lowest: Trial) -> Rival:
        """How a start stands beside the lowest solution."""
        problem, densities = self._problem, lowest.densities
        potentials = problem.zero + (0 if self._bench.target else lowest.mu)
        return Rival(
            lowest.as_start().description(len(self._size)),
            start.energy - lowest.energy,
            abs(densities.sum() - start.densities.sum()) > 1e-3,
            float(lowest.energy + (potentials * densities).sum()),
            densities,
        )

    def settled(self, trial: Trial, problem: Problem) -> Problem:
        """The problem with this trial as its start, solved on its own lattice."""
        solved = trial.moved(problem.lattice.size, problem.finite_beta).advance(400, 1e-13)
        return problem.with_start(solved.as_start())


def _symmetric_state(warm: Problem) -> ReferenceSystem:
    with contextlib.suppress(DagcError):
        return mean_field_system(warm)
    return mean_field_system(warm.with_shift(alpha=np.zeros(warm.flavors)))
