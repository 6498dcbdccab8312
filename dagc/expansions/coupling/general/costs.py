"""What a sample of general vertices costs by each algorithm, and so which to use."""

import math

from dagc.cdet import block_surrogate, surrogate, two_ended
from dagc.cdet.timing import SECONDS_PER_OPERATION
from dagc.expansions.coupling import costs as on_site
from dagc.expansions.coupling.setup import Setup
from dagc.frontends import FRONTENDS, Frontend
from dagc.frontends.shell import DiagonalShell, Shell
from dagc.montecarlo.integrand import Costs
from dagc.observables.base import Need
from dagc.reference.layouts.shells import keeps_ends, shell_kinds

MOST_KINDS = 2048  # that are drawn; each pair of them has a chance in a table
SHELL = "shell"
_LEAST_ORDER_IN_SINGLE = 5
_DILUTE = 0.01  # a density of particles or of holes
_MOST_WITH_EXCHANGE = 3  # the order
_SHELLS_WORTH = 3.0  # copies with drawn kinds, which are about as noisy as one sample that sums the shells
_PER_ENTRY, _PER_COARSE_ENTRY = 10e-9, 7e-9  # seconds to look up a line


def frontend(setup: Setup, algo: str) -> tuple[type[Frontend], int]:
    """The front end of an algorithm that has a graph, and the labels of an end."""
    if algo != SHELL or (kinds := shell_kinds(setup.system)) is None:
        return FRONTENDS[algo], 1
    return DiagonalShell if keeps_ends(setup.system, kinds) else Shell, kinds.legs.shape[1]


def takes_single(setup: Setup, algo: str, order: int) -> bool:
    """Whether a graph runs in single precision. It forms no disconnected diagram, so its rounding errors are
    about 1e-6 of the weights, and of either sign. A second difference would magnify them, and the products
    of a dilute system might underflow."""
    if algo != SHELL or order < _LEAST_ORDER_IN_SINGLE or Need.BY_MU_TWICE in setup.observables.needs:
        return False
    densities = setup.system.hamiltonian.densities(setup.system.spectra).real
    return bool((densities * (1 - densities))[:, setup.system.interaction.active].min() > _DILUTE)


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
        kind, labels = frontend(setup, algo)
        edges = kind(order, setup.system.flavors, labels, 1).estimate_edges()
        seconds *= max(labels / 2, 1) ** 2
        seconds += edges * on_site.seconds_per_edge(setup.run) / (1 + takes_single(setup, algo, order))
    size = (
        SECONDS_PER_OPERATION["surrogate"] * block_surrogate.operations(order) + _PER_COARSE_ENTRY * 8 * order
    )
    whole = on_site.whole_costs(setup, order, seconds, saved, size)
    return whole._replace(surrogate=whole.surrogate + _PER_COARSE_ENTRY * 4 * order**2)


def has_surrogate(setup: Setup, algo: str, order: int) -> bool:
    """Whether Russian roulette and splitting can be used at this order."""
    return setup.run.sampler == "tree" and algo not in ("cos2", SHELL) and order >= surrogate.LEAST_ORDER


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
    candidates = ["wick"] + (["cdet"] if run.backend == "cpu" and run.precision == "double-double" else [])
    drawn = min(candidates, key=lambda algo: costs(setup, algo, order).survivor)
    if not can_sum or setup.system.flavors == 1:
        return drawn
    if run.algo == "auto" and run.sampler == "tree" and shell_kinds(setup.system) is not None:
        return SHELL if _is_worth_summing_shells(setup, order, drawn) else drawn
    return "cos2" if _is_worth_summing(setup, order) else drawn


def _is_worth_summing(setup: Setup, order: int) -> bool:
    """Summing flavours costs a larger graph and Russian roulette, and gains more the more there are."""
    return (
        order <= 3.5 + 1.2 * math.log2(setup.system.flavors)
        or len(setup.system.hamiltonian.kinds.couplings) > MOST_KINDS
    )


def _is_worth_summing_shells(setup: Setup, order: int, drawn: str) -> bool:
    """The squares of an exchange cancel each other, which soon costs more than their sum gains."""
    if any(entry.J for entry in setup.system.interaction.entries):
        return order <= _MOST_WITH_EXCHANGE
    return costs(setup, SHELL, order).exact < _SHELLS_WORTH * costs(setup, drawn, order).copy
