"""The kinds of vertex of a run, with the tables of the lines between them."""

from collections.abc import Callable, Sequence

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.reference.hamiltonian import in_blocks
from dagc.reference.layouts import general_tables as tables
from dagc.reference.layouts.folding import FoldedKinds
from dagc.reference.system import Quantity, ReferenceSystem

Points = tuple[Integers, Floats]
"""Sites as ``[sample, point, 4]``, and their times."""


class LineTable:
    """The lines between the modes of some orbitals, with some of their derivatives."""

    def __init__(
        self,
        system: ReferenceSystem,
        orbitals: Integers,
        derivatives: Sequence[Quantity],
        check: Callable[[], None],
    ) -> None:
        self.system = system
        self.orbitals = orbitals
        quantities = [system.lines(), *derivatives]
        self.tables = tables.tabulate(system, orbitals, quantities, check)
        self.width = tables.lanes_for(len(quantities))
        self.local = np.array([system.means, *map(system.change_of_means, quantities[1:])]).T
        """The quantities of each channel at equal times."""
        self.dtype = complex if system.complex else float

    def legs_of_points(self, points: Points) -> tuple[Integers, Floats]:
        """The legs and the times of an end for each flavour of each point, whose orbital is counted as
        here."""
        sites, times = points
        modes = self.system.hamiltonian.modes.of(self.orbitals)
        of_modes = np.zeros((*modes.shape, 2, 4), int)
        of_modes[..., 3] = modes[..., None]
        legs = tables.indexed(self.system, self.orbitals, of_modes)[sites[..., 3]]
        legs[..., :3] = sites[:, :, None, None, :3]
        ends = times.shape[1] * self.system.flavors
        return legs.reshape(len(legs), ends, 2, tables.LEG), times.repeat(self.system.flavors, axis=1)

    def both_ways(self, hosts: tuple[Integers, Floats], extra: tuple[Integers, Floats]) -> Array:
        """The lines to some ends from some extra ones, and those back, as ``[way, sample, extra, host]``."""
        out: Array = np.empty((len(hosts[1]), 2, extra[1].shape[1], hosts[1].shape[1]), self.dtype)
        tables.fill_both_ways(self.tables, hosts, extra, out, lanes=self.width)
        return out.swapaxes(0, 1)


class VertexLines:
    """Reads the matrix of a configuration, whose sites have the kind of their vertex as the fourth number."""

    def __init__(self, table: LineTable, kinds: FoldedKinds, keeps_ends: bool = False) -> None:
        """With ``keeps_ends``, a line only joins ends that have the same place in their vertices."""
        self.ends = kinds.legs.shape[1]
        self.keeps_ends = keeps_ends
        self.table = table
        self.kinds = kinds
        system = table.system
        self._legs = tables.indexed(system, table.orbitals, kinds.legs)
        local = np.stack([in_blocks(quantity, kinds.channels) for quantity in table.local.T], axis=-1)
        self.counterterms = np.ascontiguousarray(
            kinds.blocks - (local if system.complex else local.real)[..., 0]
        )
        """What the shift adds to each kind's block."""
        local[..., 0] = kinds.blocks
        parts = np.stack([local.real, local.imag][: 1 + system.complex], axis=3)
        self._blocks = np.pad(parts, [(0, 0)] * 4 + [(0, table.width - local.shape[-1])])

    def legs(self, configurations: Points) -> Integers:
        """The legs of each end, as ``[sample, end, IN or OUT, five numbers]``."""
        count, order = configurations[1].shape
        legs = np.empty((count, self.ends * order, 2, tables.LEG), np.int32)
        tables.place_legs(self._legs, self.table.tables.size, configurations[0], legs, ends=self.ends)
        return legs

    def matrices(self, configurations: Points, legs: Integers, derivatives: bool) -> tuple[Array, Floats]:
        """The matrices g, and all quantities of their entries as ``[sample, row, column, part,
        quantity]``."""
        count, ends = legs.shape[:2]
        g: Array = np.empty((count, ends, ends), self.table.dtype)
        quantities = np.empty((count if derivatives else 1, ends, ends, *self._blocks.shape[-2:]))
        arguments = self.table.tables, self._blocks, tuple(configurations)
        tables.fill_matrices(
            *arguments,
            legs,
            g,
            quantities,
            lanes=self.table.width,
            ends=self.ends,
            keeps_ends=self.keeps_ends,
        )
        return g, quantities
