"""Read a model from TOML, and say in one line what is wrong with it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import ValidationError

from dagc.arguments.scalars import one_of, suggestion
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.text import read_text
from dagc.hubbard.sections import Sections

_KEYS = {
    name: list(section.model_fields)
    for name, section in get_type_hints(Sections).items()
    if name in Sections.model_fields
}
_EXAMPLES = Path(__file__).with_name("examples")
_BY_FLAVOR = "a number, or a list with one for each flavor"
_FORMS = {
    "mu": _BY_FLAVOR,
    "delta": _BY_FLAVOR,
    "alpha": f'"hartree", {_BY_FLAVOR}',
    "size": "a list of positive whole numbers",
}
_RIVALS = {"seconds": "samples", "samples": "seconds"}


def examples() -> dict[str, str]:
    """The name and the text of each example."""
    return {
        path.stem: path.read_text("utf-8")
        for path in sorted(_EXAMPLES.glob("*.toml"), key=lambda path: path.stem)
    }


def example(name: str) -> str:
    return examples()[one_of("example", name, examples())]


def _section(name: str) -> str:
    if name.strip().lower() in _KEYS:
        return name.strip().lower()
    homes = [section for section, keys in _KEYS.items() if name.lower() in map(str.lower, keys)]
    if homes:
        raise DagcError(f"the key {name!r} belongs under [{homes[0]}]")
    raise DagcError(f"unknown section {name!r}{suggestion(name, _KEYS)}; the sections are {', '.join(_KEYS)}")


def _key(section: str, name: str) -> str:
    for home in (section, *_KEYS):
        for key in _KEYS[home]:
            if key.lower() == name.strip().lower():
                if home != section:
                    raise DagcError(f"the key {name!r} belongs under [{home}], not [{section}]")
                return key
    hint = suggestion(name, _KEYS[section])
    raise DagcError(f"unknown key {section}.{name}{hint}; [{section}] takes {', '.join(_KEYS[section])}")


def _value(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _tidied(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The sections with names and words in their own letter case."""
    tidy: dict[str, dict[str, Any]] = {}
    for name, entries in data.items():
        section = _section(name)
        if not isinstance(entries, dict):
            raise DagcError(f"{name} must be a section, written [{section}]")
        for key, value in entries.items():
            if _key(section, key) in tidy.setdefault(section, {}):
                raise DagcError(f"{section}.{key} is given twice, in different letter case")
            tidy[section][_key(section, key)] = _value(value)
    return tidy


def _apply(data: dict[str, dict[str, Any]], setting: str) -> None:
    found = re.fullmatch(r"([^.=]+)\.([^=]+)=(.*)", setting)
    if found is None:
        raise DagcError(f"--set takes section.key=value, such as run.seconds=20, not {setting!r}")
    section = _section(found[1])
    key, entries = _key(section, found[2]), data.setdefault(section, {})
    try:
        entries[key] = _value(tomllib.loads(f"value = {found[3]}")["value"])
    except tomllib.TOMLDecodeError:  # a word that lost its quotes to the shell
        entries[key] = _value(found[3])
    entries.pop(_RIVALS.get(key, ""), None)


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = [str(part) for part in first["loc"][:2]]
    name = ".".join(place)
    if first["type"] == "missing":
        return f"{name if place[1:] else f'the section [{name}]'} is missing; `dagc example` has whole models"
    wanted = first["msg"].removeprefix("Input should be ")
    if place[-1] in _FORMS and "than" not in wanted:
        wanted = _FORMS[place[-1]]
    choices = re.findall(r"'([^']+)'|\"([^\"]+)\"", wanted)
    hint = suggestion(first["input"], ["".join(pair) for pair in choices])
    if isinstance(first["input"], str) and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", first["input"]):
        hint = "; write numbers without quotes"
    return f"{name} must be {wanted}, not {first['input']!r}{hint}"


def make_sections(data: Mapping[str, Any], settings: Iterable[str] = ()) -> Sections:
    tidy = _tidied(data)
    for setting in settings:
        _apply(tidy, setting)
    try:
        return Sections.model_validate(tidy)
    except ValidationError as error:
        raise DagcError(_explain(error)) from None


def read_sections(path: PathLike, settings: Iterable[str] = ()) -> Sections:
    """The model in a file, changed by settings such as ``run.seconds=20``."""
    text = read_text(path, limit=1 << 20).replace("\xa0", " ")
    try:
        return make_sections(tomllib.loads(text), settings)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]}" if place else ""
        raise DagcError(f"{path} is not valid TOML: {error}{line}") from None
    except DagcError as error:
        raise DagcError(f"{path}: {error}") from None
