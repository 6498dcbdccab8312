"""Which picture a key gets."""

from matplotlib.figure import Figure

from dagc.arguments.scalars import one_of
from dagc.errors import DagcError
from dagc.plots.arrays import AXIS_OF, plot_array
from dagc.plots.series import plot_poles, plot_series
from dagc.records.rivals import competes
from dagc.records.sources import Source
from dagc.records.stored_model import path_of

KINDS = ("series", "poles", *AXIS_OF)


def usual_key(sources: list[Source]) -> str:
    """The key that is drawn if none is named. The ground state has no ``log_z``."""
    runs = [source for source in sources if source.runs]
    return "series" if not runs else "log_z" if all("log_z" in run.series for run in runs) else "energy"


def plot(
    sources: list[Source], keys: list[str], kind: str | None, labels: list[str] | None, title: str | None
) -> Figure:
    """Draw some keys of some sources, as the kind of picture that is named or that suits them."""
    first = sources[0]
    kinds = {
        key: [k for k, axis in AXIS_OF.items() if axis in first.axes(key)]
        for key in first.series
        if first.runs
    }
    if kind is None:
        suited = kinds.get(keys[0], []) if keys else []
        kind = "zone" if "zone" in suited and path_of(first.record) else next(iter(suited), "series")
    if one_of("kind", kind, KINDS) not in AXIS_OF:
        keys = keys or [usual_key(sources)]
        if kind == "series" and not (labels or sources[1:]) and first.clusters and competes(first.record):
            has_keys = all(key.split("[")[0] in first.clusters.series for key in keys)
            sources = [first, first.clusters] if has_keys else sources
        return (plot_series if kind == "series" else plot_poles)(sources, keys, labels, title)
    fitting = [key for key, suited in kinds.items() if kind in suited]
    keys = keys or fitting[-1:]
    if not fitting or not set(keys) <= set(fitting):
        raise DagcError(
            f"a picture of the kind {kind} takes an array with a {AXIS_OF[kind]}; {first.name} has "
            + (", ".join(fitting) or "none, so ask for one under [measure]")
        )
    return plot_array(sources, keys, kind, labels, title)
