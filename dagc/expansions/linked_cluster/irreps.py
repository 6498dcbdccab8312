"""Flavours that hop alike, in the irreducible representations of U(sites).

Hopping is a generator of that group, and the occupations are diagonal in its Gelfand-Tsetlin basis. A sector
is a Young diagram with a row for each site and at most N_f columns. Each of its levels stands for a multiplet
of the flavours, whose diagram is the transpose (Botzung and Nataf, Phys. Rev. Lett. 132, 153001, 2024).
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dagc.arrays import Floats, Integers
from dagc.expansions.linked_cluster.bases import Basis, Matrix, Sector


def diagrams(rows: int, columns: int) -> list[Sector]:
    """All the Young diagrams within a box, as the lengths of their rows."""
    return [lengths[::-1] for lengths in itertools.combinations_with_replacement(range(columns + 1), rows)]


def dimension(diagram: Sector) -> int:
    """The number of states of a representation, by Weyl's formula."""
    pairs = list(itertools.combinations(range(len(diagram)), 2))
    return math.prod(diagram[i] - diagram[j] + j - i for i, j in pairs) // math.prod(j - i for i, j in pairs)


def _branched(patterns: Integers, length: int) -> tuple[Integers, Integers]:
    """Extend patterns whose last row has this length by each row that interlaces with it. The second array
    has the pattern that each one came from."""
    parents = np.arange(len(patterns))
    for _ in range(length - 1):
        most, least = patterns[:, -length], patterns[:, 1 - length]
        counts = most - least + 1
        chosen = np.repeat(np.arange(len(patterns)), counts)
        entries = np.arange(len(chosen)) - (np.cumsum(counts) - counts - least)[chosen]
        patterns = np.column_stack([patterns[chosen], entries])
        parents = parents[chosen]
    return patterns, parents


def _keys(patterns: Integers) -> np.ndarray:
    """One value for each pattern, which sorts as the patterns do."""
    return np.ascontiguousarray(patterns, ">u2").view(f"V{2 * patterns.shape[1]}").ravel()


class IrrepBasis(Basis):
    """The Gelfand-Tsetlin patterns of one diagram. Row k of a pattern is the diagram of the first k sites."""

    def __init__(self, flavors: int, diagram: Sector) -> None:
        super().__init__()
        self.flavors = flavors
        patterns = np.array([diagram])
        lengths = range(len(diagram), 0, -1)
        for length in lengths:
            patterns = _branched(patterns, length)[0]
        self._patterns = patterns
        self._keys = _keys(patterns)
        self._starts = dict(zip([*lengths, 0], itertools.accumulate(lengths, initial=0)))
        totals = [self._row(length).sum(axis=1) for length in range(len(diagram) + 1)]
        self.occupations = np.diff(totals, axis=0).T

    def _row(self, length: int) -> Integers:
        return self._patterns[:, self._starts[length] :][:, :length]

    def _raising(self, length: int) -> Matrix:
        """The generator that adds a box to the row of this length, by Gelfand and Tsetlin's formula."""
        below, row, above = (self._row(k) - np.arange(k + 0.0) for k in (length - 1, length, length + 1))
        entry = row[:, :, None]
        top = -(above[:, None] - entry).prod(axis=2) * (below[:, None] - entry - 1).prod(axis=2)
        gaps = row[:, None] - entry
        bottom = (gaps * (gaps - 1) + np.eye(length)).prod(axis=2)
        states, places = np.nonzero(top * bottom > 0)
        raised = self._patterns[states]
        raised[np.arange(len(states)), self._starts[length] + places] += 1
        values = np.sqrt(top[states, places] / bottom[states, places])
        return self.matrix(values, np.searchsorted(self._keys, _keys(raised)), states)

    def _hop(self, i: int, j: int) -> Matrix:
        if j == i + 1:
            return self._raising(j)
        commutator = self.hop(i, j - 1) @ self.hop(j - 1, j) - self.hop(j - 1, j) @ self.hop(i, j - 1)
        return commutator * (abs(commutator) > 1e-12)

    def spin(self, i: int) -> Floats:
        return np.zeros(len(self))

    def spin_product(self, i: int, j: int) -> Matrix:
        """Over a multiplet, each of the N_f^2 - 1 generators of SU(N_f) has the same correlation."""
        flavors = self.flavors
        here, there = self.occupations[:, i], self.occupations[:, j]
        if i == j:
            return self.diagonal(here * (flavors - here) / (2 * flavors * (flavors - 1)))
        return (self.exchange(i, j) - self.diagonal(here * there / flavors)) / (2 * (flavors**2 - 1))


class Characters:
    """The weights of the flavours' multiplets, which are Schur polynomials of the fugacities.

    They are summed by the branching rule, one flavour at a time, so that all terms are positive.
    """

    def __init__(self, sectors: Sequence[Sector], flavors: int) -> None:
        shapes = (np.array(sectors)[:, :, None] > np.arange(flavors)).sum(axis=1)
        self._steps = []
        for length in range(flavors, 1, -1):
            branches, parents = _branched(shapes, length)
            _, firsts, children = np.unique(_keys(branches[:, length:]), True, True)
            added = branches[:, :length].sum(axis=1) - branches[:, length:].sum(axis=1)
            self._steps.append((parents, children, added, np.flatnonzero(np.diff(parents, prepend=-1))))
            shapes = branches[firsts, length:]
        self._of_first_flavor = shapes + 0.0

    def __call__(self, log_fugacities: Floats) -> tuple[Floats, Floats]:
        """The logarithm of each sector's weight, and its mean particles as ``[sector, flavor]``."""
        particles = self._of_first_flavor
        logs = particles[:, 0] * log_fugacities[0]
        for (parents, children, added, starts), log_fugacity in zip(self._steps[::-1], log_fugacities[1:]):
            terms = logs[children] + added * log_fugacity
            logs = np.logaddexp.reduceat(terms, starts)
            shares = np.exp(terms - logs[parents])[:, None]
            particles = np.add.reduceat(shares * np.column_stack([particles[children], added]), starts)
            particles /= np.add.reduceat(shares, starts)
        return logs, particles
