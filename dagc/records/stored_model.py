"""The model of a run, which needs none of the files that it was first read from.

Its modules are imported on demand, since they load pydantic.
"""

from typing import TYPE_CHECKING

import numpy as np

from dagc.arrays import Floats
from dagc.catalog import CLUSTERS
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.model.hoppings import FileHoppings
from dagc.model.momenta import legs
from dagc.model.named_lattices import CELLS
from dagc.model.problem import Problem
from dagc.model.symmetry import half_filling_mu
from dagc.records.packing import unpacked
from dagc.records.record import Record

if TYPE_CHECKING:
    from dagc.model.schema.sections import Sections


def stored_hoppings(run: Record, name: PathLike) -> FileHoppings | None:
    """The hoppings of a Wannier90 file that a run holds, or None if it has none."""
    if "hoppings" not in run:
        return None
    try:
        stored = run["hoppings"]
        steps, blocks = (np.asarray(unpacked(x)) for x in (stored["steps"], stored["blocks"]))
        vectors = np.reshape(stored["vectors"], (3, 3)) + 0.0 if "vectors" in stored else None
        hoppings = FileHoppings(steps, blocks, vectors, stored.get("wsvec"))
        if hoppings.digest == run["hoppings"].get("digest", run["system"]["hoppings"]):
            return hoppings
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise DagcError(f"{name} is a damaged run: its hoppings are not those that it was sampled with")


def stored_sections(run: Record, name: PathLike = "the run") -> "Sections":
    """The model of a run, with the settings that it was sampled with."""
    from dagc.model.modelfile import make_sections

    return make_sections(run["model"], stored_hoppings(run, name), is_new=False)


def as_it_was_sampled(problem: Problem, run: Record) -> Problem:
    """The problem with which a run goes on. One that was sampled without a ``_wsvec.dat`` stays without it,
    unless the model asks for it."""
    from dagc.model.modelfile import make_sections

    read, keys = problem.lattice.in_file, problem.written["lattice"]
    if read is None or not read.wsvec or keys.get("wsvec") or "wsvec" in run.get("hoppings", {"wsvec": ""}):
        return problem
    return make_sections(problem.written | {"lattice": keys | {"wsvec": False}}, is_new=False).problem


def path_of(run: Record) -> list[tuple[int, str]]:
    """The index and the name of each corner, if a run's momenta are a path."""
    path = run["model"].get("measure", {}).get("momenta")
    if not isinstance(path, str) or path == "all":
        return []
    lengths = [
        len(leg) for leg in legs(path, run["system"]["kind"], lattice_vectors(run), run["system"]["size"])
    ]
    return list(zip((np.cumsum(lengths) - 1).tolist(), path.split()))


def lattice_vectors(run: Record) -> Floats | None:
    """The vectors of a run's lattice as rows, if its file or its kind gives them."""
    if (cell := CELLS.get(run["system"]["kind"])) is not None:
        return cell.vectors
    return None if (read := stored_hoppings(run, "the run")) is None else read.vectors


def half_filling_mu_of(run: Record) -> float | None:
    """The chemical potential at which particle-hole symmetry makes a run's model half filled, if it does."""
    problem = stored_sections(run).problem
    is_infinite = run["system"].get("expansion") == CLUSTERS
    return half_filling_mu(problem.as_infinite() if is_infinite else problem.with_size(run["system"]["size"]))


def zero_of_energy(run: Record) -> float:
    """The energy from which a run's levels are measured. A named lattice has no on-site energies."""
    return stored_sections(run).problem.zero if "hoppings" in run["system"] else 0.0
