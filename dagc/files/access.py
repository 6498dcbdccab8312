"""Opening files: a failure is one clear message, and loses nothing."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from dagc.errors import DagcError
from dagc.files import PathLike, as_path


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    try:
        with open(as_path(path), "rb") as file:
            yield file
    except OSError as error:
        raise DagcError(f"cannot read {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole and on disk."""
    target = Path(os.path.realpath(as_path(path)))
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
    target = Path(os.path.realpath(as_path(path)))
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
