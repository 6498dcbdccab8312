"""One stage of a run: prepare every order, share the budget among them in short rounds, and keep saving."""

import contextlib
import math
import time
from collections.abc import Iterator

from dagc.driver import checkpoint
from dagc.driver.companion import Companion
from dagc.driver.job import Job, Stage
from dagc.driver.record import sampled_record
from dagc.driver.schedule import Schedule
from dagc.driver.stopping import Stopped
from dagc.errors import DagcError
from dagc.montecarlo.samplers import SAMPLERS, stored
from dagc.montecarlo.samplers.base import Options, Sampler
from dagc.montecarlo.term import Term
from dagc.native.jit import while_compiling
from dagc.records.record import Record
from dagc.records.runfile import write_run
from dagc.series.terms import Series

_SAVING_SHARE = 0.1  # of the time, at most
_WITH_A_TARGET = 100_000  # the samples to plan for, where a target may end the run at any time
_COMPILING = "compiling kernels, which only the first run has to do"


def round_seconds(workers: int) -> float:
    """The length of a round. It is longer for many workers, who wait for the slowest at its end."""
    return max(0.5, math.log2(workers) / 8)


class Runner:
    """Runs one stage.

    Every rank makes the same decisions, from the gathered results, the first rank's clock, and all signals.
    """

    def __init__(self, stage: Stage, job: Job, companion: Companion | None = None) -> None:
        self._stage = stage
        self._companion = companion
        self._expansion = stage.expansion
        self._settings = stage.expansion.problem.run
        self._job = job
        self._communicator = job.communicator
        self._output = job.output if stage.saved else None
        self._schedule = Schedule(stage.expansion, stage.targets, self._warn)
        self._round = round_seconds(job.communicator.workers)
        self._terms: list[Term] = []
        self._samplers: list[Sampler] = []
        self._rates: dict[int, float] = {}  # steps in a second, by order
        self._seconds = stage.started
        self._save_at = 0.0
        self._clock = time.monotonic()
        self.signal = 0
        """The signal that stopped the stage on any rank, or 0."""

    def run(self) -> Record | None:
        """Sample the stage, and return its record; or None if a signal came before it could start."""
        states = []
        if (old := self._stage.resumes) is not None:
            states = checkpoint.read(old, self._job.output or "the run", self._expansion)
            self._seconds = max(self._seconds, old["seconds"])
        for text in (*self._expansion.warnings, *self._expansion.doubts.values()):
            self._warn(text)
        with contextlib.ExitStack() as stack:
            self.signal = self._communicator.reduce(lambda: self._set_up(states, stack), max)
            if self.signal:
                return None
            if self._companion:
                self._companion.begin(self._seconds)
            before = self._save("running")["samples"]
            run = self._sample()
        if states and run["samples"] == before and not self.signal and not self._settings.target:
            self._warn("the run had already used its budget; to extend it, raise run.seconds or run.samples")
        return run

    def as_record(self, status: str) -> Record:
        """The run as it stands."""
        run = sampled_record(self._expansion, self._samplers, status, self._seconds)
        companion = self._companion
        if status == "complete" and not (companion and companion.meets_targets):
            run["warnings"] += self._schedule.warnings
        run = checkpoint.sealed(self._stage.labelled(run))
        return companion.joined(run) if companion else run

    def _warn(self, text: str) -> None:
        if not self._stage.purpose:
            self._job.warn(text)

    def _report(self, text: str, done: float = 0) -> None:
        if purpose := self._stage.purpose:
            text, done = f"{purpose}: {text}", min(self._seconds / self._stage.whole_budget, 1)
        self._job.report(text, done)

    def _device(self) -> int | None:
        """The GPU of this rank, if the run uses one."""
        if self._settings.backend != "cuda":
            return None
        from dagc.backends.cuda.driver import pycuda

        return int(self._communicator.local_rank % max(pycuda().Device.count(), 1))

    def _sampler(self, term: Term) -> Sampler:
        run = self._settings
        options = Options(run.seed, run.backend == "cuda", run.chains, reproducible=run.samples is not None)
        return SAMPLERS[self._expansion.sampler](term, options)

    def _set_up(self, states: list[stored.Stored], stack: contextlib.ExitStack) -> int:
        """Prepare every order, and restore those that have a state. Returns a signal that came, or 0."""

        def announce(text: str) -> None:
            self._job.stop.check()
            self._report(text)

        with contextlib.suppress(Stopped), while_compiling(lambda: announce(_COMPILING)):
            for term in self._expansion.terms(self._device(), announce) if self._expansion.orders else ():
                stack.callback(term.integrand.close)
                self._terms.append(term)
                self._sampler(term).compile_kernels()
            for term, state in zip(self._terms, states):
                self._samplers.append(self._sampler(term))
                stored.load(self._samplers[-1], state)
        return self._job.stop.signal

    def _tick(self) -> float:
        """Add the time since the last tick to the run's, and return it. The ranks also pool their signals."""
        now = time.monotonic()
        passed, self.signal = self._communicator.reduce(
            lambda: (now - self._clock, self._job.stop.signal), lambda a, b: (a[0], max(a[1], b[1]))
        )
        self._clock = now
        self._seconds = self._seconds + passed
        return passed

    def _save(self, status: str) -> Record:
        run = self.as_record(status)
        if (output := self._output) is not None:
            self._communicator.lead(lambda: write_run(run, output))
        return run

    @contextlib.contextmanager
    def _saving(self, order: int) -> Iterator[None]:
        """Save after a step of this order if a checkpoint is due, or if the step fails."""
        try:
            yield
        except DagcError as error:
            self._save("failed")
            kept = "" if self._output is None else f"; what was gathered is in {self._output}"
            raise DagcError(f"sampling stopped at order {order}: {error}{kept}") from None
        self._save_if_due()

    def _save_if_due(self) -> None:
        if self._output is not None and self._seconds >= self._save_at:
            self._tick()
            self._save("running")
            self._save_at = (
                max(self._settings.checkpoint_seconds, self._tick() / _SAVING_SHARE) + self._seconds
            )

    def _advance(self, sampler: Sampler, seconds: float) -> None:
        self._tick()  # saving and reviewing are the run's time, but not this order's
        rate = self._rates.get(sampler.order, self._communicator.workers / sampler.cost)
        before = sampler.samples
        sampler.advance(self._communicator, rate * seconds, self._schedule.most_samples - before)
        sampler.seconds += (passed := self._tick())
        self._rates[sampler.order] = (sampler.samples - before) * sampler.steps / max(passed, 1e-4)

    def _affordable(self, sampler: Sampler, seconds: float) -> float:
        """About how many more samples an order will get, if it has so many seconds."""
        count = seconds * self._communicator.workers / sampler.cost / sampler.steps
        count = self._settings.samples - sampler.samples if self._settings.samples else count
        return min(count, max(_WITH_A_TARGET, sampler.samples)) if self._settings.target else count

    def _start(self, sampler: Sampler, seconds: float) -> None:
        self._report(f"order {sampler.order}: warming up", self._done())
        sampler.warm_up(self._communicator, self._affordable(sampler, seconds))
        sampler.seconds += self._tick()
        self._advance(sampler, 0.1 * min(self._round, seconds))  # briefly, since its speed is only a guess

    def _start_orders(self) -> None:
        """Warm up each order that is new or has outgrown its method, from the proposal before it."""
        samplers = self._samplers
        budget = self._settings.budget
        seconds = (budget - self._seconds) / max(len(self._terms), 1)
        for k, term in enumerate(self._terms):
            if self.signal:
                return
            with self._saving(term.integrand.order):
                if k == len(samplers):
                    sampler = self._sampler(
                        term.with_scales(samplers[-1].term.proposal.scales) if k else term
                    )
                    self._start(sampler, seconds if seconds > 0 else budget / 40)
                    samplers.append(sampler)
                elif samplers[k].outgrown(self._affordable(samplers[k], seconds)):
                    renewed = self._sampler(term)  # a copy, so that a failed warm-up loses nothing
                    stored.load(renewed, stored.store(samplers[k]))
                    self._schedule.make_room(renewed.samples)
                    self._start(renewed, seconds)
                    samplers[k] = renewed

    def _done(self) -> float:
        """The share of the stage's work that is done."""
        if self._settings.samples is None:
            return min(self._seconds / self._settings.budget, 1)
        work = sum(
            min(s.samples / self._settings.samples, 1) * s.integrand.costs.exact for s in self._samplers
        )
        return work / sum(term.integrand.costs.exact for term in self._terms)

    def _series(self) -> dict[str, Series]:
        return self._expansion.series_from_zero([sampler.estimate() for sampler in self._samplers])

    def _review(self, companion: Companion) -> None:
        """Give the companion its turn, whose time is the run's."""

        def after_round() -> None:
            self._tick()
            self._save_if_due()

        self._tick()
        companion.review(self.as_record("running"), after_round)
        self._tick()

    def _sample(self) -> Record:
        settings = self._settings
        samplers = self._samplers
        workers = self._communicator.workers
        self._clock = time.monotonic()
        self._save_at = self._seconds + settings.checkpoint_seconds
        self._start_orders()
        if (busy := min((s.most_workers for s in samplers), default=math.inf)) < workers:
            self._warn(f"there are chains for only {busy} of the {workers} workers; raise run.chains")
        while not self.signal:
            sampler = self._schedule.next(samplers, self._seconds, self._series) if samplers else None
            companion = self._companion
            if companion and companion.is_due(self._seconds, sampler is None):
                self._review(companion)
                continue
            if sampler is None or (companion and companion.meets_targets):
                return self._save("complete")
            self._report(
                f"{self._seconds:.0f} s; order {sampler.order} has {sampler.samples:,} samples", self._done()
            )
            left = min(settings.budget - self._seconds, self._schedule.until_review(self._seconds))
            with self._saving(sampler.order):
                self._advance(
                    sampler, min(self._round, settings.checkpoint_seconds, settings.budget / 40, left)
                )
        return self._save("interrupted")
