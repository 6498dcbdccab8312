"""The clusters that go with a sampled series. A few of them check it; and with ``run.expansion = "auto"``
they get as much of the budget as they promise to use better."""

import contextlib
from collections.abc import Callable

from dagc import expansions
from dagc.catalog import BOTH
from dagc.driver.job import Job
from dagc.driver.ladder import Allowance, Ladder
from dagc.errors import DagcError
from dagc.model.problem import Problem
from dagc.model.settings import DEFAULT_SECONDS
from dagc.records.goals import clusters_may_gain, shortfalls
from dagc.records.record import Record, cluster_run, nested
from dagc.records.sources import source_of

_CHECK_SHARE, _CHECK_SECONDS = 0.045, 0.9  # of the budget, or else of the clock, with a little to spare
_CHECK_WORK = 0.8  # predicted seconds, where no clock may decide
_REVIEW = 0.2  # the share of the main stage after which the series' bars are compared with the clusters'


class Companion:
    """It works within the main stage of a run, whose record holds its own."""

    def __init__(self, problem: Problem, old: Record | None, job: Job) -> None:
        self._problem, self._old, self._job = problem, old, job
        self._settings = problem.run
        self._ladder: Ladder | None = None
        self._record: Record | None = None
        self._due: float | None = None
        self.meets_targets = False
        """Whether the two expansions together have reached all that ``run.target`` asks for."""

    @property
    def has_begun(self) -> bool:
        """Whether the run has come as far as its main stage."""
        return self._ladder is not None

    def _new_ladder(self, resumes: Record | None) -> Ladder:
        kind = expansions.exact_kind(self._problem)
        stored = resumes and resumes["system"]
        expansion = self._job.communicator.each(lambda: kind(self._problem, stored, False))
        return Ladder(expansion, self._job, resumes)

    def _climb(self, allowance: Allowance, series: Record | None, after_round: Callable[[], None]) -> None:
        ladder = self._ladder
        assert ladder is not None

        def is_wanted() -> bool:
            clusters = ladder.record("complete")
            if series is not None and self._has_met_targets(series | {"clusters": nested(clusters)}):
                return False
            return clusters_may_gain(clusters, series)

        def changed() -> None:
            self._record = None
            after_round()

        ladder.climb(allowance, is_wanted, changed)
        self._record = None

    def _has_met_targets(self, run: Record) -> bool:
        target = self._settings.target
        return target is not None and not shortfalls(source_of(run), target)

    def begin(self, seconds: float) -> None:
        """Do the clusters that check the series, whose run has spent so many seconds. Their time is short,
        and is not taken from the budget."""
        settings = self._settings
        if self._old is not None and "clusters" in self._old:
            with contextlib.suppress(DagcError):  # clusters that cannot be resumed are only done again
                self._ladder = self._new_ladder(cluster_run(self._old))
        ladder = self._ladder = self._ladder or self._new_ladder(None)
        competes = settings.expansion == BOTH
        allowance = Allowance(_CHECK_WORK, by_clock=False)
        if not (settings.samples or settings.target or competes):
            allowance = Allowance(max(_CHECK_SECONDS, _CHECK_SHARE * settings.budget) - ladder.seconds)
        self._climb(allowance, None, lambda: None)
        if competes:
            self._due = seconds + (0 if settings.target else _REVIEW * (settings.budget - seconds))

    def is_due(self, seconds: float, is_last_chance: bool) -> bool:
        """Whether it is time for a `review`."""
        return self._due is not None and (is_last_chance or seconds >= self._due)

    def review(self, series: Record, after_round: Callable[[], None]) -> None:
        """Go on with the clusters, for as long as they may give better answers than this series has."""
        settings = self._settings
        allowance = Allowance(settings.budget - series["seconds"])
        self._climb(
            Allowance(DEFAULT_SECONDS, by_clock=False) if settings.samples else allowance, series, after_round
        )
        self.meets_targets = self._job.communicator.lead(lambda: self._has_met_targets(self.joined(series)))
        self._due = None

    def joined(self, run: Record) -> Record:
        """A record of the series, with that of the clusters in it."""
        if self._ladder is None:
            return run | {"clusters": self._old["clusters"]} if self._old and "clusters" in self._old else run
        self._record = self._record or self._ladder.record("complete")
        return run | {"clusters": nested(self._record)}
