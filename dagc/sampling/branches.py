"""The density of a branch: where and when a vertex lies, given the one that it hangs on.

At least two lines cross any cut of a vacuum diagram, so the table starts as G(r,t)^2 + G(r,-t)^2.
A warm-up then rescales a few dozen groups of its bins, by distance in bonds and in time.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Floats, Indices, Numbers
from dagc.hubbard.grid import Grid, make_grid
from dagc.hubbard.propagators import exact_at
from dagc.hubbard.system import System

TIME_BINS, _TIME_GROUPS = 32, 8
_SHELLS = (1, 2, 3, 4, 6, 9, 14)  # the first distance of each but the innermost
_SMOOTHING = 0.2  # towards a group's mean: G has zeros where the integrand has none
_SLOW_TAIL, _FLAT_TAIL = 0.02, 0.001
GROUPS = (len(_SHELLS) + 1) * _TIME_GROUPS


class Table(NamedTuple, Generic[Indices, Numbers]):
    density: Numbers  # [parent's orbital, child's orbital, cell, time bin], per unit time
    cumulative: Grid[
        Indices, Numbers
    ]  # the probabilities of all bins in that order; each parent's add up to 1
    group: Indices  # of each bin
    steps: Indices  # for each child's orbital and cell, the site's four numbers
    time: Grid[Indices, Numbers]
    size: Indices


class Branches:
    def __init__(self, system: System, check: Callable[[], None] = lambda: None) -> None:
        # Bins are narrowest at the ends, where G varies fastest, and the more so the colder it is.
        stretch = np.log1p(system.beta * system.largest_energy() / 4 + 0.1)
        half = np.expm1(np.linspace(0, stretch, TIME_BINS // 2 + 1)) / np.expm1(stretch) * system.beta / 2
        self._edges = np.concatenate([half, system.beta - half[-2::-1]])
        self._size, self._widths = np.array(system.lattice.size), np.diff(self._edges)

        middles = self._edges[:-1] + self._widths / 2
        squared = np.sum(
            [exact_at(system, f, middles)[..., 0] ** 2 for f in system.kinds()[0]], axis=0
        ).swapaxes(0, 1)
        distance = system.lattice.distances().swapaxes(0, 1)
        if system.types > 1:
            squared, distance = squared.sum((0, 1), keepdims=True), distance.min((0, 1), keepdims=True)
        # G is a symmetric matrix in space, so the line back differs only in its time.
        start = squared + squared[..., ::-1]
        self._steps = np.ascontiguousarray(
            np.roll(np.indices((len(start), *self._size), np.int32).reshape(4, -1).T, -1, axis=1)
        )
        self._volume = np.isfinite(distance)[..., None] * self._widths
        from_end = np.minimum(np.arange(TIME_BINS), np.arange(TIME_BINS)[::-1])
        shell = np.searchsorted(_SHELLS, distance, side="right")
        self._group = np.ascontiguousarray(
            shell[..., None] * _TIME_GROUPS + from_end * 2 * _TIME_GROUPS // TIME_BINS, np.int32
        )
        mean = self._by_group(start * self._volume) / np.maximum(self._by_group(self._volume), 1e-300)
        self._start = (1 - _SMOOTHING) * start + _SMOOTHING * mean[self._group] + 1e-300

    def _by_group(self, values: Floats) -> Floats:
        return np.bincount(self._group.ravel(), values.ravel(), GROUPS).astype(float)

    def _probabilities(self, scales: Floats) -> Floats:
        def normalised(density: Floats | float) -> Floats:
            mass = density * self._volume
            return mass / mass.sum(axis=(1, 2, 3), keepdims=True)

        shaped = self._start * scales[self._group]
        tails = _SLOW_TAIL * normalised(np.sqrt(shaped)) + _FLAT_TAIL * normalised(1.0)
        return (1 - _SLOW_TAIL - _FLAT_TAIL) * normalised(shaped) + tails

    def shares(self, scales: Floats) -> Floats:
        """The probability that a branch falls in each group."""
        return self._by_group(self._probabilities(scales)) / len(self._volume)

    def table(self, scales: Floats) -> Table:
        mass = self._probabilities(scales)
        sums = np.cumsum(mass.reshape(len(mass), -1), axis=1)
        cumulative = np.append(0, sums / sums[:, -1:] + np.arange(len(mass))[:, None])
        density = np.ascontiguousarray(mass / self._widths)
        return Table(
            density,
            make_grid(cumulative),
            self._group.ravel(),
            self._steps,
            make_grid(self._edges),
            self._size,
        )
