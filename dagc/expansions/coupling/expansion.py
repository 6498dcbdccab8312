"""The expansion in the coupling."""

from collections.abc import Iterator, Sequence

from dagc import expansions, observables
from dagc.arrays import Floats
from dagc.catalog import BOTH, CLUSTERS
from dagc.errors import DagcError
from dagc.expansions.base import Announce
from dagc.expansions.coupling.general.terms import GeneralTerms
from dagc.expansions.coupling.setup import Setup
from dagc.expansions.coupling.terms import OnSiteTerms
from dagc.expansions.sampled import SampledExpansion
from dagc.model.problem import Problem
from dagc.montecarlo.term import Term
from dagc.observables.occupation import follows_from_pairs
from dagc.observables.sum_rule import sum_rule
from dagc.records.record import Parameters
from dagc.reference.memory import check_tables


class CouplingExpansion(SampledExpansion):
    """The series in xi about the shifted free system, whose order n has all diagrams with n interactions."""

    starts_from_mean_field = True

    def __init__(
        self, problem: Problem, stored: Parameters | None = None, omitted: Sequence[str] = ()
    ) -> None:
        super().__init__(problem, stored, omitted)
        setup = Setup(self.system, self.observables, observables.estimators_for(self.definite), problem.run)
        self._terms = (GeneralTerms if self.definite.general_vertex else OnSiteTerms)(setup, self.orders)
        self.warnings += self._terms.warnings
        self.sum_rule = sum_rule(self.system, self.observables.rows)

    @classmethod
    def check(cls, problem: Problem) -> None:
        if "occupation" in problem.measure.keys and not follows_from_pairs(problem):
            has_clusters = problem.run.expansion == BOTH and expansions.has_companion(problem)
            if not has_clusters:
                raise DagcError(
                    "the series in xi has the occupation only for two flavors, with a U on every orbital; "
                    f'on a large lattice above zero temperature, set run.expansion = "{BOTH}" or "{CLUSTERS}"'
                )
        check_tables(
            problem, any(estimator.every_orbital for estimator in observables.estimators_for(problem))
        )

    def exact_terms(self) -> tuple[Floats, Floats]:
        return self.observables.exact_orders()

    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        return self._terms.terms(device, announce)
