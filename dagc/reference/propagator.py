"""The free propagator of one sector and its derivatives, as functions of time at each momentum."""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers

OfTime = Callable[[Floats], Array]
"""Gives ``[*k, time, a, b]`` for times in [0, beta], whose ends are taken from inside."""
_DEGENERATE = 1e-5  # the distance of two levels, over the temperature, below which they are taken to meet


class Folded(NamedTuple):
    """Some rows, whose copies are added up where a line arrives. Only one of them lies on the lattice of the
    copy that it leaves, so nothing is lost."""

    rows: Integers
    matrix: Floats  # [row of the model's own cell, any row]


Rows = Integers | Folded | None


class By(enum.Enum):
    """The derivatives of a propagator that do not mix its bands. That by beta is at fixed ``tau / beta``."""

    NOTHING = enum.auto()
    MU = enum.auto()
    BETA = enum.auto()
    MU_TWICE = enum.auto()


def in_space(values: Array) -> Array:
    """Transform ``[*k, ...]`` to ``[*cell, ...]``."""
    return np.asarray(scipy.fft.ifftn(values, axes=(0, 1, 2)))


def _product(left: Array, right: Array) -> Array:
    """The product of stacks of matrices. NumPy's is slow for a single band."""
    return left * right if left.shape[-1] == 1 else left @ right


def _two_levels(matrices: Array) -> tuple[Floats, Array]:
    """The eigensystem of Hermitian 2 by 2 matrices, in closed form, which is several times as fast."""
    upper, lower, across = matrices[..., 0, 0].real, matrices[..., 1, 1].real, matrices[..., 1, 0]
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    radius = np.hypot(half, np.abs(across))
    large = np.abs(half) + radius + (radius == 0)
    norm = np.hypot(large, np.abs(across))
    first, second = np.where(half >= 0, [large, across], [across.conj(), large]) / norm
    states = np.stack([-second.conj(), first, first.conj(), second], axis=-1).reshape(matrices.shape)
    return np.stack([middle - radius, middle + radius], axis=-1), states


class Bands:
    """The eigensystem of the matrices ``[*k, a, b]``, which are Hermitian unless xi is complex."""

    def __init__(self, matrices: Array, is_hermitian: bool = True) -> None:
        if matrices.shape[-1] == 1:
            self.energies = matrices[..., 0].real if is_hermitian else matrices[..., 0]
            self.states = np.ones(matrices.shape)
        elif matrices.shape[-1] == 2 and is_hermitian:
            self.energies, self.states = _two_levels(matrices)
        else:
            self.energies, self.states = (np.linalg.eigh if is_hermitian else np.linalg.eig)(matrices)
        self.duals = self.states.conj().swapaxes(-1, -2) if is_hermitian else np.linalg.inv(self.states)
        self._is_hermitian = is_hermitian

    @functools.cached_property
    def weights(self) -> Array:
        """The share of each row in each state, as ``[row, all momenta and bands]``."""
        shares = np.moveaxis(self.states * self.duals.swapaxes(-1, -2), 3, 0)
        return (shares.real if self._is_hermitian else shares).reshape(len(shares), -1)


class Spectrum:
    """Some bands, all moved by one ``level``, at a temperature."""

    def __init__(self, bands: Bands, level: complex, beta: float) -> None:
        self.bands = bands
        self.beta = beta
        self.energies = bands.energies + (level if level.imag else level.real)
        self._is_above = self.energies.real > 0
        self._factors = np.exp(-beta * np.where(self._is_above, self.energies, -self.energies))
        self.filled = np.where(self._is_above, self._factors, 1) / (1 + self._factors)

    @property
    def log_z(self) -> complex:
        """The logarithm of the partition function, for one cell."""
        by_state = np.log1p(self._factors) - self.beta * self.energies * ~self._is_above
        return complex(by_state.mean() * by_state.shape[-1])

    @functools.cached_property
    def densities(self) -> Array:
        """The mean occupation of each row."""
        return self.bands.weights @ self.filled.ravel() / self.filled[..., 0].size

    @functools.cached_property
    def occupations(self) -> Array:
        """``<c+(b) c(a)>`` as ``[*k, a, b]``."""
        return _product(self.bands.states * self.filled[..., None, :], self.bands.duals)

    def of_bands(self, times: Floats, by: By = By.NOTHING) -> Array:
        """The propagator ``g = -<T c c+>`` of each band, or a derivative of it, as ``[*k, time, band]``."""
        energies, filled = self.energies[..., None, :], self.filled[..., None, :]
        elapsed = times[:, None] - self.beta * ~self._is_above[..., None, :]
        g = -np.exp(-energies * elapsed) / (1 + self._factors[..., None, :])
        if by is By.NOTHING:
            return g
        lag = times[:, None] - self.beta * filled
        if by is By.MU_TWICE:
            return g * (lag**2 - self.beta**2 * filled * (1 - filled))
        return g * lag if by is By.MU else g * lag * (energies / -self.beta)

    @staticmethod
    def _between_rows(states: Array, of_bands: OfTime, duals: Array, rows: Rows) -> OfTime:
        if isinstance(rows, Folded):
            states, duals = rows.matrix @ states, duals[..., rows.rows]
        elif rows is not None:
            states, duals = states[..., rows, :], duals[..., rows]

        def at(times: Floats) -> Array:
            weighted = states[..., None, :, :] * of_bands(times)[..., None, :]
            lines = _product(weighted.reshape(*states.shape[:3], -1, states.shape[-1]), duals)
            return lines.reshape(*weighted.shape[:-1], -1)

        return at

    def lines(self, rows: Rows = None, by: By = By.NOTHING) -> OfTime:
        """The propagator between some rows, or between all; or a derivative of it."""
        of_bands = functools.partial(self.of_bands, by=by)
        return self._between_rows(self.bands.states, of_bands, self.bands.duals, rows)

    def by_source(self, source: Array, rows: Rows = None) -> OfTime:
        """Its derivative by h, where ``-h * source`` is added to the matrices.

        Between two bands it is the divided difference of their propagators, or its limit where they meet.
        """
        states, duals = self.bands.states, self.bands.duals
        coupling = _product(_product(duals, source), states)
        gaps = self.energies[..., :, None] - self.energies[..., None, :]
        meet = self.beta * np.abs(gaps) < _DEGENERATE
        apart = coupling * ~meet / np.where(meet, 1, gaps)
        together = coupling * meet / 2

        def of_bands(times: Floats) -> Array:
            return np.concatenate([self.of_bands(times, by) for by in (By.NOTHING, By.MU)] * 2, -1)

        left = [states, states, _product(states, apart), _product(states, together)]
        right = [_product(-apart, duals), _product(together, duals), duals, duals]
        return self._between_rows(np.concatenate(left, -1), of_bands, np.concatenate(right, -2), rows)

    def just_before(self, function: OfTime) -> Array:
        """A propagator at equal times, as ``[*k, a, b]``. Of `lines`, it is the `occupations`."""
        return -function(np.array([self.beta]))[..., 0, :, :]
