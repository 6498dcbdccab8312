"""How a run stands towards what is asked of it, as its driver needs to know."""

import math
from collections.abc import Mapping

import numpy as np

from dagc.records import rivals
from dagc.records.merging import FROM_ZERO, series_of
from dagc.records.record import Record
from dagc.records.sources import Source, source_of
from dagc.series.clusters import FEWEST_SITES, estimates, shortfall
from dagc.series.entries import value_and_error

_TELLING = ("density", "double_occupancy", "energy")
_GAIN = 4.0  # by which one more order may narrow a bar
_HOPELESS = 4.0  # a shortfall that no order within reach makes good
_ENOUGH = 1e-8  # a bar that is not worth narrowing


def _widest(source: Source, key: str) -> float:
    return float(np.nan_to_num(value_and_error(source.resum(key))[1].real, nan=math.inf).max())


def shortfalls(source: Source, target: Mapping[str, float]) -> dict[str, str]:
    """What to say of each key whose bar is not below its target."""
    return {
        key: f"{key} {'has no answer' if math.isinf(bar) else f'has the bar {bar:.2g}'}, short of its target "
        f"{wanted:.2g}"
        for key, wanted in target.items()
        if not (bar := _widest(source, key)) < wanted
    }


def clusters_may_gain(clusters: Record, series: Record | None) -> bool:
    """Whether one more order of clusters may give an answer, and one that is better than this series'."""
    sites = len(clusters["samples"]) - 1
    if sites <= FEWEST_SITES:
        return True
    terms = series_of(clusters)
    if shortfall(terms, sites) > _HOPELESS:
        return False
    rival = series and source_of({key: x for key, x in series.items() if key != "clusters"})  # type: ignore[arg-type]
    for key in (key for key in _TELLING if key in terms):
        sums = estimates(terms[FROM_ZERO if key == "energy" and FROM_ZERO in terms else key].mean[None])
        hoped = sums.error.item() / _GAIN
        if hoped < _ENOUGH:
            continue
        if not (series and rival) or rivals.size_effect(series, key) < hoped < _widest(rival, key):
            return True
    return False
