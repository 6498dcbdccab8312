"""The chemical potentials of a density in mean field, where a search for the true ones starts."""

import functools

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.model.problem import FROZEN, Problem
from dagc.reference.chemical_potential import Target, derivatives
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.hartree_fock import HartreeFock
from dagc.reference.memory import check_bands
from dagc.reference.modes import Modes
from dagc.reference.propagator import Spectrum

_STEPS = 40
FLAT, _WIDE = 1e-4, 3.0  # a plateau: the density stays within this part of itself, over so many T


def flavor_classes(problem: Problem) -> Integers:
    """The class of each flavour of a problem at a fixed density. Those that it does not tell apart share a
    mu; one that is empty or full has none to be found, and the class -1."""
    if problem.densities is None or not set(problem.unequal) - {"shift.order"}:
        return np.zeros(problem.flavors, int)
    densities, alpha = np.array(problem.densities), problem.shift.alpha
    marks = [densities, problem.shift.delta, *([] if alpha is None else [alpha])]
    if problem.lattice.by_flavor or problem.is_ordered:
        marks.append(np.arange(problem.flavors))
    is_open = (densities > 0) & (densities < 1)
    classes = np.full(problem.flavors, -1)
    classes[is_open] = np.unique(np.column_stack(marks)[is_open], axis=0, return_inverse=True)[1].ravel()
    return classes


def middle_of_gap(images: list[list[Spectrum]], modes: Modes, target: Target, mu: Floats) -> Floats:
    """These chemical potentials, with each that is sought put between the last level that its density fills
    and the next. The spectra are those at no mu, for each image of the field."""
    middles = mu.copy()
    for flavors in target.members > 0:
        sectors = set(modes.sector(np.flatnonzero(flavors)))
        levels = np.sort([image[sector].energies for image in images for sector in sectors], axis=None)
        filled = round(target.densities[flavors].mean() * len(levels))
        middles[flavors] = levels[max(filled - 1, 0) :][:2].mean()
    return middles


class Filling:
    """What mean field says of a fixed density, even if its shifts do not converge."""

    def __init__(self, problem: Problem, classes: Integers) -> None:
        """Each of these ``classes`` of flavours gets a mu of its own."""
        check_bands(problem)
        self._problem = problem
        self.hamiltonian = hamiltonian = Hamiltonian(problem)
        even = np.full(problem.flavors, (problem.density or 0.0) / problem.flavors)
        self.target = Target(np.array(problem.densities) if classes.any() else even, classes)
        # A flavour that is empty or full lies beyond all that the bands and the interaction can reach.
        bands = max(np.abs(hopping).sum(axis=-1).max() for hopping in hamiltonian.hopping)
        given = [problem.shift.delta, problem.shift.gap, problem.shift.alpha]
        shifts = sum(2 * np.abs(x).max() for x in given if x is not None)
        far = float(
            f"{bands + shifts + 2 * problem.interaction.reach + FROZEN / problem.beta + problem.unit:.3g}"
        )
        outside = np.where(self.target.densities > 0, far, -far)
        guess = np.where(classes < 0, outside, 0.1 * problem.energy_scale * classes)
        self._equations = HartreeFock(hamiltonian, guess)
        if start := problem.shift.start:
            self._state = self._equations.at(hamiltonian.start_potential(start.mu), start.mu - problem.zero)
        else:
            self._state = self._equations.descended(self.target.densities[:, None], self.target, _STEPS)
        self.potential = self._state.potential
        self.alpha = hamiltonian.alpha_of(self.potential)
        """The Hartree shift, as ``[flavor, orbital]``."""

    @functools.cached_property
    def mu(self) -> Floats:
        """That of each flavour. At zero temperature it is the middle of the gap, if there is one."""
        problem, modes = self._problem, self.hamiltonian.modes
        mu = self._state.mu + problem.zero
        if not problem.is_ground_state or problem.is_paired or problem.shift.start:
            return mu
        if modes.holes:
            return self._flat_range.mean(axis=0)
        images = self._equations.spectra(self.potential, 0 * mu)
        return middle_of_gap(images, modes, self.target, self._state.mu) + problem.zero

    @functools.cached_property
    def slopes(self) -> Floats:
        """The derivatives of the densities at fixed shifts, as ``[flavor, class]``."""
        densities = functools.partial(self._equations.densities, self.potential)
        return derivatives(densities, self._state.mu, self.target.members, 1e-4 / self._problem.finite_beta)

    @functools.cached_property
    def _flat_range(self) -> Floats:
        """The mu of each flavour for slightly lower densities, and for slightly higher ones."""
        densities, classes = self.target
        slack = FLAT * np.minimum(densities, 1 - densities)
        targets = (Target(densities + way * slack, classes) for way in (-1, 1))
        states = (self._equations.at(self.potential, self._state.mu, target) for target in targets)
        return np.array([state.mu for state in states]) + self._problem.zero

    @property
    def plateau(self) -> list[float] | None:
        """The range of a lone mu over which the density hardly changes, if that is wide. A superfluid has
        none, however cold it is."""
        if self._problem.is_paired:
            return None
        ends = self._flat_range[:, self.target.classes.argmax()]
        return ends.tolist() if self._problem.finite_beta * np.ptp(ends) > _WIDE else None

    @property
    def feedback(self) -> float:
        """The most by which a fall of the levels lowers their own Hartree shift. From 1 on, that jumps as mu
        moves. For an on-site interaction it is the most at any mu."""
        problem, hamiltonian = self._problem, self.hamiltonian
        attraction = -hamiltonian.channels.densities(
            hamiltonian.potential(hamiltonian.chemical(np.ones(problem.flavors)))
        ).real
        if attraction.max() <= 0 or problem.general_vertex or problem.lattice.by_flavor:
            return float(attraction.max() * self.slopes.mean())
        potential, step = self.potential, 1e-4 / problem.finite_beta

        def densities(mu: float) -> Floats:
            spectra = self._equations.spectra(potential, np.full(problem.flavors, mu))[0]
            return hamiltonian.densities(spectra).mean(axis=0).reshape(-1, problem.copies).mean(axis=1)

        levels = [spectrum.energies for spectrum in self._equations.spectra(potential, 0 * self.mu)[0]]
        slopes = [densities(mu + step) - densities(mu) for mu in np.quantile(levels, np.linspace(0, 1, 65))]
        return float((attraction[0, :: problem.copies] * slopes).max() / step)
