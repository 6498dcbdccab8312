"""Small graphs whose sites and links have labels: their isomorphisms, symmetries and sublattices.

The matching is a plain backtracking search. For a dozen sites that is done before networkx has been imported,
which counts in the second that the check of a default run may take.
"""

import itertools
from collections.abc import Iterator

Graph = tuple[tuple[int, ...], ...]
"""A square matrix of labels. The diagonal has those of the sites, and elsewhere 0 means no link."""
Mapping = tuple[int, ...]
"""Where each site goes."""

_MOST_SEARCHED = 256  # automorphisms, as a star of six leaves already has 720
_MOST_REFLECTIONS = 3


def _marks(graph: Graph) -> list[tuple[object, ...]]:
    """For each site, what no isomorphism changes: its label, its links, and how many its neighbours have."""
    degrees = [len(row) - row.count(0) for row in graph]
    return [
        (row[i], *sorted((label, degree) for label, degree in zip(row, degrees) if label))
        for i, row in enumerate(graph)
    ]


def invariant(graph: Graph) -> tuple[object, ...]:
    """A value that isomorphic graphs share, and that most others do not."""
    return tuple(sorted(_marks(graph)))


def isomorphisms(graph: Graph, other: Graph) -> Iterator[Mapping]:
    """Every way to lay a graph on another of as many sites, so that all labels agree."""
    theirs = _marks(other)
    choices = [[k for k, mark in enumerate(theirs) if mark == wanted] for wanted in _marks(graph)]

    def extended(images: Mapping) -> Iterator[Mapping]:
        site = len(images)
        if site == len(graph):
            yield images
            return
        for image in choices[site]:
            if image not in images and graph[site][:site] == tuple(other[image][k] for k in images):
                yield from extended((*images, image))

    return extended(())


def reflections(graph: Graph) -> list[Mapping]:
    """Some independent symmetries that are their own inverses, and that commute with each other."""
    identity = tuple(range(len(graph)))

    def product(first: Mapping, second: Mapping) -> Mapping:
        return tuple(first[k] for k in second)

    chosen: list[Mapping] = []
    group = {identity}
    for mapping in itertools.islice(isomorphisms(graph, graph), _MOST_SEARCHED):
        is_new = mapping not in group and product(mapping, mapping) == identity
        if is_new and all(product(mapping, known) == product(known, mapping) for known in chosen):
            chosen.append(mapping)
            group |= {product(mapping, member) for member in group}
    return chosen[:_MOST_REFLECTIONS]


def sublattices(graph: Graph) -> list[int] | None:
    """A colour, 0 or 1, for each site such that every link joins the two; or None if there is no such
    colouring. Each site after the first must be linked to an earlier one."""
    colours = [0]
    for site, row in enumerate(graph[1:], 1):
        taken = {colour for colour, label in zip(colours, row[:site]) if label}
        if len(taken) > 1:
            return None
        colours.append(1 - taken.pop())
    return colours
