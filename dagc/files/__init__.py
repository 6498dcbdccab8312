"""Atomic writes, locks, and text as people save it."""

import os

from dagc.errors import DagcError

PathLike = str | os.PathLike[str]


def as_path(path: object) -> str:
    """A caller's name for a file. A number, which `open` would take as a descriptor, is refused."""
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise DagcError(f"expected the name of a file, not {path!r:.60}")
    return os.fsdecode(path)
