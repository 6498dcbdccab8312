"""The stages of a run: one at a fixed chemical potential, and several at a fixed density."""

import functools

from dagc import expansions
from dagc.catalog import OBSERVABLES
from dagc.driver import checkpoint
from dagc.driver.job import Job, Stage
from dagc.driver.search import Search
from dagc.expansions.sampled import SampledExpansion
from dagc.model.problem import Problem
from dagc.records.record import Record

_PURPOSES = {"search": "finding mu", "below": "finding slopes", "above": "finding slopes"}


class Plan:
    """A run of one stage. ``old`` is the run that is resumed, if there is one."""

    def __init__(self, problem: Problem, old: Record | None, job: Job) -> None:
        self._problem, self._old, self._job = problem, old, job
        self._kind = expansions.sampled_kind(problem)
        job.communicator.each(lambda: self._kind.check(problem))
        self._omitted = [
            key for key, entry in OBSERVABLES.items() if old and entry.late and key not in old["series"]
        ]

    def _expansion(self, problem: Problem, old: Record | None) -> SampledExpansion:
        self._job.report("finding the bands and the shift", 0)
        return self._job.communicator.each(lambda: self._kind(problem, old and old["system"], self._omitted))

    def first(self) -> Stage:
        """The stage to start with. Whatever a later stage would refuse is refused now."""
        expansion = self._expansion(self._problem, self._old)
        return Stage(expansion, expansion.targets(at_density=False), self._old)

    def after(self, run: Record) -> Stage | None:
        """The stage that follows one with this result, or None if the run is complete."""
        return None


class DensityPlan(Plan):
    """The stages of a `Search` for the chemical potential, the last of which is the main one."""

    def __init__(self, problem: Problem, old: Record | None, job: Job) -> None:
        super().__init__(problem, old, job)
        state, stored = (old["fixed_density"], old["system"]) if old else (None, {})
        self._search = job.communicator.lead(
            lambda: Search(problem, self._kind.filling(problem, stored), state)
        )
        self._main: Record | None = None
        """An earlier main stage, which the output keeps while its slopes are measured again."""

    def _stage(self, resumes: Record | None) -> Stage:
        search = self._search
        if search.is_main:
            resumes = self._main or resumes
        expansion = self._expansion(search.problem(), resumes)
        return Stage(
            expansion,
            expansion.targets(at_density=True),
            resumes,
            search.state["started"],
            _PURPOSES.get(search.state["stage"], ""),
            search.whole_problem().run.budget,
            saved=search.is_main or self._main is None,
            labelled=search.labelled,
        )

    def first(self) -> Stage:
        search, old = self._search, self._old
        whole = self._expansion(search.whole_problem(), old if search.is_main else None)
        whole.targets(at_density=True)
        if old is not None and search.is_main:
            checkpoint.read(old, self._job.output or "the run", whole)
            if search.renew_slopes(old):
                self._main = old
                old = None
        return self._stage(old)

    def after(self, run: Record) -> Stage | None:
        if self._search.is_main:
            return None
        self._search.state = self._job.communicator.lead(functools.partial(self._search.advanced, run))
        return self._stage(None)


def plan_for(problem: Problem, old: Record | None, job: Job) -> Plan:
    """The plan of a run of this model, which goes on from ``old`` if that is given."""
    return (Plan if problem.density is None else DensityPlan)(problem, old, job)
