"""A whole run: claim its file, and take it through its stages."""

import contextlib
import os

from dagc import expansions
from dagc.catalog import CLUSTERS
from dagc.display.progress import Report
from dagc.driver import checkpoint
from dagc.driver.communicator import Communicator
from dagc.driver.companion import Companion
from dagc.driver.exact_run import ExactRun
from dagc.driver.job import Job, Outcome, Warn
from dagc.driver.plans import Plan, plan_for
from dagc.driver.runner import Runner
from dagc.driver.stopping import Stop
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import check_writable
from dagc.files.lock import locked
from dagc.model.problem import Problem
from dagc.records.record import Record
from dagc.records.runfile import read_run
from dagc.records.stored_model import as_it_was_sampled


def _claim(
    output: PathLike, problem: Problem, stack: contextlib.ExitStack, resume: bool, force: bool
) -> Record | None:
    """Lock the output, and return the run in it if that is to be resumed."""
    check_writable(output, inputs=tuple(problem.lattice.files))
    stack.enter_context(locked(output))
    if os.path.isfile(output) and not (resume or force):
        raise DagcError(
            f"{output} exists; use --resume to continue it, --force to replace it, or another name"
        )
    return read_run(output) if resume and os.path.isfile(output) else None


def _follow(plan: Plan, saved: Record | None, job: Job, companion: Companion | None) -> Outcome:
    """Run each stage in turn. Only a stage with samples replaces ``saved``, the output's content."""
    stage = plan.first()
    with job.stop.listening():
        while True:
            runner = Runner(stage, job, None if stage.purpose else companion)
            run = runner.run()
            if run is not None and stage.saved:
                saved = run
            if run is None or runner.signal or (following := plan.after(run)) is None:
                return saved or runner.as_record("interrupted"), runner.signal
            stage = following


def _run(problem: Problem, old: Record | None, job: Job) -> Outcome:
    """With ``auto``, the clusters stand in for a series that refuses the model before its main stage."""
    if old is not None:
        checkpoint.require_same_density(old, str(job.output), problem)
    stood_in = old and old["system"].get("expansion") == CLUSTERS and expansions.has_stand_in(problem)
    if expansions.is_exact(problem) or stood_in:
        return ExactRun(problem, old, job).run()
    companion = Companion(problem, old, job) if expansions.has_companion(problem) else None
    try:
        return _follow(plan_for(problem, old, job), old, job, companion)
    except DagcError as refusal:
        if old or companion is None or companion.has_begun or not expansions.has_stand_in(problem):
            raise
        return ExactRun(problem, None, job, str(refusal)).run()


def execute(
    problem: Problem,
    output: PathLike | None,
    communicator: Communicator,
    resume: bool,
    force: bool,
    report: Report,
    warn: Warn,
) -> Outcome:
    """Sample a model on all the workers of the communicator, and keep ``output`` up to date."""
    with contextlib.ExitStack() as stack:
        old = (
            None
            if output is None
            else communicator.lead(lambda: _claim(output, problem, stack, resume, force))
        )
        problem = problem if old is None else communicator.lead(lambda: as_it_was_sampled(problem, old))
        communicator.use_threads(problem.run.threads or communicator.threads)
        if communicator.binding_warning:
            warn(communicator.binding_warning)
        return _run(problem, old, Job(communicator, output, report, warn, Stop()))
