"""The free system K(0) that a series is expanded about."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.flavors import envelope
from dagc.model.hoppings import Bond, Hoppings
from dagc.model.interactions import Interaction
from dagc.model.lattice import Lattice
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.propagator import By, Folded, OfTime, Rows, Spectrum

_STEP = 1e-4  # of mu in the difference of two derivatives, in units of the temperature
Quantity = Callable[[int, Rows], OfTime]
"""A propagator or a derivative of it, for a sector and some of its rows."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceSystem:
    """A quadratic Hamiltonian in a cell, with the interaction that perturbs it.

    `dagc.reference.shifts.reference_system` builds one. Its levels and chemical potentials are measured from
    the problem's zero. Its matrix falls into sectors that no line joins; most often each flavour is one. Its
    operators are vectors on the channels of its `Hamiltonian`.
    """

    hamiltonian: Hamiltonian
    potential: Array  # the part of W that breaks no symmetry
    beta: float  # the period in imaginary time, which at zero temperature is only long enough
    mu: Floats  # by flavour
    parameters: Mapping[str, Any]  # the problem with all that was chosen for it, as a run's `system`
    warnings: tuple[str, ...] = ()
    is_ground_state: bool = False

    @property
    def interaction(self) -> Interaction:
        """The interaction in the system's cell."""
        return self.hamiltonian.interaction

    @property
    def flavors(self) -> int:
        """The number of flavours."""
        return len(self.mu)

    @property
    def copies(self) -> int:
        """How many copies of each of the model's orbitals that cell has."""
        return self.hamiltonian.problem.copies

    @property
    def energy_scale(self) -> float:
        """A typical energy, to which tolerances are relative."""
        return self.hamiltonian.problem.energy_scale

    @property
    def memory_time(self) -> float:
        """About how long a correlation lasts, which relates a susceptibility to it."""
        return 1 / self.energy_scale if self.is_ground_state else self.beta

    @property
    def interacting(self) -> bool:
        """Whether there are diagrams to sample."""
        return not self.interaction.vanishes

    @functools.cached_property
    def complex(self) -> bool:
        """Whether its propagators are complex."""
        return self.hamiltonian.problem.is_complex

    @functools.cached_property
    def alike(self) -> bool:
        """Whether all sectors have the same matrix of propagators and shifts."""
        return len(self.classes[0]) == 1

    @functools.cached_property
    def shift(self) -> Array:
        """All of W."""
        return self.potential + self.hamiltonian.fields()[0]

    @functools.cached_property
    def operator(self) -> Array:
        """The order's O, or zeros."""
        return self.hamiltonian.operator()

    @functools.cached_property
    def largest_shift(self) -> float:
        """The norm of W, for one particle."""
        matrices = (self.hamiltonian.channels.matrices(self.shift, sector) for sector in self.classes[0])
        return float(max(np.abs(stack).sum(axis=-1).max() for stack in matrices))

    @functools.cached_property
    def lattice(self) -> Lattice:
        """The lattice of all that K(0) joins, in any sector."""
        hamiltonian, modes = self.hamiltonian, self.hamiltonian.modes
        if not hamiltonian.problem.general_vertex:
            return Lattice(hamiltonian.problem.hoppings, hamiltonian.size)
        steps, blocks = hamiltonian.channels.blocks(self.shift)
        sizes = [Hoppings(x.steps, np.abs(x.blocks)) for x in dict.fromkeys(hamiltonian.hoppings)]
        whole = sum(sizes, Hoppings(steps, np.abs(blocks).max(axis=0)))
        return Lattice(envelope(whole, modes.rows // modes.orbitals), hamiltonian.size)

    @functools.cached_property
    def classes(self) -> tuple[Integers, Integers]:
        """The sectors that share their hopping, mu and shifts, and so every observable: the first sector of
        each class, and the class of each sector. Checkpoints hold their arrays in this order."""
        hamiltonian, sectors = self.hamiltonian, self.hamiltonian.modes.sectors
        blocks = (hamiltonian.channels.blocks(x)[1].reshape(sectors, -1) for x in (self.shift, self.operator))
        hoppings = list(map(hamiltonian.hoppings.index, hamiltonian.hoppings))
        marks = np.column_stack([self.mu[:sectors], *(block.view(float) for block in blocks), hoppings])
        _, first, which = np.unique(marks + 0.0, axis=0, return_index=True, return_inverse=True)
        if hamiltonian.problem.general_vertex:
            first, which = np.unique(first[which.ravel()], return_inverse=True)
        return first, which.ravel()

    def spectra_with(self, change: Array, is_hermitian: bool = True) -> list[Spectrum]:
        """The spectrum of each sector, with an operator added."""
        operators = [
            self.potential,
            self.hamiltonian.fields()[0],
            self.hamiltonian.chemical(-self.mu),
            change,
        ]
        return self.hamiltonian.spectra(operators, self.beta, is_hermitian)

    @functools.cached_property
    def spectra(self) -> list[Spectrum]:
        """The spectrum of each sector."""
        return self.spectra_with(0 * self.potential)

    def levels(self) -> Floats:
        """The energies as measured from mu, as ``[class of sectors, *k, band]``."""
        return np.array([self.spectra[sector].energies for sector in self.classes[0]])

    def largest_energy(self) -> float:
        """The distance of the farthest level from mu."""
        return float(np.abs(self.levels()).max())

    def matrices_at(self, sector: int, momenta: Floats) -> Array:
        """The matrix of K(0) at any momenta, which are rows of three numbers."""
        hamiltonian = self.hamiltonian
        local = self.shift - hamiltonian.chemical(self.mu + hamiltonian.problem.zero)
        return hamiltonian.hoppings[sector].at(momenta) + hamiltonian.channels.matrices(
            local, sector, momenta
        )

    def symmetric_matrices(self) -> Array:
        """Matrices ``[*k, ..., a, b]`` whose common symmetries are those of all K(xi)."""
        hamiltonian, entries = self.hamiltonian, self.interaction.entries
        stacks = [hamiltonian.hopping[sector] for sector in self.classes[0]]
        if hamiltonian.problem.general_vertex:
            stacks += [hamiltonian.channels.matrices(self.shift, sector) for sector in self.classes[0]]
        for k in range(3 * bool(entries)):  # V, J and the hopping of pairs, each as if it were a hopping
            bonds = (Bond(entry.start, entry.end, entry.step, entry.strengths[k]) for entry in entries)
            as_hoppings = Hoppings.of_bonds(bonds, [0.0] * hamiltonian.modes.rows)
            stacks.append(Lattice(as_hoppings, hamiltonian.size).hopping())
        return np.stack([stack / np.abs(stack).max(initial=1e-300) for stack in stacks], axis=3)

    @functools.cached_property
    def means(self) -> Array:
        """The mean of each channel in K(0)."""
        return self.hamiltonian.means(self.spectra)

    @functools.cached_property
    def residual(self) -> Array:
        """The part of the Hartree-Fock potential that the shift does not cancel."""
        residual = (self.hamiltonian.potential(self.means) - self.shift).view(float)
        return np.where(np.abs(residual) < 1e-11 * self.interaction.reach, 0, residual).view(complex)

    @property
    def number(self) -> Array:
        """The operator that counts all particles."""
        return self.hamiltonian.chemical(np.ones(self.flavors))

    def lines(self, by: By = By.NOTHING, spectra: list[Spectrum] | None = None) -> Quantity:
        """The propagator, or its derivative by beta or by a common mu."""
        if not self.hamiltonian.modes.holes or by in (By.NOTHING, By.BETA):
            return lambda sector, rows: (spectra or self.spectra)[sector].lines(rows, by)
        if by is By.MU:
            return self.by_source(self.number, spectra)
        step = _STEP / self.beta
        sides = [self.lines(By.MU, self.spectra_with(way * self.number)) for way in (-step, step)]

        def difference(sector: int, rows: Rows) -> OfTime:
            above, below = (side(sector, rows) for side in sides)
            return lambda times: (above(times) - below(times)) / (2 * step)

        return difference

    def folded(self, orbitals: Integers) -> Folded:
        """The rows of some orbitals, which must have all their copies among them, in the order of those."""
        modes = self.hamiltonian.modes
        rows = modes.rows_of(orbitals)
        each = modes.rows // modes.orbitals
        plain = np.unique(rows // each // self.copies * each + rows % each, return_inverse=True)[1]
        matrix = np.zeros((plain.max() + 1, modes.rows))
        matrix[plain, rows] = 1
        return Folded(rows, matrix)

    def by_source(self, source: Array, spectra: list[Spectrum] | None = None) -> Quantity:
        """The derivative by a field h that adds ``-h * source`` to the Hamiltonian."""
        matrices = functools.partial(self.hamiltonian.channels.matrices, source)
        return lambda sector, rows: (spectra or self.spectra)[sector].by_source(matrices(sector), rows)

    def by_each_mu(self) -> list[Quantity]:
        """The derivatives by each flavour's mu. If each is a sector, there is one that serves all."""
        if not self.hamiltonian.modes.mixed:
            return [self.lines(By.MU)]
        return [self.by_source(self.hamiltonian.chemical(flavor)) for flavor in np.eye(self.flavors)]

    def change_of_means(self, quantity: Quantity) -> Array:
        """The derivative of the channels' means that goes with a derivative of the propagator."""
        first, which = self.classes
        changes = [self.spectra[sector].just_before(quantity(sector, None)) for sector in first]
        return self.hamiltonian.channels.means([changes[k] for k in which])
