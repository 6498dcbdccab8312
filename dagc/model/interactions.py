"""A model's interaction, as data for the mean field and the integrands to read."""

import dataclasses
import functools
from collections.abc import Callable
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


@dataclasses.dataclass(frozen=True, eq=False)
class Interaction:
    """``couplings[orbital]`` for each pair of flavours on one site, and some ``entries`` between sites."""

    couplings: Floats
    flavors: int
    entries: tuple[Entry, ...] = ()

    @functools.cached_property
    def strongest(self) -> float:
        """The coupling of the largest size, with its sign."""
        if self.entries and self.flavors == 1:  # it has no pairs, and its exchange only takes away from V
            return float(max((entry.V - entry.J for entry in self.entries), key=abs))
        return float(max([*self.couplings, *(x for entry in self.entries for x in entry.strengths)], key=abs))

    @property
    def vanishes(self) -> bool:
        """Whether it has no effect, so that there are no diagrams."""
        return self.strongest == 0 or (self.flavors < 2 and not self.entries)

    @functools.cached_property
    def is_active(self) -> Array:
        """Whether each orbital takes vertices and shifts. Those that interact do, or all if none does."""
        interacts = (self.couplings != 0) | (self.on_each_orbital(lambda entry: 1) > 0)
        return np.asarray(interacts | ~interacts.any())

    @functools.cached_property
    def active(self) -> Integers:
        """The orbitals that take vertices and shifts."""
        return np.flatnonzero(self.is_active)

    @property
    def hubbard(self) -> Integers:
        """The orbitals over which the double occupancy is averaged."""
        return np.flatnonzero(self.couplings * (self.flavors > 1)) if self.entries else self.active

    def on_each_orbital(self, strength: Callable[[Entry], float]) -> Floats:
        """Add up a number for each entry over the entries that end on each orbital."""
        ends = np.array([(entry.start, entry.end) for entry in self.entries], int).ravel()
        strengths = np.repeat(list(map(strength, self.entries)), 2)
        return np.bincount(ends, strengths, len(self.couplings)).astype(float)

    @functools.cached_property
    def reach(self) -> float:
        """A bound on the potential that a particle can feel from all the others."""
        between = self.on_each_orbital(lambda entry: sum(map(abs, entry.strengths))) * self.flavors
        return float((np.abs(self.couplings) * (self.flavors - 1) + between).max())

    @property
    def attraction(self) -> Floats:
        """The most by which the others can lower a particle's energy on each orbital."""
        between = self.on_each_orbital(lambda entry: max(abs(entry.J) + abs(entry.pair) - entry.V, 0))
        return (-self.couplings * (self.flavors - 1)).clip(0) + between * self.flavors

    @functools.cached_property
    def vertices(self) -> Endpoints:
        """The active orbitals, with their couplings as parts of the strongest."""
        couplings = self.couplings[self.active]
        return Endpoints(
            self.active, couplings / self.strongest if self.strongest else np.ones(len(couplings))
        )

    @property
    def everywhere(self) -> Endpoints:
        """All orbitals with equal weights. The active ones come first, so a vertex keeps its index."""
        return Endpoints(np.argsort(~self.is_active, kind="stable"), np.ones(len(self.couplings)))
