"""A run of an exact expansion alone."""

import math

from dagc import expansions
from dagc.arguments.scalars import one_of
from dagc.driver.job import Job, Outcome
from dagc.driver.ladder import Allowance, Ladder
from dagc.model.problem import Problem
from dagc.model.settings import DEFAULT_SECONDS
from dagc.records.goals import shortfalls
from dagc.records.record import Record
from dagc.records.runfile import write_run
from dagc.records.sources import source_of

_HOPE = 2.0  # the clock, and not a prediction, decides a close case
_SAVING_SHARE = 0.1  # of the time, at most


class ExactRun:
    """It climbs as far as the model's order, budget and targets say, and keeps saving."""

    def __init__(self, problem: Problem, old: Record | None, job: Job, refusal: str | None = None) -> None:
        """With a ``refusal``, which is that of the sampled series, it stands in for that series."""
        self._job = job
        self._settings = problem.run
        kind = expansions.exact_kind(problem)
        self._is_named = expansions.is_exact(problem)
        if self._is_named:
            job.communicator.each(lambda: kind.check(problem))
        expansion = job.communicator.each(lambda: kind(problem, old and old["system"], self._is_named))
        if refusal:
            expansion.warnings.append(f"only the clusters answer, as the series in xi cannot: {refusal}")
        elif old and not self._is_named:
            expansion.warnings += old["warnings"][:1]
        self._ladder = Ladder(expansion, job, old)
        self._save_at = self._ladder.seconds + problem.run.checkpoint_seconds

    def _save(self, run: Record) -> Record:
        if (output := self._job.output) is not None:
            self._job.communicator.lead(lambda: write_run(run, output))
        return run

    def _save_if_due(self) -> None:
        ladder = self._ladder
        if self._job.output is not None and ladder.seconds >= self._save_at:
            before = ladder.seconds
            self._save(ladder.record("running"))
            wait = max(self._settings.checkpoint_seconds, ladder.tick() / _SAVING_SHARE)
            self._save_at = before + wait

    def _shortfalls(self) -> dict[str, str]:
        source = source_of(self._ladder.record("complete"))
        target = {
            one_of("key in run.target", k, source.keys): x for k, x in (self._settings.target or {}).items()
        }
        return shortfalls(source, target)

    def _allowance(self) -> Allowance:
        """A count of samples means that the result is to be reproducible, so the clock then has no say."""
        settings = self._settings
        if settings.samples is None:
            return Allowance(settings.budget - self._ladder.seconds, hope=_HOPE if settings.caps_order else 1)
        is_asked_for = settings.caps_order and self._is_named
        return Allowance(settings.budget if is_asked_for else DEFAULT_SECONDS, by_clock=False)

    def _misses(self) -> list[str]:
        """Warnings of what was asked for and not reached."""
        ladder, settings = self._ladder, self._settings
        order = ladder.expansion.order
        cure = f"order {order + 1} does not fit in memory"
        if ladder.wanting > 0:
            cure = f"order {order + 1} needs about {math.ceil(ladder.wanting):,} more run.seconds"
        elif order == settings.max_order:
            cure = "raise run.max_order"
        if settings.target:
            return [f"{text}: {cure}" for text in self._shortfalls().values()]
        is_short = self._is_named and settings.caps_order and order < settings.max_order
        return [f"the clusters stop at {order} sites, short of run.max_order: {cure}"] * is_short

    def run(self) -> Outcome:
        """The run as it was saved, and the signal that stopped it."""
        ladder = self._ladder
        for text in ladder.expansion.warnings:
            self._job.warn(text)
        with self._job.stop.listening():
            ladder.climb(
                self._allowance(),
                lambda: not self._settings.target or bool(self._shortfalls()),
                self._save_if_due,
            )
            run = ladder.record("interrupted" if ladder.signal else "complete")
            run["warnings"] += [] if ladder.signal else self._misses()
            return self._save(run), ladder.signal
