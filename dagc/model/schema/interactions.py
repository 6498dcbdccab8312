"""The keys of ``[model]`` that join two sites, and the entries that they stand for."""

import hashlib
import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.hoppings import in_space
from dagc.model.interactions import Entry
from dagc.model.named_lattices import CELLS
from dagc.model.schema.lattice import check_ends
from dagc.model.schema.types import Energy, Section, Step, Whole

MAX_FLAVORS = 64
_WANNIER_NOISE = 0.02  # of the strongest hopping: Wannier functions keep a symmetry only so well
MAX_TERMS = 2**18  # the entries, times the square of the number of flavours


class InteractionEntry(Section):
    """One entry of ``model.interactions``."""

    start: Whole
    end: Whole
    step: list[Step]
    V: Energy = 0.0
    J: Energy = 0.0
    pair: Energy = 0.0


class InteractionKeys(Section):
    """The keys of ``[model]`` that make up the interaction."""

    flavors: Annotated[Whole, Field(ge=1, le=MAX_FLAVORS)] = 2
    U: Energy | list[Energy]
    V: Energy | None = None
    J: Energy | None = None
    shells: list[list[Whole]] | None = None
    interactions: list[InteractionEntry] | None = None

    def _between_neighbours(self, lattice: Crystal) -> Iterator[tuple[str, Entry]]:
        if self.V is not None and lattice.kind not in CELLS:
            raise DagcError(
                f"model.V applies only to the named lattices; for {lattice.kind}, list the pairs of sites in "
                "model.interactions"
            )
        for start, end, step, *_ in CELLS[lattice.kind].bonds if self.V else ():
            yield f"model.V along {list(step)}", Entry(start, end, in_space(step), self.V or 0.0)

    def _kanamori(self, orbitals: int) -> Iterator[tuple[str, Entry]]:
        if self.J is not None and not self.shells:
            raise DagcError(
                "model.J is Hund's coupling within a shell; name the orbitals of each in model.shells, "
                "such as [[0, 1, 2]]"
            )
        couplings = np.zeros(orbitals) + self.U
        hund = self.J or 0.0
        seen = set[int]()
        for number, shell in enumerate(self.shells or (), 1):
            name = f"shell {number} of model.shells, {shell!s:.100},"
            if len(shell) < 2 or not all(0 <= orbital < orbitals for orbital in shell):
                raise DagcError(f"{name} needs two or more of the cell's {orbitals} orbitals, counted from 0")
            if len(seen | set(shell)) < len(seen) + len(shell):
                raise DagcError(f"{name} has an orbital that is listed before; each belongs to one shell")
            if np.ptp(couplings[shell]):
                raise DagcError(f"{name} needs one U on all its orbitals, or else model.interactions")
            seen |= set(shell)
            for start, end in itertools.combinations(sorted(shell), 2):
                yield name, Entry(start, end, (0, 0, 0), float(couplings[start] - 2 * hund), hund, hund)

    def _listed(self, lattice: Crystal) -> Iterator[tuple[str, Entry]]:
        seen: dict[tuple[int, int, tuple[int, ...]], str] = {}
        for number, entry in enumerate(self.interactions or (), 1):
            start, end, step = key = entry.start, entry.end, tuple(entry.step)
            name = f"entry {number} of model.interactions, from {start} to {end} with step {entry.step},"
            check_ends(name, key, lattice.hoppings.orbitals, len(lattice.size))
            if start == end and not any(step):
                raise DagcError(f"{name} joins a site to itself; the interaction on one site is model.U")
            if key in seen:
                raise DagcError(f"{name} {seen[key]}; list each pair of sites once")
            seen[key] = f"repeats entry {number}"
            seen[end, start, tuple(-x for x in step)] = f"is entry {number} backwards, which is implied"
            yield name, Entry(start, end, in_space(step), entry.V, entry.J, entry.pair)

    def named_entries(self, lattice: Crystal) -> list[tuple[str, Entry]]:
        """All entries, each with its name in messages. One that the lattice cannot hold is refused."""
        shells = self._kanamori(lattice.hoppings.orbitals)
        entries = [*self._between_neighbours(lattice), *shells, *self._listed(lattice)]
        if len(entries) * self.flavors**2 > MAX_TERMS:
            raise DagcError(
                f"{len(entries):,} interactions between sites, with {self.flavors} flavors, make "
                f"{len(entries) * self.flavors**2:,} terms, and the limit is {MAX_TERMS:,}"
            )
        for name, (start, end, step, *_) in entries:
            if start == end and not any(x % side for x, side in zip(step, lattice.size)):
                raise DagcError(
                    f"{name} wraps onto its own site, as lattice.size is {lattice.size}; take a longer side"
                )
        return entries

    def warnings(self, lattice: Crystal) -> list[str]:
        """A warning of each shell whose orbitals seem to be complex harmonics.

        Between real orbitals, a crystal field is real and spin-orbit coupling has no diagonal.
        """
        if not (self.J and self.shells):
            return []
        hoppings = lattice.flavored or lattice.hoppings
        flavors = hoppings.orbitals // lattice.hoppings.orbitals
        local = hoppings.blocks[~hoppings.steps.any(axis=1)].sum(axis=0)
        by_flavor = np.einsum("afbf->fab", local.reshape(-1, flavors, len(local) // flavors, flavors))
        slack = _WANNIER_NOISE * lattice.hoppings.strongest
        warnings = []
        for number, shell in enumerate(self.shells, 1):
            block = by_flavor[:, shell][:, :, shell]
            splittings = (block[0] - block[-1]).diagonal().real
            if max(np.abs(block.mean(axis=0).imag).max(), min(splittings.max(), -splittings.min())) > slack:
                warnings.append(
                    f"the orbitals of shell {number} seem to be complex harmonics, by their on-site "
                    "Hamiltonian, but the pair hopping of model.shells is that of real orbitals; rotate "
                    "them to real ones, or write the interaction in model.interactions"
                )
        return warnings

    def interaction_parameters(self, lattice: Crystal) -> dict[str, object]:
        """What a run records of the interactions between sites: V, J, and a digest of the rest."""
        listed = sorted(
            (*min((start, end, step), (end, start, tuple(-x for x in step))), *(x + 0.0 for x in strengths))
            for _, (start, end, step, *strengths) in self._listed(lattice)
        )
        shells = sorted(map(sorted, self.shells or ()))
        digest = (listed or shells) and hashlib.sha256(repr((listed, shells)).encode()).hexdigest()[:16]
        return {key: x for key, x in {"V": self.V, "J": self.J, "interactions": digest}.items() if x}
