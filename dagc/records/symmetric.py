"""A run's series, with the entries that symmetry makes equal averaged, and those that it makes zero at 0."""

import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.catalog import CLUSTERS, OBSERVABLES, UNRESTRICTED
from dagc.model.hoppings import in_space
from dagc.model.problem import Problem
from dagc.model.space_group import Operation, SpaceGroup, space_group
from dagc.records.record import Record
from dagc.records.stored_model import stored_sections
from dagc.series.entries import rows
from dagc.series.terms import Series

_APART = 10.0  # errors, beyond which two entries cannot be equal
_ROUGH = 1e-3  # of an order's largest entry, by which a file's rounded hoppings may part two entries


def _averaged(series: Series, mean: "scipy.sparse.csr_array", is_rounded: bool) -> Series:
    """Apply a matrix to the real numbers of each order. Their noise may be the same, so the errors are only
    averaged. Entries that contradict the symmetry show that it does not hold, and stay as they are."""
    terms, errors = map(rows, series)
    equal, noise = mean @ terms, abs(mean) @ errors
    apart = np.abs(equal - terms)
    sizes = np.abs(terms).max(axis=0)
    if (apart > _APART * (noise + errors) + _ROUGH * sizes + 1e-10 * sizes.max()).any():
        return series
    if is_rounded:
        excess = (apart - 3 * (noise + errors)).clip(0)
        noise = np.hypot(noise, np.where(abs(mean).sum(axis=1)[:, None] > 0, 2 * abs(mean) @ excess, excess))
    like = series.mean
    return Series(*(np.ascontiguousarray(x.T).view(like.dtype).reshape(like.shape) for x in (equal, noise)))


def _mean_of(maps: list[tuple[Integers, Array]], is_complex: bool) -> "scipy.sparse.csr_array":
    """The mean of some maps ``x[k] -> factor[k] * x[source[k]]``, as a matrix on the real numbers. A source
    of -1 is missing."""
    sources, factors = (np.array([x.ravel() for x in part]) for part in zip(*maps))
    is_there = sources >= 0
    places = np.nonzero(is_there)[1], sources[is_there]
    total = scipy.sparse.csr_array((factors[is_there] + 0j, places), shape=(sources.shape[1],) * 2)
    total.data = (total.data / is_there.sum(axis=0).repeat(np.diff(total.indptr))).round(15)
    if not is_complex:
        return scipy.sparse.csr_array(total.real)
    parts = scipy.sparse.kron(total.real, np.eye(2)) + scipy.sparse.kron(total.imag, [[0, -1], [1, 0]])
    return scipy.sparse.csr_array(parts)


class Symmetries:
    """Those of a run's model that its start keeps."""

    def __init__(self, run: Record) -> None:
        self._run = run
        self._system = system = run["system"]
        self._size = np.array(in_space(system["size"], 1))
        self._means: dict[str, scipy.sparse.csr_array | None] = {}
        self._is_of_use = not (
            system.get("expansion") == CLUSTERS
            or system.get("order") == UNRESTRICTED
            or np.any(system.get("delta", 0))
        )

    @functools.cached_property
    def _problem(self) -> Problem:
        return stored_sections(self._run).problem.with_size(self._system["size"])

    def _keeps_the_order(self, operation: Operation) -> bool:
        if not (pattern := self._system.get("pattern")):
            return True
        steps, colours = np.array(in_space(pattern["steps"])), np.array(pattern["orbitals"])
        moves = (
            steps @ operation.matrix - steps,
            colours[operation.orbitals] + operation.offsets @ steps - colours,
        )
        return not (np.concatenate(moves) % math.lcm(2, self._system["flavors"])).any()

    @functools.cached_property
    def _group(self) -> SpaceGroup:
        alpha = self._problem.shift.alpha
        group = space_group(
            self._problem, alpha if alpha is not None and alpha.ndim == 2 else np.zeros((0, 1))
        )
        return group._replace(operations=list(filter(self._keeps_the_order, group.operations)))

    def _alike(self, flavor: int) -> list[int]:
        """The flavours that are equal to one."""
        system = self._system
        if system.get("order", "none") != "none" or self._problem.lattice.by_flavor:
            return [flavor]
        traits = [(system["mu"][f], system["alpha"][f]) for f in range(system["flavors"])]
        return [f for f, trait in enumerate(traits) if trait == traits[flavor]]

    def _finder(self, points: Integers) -> Callable[[Integers], Integers]:
        """A function that gives the index of places on the grid among some points, or -1."""

        def flat(places: Integers) -> Integers:
            return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), tuple(self._size), mode="wrap")

        known, first = np.unique(flat(points), return_index=True)

        def find(places: Integers) -> Integers:
            at = np.searchsorted(known, flat(places)).clip(max=len(known) - 1)
            return np.where(known[at] == flat(places), first[at], -1)

        return find

    def _maps(self, axis: str, points: Floats, has_signs: bool) -> Iterator[tuple[Integers, Array]]:
        """What each operation does to ``[point, a, b]``. Real hoppings are also kept by transposition."""
        is_momentum = axis == "momentum"
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        scale = self._size if is_momentum else 1
        find = self._finder(np.rint(points * scale).astype(int))
        for operation in self._group.operations:
            matrix, orbitals, offsets, signs = operation
            if is_momentum:
                moved, factor = operation.on_momenta(points)
                places = np.rint(moved * scale).astype(int)[:, None, None]
            else:
                places = (points @ matrix.T).astype(int)[:, None, None] + (offsets[:, None] - offsets)
                factor = np.ones(places.shape[:3])
            factor = factor * (np.outer(signs, signs) * self._group.is_joined if has_signs else 1)
            pairs = orbitals[:, None] * len(orbitals) + orbitals
            for way, pair in ((1, pairs), (-1, pairs.T))[: 2 - self._problem.lattice.is_complex]:
                point = find(way * places)
                yield np.where(point < 0, -1, point * pairs.size + pair), factor

    def _mean(self, name: str, like: Array) -> "scipy.sparse.csr_array | None":
        """The matrix that averages one order of an array."""
        axes = OBSERVABLES[name].axes
        if axes == ("orbital",):
            return _mean_of([(x.orbitals, np.ones(len(like))) for x in self._group.operations], False)
        # Where the hopping mixes the flavors, a and b count spin-orbitals, which the operations do not know.
        if "a" not in axes or like.shape[-1] != len(self._group.operations[0].orbitals):
            return None
        axis = "momentum" if "momentum" in axes else "distance"
        is_line = "frequency" in axes
        points = np.array(self._run["axes"][axis], float)
        mean = _mean_of(list(self._maps(axis, points, is_line)), np.iscomplexobj(like))
        if not is_line:
            return mean
        flavors, _, frequencies = like.shape[:3]
        shares = np.array(
            [np.isin(range(flavors), self._alike(f)) / len(self._alike(f)) for f in range(flavors)]
        )
        whole = scipy.sparse.kron(np.kron(shares, np.eye(frequencies)), mean, format="csr")
        # That has the frequencies before the momenta, and the array has them after.
        order = np.arange(2 * like.size).reshape(flavors, frequencies, len(points), -1).swapaxes(1, 2).ravel()
        return scipy.sparse.csr_array(whole)[order][:, order]

    def imposed(self, key: str, among: Mapping[str, Series]) -> dict[str, Series]:
        """The run's series, or their slopes, with the symmetries imposed on that of one key."""
        name = key.split("[")[0]
        return {**among, name: self._of(name, among)} if self._is_of_use and name in among else {**among}

    def _of(self, name: str, among: Mapping[str, Series]) -> Series:
        series = among[name]
        if flavor := re.fullmatch(r"density_(\d+)", name):
            if all(
                np.array_equal(among[f"density_{f}"].mean, series.mean)
                for f in range(self._system["flavors"])
            ):
                return series
            alike = self._alike(int(flavor[1]))
            stacked = Series(*np.stack([among[f"density_{f}"] for f in alike], axis=-1))
            mean = scipy.sparse.csr_array(np.full((len(alike),) * 2, 1 / len(alike)))
            return Series(*(x[:, alike.index(int(flavor[1]))] for x in _averaged(stacked, mean, False)))
        if name not in self._means and series.mean.ndim > 1 and name in OBSERVABLES:
            self._means[name] = self._mean(name, series.mean[0])
        if (matrix := self._means.get(name)) is None:
            return series
        return _averaged(series, matrix, self._problem.lattice.in_file is not None)
