"""The connected sets of sites on a lattice, gathered by their graphs.

Redelmeier's search visits each set once, up to translations. The graph of a set follows from that of the set
before it and from where the new site is attached, so few graphs ever need to be matched.
"""

import dataclasses
import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from dagc.expansions.linked_cluster import graphs
from dagc.expansions.linked_cluster.graphs import Graph, Mapping
from dagc.expansions.linked_cluster.network import Network

Attachment = tuple[int, tuple[tuple[int, int] | None, ...]]
"""The label of a new site, and those of its links to each earlier one."""
_CHECK_EVERY = 4096  # sets of sites


@dataclasses.dataclass(eq=False)
class Cluster:
    """A graph, with the ways to place it in one cell. Each count is kept by the perimeter, which is the
    number of outside sites that are joined to the cluster."""

    graph: Graph
    placings: Counter[int] = dataclasses.field(default_factory=Counter)
    sites: Counter[tuple[int, int, int]] = dataclasses.field(default_factory=Counter)
    """By the perimeter, an orbital, and the site that lies on it."""
    pairs: Counter[tuple[int, int, int, int]] = dataclasses.field(default_factory=Counter)
    """By the perimeter, an entry of the flattened array ``[distance, a, b]``, and the two sites that are so
    far apart, the lower first."""
    spans: Counter[tuple[int, ...]] = dataclasses.field(default_factory=Counter)
    """The same for all pairs, if they are asked for: by the perimeter, an entry of ``[a, b]``, the two sites,
    and the three numbers of the step from the cell of b to that of a."""
    grown: dict[Attachment, tuple["Cluster", Mapping]] = dataclasses.field(default_factory=dict)
    """The clusters with one more site, each with the earlier place of each of its sites."""


class Census:
    """Finds the clusters of a network, one size after the other."""

    def __init__(
        self, network: Network, distances: Sequence[Sequence[int]], by_site: bool, all_pairs: bool = False
    ) -> None:
        """It counts the pairs at these ``distances``, or ``all_pairs``; and with ``by_site``, where each site
        lies."""
        self._all_pairs = all_pairs
        self._step = functools.cache(network.step)
        self._network = network
        self._by_site = by_site
        self._entries: dict[int, list[int]] = defaultdict(list)
        for number, step in enumerate(distances):
            self._entries[network.difference(tuple(step))].append(number)
        self._known: dict[tuple[object, ...], list[Cluster]] = defaultdict(list)
        self._empty = Cluster(())

    def _matched(self, cluster: Cluster, attachment: Attachment) -> tuple[Cluster, Mapping]:
        label, links = attachment
        ways = [link or (0, 0) for link in links]
        graph = (
            *((*row, outward) for row, (_, outward) in zip(cluster.graph, ways)),
            (*(inward for inward, _ in ways), label),
        )
        alike = self._known[graphs.invariant(graph)]
        for known in alike:
            if mapping := next(graphs.isomorphisms(known.graph, graph), None):
                return known, mapping
        alike.append(Cluster(graph))
        return alike[-1], tuple(range(len(graph)))

    def _with_site(self, cluster: Cluster, sites: list[int], site: int) -> tuple[Cluster, list[int]]:
        """The cluster of one more site, and all the sites in the order of its graph."""
        orbital = site % self._network.orbitals
        links = self._network.links[orbital]
        attachment = self._network.site_labels[orbital], tuple([links.get(other - site) for other in sites])
        if attachment not in cluster.grown:
            cluster.grown[attachment] = self._matched(cluster, attachment)
        larger, places = cluster.grown[attachment]
        every = [*sites, site]
        return larger, [every[place] for place in places]

    def _count(self, cluster: Cluster, sites: list[int], perimeter: int) -> None:
        cluster.placings[perimeter] += 1
        if not (self._by_site or self._entries):
            return
        orbitals = self._network.orbitals
        for i, site in enumerate(sites):
            a = site % orbitals
            cluster.sites[perimeter, a, i] += 1
            for j, other in enumerate(sites if self._all_pairs else ()):
                b = other % orbitals
                step = self._step(site - a - other + b)
                cluster.spans[perimeter, a * orbitals + b, min(i, j), max(i, j), *step] += 1
            for j, other in enumerate(sites if self._entries else ()):
                b = other % orbitals
                for number in self._entries.get(site - a - other + b, ()):
                    cluster.pairs[
                        perimeter, (number * orbitals + a) * orbitals + b, min(i, j), max(i, j)
                    ] += 1

    def clusters(self, size: int, check: Callable[[], None]) -> list[Cluster]:
        """Those of so many sites, in an order that depends on the network alone. ``check`` is called often,
        and may raise to give up."""
        network = self._network
        counted: dict[Cluster, None] = {}
        visits = 0

        def grow(cluster: Cluster, sites: list[int], untried: list[int], seen: set[int], least: int) -> None:
            """``seen`` holds the sites and their neighbours. No site below ``least`` is taken."""
            nonlocal visits
            while untried:
                site = untried.pop()
                larger, ordered = self._with_site(cluster, sites, site)
                fresh = [
                    site + step for step in network.links[site % network.orbitals] if site + step not in seen
                ]
                if len(ordered) < size:
                    grow(larger, ordered, untried + [x for x in fresh if x > least], seen.union(fresh), least)
                    continue
                if larger not in counted:  # a search that was given up may have left counts behind
                    counted[larger] = None
                    for counts in (larger.placings, larger.sites, larger.pairs, larger.spans):
                        counts.clear()
                self._count(larger, ordered, len(seen) + len(fresh) - size)
                visits += 1
                if visits % _CHECK_EVERY == 0:
                    check()

        for origin in range(network.orbitals):
            grow(self._empty, [], [origin], {origin}, origin)
        return list(counted)
