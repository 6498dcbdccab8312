"""What a sample of general vertices costs by each algorithm, and so which to use."""

import math

from dagc.cdet import block_surrogate, surrogate, two_ended
from dagc.cdet.timing import SECONDS_PER_OPERATION
from dagc.expansions.coupling import costs as on_site
from dagc.expansions.coupling.setup import Setup
from dagc.frontends import FRONTENDS
from dagc.montecarlo.integrand import Costs

MOST_KINDS = 2048  # that are drawn; each pair of them has a chance in a table
_PER_ENTRY, _PER_COARSE_ENTRY = 10e-9, 3e-9  # seconds to look up a line


def costs(setup: Setup, algo: str, order: int) -> Costs:
    """The estimated costs of the steps of a sample."""
    seconds = _PER_ENTRY * 4 * order**2
    saved = 0.0
    if algo == "cdet":
        count = two_ended.operations(order)
        each = SECONDS_PER_OPERATION[setup.run.precision]
        seconds = seconds + count * each
        saved = count * (each - SECONDS_PER_OPERATION["double"])
    else:
        edges = FRONTENDS[algo](order, setup.system.flavors, 1, 1).estimate_edges()
        seconds += edges * on_site.seconds_per_edge(setup.run)
    size = (
        SECONDS_PER_OPERATION["surrogate"] * block_surrogate.operations(order) + _PER_COARSE_ENTRY * 8 * order
    )
    return on_site.whole_costs(setup, order, seconds, saved, size)


def has_surrogate(setup: Setup, algo: str, order: int) -> bool:
    """Whether Russian roulette and splitting can be used at this order."""
    return setup.run.sampler == "tree" and algo != "cos2" and order >= surrogate.LEAST_ORDER


def can_sum_flavors(setup: Setup) -> bool:
    """Whether ``cos2`` applies. Arrays tell the flavours apart."""
    system = setup.system
    return system.alike and not system.hamiltonian.modes.mixed and not setup.observables.arrays


def choose_algo(setup: Setup, order: int) -> str:
    """The algorithm with the least noise for its time, unless ``run.algo`` names one that applies."""
    run = setup.run
    can_sum = can_sum_flavors(setup)
    if run.algo != "auto" and (run.algo != "cos2" or can_sum):
        return run.algo
    if can_sum and setup.system.flavors > 1 and _is_worth_summing(setup, order):
        return "cos2"
    candidates = ["wick"] + (["cdet"] if run.backend == "cpu" and run.precision == "double-double" else [])
    return min(candidates, key=lambda algo: costs(setup, algo, order).survivor)


def _is_worth_summing(setup: Setup, order: int) -> bool:
    """Summing flavours costs a larger graph and Russian roulette, and gains more the more there are."""
    return (
        order <= 3.5 + 1.2 * math.log2(setup.system.flavors)
        or len(setup.system.hamiltonian.kinds.couplings) > MOST_KINDS
    )
