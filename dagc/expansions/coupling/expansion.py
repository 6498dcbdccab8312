"""The expansion in the coupling."""

from collections.abc import Iterator, Sequence

from dagc import observables
from dagc.arrays import Floats
from dagc.expansions.base import Announce, Expansion
from dagc.expansions.coupling.general.terms import GeneralTerms
from dagc.expansions.coupling.setup import Setup
from dagc.expansions.coupling.terms import OnSiteTerms
from dagc.model.problem import Problem
from dagc.montecarlo.term import Term
from dagc.records.runfile import Parameters
from dagc.reference.general.system import GeneralSystem
from dagc.reference.memory import check_tables
from dagc.reference.shifts import as_on_site


class CouplingExpansion(Expansion):
    """The series in xi about the shifted free system, whose order n has all diagrams with n interactions."""

    def __init__(
        self, problem: Problem, stored: Parameters | None = None, omitted: Sequence[str] = ()
    ) -> None:
        super().__init__(problem, stored, omitted)
        measured = self.observables, observables.estimators_for(self.definite), problem.run
        self._terms: GeneralTerms | OnSiteTerms
        if isinstance(self.system, GeneralSystem):
            self._terms = GeneralTerms(Setup(self.system, *measured), self.orders)
        else:
            self._terms = OnSiteTerms(Setup(as_on_site(self.system), *measured), self.orders)
        self.warnings += self._terms.warnings

    @classmethod
    def check(cls, problem: Problem) -> None:
        check_tables(problem, any(one.every_orbital for one in observables.estimators_for(problem)))

    def exact_terms(self) -> tuple[Floats, Floats]:
        return self.observables.exact_orders()

    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        return self._terms.terms(device, announce)
