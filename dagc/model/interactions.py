"""A model's interaction, as data for the mean field and the integrands to read."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers


class Endpoints(NamedTuple):
    """The orbitals at which lines may end, in the order of the tables, and the relative weight of each."""

    orbitals: Integers
    strengths: Floats


class Entry(NamedTuple):
    """An interaction between the sites ``i = (start, r)`` and ``j = (end, r + step)``, for every cell r.

    It is ``V n_i n_j``, less ``J`` times the exchange of the two sites' flavours, plus ``pair`` times the
    hopping of a pair between them.
    """

    start: int
    end: int
    step: tuple[int, ...]  # three numbers
    V: float = 0.0
    J: float = 0.0
    pair: float = 0.0

    @property
    def strengths(self) -> tuple[float, float, float]:
        """Its three couplings."""
        return self.V, self.J, self.pair


def pairs(density: Array) -> Array:
    """The double occupancy of a free gas on each orbital, from its density ``[flavor, orbital]``."""
    return (np.cumsum(density, axis=0)[:-1] * density[1:]).sum(axis=0)


@dataclasses.dataclass(frozen=True, eq=False)
class OnSite:
    """The Hubbard interaction: ``couplings[orbital]`` for each pair of flavours on one site."""

    couplings: Floats
    flavors: int
    entries: tuple[Entry, ...] = ()
    """The interactions between sites, of which only `BetweenSites` has any."""

    @functools.cached_property
    def strongest(self) -> float:
        """The coupling of the largest size, with its sign."""
        return float(max(self.couplings, key=abs))

    @property
    def vanishes(self) -> bool:
        """Whether it has no effect, so that there are no diagrams."""
        return self.strongest == 0 or self.flavors < 2

    @property
    def is_active(self) -> Array:
        """Whether each orbital takes vertices and shifts. Those that interact do, or all if none does."""
        return (self.couplings != 0) | (self.strongest == 0)

    @functools.cached_property
    def active(self) -> Integers:
        """The orbitals that take vertices and shifts."""
        return np.flatnonzero(self.is_active)

    @property
    def hubbard(self) -> Integers:
        """The orbitals over which the double occupancy is averaged."""
        return self.active

    @property
    def reach(self) -> float:
        """A bound on the potential that a particle can feel from all the others."""
        return abs(self.strongest) * (self.flavors - 1)

    @property
    def attraction(self) -> Floats:
        """The most by which the others can lower a particle's energy on each orbital; negative if they raise
        it."""
        return -self.couplings * (self.flavors - 1)

    @functools.cached_property
    def vertices(self) -> Endpoints:
        """The active orbitals, with their couplings as parts of the strongest."""
        own = self.couplings[self.active]
        return Endpoints(self.active, own / self.strongest if self.strongest else np.ones(len(own)))

    @property
    def everywhere(self) -> Endpoints:
        """All orbitals with equal weights. The active ones come first, so a vertex keeps its index."""
        return Endpoints(np.argsort(~self.is_active, kind="stable"), np.ones(len(self.couplings)))

    def energy(self, density: Array) -> Array:
        """The mean interaction on each orbital, in a free gas with the density ``[flavor, orbital]``."""
        return self.couplings * pairs(density)

    def potential(self, density: Array) -> Array:
        """The Hartree potential ``[flavor, orbital]``, which is the derivative of `energy` by the density."""
        return self.couplings * (density.sum(axis=0) - density)

    def folded(self, shifts: Floats) -> Floats:
        """What to add to the diagonal of g, as ``[flavor, active orbital]``, for a vertex to hold ``-W``."""
        shift = np.ascontiguousarray(-shifts[:, self.active] / self.couplings[self.active])
        return shift.sum(axis=0) / (self.flavors - 1) - shift


class BetweenSites(OnSite):
    """The Hubbard interaction together with some `entries`."""

    @functools.cached_property
    def strongest(self) -> float:
        is_many = self.flavors > 1  # one flavour has no pairs, and its exchange only takes away from V
        own = (entry[3:] if is_many else (entry.V - entry.J,) for entry in self.entries)
        return float(max([*self.couplings * is_many, *(x for each in own for x in each)], key=abs))

    @property
    def vanishes(self) -> bool:
        return self.strongest == 0

    @property
    def is_active(self) -> Array:
        return (self.couplings != 0) | np.isin(range(len(self.couplings)), [one[:2] for one in self.entries])

    @property
    def hubbard(self) -> Integers:
        return np.flatnonzero(self.couplings * (self.flavors > 1))

    def on_each_orbital(self, strengths: Floats) -> Floats:
        """Add up a number for each entry over the entries that end on each orbital."""
        ends = np.array([one[:2] for one in self.entries]).ravel()
        return np.bincount(ends, np.repeat(strengths, 2), len(self.couplings)).astype(float)

    @property
    def attraction(self) -> Floats:
        between = np.array([abs(one.J) + abs(one.pair) - one.V for one in self.entries]).clip(0)
        return super().attraction.clip(0) + self.on_each_orbital(between) * self.flavors

    @property
    def reach(self) -> float:
        between = np.abs([one[3:] for one in self.entries]).sum(axis=1) * self.flavors
        return float((np.abs(self.couplings) * (self.flavors - 1) + self.on_each_orbital(between)).max())


def interaction_of(couplings: Floats, flavors: int, entries: Iterable[Entry]) -> OnSite:
    """The interaction with these couplings on each orbital, and these entries between sites."""
    entries = tuple(entries)
    return (BetweenSites if entries else OnSite)(couplings, flavors, entries)
