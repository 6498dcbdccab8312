"""The start of the series in 1/N_f: its two exact terms, and the screened interaction.

``w = u / (1 + u chi)`` is ``u`` at one instant, plus a retarded part. That part, the bubble, and
``ln(1 + u chi)`` all have spectra within one window. So each is fitted by a few dozen oscillators, whose
transforms between time and frequency are known.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.errors import DagcError
from dagc.model.problem import Problem
from dagc.reference.low_orders import free_gas
from dagc.reference.propagator import in_space
from dagc.reference.shifts import reference_system
from dagc.reference.system import ReferenceSystem

_STEP, _SIDE = 5e-4, 7e-3  # of the first central differences and of further ones, in units of the temperature
_ROUNDING = np.array(
    [[1e-12, 1e-7, 1e-7, 1e-7], [1e-9, 2e-7, 2e-7, 2e-7], [1e-5] * 4, [3e-5] * 4]
)  # of those
_SPACE = (0, 1, 2)


def saddle(problem: Problem, mu: float, beta: float, u: float) -> ReferenceSystem:
    """The free gas at the shift ``alpha = u n``. That is the Hartree shift of two flavours with ``U = u``."""
    two_flavors = problem.with_couplings(np.array([u]), flavors=2).at_mu(mu).replace(beta=beta)
    return reference_system(two_flavors)


class Oscillators:
    """A basis of functions of ``x = tau / beta``: ``cosh(w (x - 1/2)) / cosh(w / 2)``, for some ``w`` up
    to ``widest``.
    """

    def __init__(self, widest: float) -> None:
        self._w = np.append(
            0,
            2 * np.sinh(np.linspace(0, 1, int(8 * np.arcsinh(widest / 2)) + 8)[1:] * np.arcsinh(widest / 2)),
        )
        self.times = np.sinh(np.linspace(0, np.arcsinh(widest / 2), 3 * len(self._w))) / widest
        counts = np.unique(np.rint(np.sinh(np.linspace(0, np.arcsinh(30 * widest), 8 * len(self._w)))))
        squares = (2 * np.pi * counts[:, None]) ** 2 + self._w**2
        self._in_frequency = np.where(
            squares > 0, 2 * self._w * np.tanh(self._w / 2) / squares.clip(1e-300), 1
        )
        self._weights = 1 + counts  # for the many frequencies that a high one stands for

    def at(self, x: Floats) -> Floats:
        """The value of each oscillator, as ``[..., oscillator]``."""
        x = x[..., None]
        return (np.exp(-self._w * x) + np.exp(self._w * (x - 1))) / (1 + np.exp(-self._w))

    def to_frequency(self, values: Floats) -> Floats:
        """Transform ``[time, point]`` to ``[frequency, point]``, by the integral over x."""
        return self._in_frequency @ np.linalg.lstsq(self.at(self.times), values, rcond=1e-14)[0]

    def fit(self, values: Floats) -> Floats:
        """Fit ``[frequency, point]`` by the oscillators, and return ``[oscillator, point]``."""
        weights = self._weights[:, None]
        return np.linalg.lstsq(weights * self._in_frequency, weights * values, rcond=1e-13)[0]


def _bubble(gas: ReferenceSystem, oscillators: Oscillators) -> Floats:
    """The bubble of one flavour, as ``chi[frequency, momentum]``."""
    there, back = (
        in_space(gas.spectra[0].of_bands(gas.beta * x)[..., 0]).real
        for x in (oscillators.times, 1 - oscillators.times)
    )
    in_time = scipy.fft.fftn(there * back, axes=_SPACE).real
    return gas.beta * oscillators.to_frequency(in_time.reshape(gas.lattice.cells, -1).T)


class _Start(NamedTuple):
    terms: Floats  # f0 and f1
    alpha: float
    particles: float  # beta n, which is the derivative of f0 by mu
    retarded: Floats  # [cell, oscillator]


def _start(gas: ReferenceSystem, oscillators: Oscillators) -> _Start:
    u = gas.interaction.strongest
    beta = gas.beta
    free = free_gas(gas)
    screened = u * _bubble(gas, oscillators)
    n = free.density[0, 0].real
    if (least := 1 + screened.min()) < 1e-3:
        raise DagcError(
            f"1 + u chi falls to {least:.3g} at u = U * flavors = {u:.6g}, so the uniform state is "
            "unstable and has no series in 1/N_f; weaken U, or raise the temperature"
        )
    # At x = 0 every oscillator is 1, and a function is its sum over all frequencies.
    ring = oscillators.fit(np.log1p(screened).mean(axis=1, keepdims=True)).sum()
    in_k = oscillators.fit(-u * screened / (1 + screened) / beta)
    retarded = scipy.fft.ifftn(in_k.T.reshape(*gas.lattice.size, -1), axes=_SPACE).real
    terms = [free.log_z.real / 2 + beta * u * n**2 / 2, beta * u * n / 2 - ring / 2]
    return _Start(np.array(terms), u * n, beta * n, retarded.reshape(gas.lattice.cells, -1))


class Screening:
    """The screened interaction at one chemical potential.

    Each of ``terms``, ``alpha``, ``particles`` and ``retarded`` has a first axis: the value, and its
    derivatives by mu, by beta at fixed ``tau / beta``, and by u.
    """

    def __init__(self, problem: Problem, point: Floats, oscillators: Oscillators) -> None:
        """``point`` is mu, beta and u."""
        self.gas = saddle(problem, *point.tolist())
        self._oscillators = oscillators
        beta = point[1]
        quantities: list[Array] = [np.array([x]) for x in _start(self.gas, oscillators)]
        for step in np.diag(_STEP * np.array([1 / beta, beta, 1 / beta])):
            above, below = (
                _start(saddle(problem, *x.tolist()), oscillators) for x in (point + step, point - step)
            )
            quantities = [
                np.concatenate([x, np.diff(np.array([b, a]), axis=0) / (2 * step.sum())])
                for x, a, b in zip(quantities, above, below)
            ]
        self.terms, self.alpha, self.particles, self.retarded = quantities

    def at(self, cells: Integers, delays: Floats) -> Floats:
        """The retarded interaction, with its derivatives."""
        return np.einsum(
            "q...o,...o->q...", self.retarded[:, cells], self._oscillators.at(delays / self.gas.beta)
        )


class ExactParts:
    """What needs no sampling.

    The exchange of an interaction with itself acts as a shift of mu by ``offset / N_f``. Left in the
    diagrams it makes them hundreds of times noisier. So they are sampled with ``offset / u`` taken off g
    across each instant, which gives the terms f' of that lower mu, and Taylor's theorem restores it:

        f2 = f2' + offset df1/dmu - offset^2 / 2 d2f0/dmu2
        f3 = f3' + offset df2'/dmu + offset^2 / 2 d2f1/dmu2 - offset^3 / 3 d3f0/dmu3

    That holds for any offset. The one chosen leaves the density as it is, to first order.
    """

    def __init__(self, problem: Problem, system: ReferenceSystem) -> None:
        point = np.array(
            [system.mu[0] + problem.zero, system.beta, system.interaction.strongest * system.flavors]
        )
        width = float(np.ptp(system.spectra[0].energies))
        u = abs(point[2])
        # The sum rule bounds the collective mode above the band.
        oscillators = Oscillators(1.05 * system.beta * np.sqrt(width * (width + u)) + 4)
        self.step = _SIDE / system.beta
        self.sides = {
            way: Screening(problem, point + [way * self.step, 0, 0], oscillators) for way in (0, -1, 1)
        }
        middle, below, above = (np.array([side.particles, side.terms[:, 1]]) for side in self.sides.values())
        f0_2, f1_1 = (above - below) / (2 * self.step)
        f0_3, f1_2 = (above + below - 2 * middle) / self.step**2
        d = self.offset = float(np.clip(f1_1[0] / max(f0_2[0], 1e-6 * system.beta**2), -u, u))
        parts = np.array([[d * f1_1, -(d**2) / 2 * f0_2], [d**2 / 2 * f1_2, -(d**3) / 3 * f0_3]])
        self.terms = np.vstack([self.sides[0].terms.T, parts.sum(axis=1)])
        """``[term, quantity]``: f0, f1, and those parts of f2 and f3."""
        sizes = np.vstack([np.abs(self.terms[:2]), np.abs(parts).sum(axis=1)])
        self.errors = _ROUNDING * (sizes + sizes[:, :1] * [0, system.beta, 1 / system.beta, system.beta])
