"""A whole run: prepare every order, share the budget among them in short rounds, and keep saving."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator

from dagc.display.progress import Report
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import check_writable
from dagc.files.lock import locked
from dagc.hubbard.room import check_tables
from dagc.hubbard.sections import Sections
from dagc.hubbard.system import System
from dagc.native.jit import while_compiling
from dagc.observables.vector import Observables
from dagc.sampling import record
from dagc.sampling.sampler import Sampler
from dagc.sampling.schedule import Schedule
from dagc.sampling.setup import Setup
from dagc.sampling.stopping import Stop, Stopped
from dagc.sampling.team import Team
from dagc.series.runfile import Record, State, read_run, write_run
from dagc.series.table import Series

_ROUND_SECONDS = 0.5
_WITH_A_TARGET = 100_000  # samples
Warn = Callable[[str], None]


class _Runner:
    """Every rank makes the same decisions: from gathered results, the first rank's clock, and all signals."""

    def __init__(
        self, system: System, team: Team, output: PathLike | None, report: Report, warn: Warn
    ) -> None:
        self.system, self.team, self.output, self.report, self.stop = system, team, output, report, Stop()
        self.settings, self.setup, self.schedule = system.settings, Setup(system), Schedule(system, warn)
        self.exact = Observables(system).exact_orders()
        self.samplers: list[Sampler] = []
        self.rates: dict[int, float] = {}
        self.seconds, self.saved_at, self.signal = 0.0, 0.0, 0
        self.clock = time.monotonic()

    def set_up(self, states: list[State]) -> int:
        """Returns the signal that cut it short, or 0."""

        def announce(text: str) -> None:
            self.stop.check()
            self.report(text, 0)

        compiling = "compiling kernels, which only the first run has to do"
        with contextlib.suppress(Stopped), while_compiling(lambda: announce(compiling)):
            self.setup.prepare(self.team.local_rank, announce)
            for order, state in zip(self.setup.orders, states):
                self.samplers.append(self.setup.sampler(order))
                self.samplers[-1].restore(state)
        return self.stop.signal

    def tick(self) -> float:
        now = time.monotonic()
        passed, signals = zip(*self.team.gather((now - self.clock, self.stop.signal)))
        self.clock, self.seconds, self.signal = now, self.seconds + passed[0], max(signals)
        return passed[0]

    def as_record(self, status: str) -> Record:
        run = record.make_record(self.system, self.exact, self.samplers, status, self.seconds)
        run["warnings"] += self.schedule.warnings * (status == "complete")
        return run

    def save(self, status: str) -> Record:
        run = self.as_record(status)
        if (output := self.output) is not None:
            self.team.lead(lambda: write_run(run, output))
        self.saved_at = self.seconds
        return run

    def advance(self, sampler: Sampler, seconds: float) -> None:
        self.tick()  # saving and reviewing are the run's time, but not this order's
        rate, before = self.rates.get(sampler.order, self.team.workers / sampler.cost), sampler.samples
        sampler.advance(self.team, rate * seconds, self.schedule.most_samples - before)
        sampler.seconds += (passed := self.tick())
        self.rates[sampler.order] = (sampler.samples - before) * sampler.steps / max(passed, 1e-4)

    def affordable(self, sampler: Sampler, seconds: float) -> float:
        """About how many more samples an order will get. A target may well end the run far sooner."""
        count = seconds * self.team.workers / sampler.cost / sampler.steps
        count = self.settings.samples - sampler.samples if self.settings.samples else count
        return min(count, max(_WITH_A_TARGET, sampler.samples)) if self.settings.target else count

    def start(self, sampler: Sampler, seconds: float) -> None:
        self.report(f"order {sampler.order}: warming up", self.done())
        sampler.warm_up(self.team, self.affordable(sampler, seconds))
        sampler.seconds += self.tick()
        self.advance(sampler, 0.1 * min(_ROUND_SECONDS, seconds))  # short, since its speed is only a guess

    def start_orders(self) -> None:
        """A new order's table starts where the warm-up of the order before ended."""
        seconds = (self.settings.budget - self.seconds) / max(len(self.setup.orders), 1)
        for k, order in enumerate(self.setup.orders):
            if self.signal:
                return
            with self.saving(order):
                if k == len(self.samplers):
                    sampler = self.setup.sampler(order, self.samplers[-1].scales if k else None)
                    self.start(sampler, seconds if seconds > 0 else self.settings.budget / 40)
                    self.samplers.append(sampler)
                elif self.samplers[k].outgrown(self.affordable(self.samplers[k], seconds)):
                    renewed = self.setup.sampler(order)
                    renewed.restore(self.samplers[k].state())
                    self.schedule.make_room(renewed.samples)
                    self.start(renewed, seconds)
                    self.samplers[k] = renewed

    @contextlib.contextmanager
    def saving(self, order: int) -> Iterator[None]:
        """When it is due, and when a step fails."""
        try:
            yield
        except DagcError as error:
            self.save("failed")
            kept = "" if self.output is None else f"; what was gathered is in {self.output}"
            raise DagcError(f"sampling stopped at order {order}: {error}{kept}") from None
        if self.seconds - self.saved_at >= self.settings.checkpoint_seconds:
            self.save("running")

    def done(self) -> float:
        if self.settings.samples is None:
            return min(self.seconds / self.settings.budget, 1)
        work = sum(min(s.samples / self.settings.samples, 1) * s.integrand.costs.exact for s in self.samplers)
        return work / sum(integrand.costs.exact for integrand in self.setup.integrands.values())

    def series(self) -> dict[str, Series]:
        return record.series_of(self.system, self.exact, [sampler.estimate() for sampler in self.samplers])[0]

    def sample(self) -> Record:
        self.clock, settings = time.monotonic(), self.settings
        self.start_orders()
        while not self.signal:
            sampler = self.schedule.next(self.samplers, self.seconds, self.series) if self.samplers else None
            if sampler is None:
                return self.save("complete")
            self.report(
                f"{self.seconds:.0f} s; order {sampler.order} has {sampler.samples:,} samples", self.done()
            )
            left = min(settings.budget - self.seconds, self.schedule.until_review(self.seconds))
            with self.saving(sampler.order):
                self.advance(
                    sampler, min(_ROUND_SECONDS, settings.checkpoint_seconds, settings.budget / 40, left)
                )
        return self.save("interrupted")


def _claim(
    output: PathLike, model: Sections, stack: contextlib.ExitStack, resume: bool, force: bool
) -> Record | None:
    """Lock the output, and return the run in it if that is to be resumed."""
    check_writable(output, inputs=tuple(filter(None, [model.lattice.file])))
    stack.enter_context(locked(output))
    if os.path.isfile(output) and not (resume or force):
        raise DagcError(
            f"{output} exists; use --resume to continue it, --force to replace it, or another name"
        )
    return read_run(output) if resume and os.path.isfile(output) else None


def execute(
    model: Sections,
    output: PathLike | None,
    team: Team,
    resume: bool,
    force: bool,
    report: Report,
    warn: Warn,
) -> tuple[Record, int]:
    """The run as it was saved, and the signal that stopped it, or 0."""
    with contextlib.ExitStack() as stack:
        old = None if output is None else team.lead(lambda: _claim(output, model, stack, resume, force))
        team.use_threads(model.run.threads or team.threads)
        team.together(lambda: check_tables(model))
        report("finding the bands and the shift", 0)
        system = team.each(lambda: System(model, None if old is None else record.stored_shift(old)))
        runner = _Runner(system, team, output, report, warn)
        stack.callback(runner.setup.close)
        stack.enter_context(runner.stop.listening())
        states: list[State] = []
        if output is not None and old is not None:
            states, runner.seconds = record.read_checkpoint(old, output, system)
        for text in system.warnings:
            warn(text)
        if number := max(team.together(lambda: runner.set_up(states))):
            # Nothing new was gathered, so whatever the output holds is worth more.
            return old or runner.as_record("interrupted"), number
        before = runner.save("running")["samples"]
        run = runner.sample()
        if states and run["samples"] == before and not runner.signal and not model.run.target:
            warn("the run had already used its budget; to extend it, raise run.seconds or run.samples")
        return run, runner.signal
