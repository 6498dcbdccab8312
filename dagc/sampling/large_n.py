"""The sampled terms of the series in 1/N_f. Term k + 1 has from k + 1 to 3 k screened interactions."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dagc import compiler
from dagc.arrays import Array, Floats, Integers
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.hubbard.matrices import fill_matrices
from dagc.hubbard.propagators import Propagators, tabulate
from dagc.hubbard.screening import Expansion
from dagc.hubbard.system import System
from dagc.observables.base import Samples
from dagc.observables.vector import LOG_Z, Observables
from dagc.sampling import dumbbells
from dagc.sampling.branches import GROUPS, Branches
from dagc.sampling.costs import Costs, graph_seconds
from dagc.sampling.estimates import Estimate
from dagc.sampling.independent import TreeSampler
from dagc.sampling.moments import Moments, block_moments
from dagc.sampling.sampler import BLOCKS
from dagc.sampling.setup import Setup
from dagc.sampling.splitting import Copies
from dagc.sampling.summand import Points, Summand
from dagc.sampling.tallies import Meters

_ENTRIES = 1 << 18  # of the matrices that are in hand at once


def _as_observables(observables: Observables, flavors: int, term: int, quantities: Floats) -> Floats:
    """From f(term) and its derivatives by mu, beta and u, each with an item for each sample."""
    value, by_mu, by_beta, by_u = quantities * float(flavors) ** (1 - term)
    return observables.estimate(
        Samples(0, value, np.tile(by_mu / flavors, (flavors, 1)), by_beta, flavors * by_u, 0 * value)
    )


class Part(NamedTuple):
    """A sum of diagrams with some interactions, at mu or to one side of it."""

    graph: Evaluator
    side: int
    factor: float


class Term(Summand):
    """A configuration has the first ends of some interactions, and then their second ends. Each interaction
    is taken both as retarded and as instantaneous, since those largely cancel."""

    def __init__(
        self,
        system: System,
        order: int,
        expansion: Expansion,
        lines: dict[int, Propagators],
        spans: dumbbells.Spans,
        device: int | None,
    ) -> None:
        self._expansion, self._lines, self.spans, seconds = expansion, lines, spans, 0.0
        self.parts: dict[int, list[Part]] = {}
        """By the number of interactions."""
        slope = expansion.offset / (2 * expansion.step)
        for k, side, factor in [(order - 1, 0, 1.0), *[(1, 1, slope), (1, -1, -slope)] * (order == 3)]:
            for m in range(k + 1, 3 * k + 1):
                graph = compiler.compile("cos2", m, 1, loops=m - k, min_cycle=3)
                run = evaluator(graph, system.settings.backend, threads=1, device=device)
                self.parts.setdefault(m, []).append(
                    Part(run, side, factor * (-0.5) ** m / math.factorial(m) * system.beta)
                )
                seconds += 2**m * graph_seconds(graph.num_edges, (2 * m) ** 2)
        super().__init__(system, order, "cos2", Costs(1e-6 * sum(self.parts), seconds, 0, 0, 0))

    def _quantities(self, part: Part, points: Points) -> Floats:
        """The integrand, and its derivatives by mu, beta and u."""
        (count, ends), screening = points.times.shape, self._expansion.sides[part.side]
        m, u, offset = ends // 2, screening.gas.U, self._expansion.offset
        g, slopes = np.empty((count, 1, ends, ends)), np.empty((count, 1, ends, ends, 2))
        fill_matrices(
            self._lines[part.side], *points, np.array([[-offset / u]]), g, slopes, types=1, derivatives=2
        )
        # An instantaneous interaction reads its first end twice. Its span then only has to integrate to 1.
        retarded = np.array(list(itertools.product((False, True), repeat=m)))
        rows = np.hstack([np.tile(np.arange(m), (2**m, 1)), np.arange(m) + m * retarded])
        entries = (rows[:, :, None] * ends + rows[:, None, :]).reshape(2**m, -1)
        values, gradients = part.graph.gradient(
            g.reshape(count, -1).take(entries, axis=1).reshape(-1, ends, ends)
        )
        values, by_g = np.reshape(values, (count, -1)), gradients["g"].reshape(count, 2**m, -1)
        cells, delays, density = self.spans.of(points)
        both = np.stack([np.multiply.outer([u, 0, 0, 1], density), screening.at(cells, delays)], axis=-1)
        both[2] += both[0] * [1, 2] / screening.gas.beta  # each time that is integrated over scales with beta
        product = np.multiply.outer(np.eye(4)[0], np.ones((count, 1)))
        for w in np.moveaxis(both, 2, 0)[:, :, :, None]:
            slopes_of_w = product[0, ..., None] * w * np.array([0, 1, 1, 1])[:, None, None, None]
            product = (product[..., None] * w[0] + slopes_of_w).reshape(4, count, -1)
        found, weighted = np.einsum("qsp,sp->qs", product, values), by_g * product[0, ..., None]
        places = entries.ravel() + ends**2 * np.arange(count)[:, None]
        whole = np.bincount(places.ravel(), weighted.ravel(), g.size).reshape(count, ends, ends)
        by_mu, by_beta = np.einsum("sij,sijq->qs", whole, slopes[:, 0])
        found[1:] += np.array([by_mu, by_beta, np.einsum("sii->s", whole) * offset / u**2]) - np.outer(
            screening.alpha[1:], by_mu
        )
        return part.factor * found

    def __call__(self, points: Points, benign: Array | None = None) -> Floats:
        (count, ends), found = points.times.shape, []
        for chosen in np.array_split(
            np.arange(count), min(count * ends**2 * 2 ** (ends // 2) // _ENTRIES + 1, count)
        ):
            found.append(
                np.sum(
                    [self._quantities(part, points.take(chosen)) for part in self.parts[ends // 2]], axis=0
                )
            )
        return _as_observables(self.observables, self.system.flavors, self.order, np.hstack(found))

    def close(self) -> None:
        for part in itertools.chain(*self.parts.values()):
            part.graph.close()


class TermSampler(TreeSampler):
    """A sample has one configuration for each number of interactions."""

    integrand: Term

    def __init__(self, term: Term, branches: Branches, scales: Floats, known: tuple[Floats, Floats]) -> None:
        """``known`` is the part that needs no sampling, and its error."""
        super().__init__(term, Meters(), branches, scales, None)
        self._known = known

    @property
    def branches(self) -> int:
        return sum(m - 1 for m in self.integrand.parts)

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Integers]:
        each = [dumbbells.draw(self.table, self.integrand.spans, m, count, rng) for m in self.integrand.parts]
        weights = np.sum(
            [self.weigh(Copies(points, 1 / density), rng).weights for points, density, _ in each], axis=0
        )
        return weights, self.integrand.sizes(weights), np.hstack([drawn for *_, drawn in each])

    def compile_kernels(self) -> None:
        self._draw(2, self.random(BLOCKS))

    def survey(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Integers]:
        weights, sizes, drawn = self._draw(count, rng)
        return weights[:, LOG_Z], sizes, drawn

    def _block(self, index: int, count: int) -> Moments:
        return block_moments(*self._draw(count, self.random(BLOCKS, index))[:2], count, count)

    def _own_estimate(self) -> Estimate:
        own, (mean, error) = super()._own_estimate(), self._known
        return own._replace(mean=own.mean + mean, covariance=own.covariance + np.diag(error**2))


class LargeNSetup(Setup):
    def __init__(self, system: System) -> None:
        self.system, self.integrands, self._expansion = system, {}, Expansion(system)
        self.orders = range(2, system.settings.max_order + 1) if system.interacting else range(0)
        self._terms: dict[int, Term] = {}
        observables, expansion = Observables(system), self._expansion
        self._known = [
            np.array(
                [
                    _as_observables(observables, system.flavors, k, x[:, None])[0]
                    for k, x in enumerate(quantities)
                ]
            )
            for quantities in (expansion.terms, expansion.errors)
        ]

    def exact_orders(self) -> tuple[Floats, Floats]:
        count = 2 if self.orders else self.system.settings.max_order + 1
        return self._known[0][:count], np.abs(self._known[1][:count])

    def _prepare(self, device: int | None, announce: Callable[[str], None]) -> None:
        def tabulating() -> None:
            announce("tabulating propagators")

        sides = self._expansion.sides
        lines = {side: tabulate(one.gas, tabulating) for side, one in sides.items()}
        self._branches = Branches(sides[0].gas, tabulating)
        spans = dumbbells.Spans(sides[0], self._branches.bins.time.edges)
        for order in self.orders:
            announce(f"preparing term {order}")
            self.integrands[order] = self._terms[order] = Term(
                self.system, order, self._expansion, lines, spans, device
            )
            self.sampler(order).compile_kernels()

    def sampler(self, order: int, scales: Floats | None = None) -> TermSampler:
        known = self._known[0][order], self._known[1][order]
        return TermSampler(
            self._terms[order], self._branches, np.ones(GROUPS) if scales is None else scales, known
        )
