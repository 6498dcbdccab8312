"""From a model to a run."""

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Mapping
from typing import Literal, TypedDict, Unpack

from dagc._version import __version__
from dagc.display.progress import progress as showing
from dagc.driver.communicator import Communicator
from dagc.errors import DagcError, DagcWarning
from dagc.files import PathLike, as_path
from dagc.model.model import Model
from dagc.runs.results import Run
from dagc.runs.stored import read_model


class RunKeys(TypedDict, total=False):
    """The keyword arguments of `sample`, which are the keys of ``[run]``."""

    max_order: int
    algo: Literal["auto", "cos", "su2", "sbcos", "cdet", "wick", "cos2"]
    sublattice: Literal["sampled", "summed"]
    sampler: Literal["tree", "mcmc"]
    precision: Literal["double-double", "double"]
    backend: Literal["cpu", "cuda"]
    seconds: float
    samples: int
    seed: int
    threads: int
    chains: int
    checkpoint_seconds: float
    target: Mapping[str, float]
    mpi: bool
    expansion: Literal["bare", "large_n", "linked_cluster", "auto"]


def communicator_for(model: Model, output: PathLike | None, *options: object) -> Communicator:
    """The communicator of a run. Its ranks may differ in their threads, and in nothing else."""
    communicator = Communicator(model._problem.run.mpi)
    physics, hoppings = model._identity()
    communicator.require_alike(
        {
            "version of dagc": __version__,
            "model": (physics, hoppings.digest),
            "options": (model._problem.with_settings(threads=None).run, options),
            "output": output and os.path.abspath(as_path(output)),
        }
    )
    return communicator


def _callers_level() -> int:
    """The level of the first frame outside dagc, as `warnings.warn` counts from the function that asks."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return next((level for level, name in enumerate(modules, 1) if name.split(".")[0] != "dagc"), 1)


def _passed_on(number: int, run: Run) -> BaseException:
    """What the signal would have done to the caller, had the run not held it back.

    Python exits as if by SIGINT only for a plain `KeyboardInterrupt`, so this is no subclass.
    """
    error = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
    vars(error)["run"] = run
    return error


def sample(
    model: Model | PathLike,
    *,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    **settings: Unpack[RunKeys],
) -> Run:
    """Sample a model's series, with error bars. Under ``mpiexec`` the ranks share the work, and each
    gets the whole run; with ``mpi=False`` each works alone.

    Args:
        model: a `Model`, or the path of a model file.
        output: a file that is kept up to date: both the result and its checkpoint.
        resume: continue or extend the run in ``output``, if there is one.
        force: replace the run in ``output``, if there is one.
        progress: whether to show it.
        **settings: any key of a model file's ``[run]``, such as ``max_order``, ``seed``, and ``seconds``
            or ``samples``. With ``samples``, the result depends on the seed alone. With a target, such as
            ``target={"energy": 1e-4}``, the run ends once each resummed bar is below its figure.

    Ctrl-C saves, and then raises a `KeyboardInterrupt` whose ``run`` holds what was gathered. SIGTERM
    does the same with `SystemExit`. Doubts about the result are issued as `DagcWarning`.
    """
    if resume and force:
        raise DagcError("resume keeps the run and force replaces it; give one of them")
    if resume and output is None:
        raise DagcError("resume needs an output, which is the run to continue")
    if not isinstance(model, Model):
        model = read_model(as_path(model), (), output, resume)
    model = model._changed(settings, ["run"])
    return sample_with(communicator_for(model, output, resume, force), model, output, resume, force, progress)


def sample_with(
    communicator: Communicator,
    model: Model,
    output: PathLike | None,
    resume: bool,
    force: bool,
    progress: bool,
) -> Run:
    """`sample` on the workers of this communicator, whatever ``run.mpi`` says."""
    problem = model._problem
    said = set()

    def warn(text: str) -> None:
        if communicator.leads and text not in said:
            said.add(text)
            warnings.warn(text, DagcWarning, stacklevel=_callers_level())

    with showing(progress and communicator.leads) as report:
        report("loading the sampler", 0)
        from dagc.driver.run import execute

        record, number = execute(problem, output, communicator, resume, force, report, warn)
    run = Run(record, "run" if output is None else output)
    if number:
        raise _passed_on(number, run)
    for text in run.warnings:
        warn(text)
    return run
