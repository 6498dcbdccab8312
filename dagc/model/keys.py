"""The keys of a model: where each belongs, and how a change replaces its rivals."""

import numbers
import os
import re
from collections.abc import Mapping, Sequence

import numpy as np

from dagc.arguments.scalars import suggestion
from dagc.errors import DagcError
from dagc.model.schema.lattice import LatticeSection
from dagc.model.schema.measure import MeasureSection
from dagc.model.schema.physics import PhysicsSection
from dagc.model.schema.run import RunSection
from dagc.model.schema.shift import ShiftSection

Data = dict[str, dict[str, object]]
"""Values by section and key, not yet checked."""

KEYS = {
    "lattice": list(LatticeSection.model_fields),
    "model": [*PhysicsSection.model_fields, "temperature", "kelvin"],
    "shift": list(ShiftSection.model_fields),
    "measure": list(MeasureSection.model_fields),
    "run": list(RunSection.model_fields),
}
_TEMPERATURES = {"beta", "temperature", "kelvin"}
_FILLINGS = {"mu", "density", "electrons"}
_RIVALS = ({"seconds", "samples"}, _TEMPERATURES, _FILLINGS)
ENSEMBLE_KEYS = _TEMPERATURES | _FILLINGS
"""The keys that choose a state, and leave the Hamiltonian as it is."""
TEMPERATURE = "for the temperature write 'temperature', and for the hopping 't'"


def other_codes_key(name: str) -> str | None:
    """What to say of a key by which other codes name Kanamori's U', or None for any other name."""
    if not re.fullmatch(r"u[_ ]?('|\u2032|\u2019|p|prime|2|inter)", name.strip().lower()):
        return None
    return (
        f"{name.strip()} is no key: model.shells and model.J give Kanamori's U' = U - 2 J. For another U', "
        "list each pair of orbitals in model.interactions, with U' as its V"
    )


def home(key: str, sections: Sequence[str]) -> str:
    """The section that a keyword argument belongs to, which must be among ``sections``."""
    for section, keys in KEYS.items():
        if key in keys and section in sections:
            return section
        if key in keys:
            taker = "dagc.sample" if section == "run" else "dagc.Model, or to its replace"
            raise DagcError(f"{key} is a key of [{section}]; give it to {taker}")
    if key == "T":
        raise DagcError(f"unknown key 'T'; {TEMPERATURE}")
    if reason := other_codes_key(key):
        raise DagcError(reason)
    known = [name for section in sections for name in KEYS[section]]
    raise DagcError(f"unknown key {key!r}{suggestion(key, known)}; the keys are {', '.join(known)}")


def put(data: Data, section: str, key: str, value: object) -> None:
    """Set one key, and remove its rival, as ``beta`` is that of ``temperature``. None removes the key."""
    entries = data.setdefault(section, {})
    for rival in next((pair for pair in _RIVALS if key in pair and value is not None), {key}):
        entries.pop(rival, None)
    if value is not None:
        entries[key] = value
    if not entries:  # an empty [measure] asks for something
        del data[section]


def plain(value: object) -> object:
    """Turn NumPy's types, tuples and paths into the lists, numbers and text that TOML would give."""
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return value


def changed(data: Data, keys: Mapping[str, object], sections: Sequence[str]) -> Data:
    """Put keyword arguments into their sections of ``data``, and return it."""
    for rivals in _RIVALS:
        if len(given := sorted(key for key in rivals if keys.get(key) is not None)) > 1:
            raise DagcError(f"{given[0]} and {given[1]} are both given; keep one of them")
    for key, value in keys.items():
        put(data, home(key, sections), key, plain(value))
    return data
