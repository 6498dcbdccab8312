"""A run for each value of one key, or for each pair of values of two."""

import contextlib
import functools
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Unpack

from dagc import expansions
from dagc.catalog import BOTH, CLUSTERS
from dagc.display.streams import note
from dagc.driver.communicator import Communicator
from dagc.errors import DagcError, DagcWarning
from dagc.expansions.linked_cluster.request import measured_keys
from dagc.files import PathLike, as_path
from dagc.model.keys import ENSEMBLE_KEYS, KEYS, plain
from dagc.model.model import Model
from dagc.model.modelfile import full_key
from dagc.runs.results import Run, load_run
from dagc.runs.scan_results import Scan
from dagc.runs.simulate import RunKeys, communicator_for, sample, sample_with

MAX_POINTS = 1000
_FEWEST_SHARING = 4  # points
_AHEAD = 0.5  # of all their seconds: the most that their clusters get beside those
Ranges = Iterable[tuple[object, object]]
"""Keys with their values, as the user gave them."""


def _checked(ranges: Ranges) -> dict[str, list[object]]:
    scanned: dict[str, list[object]] = {}
    for key, values in ranges:
        if not isinstance(key, str):
            raise DagcError(f'a scan takes the name of a key, such as "mu", not {key!r:.60}')
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise DagcError(f"a scan takes a list of values, not {values!r:.60}")
        if full_key(key) in scanned:
            raise DagcError(f"the scan is over {full_key(key)} twice; give all its values in one list")
        scanned[full_key(key)] = [plain(x) for x in itertools.islice(values, MAX_POINTS + 1)]
    if not 0 < len(scanned) <= 2:
        raise DagcError(f"a scan is over one key or two, not {len(scanned)}")
    if not 0 < math.prod(map(len, scanned.values())) <= MAX_POINTS:
        raise DagcError(
            f"a scan takes from 1 to {MAX_POINTS:,} {'values' if len(scanned) == 1 else 'points'}"
        )
    return scanned


def _name(key: str, value: object) -> str:
    shown = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return f"{key}={re.sub(r'[^-+.0-9A-Za-z]+', '_', shown).strip('_')[-100:]}"


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DagcError(f"cannot make the folder {folder}: {error.strerror}") from None


class Scanner:
    """Samples one model at the points of a scan. Every point is checked before any is sampled."""

    def __init__(self, model: Model, ranges: Ranges, folder: PathLike | None) -> None:
        self._scanned = _checked(ranges)
        points = [dict(zip(self._scanned, values)) for values in itertools.product(*self._scanned.values())]
        self._models = [model._changed(point, list(KEYS)) for point in points]
        self.folder = None if folder is None else Path(as_path(folder))
        self.names = [",".join(itertools.starmap(_name, point.items())) for point in points]
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise DagcError(f"the scan has {twice} twice")
        self._done: dict[int, Run] = {}
        self.communicator = communicator_for(model, folder, self._scanned)

    @property
    def runs(self) -> list[Run]:
        """Those that are finished, in the order of the points."""
        return [run for _, run in sorted(self._done.items())]

    def _path(self, number: int) -> Path | None:
        return None if self.folder is None else self.folder / f"{self.names[number]}.json"

    def _finished(self, number: int) -> Run | None:
        """The run in a point's file, if it was completed with these very settings."""
        path = self._path(number)
        model = self._models[number]
        if path is None or not os.path.isfile(path) or (run := load_run(path)).status != "complete":
            return None
        return run if run.model == model and run.model._problem.run == model._problem.run else None

    def _check_models(self) -> None:
        for model in self._models:
            expansions.require_possible(model._problem)

    def _keep(self, number: int, run: Run, keys: Sequence[str]) -> None:
        self._done[number] = run
        for key in run._source.checked(keys) if len(self._done) == 1 else ():
            run._source.require_real(key)

    def _announce(self, number: int, remark: str = "") -> None:
        note(f"{self.names[number]}, {number + 1} of {len(self.names)}{remark}")

    def _share_out(
        self, numbers: list[int], resume: bool, force: bool, progress: bool, keys: Sequence[str]
    ) -> None:
        """Each rank samples its own points alone, and then all get all the runs."""
        world = self.communicator
        alone = Communicator(shared=False)
        stops = []

        def own_share() -> None:
            try:
                for number in numbers[world.rank :: world.ranks]:
                    if progress:
                        self._announce(number, f": on rank {world.rank}")
                    alone.use_threads(world.threads)
                    run = sample_with(alone, self._models[number], self._path(number), resume, force, False)
                    self._keep(number, run, keys)
            except (KeyboardInterrupt, SystemExit) as stop:
                stops.append(stop)

        world.each(own_share)
        gathered = world.gather(({k: self._done[k] for k in numbers if k in self._done}, stops))
        for runs, _ in gathered:
            self._done |= runs
        stops += [stop for _, theirs in gathered for stop in theirs]
        if stops:
            raise stops[0]

    def _diagonalise_ahead(self, numbers: list[int], progress: bool) -> None:
        """Points that differ only in filling and temperature share their clusters' spectra. So they can
        afford larger clusters together than each could alone."""
        problems = [self._models[number]._problem for number in numbers]
        keys = {key.rpartition(".")[2] for key in self._scanned}
        if len(problems) < _FEWEST_SHARING or not keys <= ENSEMBLE_KEYS:
            return
        warmest = min(problems, key=lambda problem: problem.finite_beta)
        run = warmest.run
        if run.expansion != BOTH or run.samples or run.target or not expansions.has_companion(warmest):
            return
        settings = {"expansion": CLUSTERS, "seconds": _AHEAD * run.budget * len(problems)}
        model = self._models[numbers[problems.index(warmest)]]
        model = model._changed(settings | {"observables": list(measured_keys(warmest))}, list(KEYS))
        with warnings.catch_warnings(action="ignore", category=DagcWarning), contextlib.suppress(DagcError):
            sample_with(self.communicator, model, None, False, False, progress)

    def run(self, resume: bool, force: bool, progress: bool, keys: Sequence[str] = ()) -> Scan:
        """Sample every point. ``keys`` will be asked for later, and are checked after the first run."""
        world = self.communicator
        folder = self.folder
        everything = range(len(self.names))
        goes_on = resume and folder is not None and not force
        world.lead(self._check_models)
        if folder is not None:
            world.lead(functools.partial(_make_folder, folder))
        for number in everything if goes_on else ():
            if run := world.lead(functools.partial(self._finished, number)):
                self._keep(number, run, keys)
                if progress and world.leads:
                    self._announce(number, ": done before")
        left = [number for number in everything if number not in self._done]
        self._diagonalise_ahead(left, progress)
        # What would leave ranks idle is done by all together, as it is if some cannot see the folder.
        if (
            len(self._scanned) > 1
            and world.ranks > 1
            and all(world.gather(folder is None or folder.is_dir()))
        ):
            self._share_out(left[: len(left) - len(left) % world.ranks], goes_on, force, progress, keys)
        for number in (number for number in left if number not in self._done):
            if progress and world.leads:
                self._announce(number)
            run = sample(
                self._models[number],
                output=self._path(number),
                resume=goes_on,
                force=force,
                progress=progress,
            )
            self._keep(number, run, keys)
        return Scan(self.runs, self._scanned)


def scan(
    model: Model | PathLike,
    key: str | Mapping[str, Iterable[object]],
    values: Iterable[object] | None = None,
    *,
    output: PathLike | None = None,
    resume: bool = True,
    force: bool = False,
    progress: bool = True,
    **settings: Unpack[RunKeys],
) -> Scan:
    """Sample a model at each of the ``values`` of one key, such as ``"mu"`` or ``"lattice.size"``; or at each
    pair of values of two keys, given as ``{"U": [2, 4], "temperature": [0.5, 1]}``.

    Args:
        output: a folder for the runs, their table ``scan.csv``, and their picture ``scan.png``.
        resume: go on with the runs that the folder has. Without it, a folder with runs is refused.
        force: replace those runs.
        progress: whether to show it.
        **settings: as for `dagc.sample`, and for each run.

    Under ``mpiexec`` all ranks work on each run of one key, while the points of two keys are shared out among
    them. The `KeyboardInterrupt` of Ctrl-C also has ``runs``: those that were finished.
    """
    if isinstance(key, Mapping) and values is not None:
        raise DagcError("a scan takes a key and its values, or a mapping of keys to values, but not both")
    if isinstance(key, list | tuple):
        raise DagcError(
            'a scan over two keys takes a mapping, such as {"U": [2, 4], "temperature": [0.5, 1]}'
        )
    start = (model if isinstance(model, Model) else Model.load(model))._changed(settings, ["run"])
    scanner = Scanner(start, key.items() if isinstance(key, Mapping) else [(key, values)], output)
    try:
        runs = scanner.run(resume, force, progress)
    except (KeyboardInterrupt, SystemExit) as stop:
        vars(stop)["runs"] = scanner.runs
        raise
    if (folder := scanner.folder) is not None:
        scanner.communicator.lead(lambda: runs._write(folder, []))
    return runs
