"""What makes the parts of a problem valid together. Each refusal names its cause."""

import numpy as np

from dagc.catalog import ORDERS, UNRESTRICTED
from dagc.errors import DagcError
from dagc.model.hoppings import MAX_ORBITALS
from dagc.model.named_lattices import CELLS
from dagc.model.orders.base import order_named
from dagc.model.patterns import Colouring
from dagc.model.problem import Problem

MAX_BETA = 1e4  # in the model's units, or in those of its hopping or interaction if that allows more
MAX_ENTRIES = 2**19  # of all arrays together, at one order
MAX_DISTANCES = 1024


def check_problem(problem: Problem) -> None:
    """Refuse a problem whose parts do not fit each other."""
    _check_temperature(problem)
    _check_shift(problem)
    problem.checked()
    _check_densities(problem)
    if problem.run.seconds and problem.run.samples:
        raise DagcError("run.seconds and run.samples are both set; keep one of them")
    if problem.run.algo == "cdet" and problem.run.backend == "cuda":
        raise DagcError('run.algo = "cdet" runs only on the CPU; use run.backend = "cpu", or another algo')
    _check_points(problem)


def _named_observables(problem: Problem) -> list[str]:
    return list(problem.written.get("measure", {}).get("observables", ()))


def _check_temperature(problem: Problem) -> None:
    if problem.is_ground_state:
        named = {"log_z", "entropy", "green", "self_energy"}.intersection(_named_observables(problem))
        if key := "measure.frequencies" if problem.measure.frequencies else min(named, default=None):
            raise DagcError(f"{key} needs a temperature above zero; remove it, or set a low temperature")
    elif problem.beta > (most := MAX_BETA / min(problem.unit, 1)):
        raise DagcError(
            f"model.beta must be at most {most:g}, and the temperature at least {1 / most:g}; "
            f"beta is {problem.beta:g}. For the ground state, set temperature = 0"
        )


def _check_densities(problem: Problem) -> None:
    """Only a flavour that keeps its number can be empty or full, or fill whole bands."""
    if problem.densities is None:
        return
    is_unequal = bool(set(problem.unequal) - {"shift.order"})
    is_frozen = (problem.is_ground_state and is_unequal) or not all(0 < x < 1 for x in problem.densities)
    if is_frozen and (cause := problem.source_of_pairs if problem.is_paired else problem.lattice.flip):
        raise DagcError(
            f"model.density = {problem.densities} needs each flavor to keep its number, since one is empty "
            f"or full, or the temperature is zero; but {cause} changes that. Give model.mu by flavor"
        )


def _check_shift(problem: Problem) -> None:
    kind, size, alpha = problem.lattice.kind, problem.lattice.size, problem.shift.alpha
    if alpha is not None and alpha.ndim == 2:
        for orbital in np.flatnonzero(alpha.any(axis=0) & ~problem.cell_interaction.is_active):
            raise DagcError(f"orbital {orbital} has U = 0, so it takes no shift; set its shift.alpha to 0")
    if problem.shift.order in ("none", UNRESTRICTED) and "order_parameter" in _named_observables(problem):
        raise DagcError('order_parameter needs shift.order, such as "neel"')
    if cell := problem.shift.cell:
        if (sites := cell.copies * problem.lattice.hoppings.orbitals) > MAX_ORBITALS:
            raise DagcError(f"shift.cell has {sites:,} sites, and the limit is {MAX_ORBITALS}")
        if (fitting := cell.next_size(size)) != size:
            raise DagcError(
                f"shift.cell does not tile lattice.size = {size}; the next size that it does is {fitting}"
            )
    if not problem.staggered:
        return
    if kind == "triangular":
        raise DagcError(
            f"a {kind} lattice has no two sublattices to carry a staggered shift; set shift.delta = 0"
        )
    if kind not in CELLS or not CELLS[kind].staggers:
        raise DagcError(
            f"a {kind} lattice takes no shift.delta; give shift.alpha as a table, by flavor and orbital"
        )
    if CELLS[kind].orbitals == 1 and any(side % 2 for side in size):
        raise DagcError(
            f"a staggered shift needs even sides, and lattice.size is {size}; change it, "
            "or set shift.delta = 0"
        )


def _check_points(problem: Problem) -> None:
    """Refuse what cannot be measured on the lattice, or is too much."""
    measure, lattice, size = problem.measure, problem.lattice, problem.lattice.size
    momenta = () if isinstance(measure.momenta, str) else measure.momenta
    for name, points in (("momenta", momenta), ("distances", measure.distances)):
        for point in points:
            if len(point) != len(size):
                raise DagcError(
                    f"measure.{name} has {point}, but each takes {len(size)} "
                    f"{'numbers' if size[1:] else 'number'}, as lattice.size does"
                )
    if len(measure.distances) > MAX_DISTANCES:
        raise DagcError(f"measure.distances may list at most {MAX_DISTANCES:,}")
    for given, nearest in zip(momenta, measure.grid_points(lattice) / size):
        # A third may be written as 0.333.
        if (np.abs(given - nearest) > np.minimum(5e-4, 0.01 / np.array(size))).any():
            raise DagcError(
                f"the momentum {given} is not on the grid of lattice.size = {size}; the nearest is "
                f"{[float(f'{k:z.8g}') for k in nearest]}, in units of the reciprocal vectors"
            )
    if (entries := measure.entries(lattice, lattice.hoppings.orbitals, problem.flavors)) > MAX_ENTRIES:
        raise DagcError(
            f"[measure] asks for {entries:,} entries at each order, and the limit is {MAX_ENTRIES:,}; "
            "take fewer momenta, frequencies or observables"
        )


def check_colours(problem: Problem) -> None:
    """Refuse a pattern that tells no two interacting sites apart, whichever order it is used for."""
    if (pattern := problem.shift.pattern) is None:
        return
    is_active = problem.cell_interaction.is_active
    periods = [
        order_named(name).period(problem.flavors) for name in ORDERS if problem.shift.order in (name, "auto")
    ]
    colours = max(Colouring(pattern, period).count(is_active) for period in periods)
    if colours == 1 and is_active.sum() * np.prod(problem.lattice.size) > 1:
        raise DagcError(
            "shift.pattern gives every site that interacts the same colour, so it has no sublattices; leave "
            "it out for the default, or give steps such as [1, 1] or orbitals such as [0, 1]"
        )
