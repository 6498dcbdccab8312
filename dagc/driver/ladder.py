"""An exact expansion is taken up one order after the other, for as long as the next one fits the budget."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from dagc.driver import checkpoint
from dagc.driver.job import Job
from dagc.driver.record import exact_record
from dagc.driver.stopping import Stopped
from dagc.expansions.exact import ExactExpansion, Task
from dagc.native.memory import memory_limit
from dagc.native.threads import single_threaded_blas
from dagc.records.record import Record

_ROUND_SECONDS, _ROUND_TASKS = 0.5, 6  # the least that each worker gets in a round
_LEAST_THREADED = 4e-3  # seconds, below which a task is mostly Python, and threads only wait for each other
_TRUSTED = 0.3  # seconds of predicted work, which weigh as much as what the clock has shown of that much


class Allowance(NamedTuple):
    """How far a ladder may climb."""

    seconds: float
    by_clock: bool = True
    """Otherwise the seconds are those predicted for one core, and the order depends on the model alone."""
    hope: float = 1.0
    """An order is begun if it is predicted to take less than so many times what is left."""


class Ladder:
    """Every rank makes the same decisions, from the first rank's clock and all signals."""

    def __init__(self, expansion: ExactExpansion, job: Job, resumes: Record | None) -> None:
        self.expansion = expansion
        self._job = job
        self._communicator = job.communicator
        self.seconds = 0.0
        """The time that has been spent on it."""
        self.signal = 0
        self.wanting = 0.0
        """About how many more seconds the next order needs, if it did not fit."""
        self._clock = time.monotonic()
        self._predicted = self._measured = _TRUSTED
        if resumes is not None:
            states = checkpoint.read(resumes, job.output or "the run", expansion)
            job.communicator.each(lambda: expansion.restore(states))
            self.seconds = resumes["seconds"]

    def record(self, status: str) -> Record:
        """The run as it stands."""
        return exact_record(self.expansion, status, self.seconds)

    def tick(self) -> float:
        """Add the time since the last tick to the ladder's, and return it. The ranks also pool their
        signals."""
        now = time.monotonic()
        passed, self.signal = self._communicator.reduce(
            lambda: (now - self._clock, self._job.stop.signal), lambda a, b: (a[0], max(a[1], b[1]))
        )
        self._clock = now
        self.seconds += passed
        return passed

    def _is_over(self, deadline: float) -> bool:
        """Whether this rank should give up. The first order is always done, so that there is a record."""
        is_late = self.seconds + time.monotonic() - self._clock > deadline
        return self.expansion.order > 0 and (is_late or bool(self._job.stop.signal))

    def _tasks(self, deadline: float) -> list[Task] | None:
        """Those that any rank lacks; or None if one gave up."""

        def check() -> None:
            if self._is_over(deadline):
                raise Stopped

        def listed() -> set[Task] | None:
            with contextlib.suppress(Stopped):
                return self.expansion.tasks(check)
            return None

        tasks = self._communicator.reduce(listed, lambda a, b: None if a is None or b is None else a | b)
        self.tick()
        return None if tasks is None else sorted(tasks)

    def _duration(self, tasks: list[Task]) -> float:
        """The predicted time of some tasks, on all workers."""
        ranks, workers = self._communicator.ranks, self._communicator.workers
        return sum(task.seconds / (ranks if task.seconds < _LEAST_THREADED else workers) for task in tasks)

    def _round(self, tasks: list[Task], deadline: float) -> list[Task]:
        """Do the first few tasks, and return those that are left."""
        workers = self._communicator.workers
        count, seconds = 0, 0.0
        while count < len(tasks) and (count < _ROUND_TASKS * workers or seconds < _ROUND_SECONDS * workers):
            seconds += tasks[count].seconds
            count += 1
        # Neighbouring tasks are alike, and each rank takes a stretch, so they are dealt out in turn.
        ranks = self._communicator.ranks
        dealt = [task for rank in range(ranks) for task in tasks[rank:count:ranks]]
        fitting = memory_limit() / self._communicator.local_ranks // max(task.bytes for task in dealt)
        threads = 1 if seconds < _LEAST_THREADED * count else max(int(fitting), 1)
        results = self._communicator.map(
            lambda task: None if self._is_over(deadline) else self.expansion.work(task), dealt, threads
        )
        for task, result in zip(dealt, results):
            if result is not None:
                self.expansion.keep(task, result)
        self._predicted += self._duration(dealt)
        self._measured += self.tick()
        return [task for task, result in zip(dealt, results) if result is None] + tasks[count:]

    def _fits(self, allowance: Allowance, deadline: float, tasks: list[Task] | None = None) -> bool:
        """Whether to do the next order's ``tasks``, or without those to list them."""
        expansion = self.expansion
        if not allowance.by_clock:
            listing = expansion.listing_seconds() if tasks is None else 0
            self.wanting = expansion.whole_seconds() + listing - allowance.seconds
            return expansion.order == 0 or self.wanting <= 0
        predicted = expansion.listing_seconds() if tasks is None else self._duration(tasks)
        needed = predicted * self._measured / self._predicted
        self.wanting = needed - (deadline - self.seconds)
        return expansion.order == 0 or tasks == [] or needed < allowance.hope * (deadline - self.seconds)

    def _add_order(self, allowance: Allowance, deadline: float, after_round: Callable[[], None]) -> bool:
        """Whether the next order could be completed."""
        order = self.expansion.order + 1
        if not self._fits(allowance, deadline):
            return False
        self._job.report(f"{self.seconds:.0f} s; listing the clusters of {order} sites", 0)
        while (tasks := self._tasks(deadline)) is not None and self._fits(allowance, deadline, tasks):
            if not tasks:
                self.expansion.complete()
                return True
            whole = self._duration(tasks)
            while tasks:
                if order > 1 and (self.signal or self.seconds >= deadline):
                    self._fits(allowance, deadline, tasks)
                    return False
                text = f"{self.seconds:.0f} s; the clusters of {order} sites have {len(tasks):,} blocks left"
                self._job.report(text, 1 - self._duration(tasks) / whole)
                tasks = self._round(tasks, deadline)
                if order > 1:
                    after_round()
        return False

    def climb(
        self, allowance: Allowance, is_wanted: Callable[[], bool], after_round: Callable[[], None]
    ) -> None:
        """Add orders until the allowance is spent, a signal comes, or the next one ``is_wanted`` no more."""
        self._clock = time.monotonic()
        deadline = self.seconds + allowance.seconds if allowance.by_clock else math.inf
        expansion = self.expansion

        def goes_on() -> bool:
            return expansion.order < expansion.highest_order and (expansion.order == 0 or is_wanted())

        with single_threaded_blas():
            while self._communicator.lead(goes_on):
                if not self._add_order(allowance, deadline, after_round):
                    return
        self.wanting = 0.0
