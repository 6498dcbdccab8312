"""What orders 0 and 1 of every observable are made of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.reference.propagator import By
from dagc.reference.system import Quantity, ReferenceSystem

_CONTOUR_POINTS = 64
ROUNDING = 1e-11  # of a quadrature in time, or of a difference


class FreeGas(NamedTuple):
    """K(xi) without its interaction, per site. Away from ``xi = 0`` the numbers are complex."""

    xi: complex
    log_z: complex
    energy: complex  # measured from mu, with the shifts
    density: Array  # [flavor, orbital]
    compressibility: complex
    double_occupancy: complex
    interaction_energy: complex
    order: complex  # the mean of the order's O


class FirstOrder(NamedTuple):
    """The mean of ``H_int - W`` per site in K(0), and its derivatives at fixed shifts."""

    perturbation: float
    by_mu: Floats  # [flavor]
    by_beta: float
    by_mu_twice: float  # by a common mu
    by_field: float  # by a field h that adds -h O to the Hamiltonian


class OneBody(NamedTuple):
    """The parts of K(xi) that act on one particle, each as ``[class of sectors, *k, a, b]``."""

    hopping: Array  # as measured from mu
    shift: Array
    residual: Array  # the part of the mean field that the shift does not cancel


def free_gas(system: ReferenceSystem, xi: complex = 0) -> FreeGas:
    """The gas K(xi) without its interaction."""
    hamiltonian = system.hamiltonian
    sites = hamiltonian.modes.orbitals
    spectra = system.spectra_with(-xi * system.shift, is_hermitian=False) if xi else system.spectra
    means = hamiltonian.means(spectra)
    constant = hamiltonian.constant((1 - xi) * system.shift - hamiltonian.chemical(system.mu))
    energy = sum((spectrum.energies * spectrum.filled).sum(axis=-1).mean() for spectrum in spectra)
    pairs = complex(hamiltonian.kinds.by_u @ hamiltonian.vertex_means(means))
    return FreeGas(
        xi=xi,
        log_z=(sum(spectrum.log_z for spectrum in spectra) - system.beta * constant) / sites,
        energy=(energy + constant) / sites,
        density=hamiltonian.channels.densities(means),
        compressibility=system.number @ system.change_of_means(system.lines(By.MU, spectra)) / sites,
        double_occupancy=pairs / max(len(system.interaction.hubbard), 1),
        interaction_energy=hamiltonian.energy(means) / sites,
        order=system.operator @ means / sites,
    )


def perturbation(system: ReferenceSystem) -> float:
    """The mean of ``H_int - W`` per site."""
    hamiltonian = system.hamiltonian
    return float(
        (hamiltonian.energy(system.means) - system.shift @ system.means).real / hamiltonian.modes.orbitals
    )


def grand_potential(system: ReferenceSystem) -> float:
    """The mean of K(1) in K(0) less the temperature times its entropy, per site. The true one is lower."""
    hamiltonian = system.hamiltonian
    constant = hamiltonian.constant(system.shift - hamiltonian.chemical(system.mu))
    free = constant - sum(spectrum.log_z for spectrum in system.spectra) / system.beta
    return perturbation(system) + float(free.real) / hamiltonian.modes.orbitals


def first_order(system: ReferenceSystem) -> FirstOrder:
    """The `perturbation` with its derivatives."""
    hamiltonian, modes = system.hamiltonian, system.hamiltonian.modes

    def through(change: Array) -> float:
        return float((system.residual @ change).real / modes.orbitals)

    def through_lines(quantity: Quantity) -> float:
        return through(system.change_of_means(quantity)) if system.residual.any() else 0.0

    by_mu = list(map(system.change_of_means, system.by_each_mu()))
    sectors = modes.sector(hamiltonian.channels.to) == np.arange(modes.sectors)[:, None]
    curvature = 2 * hamiltonian.energy(np.sum(by_mu, axis=0)).real / modes.orbitals
    return FirstOrder(
        perturbation=perturbation(system),
        by_mu=np.array([through(change * sector) for change in by_mu for sector in sectors]),
        by_beta=through_lines(system.lines(By.BETA)),
        by_mu_twice=through_lines(system.lines(By.MU_TWICE)) + curvature,
        by_field=through_lines(system.by_source(system.operator)) if system.operator.any() else 0.0,
    )


def one_body(system: ReferenceSystem) -> OneBody:
    """The matrices that orders 0 and 1 of the propagator are made of."""
    hamiltonian, first = system.hamiltonian, system.classes[0]
    chemical, shift, residual = (
        np.array([hamiltonian.channels.matrices(operator, sector) for sector in first])
        for operator in (hamiltonian.chemical(system.mu), system.shift, system.residual)
    )
    return OneBody(np.array([hamiltonian.hopping[sector] for sector in first]) - chemical, shift, residual)


def local_means(
    system: ReferenceSystem, pick: Callable[[Array], Array], max_order: int
) -> tuple[Floats, Floats]:
    """The terms of an array that ``pick`` makes of the channels' means, and their errors: to order 1, or with
    no interaction to all."""

    def free(xi: complex) -> Array:
        return pick(system.hamiltonian.means(system.spectra_with(-xi * system.shift, is_hermitian=not xi)))

    if not system.interacting:
        return without_interaction(system, free, max_order)
    terms = np.real([pick(system.means), -pick(system.change_of_means(system.by_source(system.residual)))])
    sizes = np.full(terms[0].shape, np.abs(terms[0]).max())
    return terms, ROUNDING * np.array([sizes, sizes * system.residual.any()])


def series_of_shifts(
    system: ReferenceSystem, function: Callable[[complex], Array], max_order: int
) -> tuple[Floats, Floats]:
    """The Taylor coefficients in xi of a function that is real on the real axis, and bounds on their
    errors.

    They come from Cauchy's formula, and give every order where there is no interaction.
    """
    # Half way to the nearest Matsubara pole or level, and short of where two staggered bands can meet.
    nearest = np.abs(system.levels()).min()
    reach = nearest if system.is_ground_state else np.pi / system.beta
    radius = 0.5 * min(reach / system.largest_shift, 1)
    circle = radius * np.exp(2j * np.pi * np.arange(_CONTOUR_POINTS // 2 + 1) / _CONTOUR_POINTS)
    values = np.array([function(xi) for xi in circle])
    powers = radius ** np.arange(max_order + 1).reshape(-1, *[1] * (values.ndim - 1))
    # An energy is rounded relative to the band's width, and a Fermi factor multiplies that by beta.
    rounding = 1e-15 * (1 + system.memory_time * system.largest_energy()) * np.abs(values).max(axis=0)
    coefficients = np.fft.irfft(values.conj(), axis=0)
    rounding += 3 * np.abs(coefficients[-8:]).max(axis=0)  # these are zero, but for rounding
    return coefficients[: len(powers)] / powers, rounding / powers


def without_interaction(
    system: ReferenceSystem, function: Callable[[complex], Array], max_order: int
) -> tuple[Floats, Floats]:
    """All terms of a real array and their errors, from its value at each xi, if only the shifts perturb."""
    first = function(0).real
    terms, errors = np.zeros((2, max_order + 1, *first.shape))
    if system.largest_shift:
        terms, errors = series_of_shifts(system, function, max_order)
    terms[0] = first
    errors[0] = ROUNDING * np.abs(first).max()
    return terms, errors
