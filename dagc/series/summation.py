"""How the series of a run are summed. Each expansion names its way in `dagc.catalog`."""

import math
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.arguments.scalars import one_of
from dagc.arrays import Floats
from dagc.catalog import DEFAULT_EXPANSION, EXPANSIONS, ORDERED_SUMMATION
from dagc.series import budget, target
from dagc.series.calibrated.calibration import LARGE_LATTICE
from dagc.series.entries import resum_series
from dagc.series.resum import Resummation
from dagc.series.sums import AUTO, PARTIAL_SUM
from dagc.series.terms import Series

_MANY_SITES = 32  # from which on the singularities of a series crowd into lines


class Summation:
    """Resummation at ``xi = 1`` by a pool of approximants. Other ways to sum are subclasses."""

    title = "resummed at xi = 1"

    def __init__(
        self, system: Mapping[str, Any], stored: Mapping[str, Any], series: Mapping[str, Series], key: str
    ) -> None:
        """It sums the series with this ``key``, of a run with these parameters and all these ``series``.
        ``stored`` is what the run's expansion has left for it."""
        self.system = system
        sites = math.prod(system.get("size", ())) * np.size(system.get("alpha", [0])[0])
        # An order has a gap, so another state may overtake it unseen, as in a small cluster.
        self.method = LARGE_LATTICE if sites >= _MANY_SITES and not stored else AUTO

    def __call__(self, series: Series) -> Resummation[Any, Any]:
        """The sum of a series with its error bar, or the reason why it has none."""
        return resum_series(series, self.method)

    def outlook(self, series: Series, wanted: float) -> target.Outlook:
        """Whether the sum has reached the ``wanted`` error, and whether more samples could bring it there."""
        return target.outlook(series, wanted, self.method)

    def squared_effects(self, series: Series, seconds: Floats, whole_budget: float) -> Floats:
        """The variance that each term would give the sum after one second. It has had ``seconds``."""
        return budget.squared_effects(series, seconds, whole_budget, self.method)


class NamedSummation(Summation):
    """A method that its user has named, which treats every series alike."""

    def __init__(self, method: str) -> None:
        self.method = method
        self.title = (
            "summed as far as the terms go" if method == PARTIAL_SUM else "resummed by the Pade envelope"
        )


def summation_of(
    system: Mapping[str, Any],
    stored: Mapping[str, Any] | None = None,
    series: Mapping[str, Series] | None = None,
    key: str = "",
) -> Summation:
    """The way to sum one key of a run. A table has no parameters, and is resummed."""
    name = one_of("expansion", system.get("expansion", DEFAULT_EXPANSION), EXPANSIONS)
    kind: type[Summation] = pkgutil.resolve_name(ORDERED_SUMMATION if stored else EXPANSIONS[name].summation)
    return kind(system, stored or {}, series or {}, key.split("[")[0])
