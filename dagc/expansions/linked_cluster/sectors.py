"""The sectors of all clusters of one size, and which of them symmetry makes the images of others."""

import enum
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.expansions.linked_cluster import irreps
from dagc.expansions.linked_cluster.bases import Basis, OccupationBasis, Sector


class Conserved(enum.Enum):
    """What tells the sectors apart."""

    MULTIPLETS = "the representation of SU(N_f)"
    FLAVORS = "the particles of each flavor"
    PARTICLES = "the particles of all flavors together"


class Mirror(enum.Enum):
    """The symmetry of a cluster by which one block's levels also stand for those of other sectors."""

    NONE = "none"
    PARTICLE_HOLE = "particle-hole symmetry"
    PSEUDOSPIN = "the pseudospin of two flavors"


class Images(NamedTuple):
    """What each block stands for. A block has the number of the sector in which it is diagonalised."""

    levels: Floats  # of each block; 0 where none is needed
    blocks: Integers  # these two have an item for each image
    sectors: Integers


class Sectors:
    """The sectors of so many sites."""

    def __init__(self, sites: int, flavors: int, conserved: Conserved) -> None:
        self.sites = sites
        self._flavors = flavors
        self._conserved = conserved
        if conserved is Conserved.MULTIPLETS:
            self.labels = irreps.diagrams(sites, flavors)
            dimensions = list(map(irreps.dimension, self.labels))
        else:
            groups = flavors if conserved is Conserved.FLAVORS else 1
            modes = sites * flavors // groups
            self.labels = list(itertools.product(range(modes + 1), repeat=groups))
            dimensions = [math.prod(math.comb(modes, count) for count in label) for label in self.labels]
        self.dimensions = np.array(dimensions, float)
        self.particles = np.sum(self.labels, axis=1)
        self.images = functools.cache(self._images)

    @staticmethod
    def count(sites: int, flavors: int, conserved: Conserved) -> int:
        """How many there would be."""
        if conserved is Conserved.MULTIPLETS:
            return math.comb(sites + flavors, sites)
        return (sites + 1) ** flavors if conserved is Conserved.FLAVORS else sites * flavors + 1

    def basis(self, number: int) -> Basis:
        """The states of one sector."""
        if self._conserved is Conserved.MULTIPLETS:
            return irreps.IrrepBasis(self._flavors, self.labels[number])
        return OccupationBasis(self.sites, self._flavors, self.labels[number])

    def _stood_for(self, label: Sector, mirror: Mirror) -> list[Sector]:
        if mirror is Mirror.NONE:
            return [label]
        if mirror is Mirror.PARTICLE_HOLE:
            of_holes = tuple(self._flavors - row for row in reversed(label))
            return sorted({label, of_holes}) if (sum(label), label) <= (sum(of_holes), of_holes) else []
        doubles, singles, holes = (label.count(row) for row in (2, 1, 0))
        return [
            (2,) * (doubles + k) + (1,) * singles + (0,) * (holes - k) for k in range(holes - doubles + 1)
        ]

    def _images(self, mirror: Mirror) -> Images:
        numbers = {label: number for number, label in enumerate(self.labels)}
        pairs = [(numbers[x], numbers[image]) for x in self.labels for image in self._stood_for(x, mirror)]
        blocks, sectors = np.transpose(pairs)
        levels = self.dimensions * np.isin(np.arange(len(self.labels)), blocks)
        for block in np.flatnonzero(levels) if mirror is Mirror.PSEUDOSPIN else ():
            if (label := self.labels[block])[0] == 2:  # the other states have one pair fewer, and one added
                levels[block] -= self.dimensions[numbers[(*label[1:], 0)]]
        return Images(levels, blocks, sectors)

    @functools.cached_property
    def _characters(self) -> irreps.Characters:
        return irreps.Characters(self.labels, self._flavors)

    def weights(self, log_fugacities: Floats) -> tuple[Floats, Array]:
        """The logarithm of the factor that the chemical potentials give each sector's levels, and its
        particles as ``[sector, flavor]``. Where flavours mix, only their mean fugacity acts here."""
        if self._conserved is Conserved.MULTIPLETS:
            return self._characters(log_fugacities)
        groups = len(self.labels[0])
        particles = np.repeat(self.labels, self._flavors // groups, axis=1) * groups / self._flavors
        return particles @ log_fugacities, particles


sectors_of = functools.lru_cache(64)(Sectors)
"""The sectors for these arguments, which are made only once."""
