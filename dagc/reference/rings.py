"""The ring diagrams, whose terms have the slow tail that soft modes give a series.

The shift pins an ordered state by a field that vanishes at ``xi = 1``. If the order breaks a continuous
symmetry, its modes then lose their gap, and every series has a branch point there. With ``lambda`` the
eigenvalues of the Hessian's loop at each momentum and frequency, the rings of order n add ``-M(n) / n`` to
the free energy, where ``M(n)`` is the sum of ``lambda^n``. A Goldstone mode has the eigenvalue 1.
"""

import dataclasses
import functools

import numpy as np

from dagc.arrays import Floats
from dagc.model.problem import Problem
from dagc.model.symmetry import dimension
from dagc.native.threads import single_threaded_blas
from dagc.reference.hamiltonian import Hamiltonian
from dagc.reference.hessian import Block, Hessian
from dagc.reference.stability import Stability, resized
from dagc.reference.system import ReferenceSystem
from dagc.series.tail import ORDERS, Rings, is_cluster

_SOFT = 0.9  # the eigenvalue from which on a mode's rings outlast the orders that can be sampled
_EXACT_FREQUENCIES = 24
_NODES_A_STEP = 6  # of the integral over frequencies, for each factor of e
_LAST_MOMENT = 3000  # beyond this order the power law has set in
_SIZE_MARGIN = 1.5  # fitted to the square lattice at U = 2, with sides of 24 and 64
_FIRST_COUNTED = 4  # the lower moments are not those of the soft modes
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


def _moments(hessian: Hessian, blocks: list[Block], gap: float) -> Floats:
    """``M(n)`` per site at the first of the `ORDERS`. The eigenvalues are scaled to a largest one of 1."""
    frequencies, weights = _frequencies(hessian.system, gap)
    each = [hessian.eigenvalues(block, frequencies).reshape(len(frequencies), -1) for block in blocks]
    values = np.hstack(each)
    values *= values.real > 0  # those that the interaction stiffens have no part in the tail
    values /= values.real.max()
    counts = np.repeat([block.weight for block in blocks], [x.shape[1] for x in each])
    shares = np.outer(weights, counts) / (len(hessian.distinct) * hessian.system.lattice.orbitals)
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


def _size_effect(stability: Stability, size: list[int]) -> float:
    """Estimate the part of the higher terms that is due to a lattice's size.

    Such effects fall as ``exp(-side * gap)``, and the true gap may be a third of the mean field's. So they
    are about the square root of those that the mean field has on a lattice with two thirds of the sides.
    """
    system, field = stability.system, stability.field

    def exerted(problem: Problem) -> float:
        hamiltonian = Hamiltonian(problem, is_reduced=True)
        spectra = hamiltonian.spectra([system.shift, hamiltonian.chemical(-system.mu)], system.beta)
        return float(np.vdot(field, hamiltonian.potential(hamiltonian.means(spectra))).real)

    whole = system.hamiltonian.problem.with_size(size)
    sides = [-(-2 * side // 3) for side in size]
    # If no smaller lattice holds the cell, the momenta of one that does not still sample the zone anew.
    smaller = fitting if (fitting := resized(whole, sides)).lattice.size != size else whole.with_size(sides)
    change = exerted(smaller) - exerted(whole)
    return float(_SIZE_MARGIN * np.sqrt(abs(change)) / np.linalg.norm(field))


@functools.lru_cache(1)
@single_threaded_blas()
def rings(stability: Stability) -> Rings | None:
    """The rings of a start. There are none if its solution has no soft modes."""
    system, hessian = stability.system, stability.hessian
    problem, size = system.hamiltonian.problem, stability.size
    sides = dimension(problem)
    if not (sides and stability.is_ordered) or stability.has_turned or stability.largest < _SOFT:
        return None
    if is_cluster(size, problem.lattice.hoppings.orbitals):
        return None
    soft = [block for block, largest in zip(hessian.blocks, hessian.largest) if largest.max() >= _SOFT]
    gap = float(np.abs(stability.field).max())
    moments = _moments(hessian, soft, gap)
    # The moments tend to a power law, until the lowest mode of the finite lattice makes them fall more
    # slowly.
    steepness = -np.gradient(np.log(np.abs(moments) + 1e-300), np.log(ORDERS[: len(moments)]))
    exponent = (sides + problem.is_ground_state) / 2
    last = 6 + int(np.flatnonzero(steepness[6:] >= min(exponent, steepness[6:].max())).max())
    infinite = energy = _continued(moments, last, exponent)
    if not problem.is_ground_state:  # the energy is the derivative of beta times the free energy
        colder = _moments(Hessian(dataclasses.replace(system, beta=_COLDER * system.beta)), soft, gap)
        energy = _continued((_COLDER * colder - moments) / (_COLDER - 1), last, exponent + 0.5)
    finite = _continued(moments, len(moments) - 1, 0.5) if problem.is_ground_state else infinite
    fading = np.maximum(
        (1.0 if stability.has_goldstone_modes else min(stability.largest, 1)) ** ORDERS, 1e-100
    )
    a, b, c = ((fading * shape).tolist() for shape in (infinite, energy, finite))
    return Rings(a, b, c, float(ORDERS[last]), _size_effect(stability, size))


def order_survives(stability: Stability, moments: Rings | None) -> bool:
    """Whether the rings leave some of the order. They take ``sum M(n)`` from the mean of the pinning
    field."""
    if moments is None:
        return True
    return bool(
        (np.gradient(ORDERS) * moments.moments)[_FIRST_COUNTED - 1 :].sum() < stability.pinning_energy
    )
