"""Reading files as people save them, and writing them so that a failure loses nothing."""

import codecs
import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from dagc.errors import DagcError
from dagc.support.memory import show_size

PathLike = str | os.PathLike[str]

_TEXT_LIMIT = 64 << 20
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise DagcError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:  # a pipe or a device must not be replaced
                yield file
            return
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise DagcError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: PathLike, *, inputs: tuple[PathLike, ...] = ()) -> None:
    """Refuse, before any long work, an output that could not be written or is one of the inputs."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise DagcError(f"cannot write {path}: it is a folder")
    if any(target == Path(os.path.realpath(source)) for source in inputs):
        raise DagcError(f"cannot write {path}: it is also the input")
    if os.path.exists(path) and not os.path.isfile(path):
        return
    if not target.parent.is_dir():
        raise DagcError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise DagcError(f"cannot write {path}: the folder {target.parent} is read-only")


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode())


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:200]:  # UTF-16 with no mark: most characters have one zero byte
        return data.decode("utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the choice of code page can only change comments and titles.
        return data.decode("cp1252", errors="replace")


def read_text(path: PathLike, limit: int = _TEXT_LIMIT) -> str:
    """The text of a file in any common encoding, with plain line ends."""
    with reading(path) as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        data = b"" if size > limit else file.read((size or limit) + 1)
        if max(len(data), size) > limit:
            raise DagcError(f"{path} is larger than {show_size(limit)}, the limit for this kind of file")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        raise DagcError(f"{path} is not a text file") from None
    if "\0" in text:
        raise DagcError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def parse_json(text: str, path: PathLike) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise DagcError(f"{path} gives the key {key!r} twice")
            found[key] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise DagcError(f"{path} is not valid JSON: {error}") from None


def read_json(path: PathLike, limit: int = _TEXT_LIMIT) -> Any:
    return parse_json(read_text(path, limit), path)


def shipped(folder: str) -> Path:
    """A top-level data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """Where compiled GPU code and tuning are kept. It may not exist yet."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("DAGC_CACHE_DIR") or Path(base, "dagc"))
