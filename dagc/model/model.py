"""A Hubbard model as a value in Python."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypedDict, Unpack

import tomli_w
from numpy.typing import ArrayLike

from dagc.arrays.frozen import FrozenDict
from dagc.errors import DagcError
from dagc.files import PathLike, as_path
from dagc.files.access import write_text
from dagc.model.hoppings import Hoppings
from dagc.model.keys import KEYS, changed, home
from dagc.model.modelfile import BOLTZMANN, make_sections, read_sections
from dagc.model.problem import Problem
from dagc.model.schema.sections import Sections
from dagc.model.schema.types import Section
from dagc.model.wannier import read_wannier

_PHYSICS = [section for section in KEYS if section != "run"]


class ModelKeys(TypedDict, total=False):
    """The keyword arguments of a `Model`."""

    size: Sequence[int] | ArrayLike | str
    t: float
    t_prime: float
    orbitals: int
    energies: ArrayLike
    bonds: Sequence[Mapping[str, object]]
    file: PathLike | Sequence[PathLike]
    spinors: str
    wsvec: bool
    flavors: int
    U: ArrayLike
    V: float
    J: float
    shells: Sequence[Sequence[int]]
    interactions: Sequence[Mapping[str, object]]
    mu: ArrayLike
    density: ArrayLike
    electrons: ArrayLike
    beta: float
    temperature: float
    kelvin: float
    alpha: ArrayLike | str
    delta: ArrayLike
    order: str
    gap: float
    pattern: Mapping[str, Sequence[int]]
    cell: ArrayLike
    observables: Sequence[str]
    momenta: ArrayLike | str
    frequencies: int
    distances: ArrayLike


def _frozen(value: object) -> object:
    if isinstance(value, Section):
        return FrozenDict({key: _frozen(item) for key, item in value.model_dump(exclude_none=True).items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


class Model:
    """A Hubbard model: a frozen value, whose keys can be read as attributes.

    Args:
        kind: the lattice: ``chain``, ``square``, ``cubic``, ``triangular``, ``honeycomb``, ``kagome``
            or ``lieb``; ``custom``, with ``bonds``; or ``wannier90``, whose ``file`` is read at once.
        **keys: any key of a model file's ``[lattice]``, ``[model]``, ``[shift]`` and ``[measure]``. It
            takes ``size``, ``U``, ``mu`` or ``density``, and ``beta`` or ``temperature``. NumPy's
            numbers and arrays will do.

    Two models are equal if these keys are, whatever ``[run]`` they were loaded with.
    """

    __slots__ = ("_sections",)
    _sections: Sections

    def __init__(self, kind: str, **keys: Unpack[ModelKeys]) -> None:
        object.__setattr__(self, "_sections", make_sections(changed({}, {"kind": kind, **keys}, _PHYSICS)))

    @classmethod
    def _of(cls, sections: Sections) -> Self:
        model = cls.__new__(cls)
        object.__setattr__(model, "_sections", sections)
        return model

    @property
    def _problem(self) -> Problem:
        return self._sections.problem

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model file. Its ``[run]`` is kept, as the defaults of `dagc.sample`."""
        return cls._of(read_sections(path))

    def replace(self, kind: str | None = None, **keys: Unpack[ModelKeys]) -> Self:
        """A copy with some keys changed. None puts a key back to its default."""
        return self._changed({**keys, **({} if kind is None else {"kind": kind})}, _PHYSICS)

    def _changed(self, keys: Mapping[str, object], sections: Sequence[str]) -> Self:
        known = None if {"file", "wsvec"} & keys.keys() else self._sections.lattice.in_file
        data = changed(self._sections.given(), keys, sections)
        return self._of(make_sections(data, known, is_new=bool({"order", "pattern"} & keys.keys())))

    def save(self, path: PathLike) -> None:
        """Write a model file, which `load` and the command line read. If a Wannier90 file has changed or
        gone since it was read, its hoppings are written out as a ``custom`` lattice."""
        data = self._sections.given()
        lattice = self._sections.lattice
        if lattice.file is not None:
            given = data["lattice"]
            data["lattice"] = lattice.as_custom() | {"size": data["lattice"]["size"]}
            with contextlib.suppress(DagcError, ValueError):  # the latter across the drives of Windows
                if read_wannier(lattice.file, lattice.wsvec) == lattice.in_file:
                    folder = os.path.realpath(os.path.dirname(as_path(path)))
                    names = [os.path.relpath(file, folder) for file in lattice.files]
                    data["lattice"] = given | {"file": names if isinstance(lattice.file, list) else names[0]}
        write_text(path, tomli_w.dumps(data))

    def _keys(self, sections: Mapping[str, Mapping[str, object]]) -> dict[str, object]:
        return {key: value for name in _PHYSICS for key, value in sections.get(name, {}).items()}

    def __getattr__(self, key: str) -> Any:
        if key == "temperature":
            return 1 / self.beta
        if key == "kelvin":
            return 1 / (BOLTZMANN * self.beta)
        if key == "size":  # which may have been written as a word
            return _frozen(self._sections.stored()[home(key, _PHYSICS)].get(key))
        try:
            return _frozen(getattr(getattr(self._sections, home(key, _PHYSICS)), key, None))
        except DagcError:
            raise AttributeError(f"a model has no attribute {key!r}") from None

    if not TYPE_CHECKING:

        def __setattr__(self, key: str, value: object) -> NoReturn:
            raise AttributeError(f"a model is frozen; use model.replace({key}=...)")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(key for section in _PHYSICS for key in KEYS[section])]

    def _identity(self) -> tuple[object, Hoppings]:
        keys = self._sections.stored()
        del keys["run"]
        keys["lattice"].pop("file", None)
        return keys, self._sections.lattice.in_file or self._problem.hoppings

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.kind, self.size, self.U, self.mu, self.beta))

    def __reduce__(self) -> tuple[object, tuple[Sections]]:
        return self._of, (self._sections,)

    def __repr__(self) -> str:
        keys = self._keys(self._sections.given())
        return f"Model({keys.pop('kind')!r}, {', '.join(f'{key}={value!r}' for key, value in keys.items())})"
