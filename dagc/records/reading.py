"""Reads runs and tables from files, and merges the runs that belong together."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dagc.errors import DagcError
from dagc.files import PathLike, as_path
from dagc.files.access import reading
from dagc.files.text import parse_json, read_text
from dagc.records.merging import (
    obstacle,
)
from dagc.records.record import NamedRun
from dagc.records.runfile import MAX_BYTES, check_run
from dagc.records.sources import Source, from_runs
from dagc.series.resum import Results
from dagc.tables.series import parse_table

_MAX_TABLE = 1 << 20


def _read(path: PathLike) -> Source:
    limit = MAX_BYTES
    if os.path.isfile(path):  # a pipe cannot be looked into first
        with reading(path) as file:
            limit = MAX_BYTES if b"{" in file.read(256) else _MAX_TABLE
    text = read_text(path, limit)
    if re.match(r"\s*\{(?!\s*[{\d])", text):  # not a list of Mathematica's
        return from_runs([NamedRun(path, check_run(parse_json(text, path), path))])
    try:
        if len(text) > _MAX_TABLE:
            raise DagcError(f"a table may have at most {_MAX_TABLE:,} characters")
        series, notes = parse_table(text)
    except DagcError as error:
        raise DagcError(f"{path}: {error}") from None
    return Source(Path(path).stem, series, notes, [])


def read_merged(paths: Sequence[PathLike]) -> Source:
    """Read a table, or some runs of one model as one source."""
    if not paths:
        raise DagcError("give a run or a table")
    sources = [_read(path) for path in paths]
    for path, source in zip(paths, sources):
        if len(paths) > 1 and not source.runs:
            raise DagcError(f"{path} is a table, and only runs can be merged; resum it alone")
    return from_runs([source.runs[0] for source in sources]) if paths[1:] else sources[0]


def read_grouped(paths: Sequence[PathLike]) -> list[Source]:
    """A source for each file, but runs of one model with different seeds are merged."""
    sources: list[Source] = []
    for new in map(_read, paths):
        for k, old in enumerate(sources):
            if old.runs and new.runs and not obstacle(old.runs + new.runs):
                sources[k] = from_runs(old.runs + new.runs)
                break
        else:
            sources.append(new)
    return sources


def resum_files(*paths: PathLike | Iterable[PathLike], method: str = "auto") -> Results:
    """Resum each series of a run, of several runs of one model with different seeds, or of a table.

    The paths may be given one by one, or as a list. The ``method`` is as for `dagc.resum`.
    """
    flat = [
        member
        for path in paths
        for member in (path if isinstance(path, Iterable) and not isinstance(path, str | bytes) else [path])
    ]
    return read_merged([as_path(path) for path in flat]).by_method(method).resum_all()
