"""A whole run: prepare every order, share the budget among them in short rounds, and keep saving."""

import contextlib
import math
import os
import time
from collections.abc import Callable

import numpy as np

from dagc.display.progress import Report
from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import check_writable
from dagc.files.lock import locked
from dagc.hubbard.propagators import tabulate
from dagc.hubbard.sections import Sections
from dagc.hubbard.system import System
from dagc.native.jit import while_compiling
from dagc.observables.vector import Observables
from dagc.sampling import budget, record
from dagc.sampling.branches import GROUPS, Branches
from dagc.sampling.costs import check_size, check_tables, choose_algo
from dagc.sampling.independent import TreeSampler
from dagc.sampling.integrand import Integrand
from dagc.sampling.mcmc import ChainSampler
from dagc.sampling.sampler import Sampler
from dagc.sampling.stopping import Stop, Stopped
from dagc.sampling.team import Team
from dagc.series.runfile import Record, State, read_run, write_run

_SAMPLERS: dict[str, type[Sampler]] = {"tree": TreeSampler, "mcmc": ChainSampler}
_ROUND_SECONDS = 0.5


class _Runner:
    """Every rank makes the same decisions: from gathered results, the first rank's clock, and all signals."""

    def __init__(self, system: System, team: Team, output: PathLike | None, report: Report) -> None:
        self.system, self.team, self.output, self.report, self.stop = system, team, output, report, Stop()
        self.exact = Observables(system).exact_orders()
        self.settings = system.settings
        self.orders = range(2, self.settings.max_order + 1) if system.interacting else range(0)
        self.integrands: list[Integrand] = []
        self.samplers: list[Sampler] = []
        self.rates: dict[int, float] = {}
        self.seconds, self.saved_at, self.signal = 0.0, 0.0, 0
        self.clock = time.monotonic()

    def set_up(self, states: list[State]) -> int:
        """Returns the signal that cut it short, or 0."""
        compiling = "compiling kernels, which only the first run has to do"
        with contextlib.suppress(Stopped), while_compiling(lambda: self.announce(compiling)):
            self.prepare(states)
        return self.stop.signal

    def announce(self, text: str) -> None:
        self.stop.check()
        self.report(text, 0)

    def close(self) -> None:
        for integrand in self.integrands:
            integrand.close()

    def prepare(self, states: list[State]) -> None:
        system = self.system
        if not system.interacting:
            return
        algos = {order: choose_algo(system, order) for order in self.orders}
        for order, algo in algos.items():
            check_size(system, algo, order)
        device = None
        if self.settings.backend == "cuda":
            from dagc.backends.cuda.driver import pycuda

            device = self.team.local_rank % max(pycuda().Device.count(), 1)
        check_tables(system)
        lines = tabulate(system, lambda: self.announce("tabulating propagators"))
        self.branches = Branches(system, self.stop.check)
        for order, algo in algos.items():
            self.announce(f"preparing order {order} ({algo})")
            self.integrands.append(
                Integrand(system, lines, order, algo, device, lambda *_: self.stop.check())
            )
            self.new_sampler(order).compile_kernels()
        for order, state in zip(self.orders, states):
            self.samplers.append(self.new_sampler(order))
            self.samplers[-1].restore(state)

    def new_sampler(self, order: int) -> Sampler:
        """Its table starts where the warm-up of the order before ended."""
        scales = self.samplers[-1].scales if self.samplers else np.ones(GROUPS)
        return _SAMPLERS[self.settings.sampler](self.integrands[order - 2], self.branches, scales)

    def tick(self) -> float:
        now = time.monotonic()
        passed, signals = zip(*self.team.gather((now - self.clock, self.stop.signal)))
        self.clock, self.seconds = now, self.seconds + passed[0]
        self.signal = max(signals)
        return passed[0]

    def as_record(self, status: str) -> Record:
        return record.make_record(self.system, self.exact, self.samplers, status, self.seconds)

    def save(self, status: str) -> Record:
        run = self.as_record(status)
        if (output := self.output) is not None:
            self.team.lead(lambda: write_run(run, output))
        self.saved_at = self.seconds
        return run

    def advance(self, sampler: Sampler, seconds: float) -> None:
        rate = self.rates.get(sampler.order, self.team.workers / sampler.integrand.cost)
        before = sampler.samples
        sampler.advance(self.team, rate * seconds, (self.settings.samples or math.inf) - before)
        passed = self.tick()
        sampler.seconds += passed
        self.rates[sampler.order] = (sampler.samples - before) * sampler.steps / max(passed, 1e-4)

    def start_order(self, order: int) -> None:
        sampler = self.new_sampler(order)
        seconds = self.settings.budget / len(self.orders)
        rate = self.team.workers / sampler.integrand.cost
        sampler.warm_up(self.team, self.settings.samples or seconds * rate / sampler.steps)
        self.tick()
        # A short first round, since its speed is only a guess.
        self.advance(sampler, 0.1 * min(_ROUND_SECONDS, seconds))
        self.samplers.append(sampler)

    def neediest(self) -> Sampler | None:
        if self.settings.samples:
            behind = [sampler for sampler in self.samplers if sampler.samples < self.settings.samples]
            return min(behind, key=lambda sampler: sampler.samples, default=None)
        if self.seconds >= self.settings.budget or not self.samplers:
            return None
        rows, spent = (
            self.integrands[0].observables.in_energy_units,
            np.array([s.seconds for s in self.samplers]),
        )
        estimates = [sampler.estimate() for sampler in self.samplers]
        sizes = np.array([np.linalg.norm(rows @ one.mean) for one in estimates])
        noise = np.sqrt(spent * [abs(np.trace(rows @ one.covariance @ rows.T)) for one in estimates])
        return self.samplers[np.argmin(spent / budget.shares(sizes, noise, self.settings.budget))]

    def done(self) -> float:
        if self.settings.samples is None:
            return min(self.seconds / self.settings.budget, 1)
        work = sum(min(s.samples / self.settings.samples, 1) * s.integrand.cost for s in self.samplers)
        return work / sum(integrand.cost for integrand in self.integrands)

    def sample(self) -> Record:
        self.clock = time.monotonic()
        self.tick()
        while not self.signal:
            sampler = None
            if len(self.samplers) < len(self.orders):
                order = self.orders[len(self.samplers)]
                self.report(f"order {order}: warming up", self.done())
            elif (sampler := self.neediest()) is not None:
                order = sampler.order
                self.report(
                    f"{self.seconds:.0f} s; order {order} has {sampler.samples:,} samples", self.done()
                )
            else:
                return self.save("complete")
            try:
                if sampler is None:
                    self.start_order(order)
                else:
                    left, interval = self.settings.budget - self.seconds, self.settings.checkpoint_seconds
                    self.advance(sampler, min(_ROUND_SECONDS, interval, self.settings.budget / 40, left))
            except DagcError as error:
                self.save("failed")
                kept = "" if self.output is None else f"; what was gathered is in {self.output}"
                raise DagcError(f"sampling stopped at order {order}: {error}{kept}") from None
            if self.seconds - self.saved_at >= self.settings.checkpoint_seconds:
                self.save("running")
        return self.save("interrupted")


def _claim(output: PathLike, stack: contextlib.ExitStack, resume: bool, force: bool) -> Record | None:
    """Lock the output, and return the run in it if that is to be resumed."""
    check_writable(output)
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
    warn: Callable[[str], None],
) -> tuple[Record, int]:
    """The run as it was saved, and the signal that stopped it, or 0."""
    with contextlib.ExitStack() as stack:
        old = None if output is None else team.lead(lambda: _claim(output, stack, resume, force))
        team.use_threads(model.run.threads or team.threads)
        report("finding the bands and the shift", 0)
        system = team.each(lambda: System(model, None if old is None else record.stored_shift(old)))
        runner = _Runner(system, team, output, report)
        stack.callback(runner.close)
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
        if states and run["samples"] == before and not runner.signal:
            warn("the run had already used its budget; to extend it, raise run.seconds or run.samples")
        return run, runner.signal
