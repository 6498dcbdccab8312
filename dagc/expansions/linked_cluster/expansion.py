"""The linked-cluster expansion of one model, at its temperature and its filling."""

import dataclasses
import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from dagc.arrays import Array, Floats
from dagc.catalog import CLUSTERS, MAX_ORDER
from dagc.errors import DagcError
from dagc.expansions.exact import ExactExpansion, Task
from dagc.expansions.linked_cluster import costs, limits
from dagc.expansions.linked_cluster.family import LOG_Z
from dagc.expansions.linked_cluster.filling import Filling
from dagc.expansions.linked_cluster.library import library_for
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.request import MEASURED, Request, measured_keys, momenta_of
from dagc.expansions.linked_cluster.spectra import Spectrum
from dagc.expansions.linked_cluster.terms import series_of
from dagc.model.problem import Problem
from dagc.native.memory import memory_limit
from dagc.records.doubts import ANOTHER_STATE
from dagc.records.record import FixedDensity, Parameters

_NEGLIGIBLE = 1e-13  # a block's share of the partition function
_DONE_WHOLE = 200.0  # seconds of one core, up to which a lone run keeps even the blocks that it does not need
_LEAST_SIDE = 5  # cells, below which a lattice is never taken for the infinite one
_EFFECTIVELY_INFINITE = 16  # the side from which on no line winds around it, wherever clusters converge


class LinkedClusterExpansion(ExactExpansion):
    """Term n holds what the clusters of n sites add to all the smaller ones."""

    def __init__(self, problem: Problem, stored: Parameters | None = None, is_alone: bool = True) -> None:
        ignored = ["[shift] is ignored, as the linked-cluster expansion starts from the atom"]
        self.warnings = (problem.warnings + ignored * problem.shift.is_given) * is_alone
        self.doubts = {}
        measure = dataclasses.replace(problem.measure, keys=measured_keys(problem))
        self.problem = problem = problem.without_shift().replace(measure=measure)
        self._is_alone = is_alone
        self._network = Network(problem)
        self._request = Request.of(problem)
        self._library = library_for(self._network, self._request)
        self.order = 0
        wanted = problem.run.max_order if problem.run.caps_order else MAX_ORDER
        self._most_sites = limits.most_sites(self._network, self._request, wanted)
        self._tables: list[Floats] = []  # of each family that has been begun
        self._needed: list[Array] = []  # whether each of their blocks is
        self._filling = None if problem.density is None else Filling(problem, self._network)
        self._mu = problem.mu if self._filling is None else self._filling.first_mu
        if self._filling and np.shape((stored or {}).get("mu", [])) == self._mu.shape:
            self._mu = np.array((stored or {})["mu"])
        self._next_mu = self._mu

    @classmethod
    def check(cls, problem: Problem) -> None:
        reason = limits.inexpressible(problem)
        if not reason and (keys := limits.unmeasured(problem)):
            reason = f"it has no {keys[0]}; measure.observables may name {', '.join(MEASURED)}"
            if keys[0] in MEASURED:
                reason = (
                    f'with lattice.size = "auto", its {keys[0]} needs measure.momenta as a list of points'
                )
        if reason:
            raise DagcError(f'run.expansion = "{CLUSTERS}" does not apply: {reason}')
        network, request = Network(problem), Request.of(problem)
        wanted = problem.run.max_order if problem.run.caps_order else 1
        if (most := limits.most_sites(network, request, wanted)) < wanted:
            cure = f"run.max_order can be at most {most}" if most else "take fewer flavors"
            raise DagcError(f"order {most + 1} needs {limits.excess(network, request, most + 1)}; {cure}")

    @classmethod
    def accompanies(cls, problem: Problem, without_series: bool = False) -> bool:
        least = 0 if problem.is_infinite else _EFFECTIVELY_INFINITE if without_series else _LEAST_SIDE
        if limits.inexpressible(problem) or max(problem.lattice.size) < least:
            return False
        network = Network(problem)
        sides = [side for side, is_extended in zip(problem.lattice.size, network.is_extended) if is_extended]
        return min(sides, default=least) >= least and not limits.excess(network, Request.of(problem), 1)

    @property
    def parameters(self) -> Parameters:
        further = {"expansion": CLUSTERS, "strongest_hopping": self.problem.lattice.hoppings.strongest}
        return self.problem.parameters(self._mu, 0 * self._mu) | further

    @property
    def axes(self) -> dict[str, list[object]]:
        axes: dict[str, list[object]] = {}
        if self._request.distances:
            axes["distance"] = list(map(list, self._request.distances))
        if self._request.has_all_pairs:
            axes["momentum"] = momenta_of(self.problem).tolist()
        return axes

    @property
    def highest_order(self) -> int:
        """The tables of a great many clusters may fill the memory before their largest block does."""
        if self.order in (0, self._most_sites):
            return self._most_sites
        clusters = self._library.expected(self.order + 1)[1]
        size = costs.family_bytes(clusters, self._library.family(self.order).sectors.dimensions.sum())
        return self._most_sites if size < memory_limit() else self.order

    def listing_seconds(self) -> float:
        is_listed = self.order < len(self._library.contributions)
        return 0.0 if is_listed else self._library.listing_seconds(self.order + 1)

    def _needed_at(self, sites: int, mu: Floats) -> Array:
        """Which blocks of a family are needed. A mu that is still sought may move by a temperature."""
        family, beta = self._library.family(sites), self.problem.beta
        if self._is_alone and family.seconds.sum() < _DONE_WHOLE:
            return family.levels > 0
        log_fugacities = beta * (mu - self.problem.zero)
        moves = (-1, 0, 1) if self._filling else (0,)
        return np.any([family.may_exceed(_NEGLIGIBLE, beta, log_fugacities + x) for x in moves], axis=0)

    def _missing(self, mu: Floats) -> set[Task]:
        """Fill the tables from the spectra that are known, and list the blocks that have none."""
        missing = set()
        self._needed = [self._needed_at(sites, mu) for sites in range(1, len(self._tables) + 1)]
        for sites, (table, is_needed) in enumerate(zip(self._tables, self._needed), 1):
            family = self._library.family(sites)
            if (is_open := is_needed & np.isnan(table[..., LOG_Z])).any():
                table[is_open] = family.table(self.problem.beta)[is_open]
            for cluster, block in np.argwhere(is_needed & np.isnan(table[..., LOG_Z])).tolist():
                size = costs.block_bytes(self._network, family.levels[cluster, block])
                missing.add(Task((sites, block, cluster), family.seconds[cluster, block], size))
        return missing

    def tasks(self, check: Callable[[], None]) -> set[Task]:
        if len(self._tables) == self.order:
            self._tables.append(self._library.family(self.order + 1, check).empty_table())
        if (missing := self._missing(self._next_mu)) or self._filling is None:
            return missing
        self._next_mu = self._filling.solved(
            functools.partial(self._series_at, self.order + 1), self._next_mu
        )
        return self._missing(self._next_mu)

    def whole_seconds(self) -> float:
        return sum(
            self._library.listing_seconds(sites) + float(self._library.family(sites).seconds[is_needed].sum())
            for sites, is_needed in enumerate(self._needed, 1)
        )

    def work(self, task: Task) -> Spectrum:
        sites, block, cluster = task.key
        return self._library.family(sites).diagonalise(cluster, block)

    def keep(self, task: Task, result: object) -> None:
        sites, block, cluster = task.key
        self._library.family(sites).spectra[cluster, block] = cast(Spectrum, result)

    def complete(self) -> None:
        self.order += 1
        self._mu = self._next_mu
        self._library.family(self.order).symmetries.cache_clear()
        self._doubt()

    def _doubt(self) -> None:
        """Only clusters that are the whole of a molecule cannot miss a band."""
        has_more = self._library.family(self.order).clusters
        text = limits.hidden_band(self.problem, self._network, self._mu) if has_more else None
        self.doubts = {ANOTHER_STATE: text} if text else {}

    def states(self) -> list[dict[str, object]]:
        if len(self._tables) > self.order:
            self._missing(self._next_mu)
        return [{"table": table, "is_whole": k < self.order} for k, table in enumerate(self._tables)]

    def restore(self, states: list[dict[str, object]]) -> None:
        self._tables = [np.asarray(state["table"]) for state in states]
        self.order = sum(bool(state["is_whole"]) for state in states)
        for sites, table in enumerate(self._tables, 1):
            if table.shape != self._library.family(sites).empty_table().shape:
                raise DagcError(
                    f"the run cannot be resumed: its clusters of {sites} sites are not this model's"
                )
        self._doubt()

    def _series_at(self, order: int, mu: Floats) -> dict[str, Array]:
        return series_of(self.problem, self._library.contributions[:order], self._tables[:order], mu)

    def series(self) -> dict[str, Array]:
        return self._series_at(self.order, self._mu)

    def fixed_density(self) -> FixedDensity | None:
        if self._filling is None:
            return None
        return self._filling.state(functools.partial(self._series_at, self.order), self._mu)
