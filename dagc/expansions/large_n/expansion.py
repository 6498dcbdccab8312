"""The expansion in 1/N_f: which models it takes, and how its terms are put together."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dagc.arrays import Floats
from dagc.errors import DagcError
from dagc.expansions.base import Announce
from dagc.expansions.edge_profile import edge_profile
from dagc.expansions.filling import FillingGuide
from dagc.expansions.large_n.integrand import LargeNIntegrand, as_observables
from dagc.expansions.large_n.screening import ExactParts
from dagc.expansions.sampled import SampledExpansion
from dagc.model.problem import Problem
from dagc.montecarlo.proposals.two_point import Spans, TwoPointProposal
from dagc.montecarlo.term import Term
from dagc.records.record import Parameters
from dagc.reference.layouts.on_site import tabulate
from dagc.reference.memory import check_tables
from dagc.reference.shifts import reference_system
from dagc.reference.system import ReferenceSystem

_LAST_TERM = 3


def _ignored(problem: Problem) -> list[str]:
    """Warnings of the settings that have no meaning for this series."""
    is_set = {
        "[shift]": problem.shift.is_given,
        "run.algo": problem.run.algo != "auto",
        "run.sampler": problem.run.sampler != "tree",
    }
    names = [name for name in is_set if is_set[name]]
    return [f"{name} is ignored, as the series in 1/N_f has its own" for name in names]


class LargeNExpansion(SampledExpansion):
    """The series ``ln Z = N_f f0 + f1 + f2 / N_f + f3 / N_f^2`` at a fixed ``u = U N_f``."""

    lagged = False

    def __init__(
        self, problem: Problem, stored: Parameters | None = None, omitted: Sequence[str] = ()
    ) -> None:
        super().__init__(problem, stored, omitted)
        self.warnings = _ignored(problem) + self.warnings
        self.sampler = "tree"
        self._parts = ExactParts(self.definite, self.system)
        self._known, self._errors = (
            self._as_vectors(self._parts.terms),
            np.abs(self._as_vectors(self._parts.errors)),
        )

    @classmethod
    def check(cls, problem: Problem) -> None:
        hoppings = problem.lattice.hoppings
        between_sites = problem.between_sites
        reasons = {
            f"it cannot express {between_sites}": between_sites is not None,
            f"it cannot express the flavors of {problem.lattice.by_flavor}": bool(problem.lattice.by_flavor),
            "it needs equal flavors, and model.mu tells them apart": "model.mu" in problem.unequal,
            "it needs equal flavors, and model.density tells them apart": "model.density" in problem.unequal,
            "it needs a temperature above zero": problem.is_ground_state,
            "it needs at least two flavors": problem.flavors < 2,
            f"it needs one orbital, and a cell has {hoppings.orbitals}": hoppings.orbitals > 1,
            "it needs real hopping, and this is complex": hoppings.is_complex,
            "it gives thermodynamics alone, so remove [measure]": bool(problem.measure.keys),
            f"it ends at 1/N_f^2, so run.max_order is at most {_LAST_TERM}": problem.run.max_order
            > _LAST_TERM,
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            raise DagcError(f'run.expansion = "large_n" does not apply: {reason}')
        check_tables(cls.choose(problem, {}))

    @classmethod
    def choose(cls, problem: Problem, stored: Parameters) -> Problem:
        plain = problem.without_shift().with_settings(algo="auto")
        return super().choose(plain, stored)

    @classmethod
    def reference(cls, problem: Problem, stored: Parameters) -> ReferenceSystem:
        """The shift is ``alpha = U N_f n``, where Hartree's has ``N_f - 1``."""
        couplings = problem.cell_interaction.couplings * problem.flavors / (problem.flavors - 1)
        return reference_system(problem, stored, problem.with_couplings(couplings))

    @classmethod
    def filling(cls, problem: Problem, stored: Parameters) -> FillingGuide:
        """This series has no compressibility, and a shift of its own."""
        guide = super().filling(problem, stored)
        guide.measure = problem.measure
        guide.alpha_less_mu = None
        return guide

    def _as_vectors(self, terms: Floats) -> Floats:
        """Turn ``[term, f and its derivatives]`` into ``[term, item of the observables]``."""
        flavors = self.system.flavors
        return np.vstack(
            [as_observables(self.observables, flavors, k, x[:, None]) for k, x in enumerate(terms)]
        )

    def exact_terms(self) -> tuple[Floats, Floats]:
        count = 2 if self.orders else self.problem.run.max_order + 1
        return self._known[:count], self._errors[:count]

    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        sides = self._parts.sides
        tabulating = partial(announce, "tabulating propagators")
        lines = {side: tabulate(screening.gas, check=tabulating) for side, screening in sides.items()}
        profile = edge_profile(sides[0].gas, check=tabulating)
        lattice = self.system.lattice
        edges = profile.bins.time.edges
        cells = np.arange(lattice.cells)
        # Spans follow the size of the retarded interaction, and of its derivative by mu.
        sizes = [np.abs(sides[0].at(cells, time[None])[:2]) for time in (edges[1:] + edges[:-1]) / 2]
        spans = Spans(np.stack(sizes, -1), edges, lattice.size)
        for order in self.orders:
            announce(f"preparing term {order}")
            integrand = LargeNIntegrand(
                self.observables, self.definite, order, self._parts, lines, spans, device
            )
            integrand.known = self._known[order], self._errors[order]
            yield Term(integrand, TwoPointProposal(profile, spans, list(integrand.parts)))
