"""An interaction as a list of kinds of vertex.

A vertex has two ends, each with a line in and a line out. Its operator is ``c+(a) c+(c) c(d) c(b)``, where
end 0 takes b to a, and end 1 takes d to c. Every term of the interaction can be written so that each end
keeps its flavour.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.model.interactions import Interaction
from dagc.reference.modes import Modes

IN, OUT = 0, 1  # the legs of an end: its annihilator and its creator
Leg = tuple[int, ...]
"""A step from the vertex's own cell, and an orbital or a mode."""


class VertexKinds(NamedTuple):
    """The kinds of vertex in one cell."""

    legs: Integers  # [kind, end, IN or OUT, the four numbers of a `Leg`]
    couplings: Floats
    by_u: Floats  # the derivative of each coupling by an amount that is added to every on-site U


def _terms(interaction: Interaction) -> Iterator[tuple[float, float, list[Leg]]]:
    """Each term's coupling, its derivative by U, and its sites b, a, d and c. A term is summed over the
    flavours of both ends."""
    for orbital in interaction.hubbard.tolist():
        yield interaction.couplings[orbital] / 2, 0.5, [(0, 0, 0, orbital)] * 4
    for start, end, step, density, exchange, pair in interaction.entries:
        i = (0, 0, 0, start)
        j = (*step, end)
        parts = (
            (density, [i, i, j, j]),
            (exchange, [j, i, i, j]),
            (pair / 2, [j, i] * 2),
            (pair / 2, [i, j] * 2),
        )
        yield from ((coupling, 0.0, sites) for coupling, sites in parts if coupling)


def _listed(legs: list[list[Leg]], couplings: list[float], by_u: list[float]) -> VertexKinds:
    return VertexKinds(np.array(legs, int).reshape(-1, 2, 2, 4), np.array(couplings), np.array(by_u))


def flavored_kinds(interaction: Interaction, modes: Modes) -> VertexKinds:
    """The kinds of vertex with a flavour on each end. Terms that are one operator are one kind."""
    sums: dict[tuple[tuple[int, Leg], ...], Floats] = defaultdict(lambda: np.zeros(3))
    for (coupling, by_u, (b, a, d, c)), (f, g) in itertools.product(
        _terms(interaction), list(itertools.product(range(modes.flavors), repeat=2))
    ):
        ins = [(f, b), (g, d)]
        outs = [(f, a), (g, c)]
        if ins[0] != ins[1] and outs[0] != outs[1]:
            sign = (-1) ** ((ins[0] > ins[1]) + (outs[0] > outs[1]))
            sums[min(ins), min(outs), max(ins), max(outs)] += sign * coupling, sign * by_u, abs(coupling)
    legs = []
    couplings = []
    derivatives = []
    signs = modes.signs
    for key, (coupling, by_u, size) in sums.items():
        if by_u or abs(coupling) > 1e-15 * size:
            # An end of holes has its two legs exchanged, which costs a sign.
            first, second = (int(signs[flavor]) for flavor, _ in key[::2])
            of_modes = [(*site[:3], site[3] * modes.flavors + flavor) for flavor, site in key]
            legs.append(of_modes[:2][::first] + of_modes[2:][::second])
            couplings.append(first * second * coupling)
            derivatives.append(first * second * by_u)
    return _listed(legs, couplings, derivatives)


def summed_kinds(interaction: Interaction, modes: Modes) -> VertexKinds:
    """The kinds of vertex for an algorithm that sums over equal flavours. Flavour 0 stands for all."""
    if modes.flavors == 1:
        return flavored_kinds(interaction, modes)
    terms = list(_terms(interaction))
    legs = [[(*site[:3], site[3] * modes.flavors) for site in sites] for *_, sites in terms]
    return _listed(legs, [term[0] for term in terms], [term[1] for term in terms])
