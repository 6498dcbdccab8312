"""An unrestricted start: a Hartree-Fock potential that repeats with a cell, and may break any symmetry."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.model.tilings import Supercell

STEP, MODE, IS_CREATOR = slice(3), 3, 4
"""The places in a leg, which is a creator or an annihilator. Its mode is ``orbital * N_f + flavour``, in a
cell with copies."""
LAYOUTS = COLLINEAR, TURNED, PAIRED = "collinear", "turned", "paired"
"""Whether a potential keeps each flavour's particles, changes their flavours, or makes pairs. Each is dearer
to sample than the one before."""
_DESCRIPTIONS = {
    COLLINEAR: "a collinear state",
    TURNED: "a state with turned spins",
    PAIRED: "a paired state",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Start:
    """Each term of its potential is a value times the product of two legs, summed over the cells."""

    cell: Supercell
    layout: str
    legs: Integers = dataclasses.field(default_factory=lambda: np.zeros((0, 2, 5), int))
    symmetric: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    """The part of each value that breaks no symmetry."""
    breaking: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    mu: Floats = dataclasses.field(default_factory=lambda: np.zeros(1))
    """That at which it is self-consistent. At another, the potential follows mu."""

    @property
    def is_complex(self) -> bool:
        """Whether its potential is."""
        return bool(np.imag([self.symmetric, self.breaking]).any())

    @property
    def gap(self) -> float:
        """The largest element of the part that breaks a symmetry."""
        return float(np.abs(self.breaking).max(initial=0))

    def description(self, sides: int) -> str:
        """What it is, on a lattice with so many sides."""
        return f"{_DESCRIPTIONS[self.layout]} in the cell {self.cell.listed(sides)}"

    def stored(self, sides: int) -> dict[str, object]:
        """What a run's ``system`` records of it."""
        values = np.column_stack([self.symmetric, self.breaking]).astype(complex).view(float) + 0.0
        terms = [legs + numbers for legs, numbers in zip(self.legs.reshape(-1, 10).tolist(), values.tolist())]
        return {
            "cell": self.cell.listed(sides),
            "layout": self.layout,
            "start": terms,
            "start_mu": self.mu.tolist(),
        }

    @classmethod
    def restored(cls, system: dict[str, Any]) -> "Start":
        """The reverse of `stored`."""
        terms = np.reshape(system["start"], (-1, 14))
        symmetric, breaking = (terms[:, 10::2] + 1j * terms[:, 11::2]).T
        legs = terms[:, :10].astype(int).reshape(-1, 2, 5)
        cell = Supercell.of(system["cell"]) or Supercell()
        return cls(cell, system["layout"], legs, symmetric, breaking, np.array(system["start_mu"]))


class Rival(NamedTuple):
    """The lowest mean field that a search has found, beside the one that a series starts from."""

    description: str
    excess: float  # by how much the start's free energy per site is the higher
    has_other_density: bool
    free_energy: float  # per site, without the chemical potentials
    densities: Floats  # by flavour
