"""The models that clusters can express, and the most sites that fit in memory."""

import functools
import itertools

import numpy as np

from dagc.arguments.sizes import show_size
from dagc.arrays import Floats
from dagc.catalog import MAX_ORDER
from dagc.expansions.linked_cluster import costs
from dagc.expansions.linked_cluster.bases import MAX_MODES
from dagc.expansions.linked_cluster.network import Network
from dagc.expansions.linked_cluster.request import Request, measured_keys
from dagc.expansions.linked_cluster.sectors import Conserved, Mirror, Sectors, sectors_of
from dagc.model.problem import FROZEN, Problem
from dagc.native.memory import memory_limit
from dagc.reference.filling import flavor_classes

_MOST_SECTORS, _MOST_PLACINGS = 20_000, 10**8


def unmeasured(problem: Problem) -> list[str]:
    """The keys of ``[measure]`` that clusters do not have."""
    return [key for key in problem.measure.keys if key not in measured_keys(problem)]


def inexpressible(problem: Problem) -> str | None:
    """Why no cluster can stand for this model, whatever is measured; or None."""
    if problem.is_ground_state:
        return "it needs a temperature above zero"
    if problem.lattice.flip and problem.density is not None and flavor_classes(problem.without_shift()).any():
        return (
            f"{problem.lattice.flip} changes the flavor, so a density for each would need new spectra for "
            "every mu; give one model.density, or model.mu by flavor"
        )
    return None


def hidden_band(problem: Problem, network: Network, mu: Floats) -> str | None:
    """A warning if a band may reach mu while every level of a small cluster is still frozen out. The terms
    would then be zero to rounding, and seem to have converged."""
    reach = network.band_reach
    if problem.beta * reach < FROZEN:
        return None
    if network.is_on_site and network.hops_alike:
        interaction = problem.cell_interaction
        steps = np.multiply.outer(np.arange(problem.flavors), interaction.couplings)
        if (interaction.couplings < 0).any():  # a site may then fill all at once
            steps = np.vstack([steps, steps / 2])
        levels = steps + problem.lattice.hoppings.energies()
        if np.abs(np.subtract.outer(mu, levels)).min() > reach:
            return None
    return (
        f"the temperature is below 1/{FROZEN:g} of the half width of the bands, where a few sites may miss "
        "carriers that the infinite lattice has; raise it, or use the series in xi"
    )


@functools.lru_cache(256)
def _most_levels(sites: int, flavors: int, conserved: Conserved, mirror: Mirror) -> float:
    return float(sectors_of(sites, flavors, conserved).images(mirror).levels.max())


def excess(network: Network, request: Request, sites: int) -> str | None:
    """What clusters of so many sites would need that cannot be had, or None if they fit."""
    flavors, conserved = network.flavors, request.conserved
    if conserved is not Conserved.MULTIPLETS and sites * flavors > MAX_MODES:
        return f"{sites * flavors} spin-orbitals, and the limit is {MAX_MODES}"
    if (count := Sectors.count(sites, flavors, conserved)) > _MOST_SECTORS:
        return f"{count:,} sectors, and the limit is {_MOST_SECTORS:,}"
    if (network.coordination / 2) ** (sites - 1) > _MOST_PLACINGS:
        return f"over {_MOST_PLACINGS:,} placings of clusters"
    mirror = request.mirror(network) if network.is_bipartite else Mirror.NONE
    size = costs.block_bytes(network, _most_levels(sites, flavors, conserved, mirror))
    return (
        f"{show_size(size)}, and {show_size(memory_limit())} can be had here" * bool(size > memory_limit())
        or None
    )


def most_sites(network: Network, request: Request, wanted: int = MAX_ORDER) -> int:
    """The highest order that fits, up to the one that is wanted."""
    sizes = range(1, wanted + 1)
    return len(list(itertools.takewhile(lambda sites: not excess(network, request, sites), sizes)))
