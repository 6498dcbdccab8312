"""The ring diagrams, whose terms have the slow tail that spin waves or a phase mode give a series.

The shift pins an ordered state by a field that vanishes at ``xi = 1``. If the order breaks a continuous
symmetry, its spin waves then lose their gap, and every series has a branch point there. With ``lambda`` the
eigenvalues of ``U chi`` at each momentum and frequency, the rings of order n add ``-M(n) / n`` to the free
energy, where ``M(n)`` is the sum of ``lambda^n``. At the Hartree-Fock gap the largest eigenvalue is 1.
"""

import dataclasses

import numpy as np

from dagc.arrays import Floats
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.model.symmetry import dimension
from dagc.reference.bubbles import flavor_flip_rings, pair_rings
from dagc.reference.order_choice import excess_field, self_consistent_gap
from dagc.reference.shifts import mean_field_system, with_period
from dagc.reference.system import ReferenceSystem
from dagc.series.tail import ORDERS, Rings, is_cluster

_LONGEST_SIDE = {1: 256, 2: 36, 3: 12}  # by dimension; larger lattices have the same rings
_EXACT_FREQUENCIES = 24
_NODES_A_STEP = 6  # of the integral over frequencies, for each factor of e
_LAST_MOMENT = 3000  # beyond this order the power law has set in
_SIZE_MARGIN = 1.5  # fitted to the square lattice at U = 2, with sides of 24 and 64
_COLDER = 1.05  # the factor on beta for a derivative


def _frequencies(system: ReferenceSystem, gap: float) -> tuple[Floats, Floats]:
    """Bosonic frequencies from 0 on, with weights for the sum over all of them times the temperature.

    The first ones are Matsubara's, if there is a temperature. An integral stands for the rest. It ends
    where it misses under 1% of the fourth moment, and under 0.1% of the later ones.
    """
    step = 2 * np.pi / system.beta
    count = 0 if system.is_ground_state else _EXACT_FREQUENCIES
    exact = step * np.arange(max(count, 1))
    exact_weights = np.where(exact > 0, 2, count > 0) / system.beta
    unit = 0.02 * gap
    highest = 20 * max(gap, system.energy_scale)
    start, stop = np.arcsinh(np.array([max(count - 0.5, 0) * step, highest]) / unit)
    nodes, weights = np.polynomial.legendre.leggauss(max(round(_NODES_A_STEP * (stop - start)), 1))
    x = start + (stop - start) * (1 + nodes) / 2
    weights = weights * max(stop - start, 0) / 2
    return np.append(exact, unit * np.sinh(x)), np.append(exact_weights, weights * unit * np.cosh(x) / np.pi)


def _moments(system: ReferenceSystem, gap: float) -> Floats:
    """``M(n)`` per site at the first of the `ORDERS`. The eigenvalues are scaled to a largest one of 1."""
    is_paired = system.hamiltonian.problem.is_paired
    frequencies, weights = _frequencies(system, gap)
    each = (pair_rings if is_paired else flavor_flip_rings)(system, frequencies)
    values = np.hstack([np.linalg.eigvals(bubbles).reshape(len(frequencies), -1) for bubbles in each])
    if is_paired:  # the spin's are negative, and have no part in the tail
        values *= values.real > 0
    values /= values.real.max()
    sites = system.lattice.cells * system.lattice.orbitals
    shares = np.broadcast_to(weights[:, None] / sites, values.shape)
    moments = []
    for order in ORDERS[ORDERS <= _LAST_MOMENT]:
        matter = np.abs(values) > 1e-12 ** (1 / order)
        values = values[matter]
        shares = shares[matter]
        moments.append((shares * values**order).sum().real)
    return np.array(moments)


def _continued(moments: Floats, last: int, exponent: float) -> Floats:
    """The moments up to the one with the index ``last``, and a power law from there on."""
    return np.concatenate([moments[:last], moments[last] * (ORDERS[last:] / ORDERS[last]) ** -exponent])


def _resized(problem: Problem, size: list[int]) -> Problem:
    size = problem.order.colouring.next_size(size) if problem.order else size
    return problem.with_size(size)


def _size_effect(problem: Problem, gap: float) -> float:
    """Estimate the part of the higher terms that is due to the lattice's size.

    Such effects fall as ``exp(-side * gap)``, and the true gap may be a third of the mean field's. So they
    are about the square root of those that the mean field has on a lattice with two thirds of the sides.
    """
    smaller = _resized(problem, [-(-2 * side // 3) for side in problem.lattice.size])
    return float(_SIZE_MARGIN * np.sqrt(abs(excess_field(smaller, gap) - excess_field(problem, gap)) / gap))


def rings(problem: Problem) -> Rings | None:
    """The rings of a model with Neel order or pairing, at a fixed mu. There are none if its mean field does
    not order."""
    sides = dimension(problem)
    if not sides or is_cluster(problem.lattice.size, problem.lattice.hoppings.orbitals):
        return None
    whole = problem.replace(measure=Measurement()).with_settings(algo="auto")
    whole = whole if problem.is_paired else whole.with_shift(alpha=None)
    problem = _resized(whole, [min(side, _LONGEST_SIDE[sides]) for side in problem.lattice.size])
    if not (gap := self_consistent_gap(problem)):
        return None
    problem = problem.with_shift(gap=gap)
    system = mean_field_system(problem)
    if problem.is_ground_state:
        distance = np.abs(system.levels()).min()
        system = with_period(system, max(distance, 0.1 * gap))
    moments = _moments(system, gap)
    # The moments tend to a power law, until the lowest mode of the finite lattice makes them fall more
    # slowly.
    steepness = -np.gradient(np.log(np.abs(moments) + 1e-300), np.log(ORDERS[: len(moments)]))
    exponent = (sides + problem.is_ground_state) / 2
    last = 6 + int(np.flatnonzero(steepness[6:] >= min(exponent, steepness[6:].max())).max())
    infinite = energy = _continued(moments, last, exponent)
    if not problem.is_ground_state:  # the energy is the derivative of beta times the free energy
        colder = _moments(dataclasses.replace(system, beta=_COLDER * system.beta), gap)
        energy = _continued((_COLDER * colder - moments) / (_COLDER - 1), last, exponent + 0.5)
    finite = _continued(moments, len(moments) - 1, 0.5) if problem.is_ground_state else infinite
    return Rings(
        infinite.tolist(), energy.tolist(), finite.tolist(), float(ORDERS[last]), _size_effect(whole, gap)
    )
