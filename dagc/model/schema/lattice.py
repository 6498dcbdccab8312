"""The section ``[lattice]``, and the hoppings that it stands for."""

import math
import os
from collections.abc import Container, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from dagc.errors import DagcError
from dagc.model.crystal import Crystal
from dagc.model.flavors import envelope, flavored_bonds, for_every_flavor, interleaved, of_flavored_bonds
from dagc.model.hoppings import (
    MAX_DERIVED,
    MAX_ORBITALS,
    Bond,
    FileHoppings,
    Hoppings,
    check_elements,
    in_space,
)
from dagc.model.named_lattices import CELLS
from dagc.model.schema.types import Energy, Section, Step, Whole, among
from dagc.model.sizes import MAX_CELLS
from dagc.model.wannier import read_wannier
from dagc.model.wannier.spins import hidden_spins

# For each key, the kinds of lattice that take it: in words, and by name.
_TAKERS: dict[str, tuple[str, Container[str]]] = {
    "t": ("the named lattices", CELLS),
    "t_prime": ("the square lattice", ("square",)),
    "energies": ('kind = "custom" and "wannier90"', ("custom", "wannier90")),
    **dict.fromkeys(("file", "spinors", "wsvec"), ('kind = "wannier90"', ("wannier90",))),
    **dict.fromkeys(("orbitals", "bonds"), ('kind = "custom"', ("custom",))),
}


class BondEntry(Section):
    """One entry of ``lattice.bonds``."""

    start: Whole
    end: Whole
    step: list[Step]
    t: Energy
    phase: Energy = 0.0
    flavors: Annotated[list[Annotated[Whole, Field(ge=0)]], Field(min_length=2, max_length=2)] | None = None

    @property
    def bond(self) -> Bond:
        """The bond without its flavours."""
        return Bond(self.start, self.end, tuple(self.step), self.t, self.phase)


def check_ends(name: str, ends: tuple[int, int, tuple[int, ...]], orbitals: int, dimensions: int) -> None:
    """Refuse a start, an end and a step that do not join two sites of such a lattice."""
    if not (0 <= ends[0] < orbitals and 0 <= ends[1] < orbitals):
        raise DagcError(f"{name} names no orbital: lattice.orbitals is {orbitals}, and they count from 0")
    if len(ends[2]) != dimensions:
        raise DagcError(f"{name} needs a step of {dimensions}, one number for each side in lattice.size")


def _check_bonds(entries: list[BondEntry], orbitals: int, dimensions: int) -> None:
    """Bonds are judged as they are written, not as they wrap on a short side."""
    seen: dict[tuple[object, ...], str] = {}
    for number, entry in enumerate(entries, 1):
        (start, end, step, *_) = entry.bond
        flavors = tuple(entry.flavors or ())
        name = f"bond {number} of lattice.bonds, from {start} to {end} with step {list(step)},"
        check_ends(name, (start, end, step), orbitals, dimensions)
        if start == end and not any(step) and not flavors:
            raise DagcError(f"{name} joins an orbital to itself; put its energy in lattice.energies")
        if (key := (start, end, step, flavors)) in seen:
            raise DagcError(f"{name} {seen[key]}; list each bond once")
        seen[end, start, tuple(-x for x in step), flavors[::-1]] = (
            f"is bond {number} backwards, which is implied"
        )
        seen[key] = f"repeats bond {number}"


class LatticeSection(Section):
    """The section ``[lattice]``. If pydantic's context holds the hoppings of its ``file``, that is not
    read.
    """

    kind: Annotated[str, among(lambda: (*CELLS, "custom", "wannier90"))]
    size: list[Annotated[Whole, Field(ge=1)]]
    t: Energy = 1.0
    t_prime: Energy = 0.0
    orbitals: Annotated[Whole, Field(ge=1, le=MAX_ORBITALS)] | None = None
    energies: list[Energy] | None = None
    bonds: list[BondEntry] | None = None
    file: str | Annotated[list[str], Field(min_length=1)] | None = None
    spinors: Literal["interleaved", "blocks", "none"] | None = None
    wsvec: bool | None = None
    _hoppings: Hoppings = PrivateAttr()
    _in_file: FileHoppings | None = PrivateAttr(None)
    _spinors: Hoppings | None = PrivateAttr(None)

    @property
    def hoppings(self) -> Hoppings:
        """The hoppings that the section describes. If they depend on the flavour, these are only their
        `envelope`."""
        return self._hoppings

    @property
    def in_file(self) -> FileHoppings | None:
        """What ``file`` held when it was read."""
        return self._in_file

    @property
    def _has_spinors(self) -> bool:
        return self.spinors in ("interleaved", "blocks")

    @property
    def files(self) -> list[str]:
        """The paths that ``file`` names."""
        return [self.file] if isinstance(self.file, str) else self.file or []

    @property
    def _flavors_in_file(self) -> int:
        """How many rows each orbital has in the hoppings that were read."""
        return 2 if self._has_spinors else len(self.files)

    def warnings(self, flavors: int) -> list[str]:
        """The doubts about a file, for a model with so many flavours."""
        if (read := self.in_file) is None:
            return []
        if isinstance(self.file, list):
            return [read.doubt] if read.doubt else []
        name = os.path.basename(self.file or "")
        spins = flavors > 1 and not self.spinors and hidden_spins(read)
        warnings = [f"{name} {read.doubt}"] if read.doubt else []
        if spins:
            warnings.append(
                f"{name} seems to hold both spins, as {spins[0]}, so every state would be counted twice; set "
                f'lattice.spinors = "{spins[1]}", or "none" if its rows are orbitals'
            )
        return warnings

    def _named_flavors(self) -> Iterator[tuple[str, list[int]]]:
        if self._has_spinors:
            yield "lattice.spinors", [0, 1]
        if isinstance(self.file, list):
            yield "lattice.file", [0, 0]
        for number, entry in enumerate(self.bonds or (), 1):
            if entry.flavors:
                yield f"bond {number} of lattice.bonds", entry.flavors

    @property
    def by_flavor(self) -> str | None:
        """The name of an entry that makes the hopping depend on the flavour, if one does."""
        return next((name for name, _ in self._named_flavors()), None)

    def resolved(self, flavors: int) -> Crystal:
        """The lattice of a model with so many flavours. Hopping that does not fit them is refused."""
        if self._has_spinors and flavors != 2:
            raise DagcError(f"lattice.spinors makes two flavors, but model.flavors is {flavors}; remove it")
        if isinstance(self.file, list) and len(self.file) != flavors:
            raise DagcError(
                f"lattice.file lists {len(self.file)} files, but there are {flavors} flavors; give one file, "
                "or one for each flavor"
            )
        for name, named in self._named_flavors():
            if max(named) >= flavors:
                raise DagcError(
                    f"{name} has flavors = {named}, but model.flavors is {flavors}, and they count from 0"
                )
        if self.by_flavor:
            check_elements(len(self.hoppings.steps), self.hoppings.orbitals * flavors, MAX_DERIVED)
        return Crystal(
            kind=self.kind,
            size=self.size,
            hoppings=self.hoppings,
            flavored=(self._spinors or self._of_flavored_bonds(flavors)) if self.by_flavor else None,
            by_flavor=self.by_flavor,
            flip=next((name for name, (f, g) in self._named_flavors() if f != g), None),
            amplitudes={"t": self.t, "t_prime": self.t_prime} if self.kind in CELLS else {},
            files=self.files,
            in_file=self.in_file,
        )

    def _of_flavored_bonds(self, flavors: int) -> Hoppings:
        bonds = self.bonds or []
        orbitals = self.hoppings.orbitals
        shared = Hoppings.of_bonds(
            (entry.bond for entry in bonds if not entry.flavors), self.hoppings.energies().tolist()
        )
        flavored = [(entry.bond, (entry.flavors[0], entry.flavors[1])) for entry in bonds if entry.flavors]
        return for_every_flavor(shared, flavors) + of_flavored_bonds(flavored, orbitals, flavors)

    @model_validator(mode="after")
    def _find_hoppings(self, info: ValidationInfo) -> Self:
        for key, (takers, kinds) in _TAKERS.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise DagcError(f"lattice.{key} applies only to {takers}; remove it for {self.kind}")
        self._check_size()
        if self.kind in CELLS:
            self._hoppings = CELLS[self.kind].hoppings(self.t, self.t_prime)
        else:
            self._hoppings = self._custom() if self.kind == "custom" else self._from_file(info.context)
        return self

    def _check_size(self) -> None:
        if self.kind in CELLS and len(self.size) != (sides := CELLS[self.kind].dimensions):
            raise DagcError(
                f"lattice.size is {self.size}, but a {self.kind} lattice takes {sides}, such as {[8] * sides}"
            )
        if not 1 <= len(self.size) <= 3:
            raise DagcError(f"lattice.size is {self.size}, but it takes one, two or three sides")
        if math.prod(self.size) > MAX_CELLS:
            raise DagcError(
                f"lattice.size has {math.prod(self.size):,} cells, and the limit is {MAX_CELLS:,}"
            )

    def _custom(self) -> Hoppings:
        orbitals = self.orbitals or 1
        if self.bonds is None:
            raise DagcError("lattice.bonds is missing; `dagc example emery` has a custom lattice")
        _check_bonds(self.bonds, orbitals, len(self.size))
        bonds = [bond.bond for bond in self.bonds]
        if self.by_flavor:
            between_sites = (bond for bond in bonds if bond.start != bond.end or any(bond.step))
            bonds = [bond._replace(t=abs(bond.t), phase=0.0) for bond in between_sites]
        return Hoppings.of_bonds(bonds, self._energies(orbitals, "lattice.orbitals is"))

    def _energies(self, orbitals: int, whose: str) -> list[float]:
        if self.energies is not None and len(self.energies) != orbitals:
            raise DagcError(f"lattice.energies lists {len(self.energies)} values, but {whose} {orbitals}")
        return self.energies or [0.0] * orbitals

    def _from_file(self, known: FileHoppings | None) -> Hoppings:
        if self.file is None:
            raise DagcError("lattice.file is missing: it names the _hr.dat from Wannier90")
        if isinstance(self.file, list) and self._has_spinors:
            raise DagcError("lattice.spinors is for one file with both spins; remove it for a list of files")
        self._in_file = known or read_wannier(self.file, self.wsvec)
        hoppings: Hoppings = self._in_file
        if hoppings.steps[hoppings.blocks.any(axis=(1, 2)), len(self.size) :].any():
            raise DagcError(
                f"lattice.size is {self.size}, but {self.file} has hopping along a further axis; give three "
                "sides, where a side of 1 keeps only zero momentum"
            )
        spins = self._flavors_in_file
        if hoppings.orbitals % spins:
            raise DagcError(
                f"lattice.spinors needs an even number of rows, one for each spin of each orbital, but "
                f"{self.file} has {hoppings.orbitals}"
            )
        hoppings = interleaved(hoppings) if self.spinors == "blocks" else hoppings
        if self.energies is not None:
            energies = self._energies(hoppings.orbitals // spins, f"the orbitals of {self.file} are")
            hoppings += for_every_flavor(Hoppings.of_bonds([], energies), spins)
        self._spinors = hoppings if self.by_flavor else None
        return envelope(hoppings, spins) if self.by_flavor else hoppings

    def as_custom(self) -> dict[str, object]:
        """The lattice of a file, with no need of that file."""

        def written(bond: Bond) -> dict[str, object]:
            return bond._asdict() | {"step": bond.step[: len(self.size)]}

        cell = {"kind": "custom", "size": self.size, "orbitals": self.hoppings.orbitals}
        if self._spinors is None:
            bonds = list(map(written, self.hoppings.bonds()))
            return cell | {"energies": self.hoppings.energies().tolist(), "bonds": bonds}
        energies = self.hoppings.energies()
        spins = self._flavors_in_file
        rest = self._spinors + for_every_flavor(Hoppings.of_bonds([], (-energies).tolist()), spins)
        flavored: dict[tuple[object, tuple[int, int]], Bond] = {}
        if self._has_spinors:  # a flip of no strength keeps the axes of the Green's function as they are
            flavored[(0, 0, in_space([0])), (0, 1)] = Bond(0, 0, in_space([0]), 0.0)
        flavored |= {(bond[:3], flavors): bond for bond, flavors in flavored_bonds(rest, spins)}
        bonds = [written(bond) | {"flavors": flavors} for (_, flavors), bond in flavored.items()]
        return cell | {"energies": energies.tolist(), "bonds": bonds}
