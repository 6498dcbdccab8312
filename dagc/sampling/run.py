"""A whole run: prepare every order, share the budget among them in short rounds, and keep saving."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dagc.errors import DagcError
from dagc.files import PathLike
from dagc.files.access import check_writable
from dagc.hubbard.propagators import tabulate
from dagc.hubbard.sections import Sections
from dagc.hubbard.system import System
from dagc.observables.vector import Observables
from dagc.sampling import budget, record
from dagc.sampling.branches import GROUPS, Branches
from dagc.sampling.costs import check_size, choose_algo
from dagc.sampling.independent import TreeSampler
from dagc.sampling.integrand import Integrand
from dagc.sampling.mcmc import ChainSampler
from dagc.sampling.sampler import Sampler
from dagc.sampling.team import Team
from dagc.series.runfile import Run, read_run

_SAMPLERS: dict[str, type[Sampler]] = {"tree": TreeSampler, "mcmc": ChainSampler}
_ROUND_SECONDS = 0.5

Report = Callable[[str, float], None]


class Outcome(NamedTuple):
    run: Run  # as it was saved
    signal: int  # that stopped it, or 0
    unchanged: bool  # it was resumed, and took no new sample


@contextlib.contextmanager
def _catching_signals() -> Iterator[list[int]]:
    """SIGINT and SIGTERM are only noted, so that the run can save. A second Ctrl-C stops at once."""
    caught: list[int] = []

    def note(number: int, _: Any) -> None:
        if caught and number == signal.SIGINT and time.monotonic() > first[0] + 1:  # launchers repeat signals
            raise KeyboardInterrupt
        caught.append(number)
        first.append(time.monotonic())

    first: list[float] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Runner:
    """Every rank makes the same decisions: from gathered results, the first rank's clock, and all signals."""

    def __init__(
        self, system: System, team: Team, output: PathLike | None, report: Report, caught: list[int]
    ) -> None:
        self.system, self.team, self.output, self.report, self.caught = system, team, output, report, caught
        self.settings = system.settings
        self.orders = range(2, self.settings.max_order + 1) if system.interacting else range(0)
        self.integrands: list[Integrand] = []
        self.samplers: list[Sampler] = []
        self.rates: dict[int, float] = {}
        self.seconds, self.saved_at, self.signal = 0.0, 0.0, 0
        self.clock = time.monotonic()

    def prepare(self, states: list[dict[str, Any]]) -> None:
        system = self.system
        self.exact = Observables(system).exact_orders()
        if not system.interacting:
            return
        algos = {order: choose_algo(system, order) for order in self.orders}
        for order, algo in algos.items():
            check_size(system, algo, order)
        device = None
        if self.settings.backend == "cuda":
            from dagc.backends.cuda.driver import pycuda

            device = self.team.local_rank % max(pycuda().Device.count(), 1)
        self.report("tabulating propagators", 0)
        lines, self.branches = tabulate(system), Branches(system)
        for order, algo in algos.items():
            self.report(f"preparing order {order} ({algo}); the first run also compiles kernels", 0)
            self.integrands.append(Integrand(system, lines, order, algo, device))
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
        passed, signals = zip(*self.team.gather((now - self.clock, self.caught[:1])))
        self.clock, self.seconds = now, self.seconds + passed[0]
        self.signal = max((number for numbers in signals for number in numbers), default=0)
        return passed[0]

    def save(self, status: str) -> Run:
        run = record.make_record(self.system, self.exact, self.samplers, status, self.seconds)
        if (output := self.output) is not None:
            self.team.lead(lambda: record.write_record(run, output))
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

    def sample(self) -> Run:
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


def _check_output(output: PathLike | None, allowed: bool) -> None:
    if output is not None:
        check_writable(output)
        if os.path.isfile(output) and not allowed:
            raise DagcError(
                f"{output} exists; use --resume to continue it, --force to replace it, or another name"
            )


def sample(
    model: Sections,
    output: PathLike | None,
    team: Team,
    *,
    resume: bool = False,
    force: bool = False,
    report: Report = lambda text, done: None,
) -> Outcome:
    team.lead(lambda: _check_output(output, resume or force))
    team.use_threads(model.run.threads or team.threads)
    old = None
    if output is not None and resume:
        old = team.lead(lambda: read_run(output) if os.path.exists(output) else None)
    system = team.each(lambda: System(model, None if old is None else record.stored_shift(old)))
    with _catching_signals() as caught:
        runner = _Runner(system, team, output, report, caught)
        states: list[dict[str, Any]] = []
        if output is not None and old is not None:
            states, runner.seconds = record.read_checkpoint(old, output, system)
        try:
            team.each(lambda: runner.prepare(states))
            team.lead(lambda: _check_output(output, resume or force))  # another run may have begun since
            before = runner.save("running")["samples"]
            run = runner.sample()
            return Outcome(run, runner.signal, bool(states) and run["samples"] == before)
        finally:
            for integrand in runner.integrands:
                integrand.close()
