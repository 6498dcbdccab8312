"""Whether a model's tables fit in memory, judged before anything is diagonalised."""

import math

import numpy as np

from dagc.model.problem import Problem
from dagc.native.memory import require_memory
from dagc.reference.time_grid import LANES, TERMS, time_edges

# Bytes for each pair of sites, at the peak. Each matrix of the surrogate adds a third to the proposal's.
_BAND_BYTES, _PROPOSAL_BYTES = 16 * 8, 32 * 100
_FAMILY_BYTES = _PROPOSAL_BYTES * 2**15  # of general vertices, unless each orbital is one family
_ENTRY_BYTES = 600  # of an array's term, when its run is read


def _kinds(problem: Problem) -> int:
    """How many flavours have different spectra, as far as the model tells."""
    if {"shift.order", "model.density"} & set(problem.unequal) or problem.lattice.by_flavor:
        return problem.flavors
    given = (x for x in (problem.mu, problem.shift.alpha, problem.shift.delta) if x is not None)
    return len(np.unique(np.column_stack(list(given)), axis=0))


def _rows(problem: Problem) -> int:
    """The size of the matrices that are diagonalised."""
    return problem.hoppings.orbitals * (
        problem.flavors if problem.source_of_flips or problem.source_of_pairs else 1
    )


def _require(problem: Problem, bytes_a_cell: float) -> float:
    cells = math.prod(problem.lattice.size)
    orbitals = problem.hoppings.orbitals
    rows = _rows(problem)
    # The derivative of a line by a source has four terms for each band.
    bands = _BAND_BYTES * rows**2 * (4 if problem.general_vertex else 1) * _kinds(problem)
    causes = "make lattice.size smaller" + (", or the flavors alike" if _kinds(problem) > 1 else "")
    require_memory(
        cells * (bytes_a_cell + bands),
        f"a lattice of {cells:,} cells and {cells * orbitals:,} sites",
        f"its tables grow as cells x orbitals^2, and only slowly with beta, so {causes}",
    )
    return cells * (bytes_a_cell + bands)


def check_bands(problem: Problem) -> None:
    """Refuse a model whose bands cannot fit."""
    _require(problem, 0)


def check_tables(problem: Problem, every_orbital: bool = False) -> float:
    """Refuse a model whose tables or results cannot fit, and return the bytes of its tables. Lines may end
    at ``every_orbital``, or only at those that interact.
    """
    if problem.measure.keys:
        entries = problem.measure.entries(problem.lattice, problem.hoppings.orbitals, problem.flavors)
        require_memory(
            entries * (problem.run.max_order + 1) * _ENTRY_BYTES,
            f"[measure], with {entries:,} entries at each order,",
            "take fewer momenta, frequencies or observables",
        )
    if problem.interaction.vanishes:
        return 0
    hoppings = problem.hoppings
    kinds = _kinds(problem)
    parts = 1 + problem.is_complex
    middle = problem.mu.mean() - np.mean(hoppings.energies())
    energy = np.abs(hoppings.at(np.eye(4, 3) / 2) - middle * np.eye(hoppings.orbitals)).sum(axis=2).max()
    lines = 8.0 * TERMS * LANES * kinds * parts * (len(time_edges(problem.finite_beta, energy)) - 1)
    ends = hoppings.orbitals if every_orbital else len(problem.interaction.active)
    if problem.general_vertex and (mixed := _rows(problem) // hoppings.orbitals) > 1:
        lines *= mixed**2 / kinds * (mixed + 4) / 4  # each flavour's mu has a lane of its own
    if problem.shift.start:
        lines /= problem.copies  # the tables leave out the pairs that lie on different lattices
    proposals = _PROPOSAL_BYTES * (1 + every_orbital + min(kinds, 3) * parts / 3)
    families = _FAMILY_BYTES / math.prod(problem.lattice.size) if problem.interaction.entries else 0
    return _require(problem, ends**2 * (lines + proposals) + families)
