"""The tables, graphs and kernels of every order, for general vertices."""

import functools
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from dagc.errors import DagcError
from dagc.expansions.base import Announce
from dagc.expansions.coupling.costs import check_size
from dagc.expansions.coupling.general.costs import (
    MOST_KINDS,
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
from dagc.reference.layouts.folding import folded_kinds
from dagc.reference.layouts.general import LineTable, VertexLines


class GeneralTerms:
    """Chooses the algorithm of each order at once, and prepares the orders on demand."""

    def __init__(self, setup: Setup, orders: range) -> None:
        self._setup = setup
        run = setup.run
        system = setup.system
        self._algos = {order: choose_algo(setup, order) for order in orders}
        for order, algo in self._algos.items():
            check_size(setup, algo, order, costs(setup, algo, order))
        self._kinds = {
            summed: in_families(system, folded_kinds(system, summed))
            for summed in {algo == "cos2" for algo in self._algos.values()}
        }
        for summed, (_, family) in self._kinds.items():
            if len(family) > MOST_KINDS:
                can_sum = can_sum_flavors(setup) and not summed
                other = '; or let run.algo = "cos2" sum the flavors' * can_sum
                raise DagcError(
                    f"the interaction has {len(family):,} kinds of vertex, and the limit is {MOST_KINDS:,}; "
                    f"take fewer entries or flavors{other}"
                )
        self.warnings = []
        if run.algo == "cos2" and False in self._kinds:
            reason = [*setup.observables.request.arrays, "the shift"][0]
            self.warnings.append(
                f'{reason} tells the flavors apart, so they are sampled, not summed by "cos2"'
            )
        if run.sublattice == "summed" and len(system.interaction.active) > 1:
            self.warnings.append('general vertices have their orbitals sampled, not "summed"')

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
        lines = {summed: VertexLines(table, kinds) for summed, (kinds, _) in self._kinds.items()}
        profiles = {summed: sizes.of_vertices(*families) for summed, families in self._kinds.items()}
        extra_points = (sizes.of_points() if everywhere else next(iter(profiles.values()))).unadapted
        coarse = functools.cache(lambda: coarse_lines(system, lines[False].kinds, sizes.edges, tabulating))
        for order, algo in self._algos.items():

            def preparing(*_: object, text: str = f"preparing order {order} ({algo})") -> None:
                announce(text)

            preparing()
            integrand = GeneralIntegrand(setup, lines[algo == "cos2"], lanes, order, algo, device, preparing)
            request = setup.observables.request
            estimators = [
                kind(integrand, request, keys, extra_points) for kind, keys in setup.estimators.items()
            ]
            surrogate = GeneralSurrogate(coarse(), order) if has_surrogate(setup, algo, order) else None
            yield Term(
                integrand, TreeProposal(profiles[algo == "cos2"], order), Estimators(estimators), surrogate
            )
