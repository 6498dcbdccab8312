"""The one-particle states of a cell, and the sectors into which they fall."""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats, Integers


class Modes(NamedTuple):
    """Mode ``orbital * flavors + flavour``. Each flavour is a sector of its own, unless they are ``mixed``.

    With ``holes``, the modes of flavour 1 are its holes, as in Nambu's notation. A pairing field then changes
    the flavour and keeps the number.
    """

    orbitals: int
    flavors: int
    mixed: bool
    holes: bool

    @property
    def sectors(self) -> int:
        """The number of sectors."""
        return 1 if self.mixed else self.flavors

    @property
    def rows(self) -> int:
        """The number of modes in a sector."""
        return self.orbitals * self.flavors // self.sectors

    @property
    def signs(self) -> Floats:
        """For each flavour, -1 if its modes are holes, and else 1."""
        return np.where((np.arange(self.flavors) == 1) & self.holes, -1.0, 1.0)

    @property
    def row_signs(self) -> Floats:
        """The same for each row of a sector."""
        return np.tile(self.signs, self.orbitals) if self.mixed else np.ones(self.rows)

    def sector(self, modes: Integers) -> Integers:
        """The sector of each of some modes."""
        return modes % self.sectors

    def row(self, modes: Integers) -> Integers:
        """The row of each of some modes, in its sector."""
        return modes // self.sectors

    def of(self, orbitals: Integers) -> Integers:
        """The modes of some orbitals, as ``[orbital, flavor]``."""
        return orbitals[:, None] * self.flavors + np.arange(self.flavors)

    def rows_of(self, orbitals: Integers) -> Integers:
        """The rows that some orbitals have in each sector."""
        return self.of(orbitals).ravel() if self.mixed else orbitals
