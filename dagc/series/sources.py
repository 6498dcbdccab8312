"""Series from files: a run, several runs of one model, or a plain table."""

import dataclasses
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.errors import DagcError
from dagc.files import PathLike, as_path
from dagc.files.access import reading
from dagc.files.text import parse_json, read_text
from dagc.series.resum import Resummation, resum
from dagc.series.runfile import MAX_BYTES, Parameters, Record, check_run, differences
from dagc.series.table import Series, parse_table

_MAX_TABLE = 1 << 20


class Source(NamedTuple):
    name: str
    series: dict[str, Series]
    notes: list[str]
    runs: list[tuple[PathLike, Record]]  # none for a table

    @property
    def system(self) -> Parameters:
        return self.runs[0][1]["system"] if self.runs else {}

    @property
    def keys(self) -> list[str]:
        """``series`` is also a name for the first of a table's."""
        return list(self.series) if self.runs else list(dict.fromkeys([*self.series, "series"]))

    def terms(self, key: str) -> Series:
        """A table's lone series stands for any key, so that it can be drawn beside runs."""
        if not self.runs and (key == "series" or len(self.series) == 1):
            return next(iter(self.series.values()))
        return self.series[one_of("series", key, self.series)]

    def resum(self, key: str, last: int | None = None) -> Resummation:
        """``last`` is the highest order to use."""
        terms, errors = self.terms(key)
        count = len(terms) if last is None else last + 1
        return resum(terms[:count], errors[:count])

    def resum_all(self, keys: Iterable[str] | None = None, last: int | None = None) -> dict[str, Resummation]:
        """Each result also carries the source's notes."""
        results = {key: self.resum(one_of("series", key, self.keys), last) for key in keys or self.keys}
        return {
            key: dataclasses.replace(one, notes=(*self.notes, *one.notes)) for key, one in results.items()
        }


def _worth(run: Record, order: int) -> tuple[object, float]:
    """How an order was sampled, and how much it counts beside others that were sampled so."""
    settings = run["model"]["run"]
    found = next((one for one in run.get("diagnostics", []) if one["order"] == order), {})
    method = found.get("method", "plain" if settings["sampler"] == "tree" else "chains")
    own = settings["seed"] if method == "mixed" else found.get("sobol_block")
    return (method, settings["sublattice"], own), float(found.get("evaluations", run["samples"][order]))


def _pooled(entries: list[tuple[object, float, float, float]]) -> tuple[float, float]:
    """One term from several runs, given as (way of sampling, samples, mean, error).

    Runs that sample alike count by their samples: weights from their errors would favour those that
    missed the rare large samples. Between different ways of sampling errors must decide.
    """
    if not entries[0][1]:  # the term is exact
        return entries[0][2:]
    alike = defaultdict(list)
    for way, *numbers in entries:
        alike[way].append(numbers)
    groups = [np.array(numbers).T for numbers in alike.values()]
    means, errors = np.array(
        [(n @ mean / n.sum(), np.linalg.norm(n * error) / n.sum()) for n, mean, error in groups]
    ).T
    weights = (errors.min() / errors) ** 2 if errors.all() else 1.0 * (errors == 0)
    return weights @ means / weights.sum(), float(np.linalg.norm(weights * errors)) / weights.sum()


def from_runs(runs: list[tuple[PathLike, Record]]) -> Source:
    first, leader = runs[0]
    seeds: dict[int, PathLike] = {}
    notes = []
    for path, run in runs:
        for key in differences(leader["system"], run["system"]):
            raise DagcError(
                f"{first} and {path} are different models: {key} is {leader['system'].get(key)} "
                f"and {run['system'].get(key)}; resum each alone"
            )
        if run["series"].keys() != leader["series"].keys():
            raise DagcError(f"{first} and {path} do not hold the same series; one of them was edited")
        seed = run["model"]["run"]["seed"]
        if seed in seeds:
            raise DagcError(
                f"{seeds[seed]} and {path} have the same seed, {seed}, so they are not independent; drop one"
            )
        seeds[seed] = path
        remarks = [f"the run is not complete: its status is {run['status']}"] * (run["status"] != "complete")
        notes += [f"{path}: {text}" if len(runs) > 1 else text for text in remarks + run["warnings"]]
    series = {}
    for key in leader["series"]:
        by_order = defaultdict(list)
        for _, run in runs:
            mean, error = run["series"][key]["mean"], run["series"][key]["error"]
            for order, numbers in enumerate(zip(mean, error)):
                by_order[order].append((*_worth(run, order + len(run["samples"]) - len(mean)), *numbers))
        series[key] = Series(*np.array([_pooled(entries) for entries in by_order.values()]).T)
    return Source(" + ".join(Path(path).stem for path, _ in runs), series, notes, runs)


def _read(path: PathLike) -> Source:
    limit = MAX_BYTES
    if os.path.isfile(path):  # a pipe cannot be looked into first
        with reading(path) as file:
            limit = MAX_BYTES if b"{" in file.read(256) else _MAX_TABLE
    text = read_text(path, limit)
    if re.match(r"\s*\{(?!\s*[{\d])", text):  # not a list of Mathematica's
        return from_runs([(path, check_run(parse_json(text, path), path))])
    try:
        if len(text) > _MAX_TABLE:
            raise DagcError(f"a table may have at most {_MAX_TABLE:,} characters")
        series, notes = parse_table(text)
    except DagcError as error:
        raise DagcError(f"{path}: {error}") from None
    return Source(Path(path).stem, series, notes, [])


def read_merged(paths: Sequence[PathLike]) -> Source:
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
            seeds = [run["model"]["run"]["seed"] for _, run in old.runs + new.runs]
            if (
                old.runs
                and new.runs
                and not differences(old.system, new.system)
                and len(set(seeds)) == len(seeds)
            ):
                sources[k] = from_runs(old.runs + new.runs)
                break
        else:
            sources.append(new)
    return sources


def resum_files(*paths: PathLike | Iterable[PathLike]) -> dict[str, Resummation]:
    """Resum each series of a run, of several runs of one model with different seeds, or of a table.

    The paths may be given one by one, or as a list.
    """
    flat = [
        one
        for path in paths
        for one in (path if isinstance(path, Iterable) and not isinstance(path, str | bytes) else [path])
    ]
    return read_merged([as_path(path) for path in flat]).resum_all()
