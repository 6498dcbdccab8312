"""The tables, graphs and kernels of every order, for an on-site interaction."""

from collections.abc import Iterator
from functools import partial

from dagc.expansions.base import Announce
from dagc.expansions.coupling.costs import check_size, choose_algo, costs, has_surrogate
from dagc.expansions.coupling.integrand import CouplingIntegrand
from dagc.expansions.coupling.setup import Setup
from dagc.expansions.coupling.surrogate import CdetSurrogate, coarse_lines
from dagc.expansions.edge_profile import edge_profile
from dagc.montecarlo.estimators import Estimators
from dagc.montecarlo.proposals.trees import TreeProposal
from dagc.montecarlo.term import Term
from dagc.observables.base import Need
from dagc.reference.layouts.on_site import tabulate
from dagc.reference.propagator import By


class OnSiteTerms:
    """Chooses the algorithm of each order at once, and prepares the orders on demand."""

    def __init__(self, setup: Setup, orders: range) -> None:
        self._setup = setup
        self._algos = {order: choose_algo(setup, order) for order in orders}
        for order, algo in self._algos.items():
            check_size(setup, algo, order, costs(setup, algo, order))
        arrays = setup.observables.request.arrays
        self.warnings = []
        if arrays and setup.run.sublattice == "summed" and len(setup.system.interaction.active) > 1:
            self.warnings.append(f'{arrays[0]} tells the orbitals apart, so they are sampled, not "summed"')

    def terms(self, device: int | None, announce: Announce) -> Iterator[Term]:
        """Prepare each order in turn."""
        setup = self._setup
        system = self._setup.system
        tabulating = partial(announce, "tabulating propagators")
        everywhere = (
            system.interaction.everywhere
            if any(estimator.every_orbital for estimator in setup.estimators)
            else None
        )
        ends = everywhere and everywhere.orbitals
        needs = setup.observables.needs
        makers = {
            Need.BY_MU_TWICE: system.lines(By.MU_TWICE),
            Need.BY_FIELD: system.by_source(system.operator),
        }
        extras = [quantity for need, quantity in makers.items() if need in needs]
        lines = tabulate(system, ends, extras[:1], tabulating)
        field_lines = tabulate(system, None, extras[1:], tabulating) if extras[1:] else lines
        profile = edge_profile(system, None, setup.types > 1, tabulating)
        extra_points = (
            edge_profile(system, everywhere, False, tabulating) if everywhere else profile
        ).unadapted
        if has_surrogate(setup, max(self._algos)):
            coarse = coarse_lines(system, profile, tabulating)
        for order, algo in self._algos.items():

            def preparing(*_: object, text: str = f"preparing order {order} ({algo})") -> None:
                announce(text)

            preparing()
            integrand = CouplingIntegrand(setup, lines, order, algo, device, preparing, field_lines)
            request = setup.observables.request
            estimators = [
                kind(integrand, request, keys, extra_points) for kind, keys in setup.estimators.items()
            ]
            surrogate = CdetSurrogate(system, coarse, order) if has_surrogate(setup, order) else None
            yield Term(integrand, TreeProposal(profile, order), Estimators(estimators), surrogate)
