"""The estimator of densities and their correlations, which are derivatives of ln Z by potentials at extra
points.

A potential at the point x adds ``g(i, x) g(x, j)`` to each line of a configuration. So the gradient of
the connected sum gives the density there. Its change along that same direction, a finite difference,
gives the correlation with any second point. The first point is drawn near a random vertex.
"""

from abc import abstractmethod

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.estimators import Reading
from dagc.montecarlo.proposals import trees
from dagc.montecarlo.proposals.edges import ProposalDensity
from dagc.observables.estimators.base import DiagramEstimator, Some
from dagc.observables.request import Request

STEP = 3e-5  # the largest change of a line
_STATIC, _EQUAL_TIME = "susceptibility", "structure_factor"
_ENTRIES = 1 << 16  # of the lines that are in hand at once


def operators_of(keys: list[str]) -> list[str]:
    """The local operators whose correlators some keys are."""
    return [name for name in ("spin", "charge", "pair") if any(key.startswith(name) for key in keys)]


def _summed_over_space(keys: list[str]) -> list[str]:
    """The kinds of correlator among some keys whose second point may lie anywhere."""
    return [kind for kind in (_STATIC, _EQUAL_TIME) if any(key.endswith(kind) for key in keys)]


def roaming(keys: list[str], order: int) -> int:
    """How many second points are drawn for those. They share the dear gradients."""
    return (2 + order // 2) * len(_summed_over_space(keys))


def joined(some: list[Configurations]) -> Configurations:
    """The points of some batches of configurations together, sample by sample."""
    return Configurations(*(np.concatenate(parts, axis=1) for parts in zip(*some)))


class DensityCorrelator(DiagramEstimator[Some]):
    """Measures the density at one extra point, and its correlation with those at some others."""

    every_orbital = True

    def __init__(
        self,
        diagrams: Some,
        request: Request,
        keys: list[str],
        extra_points: ProposalDensity,
        orbitals: Integers,
    ) -> None:
        """``orbitals`` lists them all, in the order in which a point's fourth number counts them."""
        super().__init__(diagrams, request, keys, extra_points)
        system = self.system
        self._orbitals = orbitals
        size = system.lattice.size
        self._operators = operators_of(keys)
        self._roaming = roaming(keys, self.order)
        kinds = _summed_over_space(keys)
        self._kinds = np.repeat(kinds, self._roaming // max(len(kinds), 1))
        """What each of the second points that are drawn is for."""
        self.uniforms = 3 * (1 + self._roaming)
        steps = self.request.axes.get("distance", np.zeros((0, 3), int))
        steps = np.repeat(
            -np.pad(steps, ((0, 0), (0, 3 - steps.shape[1]))) % size, len(self._orbitals), axis=0
        )
        self._fixed = np.column_stack([steps, np.resize(np.argsort(self._orbitals), len(steps))])
        """The second points of the correlations, by distance and orbital, as seen from the first."""
        pairs = len(self._operators) * len(self._orbitals) ** 2
        places = system.lattice.cells * len(kinds) + len(steps)
        self.histogram = pairs * places + len(self._orbitals) * (1 + 3 * ("site_spin" in keys))

    def _hosts(self, configurations: Configurations) -> Configurations:
        """The points of a configuration near which the extra ones are drawn."""
        return configurations

    @abstractmethod
    def _correlations(
        self,
        configurations: Configurations,
        first: Configurations,
        second: Configurations,
        well_conditioned: Array,
    ) -> tuple[Floats, Floats, list[Array]]:
        """The derivatives of the connected sum: by a common mu; by a potential at the first point, and by a
        field there if the spin is measured, as ``[sample, 1 or 4]``; and for each operator, by it at the
        first point and at each second one."""

    def _second_points(
        self, first: Configurations, hosts: Configurations, uniform: Floats
    ) -> tuple[Configurations, Floats]:
        """The second points with their weights: first those at the fixed distances, and then those that
        are drawn.
        """
        sites = first.sites * [1, 1, 1, 0] + self._fixed
        sites[..., :3] %= self.system.lattice.size
        some = [Configurations(sites.astype(np.int32), first.times.repeat(len(self._fixed), axis=1))]
        weights = [np.ones(some[0].times.shape)]
        for k, kind in enumerate(self._kinds):
            point, density = trees.extra_point(self.extra_points, hosts, uniform[:, k :: self._roaming])
            if kind == _EQUAL_TIME:
                point = point._replace(times=first.times)
                density = trees.density_in_space(self.extra_points, hosts, point.sites[:, 0])
            some.append(point)
            weights.append(1 / ((self._kinds == kind).sum() * density[:, None]))
        return joined(some), np.hstack(weights)

    def _read(
        self, configurations: Configurations, factors: Floats, uniform: Floats, well_conditioned: Array
    ) -> tuple[Array, ...]:
        system = self.system
        hosts = self._hosts(configurations)
        first, density = trees.extra_point(self.extra_points, hosts, uniform[:, :3])
        second, weights = self._second_points(first, joined([hosts, first]), uniform[:, 3:])
        total, at_first, each = self._correlations(configurations, first, second, well_conditioned)
        factors = factors * self.diagrams.couplings(configurations)
        at_first, spins = at_first[:, 0] / density, at_first[:, 1:] * (factors / density)[:, None]
        pairs = np.reshape(each, (len(each), *weights.shape)).swapaxes(0, 1) * weights[:, None]
        ends = first.sites
        starts = second.sites[:, len(self._fixed) :]
        cells = np.ravel_multi_index(tuple((ends - starts).T[:3]), system.lattice.size, mode="wrap").T
        a, b = self._orbitals[ends[:, 0, 3]], self._orbitals[starts[..., 3]]
        # The mean over orbitals is known with no extra point, and so with less noise.
        densities = np.outer(total - at_first, np.full(len(self._orbitals), 1 / len(self._orbitals)))
        densities[np.arange(len(a)), a] += at_first
        return densities * factors[:, None], pairs * (factors / density)[:, None, None], spins, a, b, cells

    def read(
        self, configurations: Configurations, factors: Floats, uniform: Floats, well_conditioned: Array
    ) -> Reading:
        lines = self.system.flavors * self.order * (self.order + len(self._fixed) + self._roaming)
        every = np.arange(len(factors))
        chunks = np.array_split(every, len(every) * lines // _ENTRIES + 1)
        each = (
            self._read(configurations.take(k), factors[k], uniform[k], well_conditioned[k]) for k in chunks
        )
        densities, pairs, spins, *_ = parts = tuple(map(np.concatenate, zip(*each)))
        fixed, roaming = np.split(np.abs(pairs) ** 2, [len(self._fixed)], axis=2)
        squares = fixed.sum(axis=(1, 2)) / max(len(self._fixed), 1) + roaming.sum(axis=1) @ np.where(
            self._kinds == _STATIC, self.system.memory_time**-2.0, 1
        )
        squares += (densities**2).mean(axis=1) * any(key.endswith("density") for key in self.keys)
        squares += (spins**2).sum(axis=1) / len(self._orbitals)
        return Reading(self.system.energy_scale * np.sqrt(squares), parts)

    def _by_momentum(self, sums: Floats) -> Floats:
        """Transform ``[cell, batch, a, b]`` to orbits of momenta, and keep the Hermitian part, as the exact
        result is."""
        in_k = scipy.fft.fftn(sums.reshape(*self.system.lattice.size, -1), axes=(0, 1, 2)).reshape(sums.shape)
        mean = self.request.orbits.mean(in_k).swapaxes(0, 1)
        mean = (mean + mean.conj().swapaxes(-1, -2)) / 2
        return np.stack([mean.real, mean.imag], axis=-1)

    def add_up(self, parts: tuple[Array, ...], batches: Integers, count: int) -> dict[str, Floats]:
        densities, pairs, spins, a, b, cells = parts
        orbitals = len(self._orbitals)

        def histogram(values: Array, shape: tuple[int, ...], *index: Integers) -> Array:
            if np.iscomplexobj(values):
                return histogram(values.real, shape, *index) + 1j * histogram(values.imag, shape, *index)
            flat = np.ravel_multi_index(index, shape).ravel()
            return np.bincount(flat, values.ravel(), int(np.prod(shape))).astype(float).reshape(shape)

        batch = batches[:, None]
        a = a[:, None]
        fixed = len(self._fixed)
        by_orbital = histogram(densities, (count, orbitals), batch, np.arange(orbitals))
        arrays = {"orbital_density": by_orbital @ self.request.folding.T / self.system.copies}
        arrays["site_density"] = by_orbital[:, self.request.site_orbitals]
        if "site_spin" in self.keys:
            by_orbital = histogram(spins, (count, orbitals, 3), batch, a, np.arange(3))
            arrays["site_spin"] = by_orbital[:, self.request.site_orbitals]
        for k, name in enumerate(self._operators):
            if fixed:
                distance, other = np.divmod(np.arange(fixed), orbitals)
                shape = (count, fixed // orbitals, orbitals, orbitals)
                sums = self.request.folded(histogram(pairs[:, k, :fixed], shape, batch, distance, a, other))
                arrays[f"{name}_correlation"] = (
                    np.stack([sums.real, sums.imag], -1) if name == "pair" else sums.real
                )
            for kind in set(self._kinds):
                chosen = self._kinds == kind
                shape = (self.system.lattice.cells, count, orbitals, orbitals)
                sums = histogram(
                    pairs[:, k, fixed:][:, chosen], shape, cells[:, chosen], batch, a, b[:, chosen]
                )
                arrays[f"{name}_{kind}"] = self._by_momentum(self.request.folded(sums))
        return {key: arrays[key][..., None] for key in self.keys}
