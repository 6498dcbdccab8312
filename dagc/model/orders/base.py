"""What a kind of order is: its pattern, its operator, and the symmetry that it breaks."""

import pkgutil
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dagc.arrays import Array, Floats, Integers
from dagc.catalog import ORDERS
from dagc.errors import DagcError
from dagc.model.hoppings import MAX_DERIVED, check_elements
from dagc.model.patterns import Colouring, Pattern

if TYPE_CHECKING:
    from dagc.model.problem import Problem

_EXAMPLE = "such as {steps = [1, 1], orbitals = [0]}"


class Order(ABC):
    """The order of one problem, which adds ``-gap * O`` to the shifts.

    One that the problem cannot have is refused when it is made, with what to try.
    """

    favoured_by: ClassVar[int]
    """The sign of the on-site U that brings it about, for which ``auto`` tries it."""
    least_gap: ClassVar[float] = 6.0
    """The gap over the temperature, from which on ``auto`` takes it."""

    def __init__(self, problem: "Problem") -> None:
        self.name = problem.shift.order
        self.flavors = problem.flavors
        self.title = f'shift.order = "{self.name}"'
        self.colouring = Colouring(self.pattern(problem), self.period(self.flavors))
        self.check(problem)

    @property
    def pairs(self) -> bool:
        """Whether it breaks the conservation of particles. Flavour 1 is then written as holes."""
        return ORDERS[self.name].pairs

    @staticmethod
    @abstractmethod
    def period(flavors: int) -> int:
        """The number of colours."""

    @abstractmethod
    def on_sites(self, colours: Integers) -> Floats:
        """The operator O on sites with these colours, as matrices ``[site, flavor, flavor]``."""

    def is_continuous(self, problem: "Problem") -> bool:
        """Whether the symmetry that it breaks is a continuous one."""
        return False

    def pattern(self, problem: "Problem") -> Pattern:
        """The pattern that was given, or else the lattice's."""
        if (pattern := problem.shift.pattern or problem.lattice.default_pattern) is None:
            raise DagcError(
                f"{self.title} has no default pattern on this lattice, whose bonds are not connected and "
                f"bipartite; give shift.pattern, {_EXAMPLE}"
            )
        return pattern

    def check(self, problem: "Problem") -> None:
        """Refuse a pattern that the lattice cannot hold."""
        colouring, lattice = self.colouring, problem.lattice
        count = colouring.count(problem.cell_interaction.is_active)
        if not problem.shift.pattern and count < colouring.period:
            raise DagcError(
                f"{self.title} has {colouring.period} colours, but the default pattern gives only {count} to "
                f"the sites that interact; give shift.pattern, {_EXAMPLE}"
            )
        if (fitting := colouring.next_size(lattice.size)) != lattice.size:
            raise DagcError(
                f"lattice.size = {lattice.size} does not hold the pattern of {self.title}, whose steps "
                f"{list(colouring.pattern.steps)} run through {colouring.period} colours; the next size that "
                f"does is {fitting}"
            )
        check_elements(len(lattice.hoppings.steps), lattice.hoppings.orbitals * colouring.copies, MAX_DERIVED)

    def operator(self, is_active: Array, turn: int = 0) -> Floats:
        """O on the active orbitals of the larger cell. The colours may be moved on by some ``turn``."""
        colours = (self.colouring.colours + turn) % self.colouring.period
        return self.on_sites(colours) * is_active[:, None, None]

    @property
    def tells_flavors_apart(self) -> bool:
        """Whether O weighs the densities of the flavours differently."""
        return bool(np.ptp(np.einsum("aff->af", self.on_sites(self.colouring.colours)), axis=1).any())


def order_named(name: str) -> type[Order]:
    """The class of a kind of order."""
    kind: type[Order] = pkgutil.resolve_name(ORDERS[name].location)
    return kind
