"""A problem's lattice: its cell, with all that hops, and its size."""

import dataclasses

from dagc.arrays import Floats
from dagc.model.flavors import for_every_flavor
from dagc.model.hoppings import FileHoppings, Hoppings
from dagc.model.named_lattices import CELLS
from dagc.model.patterns import Pattern, bipartite_pattern


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Crystal:
    """The lattice in the cell that its user wrote."""

    kind: str
    size: list[int]
    hoppings: Hoppings  # between sites; only an envelope, if they depend on the flavour
    flavored: Hoppings | None  # between spin-orbitals, in that case
    by_flavor: str | None  # the name of an entry that makes them depend on it
    flip: str | None  # the name of an entry whose hopping may change the flavour
    amplitudes: dict[str, float]  # t and t_prime, of a named lattice
    files: list[str]
    in_file: FileHoppings | None  # what those held when they were read

    @property
    def vectors(self) -> Floats | None:
        """The lattice vectors as rows, if the kind or the file gives them."""
        if self.kind in CELLS:
            return CELLS[self.kind].vectors
        return None if self.in_file is None else self.in_file.vectors

    def spin_orbitals(self, flavors: int) -> Hoppings:
        """The hoppings between the spin-orbitals ``orbital * flavors + flavour``."""
        return self.flavored or for_every_flavor(self.hoppings, flavors)

    @property
    def is_complex(self) -> bool:
        """Whether a hopping is complex."""
        return (self.flavored or self.hoppings).is_complex

    @property
    def default_pattern(self) -> Pattern | None:
        """The pattern of a named lattice, or else the two sublattices of the bonds if they have such."""
        if (cell := CELLS.get(self.kind)) is None:
            return bipartite_pattern(self.hoppings, self.size)
        return cell.pattern or bipartite_pattern(cell.hoppings(1.0, 0.0), self.size)
