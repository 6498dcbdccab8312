"""What a sample costs by each algorithm, and so which to use."""

from dagc import compiler
from dagc.cdet import equal, kernel, surrogate
from dagc.cdet.timing import MOST_FLAVORS_IN_DOUBLE, SECONDS_PER_OPERATION
from dagc.errors import DagcError
from dagc.expansions.coupling.setup import Setup
from dagc.frontends import FRONTENDS
from dagc.model.settings import Settings
from dagc.montecarlo.integrand import Costs
from dagc.native.memory import require_memory
from dagc.native.threads import thread_count
from dagc.observables.base import Need
from dagc.reference.layouts.on_site_matrices import SECONDS_PER_ENTRY

# Seconds of one core for a value with its gradient. Only their ratios decide anything but block sizes.
_PER_EDGE = 0.4e-9  # of a graph
_PER_EDGE_ON_GPU = 0.15e-9  # from the model of its traffic, if 16 cores wait for one device
_PER_SAMPLE = 100e-9
_PER_DRAW, _PER_LINK = 50e-9, 15e-9  # to propose a vertex, and to look up the density between two
_COMPLEX = 2.5  # times the cost with real numbers
_SECOND_DERIVATIVE = 1.6  # times the cost without it
_IN_SINGLE, _LEAST_ORDER_IN_SINGLE = 0.6, 6  # times the cost in double precision
_SLOWEST = 0.2  # beyond this, a warm-up alone takes minutes, in which no signal is answered


def graph_seconds(edges: int, entries: int) -> float:
    """About how long a small graph's value and gradient take, with the look-up of its entries."""
    return _PER_SAMPLE + 2 * _PER_EDGE * edges + SECONDS_PER_ENTRY * entries


def seconds_per_edge(run: Settings) -> float:
    """About how long an edge of a graph takes, with its gradient."""
    return _PER_EDGE_ON_GPU if run.backend == "cuda" else _PER_EDGE


def whole_costs(setup: Setup, order: int, seconds: float, saved: float, size: float) -> Costs:
    """The costs of a sample's steps. With real numbers, its connected sum takes so many ``seconds``, a well
    conditioned one so much less, and its surrogate ``size``."""
    system = setup.system
    seconds = _PER_SAMPLE + seconds
    if Need.BY_MU_TWICE in setup.observables.needs:
        seconds = _SECOND_DERIVATIVE * seconds
        saved = _SECOND_DERIVATIVE * saved
    for estimator, keys in setup.estimators.items():
        more_seconds, more_saved = estimator.seconds(system, setup.observables.request, keys, order)
        seconds = seconds + more_seconds
        saved = saved + more_saved
    exact, saved, size = ((_COMPLEX if system.complex else 1) * x for x in (seconds, saved, size))
    links = _PER_LINK * order * (order - 1) / 2
    sweep = 1.2 * (order + 1) * size + 3 * links + 2 * order * _PER_DRAW
    return Costs(order * _PER_DRAW, exact + links / 2, links + size, exact - saved, sweep + exact - saved)


def takes_one_power(setup: Setup) -> bool:
    """Whether CDet takes all flavours at once, as a power of one flavour's polynomial."""
    return setup.system.alike and setup.system.flavors > 2 and setup.types == 1


def takes_single(setup: Setup, order: int) -> bool:
    """Whether that power is taken in single precision. A second difference or a Markov chain could not
    correct for it."""
    run = setup.run
    is_differenced = Need.BY_MU_TWICE in setup.observables.needs
    return (
        run.algo == "auto"
        and run.sampler == "tree"
        and not is_differenced
        and order >= _LEAST_ORDER_IN_SINGLE
    )


def costs(setup: Setup, algo: str, order: int) -> Costs:
    """The estimated costs of the steps of a sample."""
    system = setup.system
    run = setup.run
    types = setup.types
    flavors = setup.system.flavors
    matrices = 1 if system.alike and algo in ("cos", "cdet") else flavors
    seconds = SECONDS_PER_ENTRY * (order * types) ** 2 * matrices
    saved = 0.0
    if algo == "cdet" and takes_one_power(setup):
        seconds += (
            equal.operations(order)
            * SECONDS_PER_OPERATION["double"]
            * (_IN_SINGLE if takes_single(setup, order) else 1)
        )
    elif algo == "cdet":
        count = kernel.operations(order, flavors, types, system.alike)
        each = SECONDS_PER_OPERATION[run.precision]
        seconds += count * each
        saved = count * (each - SECONDS_PER_OPERATION["double"]) * (flavors <= MOST_FLAVORS_IN_DOUBLE)
    else:
        seconds += FRONTENDS[algo](order, flavors, types, 1).estimate_edges() * seconds_per_edge(run)
    size = SECONDS_PER_OPERATION["surrogate"] * surrogate.operations(order, min(flavors, 3), system.alike)
    return whole_costs(setup, order, seconds, saved, size)


def has_surrogate(setup: Setup, order: int) -> bool:
    """Whether Russian roulette and splitting can be used at this order."""
    return setup.run.sampler == "tree" and setup.types == 1 and order >= surrogate.LEAST_ORDER


def choose_algo(setup: Setup, order: int) -> str:
    """The fastest algorithm that applies and is stable, unless ``run.algo`` names one.

    CDet's rounding errors do not shrink as vertices move apart, while the sampling density does. In
    double precision a rare sample can then outweigh all others, so CDet is a candidate only where it has, or
    falls back to, double-double.
    """
    run = setup.run
    if run.algo != "auto":
        return run.algo
    applies = {
        "cos": setup.system.alike,
        "su2": setup.system.flavors == 2,
        "sbcos": True,
        "cdet": run.backend == "cpu" and run.precision == "double-double",
    }
    return min((algo for algo in applies if applies[algo]), key=lambda algo: costs(setup, algo, order).exact)


def check_size(setup: Setup, algo: str, order: int, sample: Costs) -> None:
    """Refuse an order that needs too much memory, or whose samples would each take too long."""
    system, types = setup.system, setup.types
    cure = "lower run.max_order" + (', or set run.sublattice = "sampled"' if types > 1 else "")
    copies = (1 + system.complex) * thread_count(setup.run.threads)
    size = sum(estimator.memory_bytes(system, order) for estimator in setup.estimators)
    require_memory(size * copies, f"[measure] at order {order}", cure)
    if algo != "cdet":
        try:
            compiler.check_request(algo, order, system.flavors, types, 1)
        except DagcError as error:
            raise DagcError(f"{str(error).split(';')[0]}; {cure}") from None
    elif not system.hamiltonian.problem.general_vertex:
        is_power = takes_one_power(setup)
        size = equal.memory_bytes(order) if is_power else kernel.memory_bytes(order, system.flavors, types)
        require_memory(size * copies, f"CDet at order {order}", cure)
    if sample.exact > _SLOWEST:
        raise DagcError(
            f"one sample of order {order} would take about {sample.exact:.2g} s with {algo}, "
            f"and the limit is {_SLOWEST} s; {cure}"
        )
