"""Tables for a large cell. Of the copies of an orbital, a line can arrive only at the one that lies on the
lattice of the copy that it leaves. So a table needs one row for all of them, and a row of zeros for the
rest."""

import numpy as np

from dagc.arrays import Integers
from dagc.native.pointers import Ints
from dagc.native.staging import Int, Variable, when
from dagc.reference.propagator import Rows
from dagc.reference.system import ReferenceSystem


class Compaction:
    """Where the lines between the modes of some orbitals stand, in a table with so many ``classes`` in
    turn."""

    def __init__(self, system: ReferenceSystem, orbitals: Integers, classes: int = 1) -> None:
        modes = system.hamiltonian.modes
        rows = modes.rows_of(orbitals)
        self.asked: Rows = rows
        """What to ask a propagator for."""
        self.height = len(rows)
        """The rows of each class that are filled."""
        self.length = classes * len(rows)
        self.places = np.zeros((1, 1, 1), np.int32)
        """The table's row, as ``[arriving row, leaving row, cell]``; or just a 0, if that is the arriving
        one."""
        if (start := system.hamiltonian.problem.shift.start) and system.copies > 1:
            self.asked = folded = system.folded(orbitals)
            self.height = len(folded.matrix)
            self.length = classes * self.height + 1
            copies = rows // (modes.rows // modes.orbitals) % system.copies
            arrivals = start.cell.arrivals(np.indices(system.lattice.size).reshape(3, -1).T).T
            filled = np.add.outer(np.arange(classes) * self.height, folded.matrix[:, rows].argmax(axis=0))
            places = np.where(
                arrivals[copies] == copies[:, None, None], filled[..., None, None], self.length - 1
            )
            self.places = places.reshape(-1, len(rows), system.lattice.cells).astype(np.int32)


def row_in_table(places: Ints, arriving: Int, leaving: Int, cell: Int) -> Int:
    """Look a line up in `Compaction.places`, inside a kernel."""
    row = Variable(arriving)
    with when(places.length > 1):
        row.value = places[arriving, leaving, cell]
    return row.value
