"""The lists of observables, expansions and orders. A new one is a class in a file of its own, and a
line here.

Classes are named as ``module:Class`` and imported on demand. So a model can be checked, and a stored run can
be resummed, without loading a sampler.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

MAX_ORDER = 14  # of any series; kernels keep room for so many vertices


class Range(NamedTuple):
    """The values that an observable can have."""

    most: Callable[[int], float] = lambda flavors: math.inf
    least: float = 0.0
    part: str = "real"


class ObservableEntry(NamedTuple):
    """Where an observable is defined, and what a model's ``[measure]`` must know of it."""

    location: str
    axes: tuple[str, ...] = ()  # of an array, after the order
    always: bool = False  # whether every run has it; the others are asked for under [measure]
    least_flavors: int = 1
    on_request: bool = False  # whether it is measured only if measure.observables names it
    late: bool = False  # whether runs of earlier releases lack it, and go on without it
    possible: Range | None = None


class ExpansionEntry(NamedTuple):
    """Where an expansion is defined, how its series are summed, and its default ``run.max_order``."""

    location: str
    summation: str = "dagc.series.summation:Summation"
    default_order: int = 8
    is_exact: bool = False  # whether it is an ExactExpansion, and not a SampledExpansion


class OrderEntry(NamedTuple):
    """Where a kind of order is defined, and whether it makes pairs, so that the density never has a gap."""

    location: str
    pairs: bool = False


_FILLING, _POSITIVE, _CAUSAL = Range(float), Range(), Range(lambda flavors: 0.0, -math.inf, "imag")
_IN = "dagc.observables."
_BY_DISTANCE, _BY_MOMENTUM = ("distance", "a", "b"), ("momentum", "a", "b")
_BY_FREQUENCY = ("flavor", "momentum", "frequency", "a", "b")

# Checkpoints hold the sampled observables in this order, with ln Z first.
OBSERVABLES = {
    "log_z": ObservableEntry(_IN + "log_z:LogZ", always=True),
    "dlog_z_dbeta": ObservableEntry(_IN + "dlog_z_dbeta:LogZByBeta", always=True),
    "density": ObservableEntry(_IN + "density:Density", always=True, possible=_FILLING),
    "double_occupancy": ObservableEntry(
        _IN + "double_occupancy:DoubleOccupancy", always=True, possible=Range(lambda n: math.comb(n, 2))
    ),
    "energy": ObservableEntry(_IN + "energy:Energy", always=True),
    "flavor_density": ObservableEntry(
        _IN + "flavor_density:FlavorDensity", always=True, possible=Range(lambda n: 1.0)
    ),
    "interaction_energy": ObservableEntry(
        _IN + "interaction_energy:InteractionEnergy", always=True, late=True
    ),
    "order_parameter": ObservableEntry(_IN + "order_parameter:OrderParameter", always=True),
    "entropy": ObservableEntry(
        _IN + "entropy:Entropy", always=True, possible=Range(lambda n: n * math.log(2))
    ),
    "compressibility": ObservableEntry(_IN + "compressibility:Compressibility", possible=_POSITIVE),
    "orbital_density": ObservableEntry(_IN + "on_sites:OrbitalDensity", ("orbital",), possible=_FILLING),
    "spin_correlation": ObservableEntry(_IN + "correlations:SpinCorrelation", _BY_DISTANCE, least_flavors=2),
    "charge_correlation": ObservableEntry(_IN + "correlations:ChargeCorrelation", _BY_DISTANCE),
    "spin_susceptibility": ObservableEntry(
        _IN + "correlations:SpinSusceptibility", _BY_MOMENTUM, least_flavors=2, possible=_POSITIVE
    ),
    "charge_susceptibility": ObservableEntry(
        _IN + "correlations:ChargeSusceptibility", _BY_MOMENTUM, possible=_POSITIVE
    ),
    "spin_structure_factor": ObservableEntry(
        _IN + "correlations:SpinStructureFactor",
        _BY_MOMENTUM,
        least_flavors=2,
        on_request=True,
        possible=_POSITIVE,
    ),
    "charge_structure_factor": ObservableEntry(
        _IN + "correlations:ChargeStructureFactor", _BY_MOMENTUM, on_request=True, possible=_POSITIVE
    ),
    "occupation": ObservableEntry(
        _IN + "occupation:Occupation", ("particles",), on_request=True, possible=Range(lambda n: 1.0)
    ),
    "pair_correlation": ObservableEntry(
        _IN + "correlations:PairCorrelation", _BY_DISTANCE, least_flavors=2, on_request=True
    ),
    "pair_susceptibility": ObservableEntry(
        _IN + "correlations:PairSusceptibility",
        _BY_MOMENTUM,
        least_flavors=2,
        on_request=True,
        possible=_POSITIVE,
    ),
    "site_density": ObservableEntry(
        _IN + "on_sites:SiteDensity", ("site",), on_request=True, possible=_FILLING
    ),
    "site_spin": ObservableEntry(
        _IN + "on_sites:SiteSpin",
        ("site", "direction"),
        least_flavors=2,
        on_request=True,
        possible=Range(lambda n: 0.5, -0.5),
    ),
    "green": ObservableEntry(_IN + "green:Green", _BY_FREQUENCY, possible=_CAUSAL),
    "self_energy": ObservableEntry(_IN + "self_energy:SelfEnergy", _BY_FREQUENCY, possible=_CAUSAL),
}

DEFAULT_EXPANSION, CLUSTERS, BOTH = "bare", "linked_cluster", "auto"
EXPANSIONS = {
    "bare": ExpansionEntry("dagc.expansions.coupling.expansion:CouplingExpansion"),
    "large_n": ExpansionEntry(
        "dagc.expansions.large_n.expansion:LargeNExpansion", "dagc.series.truncated:TruncatedSum", 3
    ),
    CLUSTERS: ExpansionEntry(
        "dagc.expansions.linked_cluster.expansion:LinkedClusterExpansion",
        "dagc.series.clusters:ClusterSum",
        is_exact=True,
    ),
}
EXPANSIONS[BOTH] = EXPANSIONS[DEFAULT_EXPANSION]  # which the clusters then join
# Of two orders that are as good, ``auto`` takes the earlier, which is the cheaper.
ORDERS = {
    "neel": OrderEntry("dagc.model.orders.neel:Neel"),
    "charge": OrderEntry("dagc.model.orders.charge:Charge"),
    "pairing": OrderEntry("dagc.model.orders.pairing:Pairing", pairs=True),
}
UNRESTRICTED = "unrestricted"  # a start that is searched for, and is none of those
ORDERED_SUMMATION = "dagc.series.ordered:OrderedSummation"  # for a run that stores what that needs


def optional_observables() -> list[str]:
    """The keys of the observables that a run has only if ``[measure]`` asks for them."""
    return [key for key, entry in OBSERVABLES.items() if not entry.always]


def is_paired(system: Mapping[str, Any]) -> bool:
    """Whether a run with these parameters starts from a superfluid."""
    order = ORDERS.get(system.get("order", ""))
    return order.pairs if order else system.get("layout") == "paired"
