"""The tables, graphs and kernels of every order, for general vertices."""

import functools
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from dagc.errors import DagcError
from dagc.expansions.base import Announce
from dagc.expansions.coupling.costs import check_size
from dagc.expansions.coupling.general.balance import Balance
from dagc.expansions.coupling.general.costs import (
    MOST_KINDS,
    SHELL,
    can_sum_flavors,
    choose_algo,
    costs,
    has_surrogate,
)
from dagc.expansions.coupling.general.integrand import GeneralIntegrand, line_derivatives
from dagc.expansions.coupling.general.proposal import LineSizes, in_families
from dagc.expansions.coupling.general.surrogate import GeneralSurrogate, coarse_lines
from dagc.expansions.coupling.setup import Setup
from dagc.montecarlo.estimators import Estimators
from dagc.montecarlo.proposals.trees import TreeProposal
from dagc.montecarlo.term import Term
from dagc.reference.layouts.folding import FoldedKinds, folded_kinds
from dagc.reference.layouts.general import LineTable, VertexLines
from dagc.reference.layouts.shells import keeps_ends, shell_kinds

_DRAWN = "wick"


def _form(algo: str) -> str:
    """Algorithms of one form have the same kinds of vertex."""
    return algo if algo in ("cos2", SHELL) else _DRAWN


class GeneralTerms:
    """Chooses the algorithm of each order at once, and prepares the orders on demand."""

    def __init__(self, setup: Setup, orders: range) -> None:
        self._setup = setup
        run = setup.run
        system = setup.system
        self._algos = {order: choose_algo(setup, order) for order in orders}
        for order, algo in self._algos.items():
            if algo != SHELL:  # which is only chosen where it is small
                check_size(setup, algo, order, costs(setup, algo, order))
        self._kinds = {
            form: in_families(system, self._kinds_of(form)) for form in {*map(_form, self._algos.values())}
        }
        for form, (_, family) in self._kinds.items():
            if len(family) > MOST_KINDS:
                can_sum = can_sum_flavors(setup) and form == _DRAWN
                other = '; or let run.algo = "cos2" sum the flavors' * can_sum
                raise DagcError(
                    f"the interaction has {len(family):,} kinds of vertex, and the limit is {MOST_KINDS:,}; "
                    f"take fewer entries or flavors{other}"
                )
        self.warnings = []
        if run.algo == "cos2" and _DRAWN in self._kinds:
            reason = [*setup.observables.request.arrays, "the shift"][0]
            self.warnings.append(
                f'{reason} tells the flavors apart, so they are sampled, not summed by "cos2"'
            )
        if run.sublattice == "summed" and len(system.interaction.active) > 1:
            self.warnings.append('general vertices have their orbitals sampled, not "summed"')

    def _kinds_of(self, form: str) -> FoldedKinds:
        shells = shell_kinds(self._setup.system) if form == SHELL else None
        return shells or folded_kinds(self._setup.system, summed=form != _DRAWN)

    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        """Prepare each order in turn."""
        setup = self._setup
        system = self._setup.system
        tabulating = partial(announce, "tabulating propagators")
        everywhere = any(item.every_orbital for item in setup.estimators)
        derivatives = line_derivatives(setup)
        orbitals = np.arange(system.lattice.orbitals) if everywhere else system.interaction.active
        starts = itertools.accumulate(map(len, derivatives.values()), initial=1)
        lanes = {need: slice(*ends) for need, ends in zip(derivatives, itertools.pairwise(starts))}
        table = LineTable(
            system, orbitals, [item for each in derivatives.values() for item in each], tabulating
        )
        sizes = LineSizes(system, orbitals, tabulating)
        lines = {
            form: VertexLines(table, kinds, form == SHELL and keeps_ends(system, kinds))
            for form, (kinds, _) in self._kinds.items()
        }
        profiles = {form: sizes.of_vertices(*families) for form, families in self._kinds.items()}
        extra_points = (sizes.of_points() if everywhere else next(iter(profiles.values()))).unadapted
        coarse = functools.cache(lambda: coarse_lines(system, lines[_DRAWN].kinds, sizes.edges, tabulating))
        for order, algo in self._algos.items():

            def preparing(*_: object, text: str = f"preparing order {order} ({algo})") -> None:
                announce(text)

            preparing()
            integrand = GeneralIntegrand(setup, lines[_form(algo)], lanes, order, algo, device, preparing)
            request = setup.observables.request
            estimators = [
                kind(integrand, request, keys, extra_points) for kind, keys in setup.estimators.items()
            ]
            profile = profiles[_form(algo)]
            surrogate = (
                GeneralSurrogate(coarse(), order, Balance(lines[_DRAWN].kinds, bool(estimators)))
                if has_surrogate(setup, algo, order)
                else None
            )
            yield Term(integrand, TreeProposal(profile, order), Estimators(estimators), surrogate)
