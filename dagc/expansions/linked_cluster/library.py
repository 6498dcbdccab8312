"""The families of one lattice and interaction. The last library is kept, so that a scan over mu or the
temperature diagonalises each cluster once."""

import math
from collections.abc import Callable

from dagc.expansions.linked_cluster import costs
from dagc.expansions.linked_cluster.clusters import Census
from dagc.expansions.linked_cluster.family import Family
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.request import Request
from dagc.expansions.linked_cluster.sectors import sectors_of
from dagc.expansions.linked_cluster.terms import Contribution


class Library:
    """It lists the clusters of each size when they are first asked for."""

    def __init__(self, network: Network, request: Request) -> None:
        self.network = network
        self.request = request
        self._census = Census(network, request.distances, bool(request.arrays), request.has_all_pairs)
        self.contributions: list[Contribution] = []
        """That of the family with one site comes first."""

    def family(self, sites: int, check: Callable[[], None] = lambda: None) -> Family:
        """The clusters of so many sites. ``check`` may raise to give up."""
        while (size := len(self.contributions) + 1) <= sites:
            sectors = sectors_of(size, self.network.flavors, self.request.conserved)
            family = Family(self.network, self.request, self._census.clusters(size, check), sectors)
            self.contributions[size - 1 : size] = [Contribution(family)]
        return self.contributions[sites - 1].family

    def expected(self, sites: int) -> tuple[float, float]:
        """About how many placings and clusters there are of so many sites, from the families before."""
        if sites == 1:
            return self.network.orbitals, self.network.orbitals
        last = self.family(sites - 1)
        growth = self.network.coordination
        if sites > 3:  # from here on the ratio of two counts rises only slowly
            growth = min(1.2 * last.placings / max(self.family(sites - 2).placings, 1), math.e * growth)
        return growth * last.placings, growth * len(last.clusters)

    def listing_seconds(self, sites: int) -> float:
        """About how long it takes to list the clusters of so many sites."""
        return costs.listing_seconds(*self.expected(sites), sites if self.request.arrays else 0)


_last: list[Library] = []


def library_for(network: Network, request: Request) -> Library:
    """The library of the last run, if it serves this one too; or else a new one, which takes its place."""
    for kept in _last[:1]:
        if (kept.network.signature, kept.request) == (network.signature, request):
            return kept
    library = Library(network, request)
    _last[:] = [library]
    return library
