"""The files of Wannier90, as that program and others write them, or as people edit them."""

import dataclasses
import os
import re
from pathlib import Path

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.model.flavors import of_each_flavor
from dagc.model.hoppings import FileHoppings
from dagc.model.wannier.hamiltonian import read_hamiltonian
from dagc.model.wannier.win import read_win
from dagc.model.wannier.wsvec import with_images


def beside(path: PathLike, ending: str) -> Path | None:
    """The file with the same seed name and this ending, in any letter case, if there is one."""
    folder, name = os.path.split(os.fspath(path))
    if not (seed := re.fullmatch(r"(?i)(.*)_(hr|tb)\.dat", name)):
        return None
    try:
        names = sorted(
            entry for entry in os.listdir(folder or ".") if entry.lower() == (seed[1] + ending).lower()
        )
    except OSError:
        names = [seed[1] + ending]
    exact = [entry for entry in names if entry.startswith(seed[1])]
    return next((file for entry in exact or names if (file := Path(folder, entry)).is_file()), None)


def _by_flavor(paths: list[str], wsvec: bool | None) -> FileHoppings:
    """The hoppings between spin-orbitals, from a file for each flavour."""
    each = [read_wannier(path, wsvec) for path in paths]
    if len({part.orbitals for part in each}) > 1:
        counts = ", ".join(f"{path} has {part.orbitals}" for path, part in zip(paths, each))
        raise DagcError(f"the files of lattice.file must have the same orbitals, but {counts}")
    whole = of_each_flavor(each)
    doubts = [f"{Path(path).name} {part.doubt}" for path, part in zip(paths, each) if part.doubt]
    return FileHoppings(
        whole.steps,
        whole.blocks,
        vectors=next((part.vectors for part in each if part.vectors is not None), None),
        wsvec=" and ".join(part.wsvec for part in each if part.wsvec) or None,
        doubt=". And ".join(doubts) or None,
    )


def read_wannier(path: PathLike | list[str], wsvec: bool | None = None) -> FileHoppings:
    """Read a ``_hr.dat`` or a ``_tb.dat``, with what lies beside it; or a list with one for each flavour.

    A ``_wsvec.dat`` is used if there is one. ``wsvec`` may demand it, or turn it off.
    """
    if isinstance(path, list):
        return _by_flavor(path, wsvec)
    hoppings = read_hamiltonian(path)
    images = None if wsvec is False else beside(path, "_wsvec.dat")
    if images:
        hoppings = with_images(hoppings, images, Path(path).name)
    elif wsvec:
        raise DagcError(f"lattice.wsvec is true, but no _wsvec.dat of the same seed name lies beside {path}")
    if win := beside(path, ".win"):
        vectors, spinors = read_win(win)
        hoppings = dataclasses.replace(
            hoppings, vectors=vectors if hoppings.vectors is None else hoppings.vectors, has_spinors=spinors
        )
    return hoppings
