"""Read a model from TOML, and say in one line what is wrong with it."""

import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pydantic import ValidationError

from dagc.arguments.scalars import one_of, suggestion
from dagc.errors import DagcError
from dagc.files import PathLike, as_path
from dagc.files.text import read_text
from dagc.model.hoppings import FileHoppings
from dagc.model.keys import KEYS, TEMPERATURE, Data, other_codes_key, put
from dagc.model.schema.checks import MAX_BETA, check_colours
from dagc.model.schema.sections import Sections

MAX_BYTES = 1 << 24
BOLTZMANN = 1.380649e-23 / 1.602176634e-19  # in eV for a kelvin, exactly by the definition of the SI
_EXAMPLES = Path(__file__).with_name("examples")
_BY_FLAVOR = "a number, or a list with one for each flavor"
_FORMS = {
    "mu": _BY_FLAVOR,
    "density": _BY_FLAVOR,
    "electrons": _BY_FLAVOR,
    "delta": _BY_FLAVOR,
    "U": "a number, or a list with one for each orbital",
    "alpha": f'"hartree", {_BY_FLAVOR}, or a table by flavor and orbital',
    "file": "the path of a _hr.dat, or a list with one for each flavor",
    "energies": "a list with a number for each orbital",
    "bonds": "a list of tables, such as [{start = 0, end = 0, step = [1, 0], t = 1.0}]",
    "interactions": "a list of tables, such as [{start = 0, end = 1, step = [0, 0], V = 2.8, J = 0.6}]",
    "shells": "a list of lists of orbitals, such as [[0, 1, 2]]",
    "pattern": "a table of two lists of whole numbers, such as {steps = [1, 1], orbitals = [0]}",
    "target": "a table of positive errors, such as {energy = 1e-4}",
    "observables": 'a list of names, such as ["self_energy"]',
    "momenta": '"all", a path such as "G X M G", or a list of lists, such as [[0.5, "1/3"]]',
    "distances": "a list of lists of whole numbers, such as [[0, 0], [1, 0]]",
    "size": 'a list of positive whole numbers, or "auto"',
}
_CAPITALS = {"v": "V", "j": "J"}
# For each list of tables: what one is called, and which keys it takes.
_TABLES = {
    "bonds": ("bond", "a bond has start, end, step and t, and if you wish phase and flavors"),
    "interactions": ("entry", "an entry has start, end and step, and any of V, J and pair"),
}


def examples() -> dict[str, str]:
    """The name and the text of each example."""
    return {
        path.stem: path.read_text("utf-8")
        for path in sorted(_EXAMPLES.glob("*.toml"), key=lambda path: path.stem)
    }


def example(name: str) -> str:
    """The text of the example with this name."""
    return examples()[one_of("example", name, examples())]


def _section(name: str) -> str:
    if name.strip().lower() in KEYS:
        return name.strip().lower()
    if name.strip() == "T":
        raise DagcError(f"the key 'T' is under no section; {TEMPERATURE}")
    homes = [section for section, keys in KEYS.items() if name.lower() in map(str.lower, keys)]
    if homes:
        raise DagcError(f"the key {name!r} belongs under [{homes[0]}]")
    raise DagcError(f"unknown section {name!r}{suggestion(name, KEYS)}; the sections are {', '.join(KEYS)}")


def _key(section: str, name: str) -> str:
    if name.strip() == "T" and section != "lattice":
        raise DagcError(f"unknown key {section}.T; {TEMPERATURE}")
    for home in (section, *KEYS):
        for key in KEYS[home]:
            if key.lower() == name.strip().lower():
                if home != section:
                    also = "; the temperature is 'temperature'" if key == "t" else ""
                    raise DagcError(f"the key {name!r} belongs under [{home}], not [{section}]{also}")
                return key
    if reason := other_codes_key(name):
        raise DagcError(reason)
    hint = suggestion(name, KEYS[section])
    raise DagcError(f"unknown key {section}.{name}{hint}; [{section}] takes {', '.join(KEYS[section])}")


def full_key(name: str) -> str:
    """The proper name of a key that is written as ``section.key`` or alone, in any letter case."""
    section, _, key = name.rpartition(".")
    if not section:
        section = next(
            (home for home, keys in KEYS.items() if key.strip().lower() in map(str.lower, keys)), "model"
        )
    return _key(_section(section), key) if key.strip() != "T" else _key("model", key)


def _lowered(value: object) -> object:
    if isinstance(value, dict):
        lowered = {_lowered(key): _lowered(item) for key, item in value.items()}
        if len(lowered) < len(value):
            raise DagcError(f"a key is given twice, in different letter case, among {', '.join(value)}")
        return lowered
    if isinstance(value, list):
        return [_lowered(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def _value(key: str, value: object) -> object:
    if key == "interactions" and isinstance(entries := _lowered(value), list):
        return [
            {_CAPITALS.get(k, k): x for k, x in entry.items()} if isinstance(entry, dict) else entry
            for entry in entries
        ]
    return value if key == "file" else _lowered(value)


def _tidied(data: Mapping[str, object]) -> Data:
    """The sections with names and words in their own letter case."""
    tidy: Data = {}
    for name, entries in data.items():
        section = _section(name)
        if not isinstance(entries, dict):
            raise DagcError(f"{name} must be a section, written [{section}]")
        tidy.setdefault(section, {})
        for key, value in entries.items():
            if _key(section, key) in tidy[section]:
                raise DagcError(f"{section}.{key} is given twice, in different letter case")
            tidy[section][_key(section, key)] = _value(_key(section, key), value)
    return tidy


def _apply(data: Data, setting: str) -> None:
    parts = re.fullmatch(r"([^.=]+)\.([^=]+)=(.*)", setting)
    if parts is None:
        raise DagcError(f"--set takes section.key=value, such as run.seconds=20, not {setting!r}")
    section = _section(parts[1])
    try:
        value = tomllib.loads(f"value = {parts[3]}")["value"]
    except tomllib.TOMLDecodeError:  # a word that lost its quotes to the shell, or a number such as .5
        value = (
            float(parts[3]) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", parts[3]) else parts[3]
        )
    name, _, entry = parts[2].partition(".")  # as in run.target.energy
    key = _key(section, name)
    if entry:
        before = data.get(section, {}).get(key)
        value = {**(before if isinstance(before, dict) else {}), entry: value}
    put(data, section, key, _value(key, value))


def _temperature_to_beta(physics: dict[str, object]) -> None:
    given = [key for key in ("beta", "temperature", "kelvin") if physics.get(key) is not None]
    if given[1:]:
        raise DagcError(f"model.{given[0]} and model.{given[1]} are both set; keep one of them")
    for key in {"temperature", "kelvin"} & physics.keys():
        value = physics.pop(key)
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not (1e-300 < value < 1e300 or value == 0)
        ):
            hint = "; write numbers without quotes" * isinstance(value, str)
            raise DagcError(
                f"model.{key} must be a number of at least {1 / MAX_BETA:g} of the hopping, or 0 for "
                f"the ground state, not {value!r}{hint}"
            )
        physics["beta"] = 1 / (value * BOLTZMANN if key == "kelvin" else value) if value else math.inf


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = [str(part) for part in first["loc"][:2]]
    name = ".".join(place)
    if place[-1] in _TABLES and len(first["loc"]) > 3:
        noun, keys = _TABLES[place[-1]]
        key = str(first["loc"][3])
        table = f"{noun} {int(first['loc'][2]) + 1} of {name}"
        if first["type"] in ("missing", "extra_forbidden"):
            fault = "lacks the" if first["type"] == "missing" else "has the unknown"
            return f"{table} {fault} key {key!r}; {keys}"
        if key == "flavors":
            return f"flavors in {table} must be a list of two flavors that count from 0, such as [0, 1]"
        place = [*place, key]
        name = f"{key} in {table}"
    if first["type"] == "missing":
        name = name.replace("model.beta", "model.beta (or temperature)")
        return f"{name if place[1:] else f'the section [{name}]'} is missing; `dagc example` has whole models"
    wanted = first["msg"].removeprefix("Input should be ")
    if place[-1] in _FORMS and "than" not in wanted:
        wanted = _FORMS[place[-1]]
    choices = re.findall(r"'([^']+)'|\"([^\"]+)\"", wanted.split("such as")[0])
    hint = suggestion(first["input"], ["".join(pair) for pair in choices])
    if isinstance(first["input"], str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", first["input"]):
        hint = "; write numbers without quotes"
    return f"{name} must be {wanted}, not {first['input']!r:.200}{hint}"


def make_sections(
    data: Mapping[str, object], known: FileHoppings | None = None, is_new: bool = True
) -> Sections:
    """Check a model that is given as a mapping of sections. ``known`` stands for the contents of
    ``lattice.file``. A model that is not ``new`` is a stored run's, and may be one that is now refused.
    """
    return _validated(_tidied(data), "", lambda _: known, is_new)


def _validated(
    tidy: Data, folder: str, known: Callable[[list[str]], FileHoppings | None], is_new: bool
) -> Sections:
    _temperature_to_beta(tidy.get("model", {}))
    hoppings = None
    lattice = tidy.get("lattice", {})
    if isinstance(size := lattice.get("size"), list) and "auto" in size:
        raise DagcError(
            f'lattice.size is {size!r:.200}, but "auto" cannot stand for one side: write size = "auto" for '
            "a lattice that is infinite along every side, or give each side a number"
        )
    file = lattice.get("file")
    names = file if isinstance(file, list) else [file]
    if names and all(isinstance(name, str) for name in names):
        paths = [os.path.realpath(Path(folder, os.path.expanduser(as_path(name)))) for name in names]
        lattice["file"] = paths if isinstance(file, list) else paths[0]
        hoppings = known(paths)
    try:
        sections = Sections.of(tidy, hoppings)
    except ValidationError as error:
        raise DagcError(_explain(error)) from None
    if is_new:
        check_colours(sections.problem)
    return sections


def read_sections(
    path: PathLike, settings: Iterable[str] = (), stored: Callable[[], FileHoppings | None] | None = None
) -> Sections:
    """The model in a file, changed by settings such as ``run.seconds=20``.

    If a run of it is resumed, ``stored`` gives what ``lattice.file`` held, in case that is gone.
    """

    def known(files: list[str]) -> FileHoppings | None:
        return stored() if stored and not all(map(os.path.exists, files)) else None

    text = read_text(path, limit=MAX_BYTES).replace("\xa0", " ")
    try:
        tidy = _tidied(tomllib.loads(text))
        for setting in settings:
            _apply(tidy, setting)
        return _validated(tidy, os.path.dirname(path), known, is_new=stored is None)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]}" if place else ""
        if reason := other_codes_key(line.removeprefix(": ").partition("=")[0]):
            raise DagcError(f"{path}: {reason}") from None
        raise DagcError(f"{path} is not valid TOML: {error}{line}") from None
    except DagcError as error:
        raise DagcError(f"{path}: {error}") from None
