"""A sampled term of the series in 1/N_f. Term k + 1 has from k + 1 to 3 k screened
interactions."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from dagc import compiler
from dagc.arrays import Array, Floats, Integers
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.expansions.coupling.costs import graph_seconds
from dagc.expansions.large_n.screening import ExactParts, Screening
from dagc.model.problem import Problem
from dagc.montecarlo.configurations import Configurations
from dagc.montecarlo.integrand import Costs, Integrand
from dagc.montecarlo.proposals.two_point import Spans
from dagc.observables.base import Samples
from dagc.observables.vector import Observables
from dagc.reference.layouts.on_site import Propagators
from dagc.reference.layouts.on_site_matrices import fill_matrices

_BY_BETA = 2  # its place among the quantities
_ENTRIES = 1 << 18  # of the matrices that are in hand at once


def as_observables(observables: Observables, flavors: int, term: int, quantities: Floats) -> Floats:
    """The vectors of observables from f(term) and its derivatives by mu, beta and u, each given by sample."""
    value, by_mu, by_beta, by_u = quantities * float(flavors) ** (1 - term)
    return observables.estimate(
        Samples(0, value, np.tile(by_mu / flavors, (flavors, 1)), by_beta, flavors * by_u, 0 * value)
    )


@functools.cache
def _entries_by_pattern(m: int) -> Integers:
    """The indices into the flat matrix of all ends, for each pattern of instantaneous and retarded
    interactions. An instantaneous one reads its first end twice.
    """
    retarded = np.array(list(itertools.product((0, 1), repeat=m)))
    rows = np.hstack([np.tile(np.arange(m), (2**m, 1)), np.arange(m) + m * retarded])
    return (rows[:, :, None] * 2 * m + rows[:, None, :]).reshape(2**m, -1)


class Part(NamedTuple):
    """A sum of diagrams with some interactions, at mu or to one side of it."""

    graph: Evaluator
    side: int
    factor: float


class LargeNIntegrand(Integrand):
    """The integrand of one term.

    A configuration has the first ends of some interactions, and then their second ends. Each interaction
    is taken both as retarded and as instantaneous, since those largely cancel.
    """

    def __init__(
        self,
        observables: Observables,
        problem: Problem,
        order: int,
        exact: ExactParts,
        lines: dict[int, Propagators],
        spans: Spans,
        device: int | None,
    ) -> None:
        self._exact = exact
        self._lines = lines
        self.spans = spans
        seconds = 0.0
        self.parts: dict[int, list[Part]] = {}
        """By the number of interactions."""
        slope = exact.offset / (2 * exact.step)
        # Term 3 also has the derivative of f2 that `ExactParts` calls for.
        for k, side, factor in [
            (order - 1, 0, 1.0),
            *([(1, 1, slope), (1, -1, -slope)] if order == 3 else []),
        ]:
            for m in range(k + 1, 3 * k + 1):
                graph = compiler.compile("cos2", m, 1, loops=m - k, min_cycle=3)
                run = evaluator(graph, problem.run.backend, threads=1, device=device)
                self.parts.setdefault(m, []).append(
                    Part(run, side, factor * (-0.5) ** m / math.factorial(m) * problem.beta)
                )
                seconds += 2**m * graph_seconds(graph.num_edges, (2 * m) ** 2)
        self._observables = observables
        self._flavors = problem.flavors
        costs = Costs(1e-6 * sum(self.parts), seconds)
        super().__init__(order, "cos2", costs, observables.norm, self._flavors * order**2)

    def _interactions(self, screening: Screening, configurations: Configurations) -> Floats:
        """The product of the interactions and its derivatives, as ``[quantity, sample, pattern]``. An
        instantaneous one has no use for its span, which then only has to integrate to 1.
        """
        cells, delays, density = self.spans.of(configurations)
        at_once = np.multiply.outer([screening.gas.interaction.strongest, 0, 0, 1], density)
        both = np.stack([at_once, screening.at(cells, delays)], axis=-1)
        both[_BY_BETA] += both[0] * [1, 2] / screening.gas.beta  # each time that is integrated scales with it
        product = both[:, :, 0]
        for i in range(1, both.shape[2]):
            before = product[..., None]
            w = both[:, :, i, None]
            product = np.concatenate([before[:1] * w[0], before[1:] * w[0] + before[0] * w[1:]])
            product = product.reshape(4, len(cells), -1)
        return product

    def _quantities(self, part: Part, configurations: Configurations) -> Floats:
        """The integrand, and its derivatives by mu, beta and u."""
        count, ends = configurations.times.shape
        screening = self._exact.sides[part.side]
        u = screening.gas.interaction.strongest
        offset = self._exact.offset
        entries = _entries_by_pattern(ends // 2)
        g, derivatives = np.empty((count, 1, ends, ends)), np.empty((count, 1, ends, ends, 2))
        diagonal = np.array([[-offset / u]])
        fill_matrices(self._lines[part.side], *configurations, diagonal, g, derivatives, types=1, per_entry=2)
        matrices = g.reshape(count, -1).take(entries, axis=1).reshape(-1, ends, ends)
        values, gradients = part.graph.gradient(matrices)
        interactions = self._interactions(screening, configurations)
        quantities = np.einsum("qsp,sp->qs", interactions, np.reshape(values, (count, -1)))
        # Now the derivatives through g, which depends on mu less alpha.
        weighted = gradients["g"].reshape(count, *entries.shape) * interactions[0, ..., None]
        places = entries.ravel() + ends**2 * np.arange(count)[:, None]
        by_g = np.bincount(places.ravel(), weighted.ravel(), g.size).reshape(count, ends, ends)
        by_mu, by_beta = np.einsum("sij,sijq->qs", by_g, derivatives[:, 0])
        by_u = np.einsum("sii->s", by_g) * offset / u**2
        quantities[1:] += np.array([by_mu, by_beta, by_u]) - np.outer(screening.alpha[1:], by_mu)
        return part.factor * quantities

    def __call__(self, configurations: Configurations, well_conditioned: Array | None = None) -> Floats:
        count = len(configurations.times)
        m = configurations.times.shape[1] // 2
        chunks = min(count * _entries_by_pattern(m).size // _ENTRIES + 1, count)
        by_chunk = [
            np.sum([self._quantities(part, configurations.take(chosen)) for part in self.parts[m]], axis=0)
            for chosen in np.array_split(np.arange(count), chunks)
        ]
        return as_observables(self._observables, self._flavors, self.order, np.hstack(by_chunk))

    def close(self) -> None:
        for part in itertools.chain(*self.parts.values()):
            part.graph.close()
