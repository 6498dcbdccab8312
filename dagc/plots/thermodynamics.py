"""An equation of state, and the fit of a trapped gas."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dagc.arrays import Floats
from dagc.plots.figure import COLORS, panels, style, wrapped_panels
from dagc.plots.names import name_of, title_of
from dagc.records.sources import Source


class Isotherm(NamedTuple):
    """One key at one temperature."""

    temperature: float
    mu: Floats
    values: Floats
    errors: Floats
    points: Floats  # rows of a run's mu, value and error


def plot_isotherms(curves: dict[str, list[Isotherm]], sources: list[Source]) -> Figure:
    """A panel for each key, with a band for each temperature."""
    with wrapped_panels(len(curves), 3, title_of(sources, None)) as (figure, all_axes):
        for (key, isotherms), axes in zip(curves.items(), all_axes):
            for index, (temperature, mu, values, errors, points) in enumerate(isotherms):
                color = style(index)["color"]
                axes.fill_between(mu, values - errors, values + errors, color=color, alpha=0.3, linewidth=0)
                axes.plot(mu, values, color=color, linewidth=0.8, label=f"$T$ = {temperature:.3g}")
                axes.errorbar(*points.T, linestyle="", markersize=2.5, capsize=0, **style(index))
            axes.set(xlabel=name_of("mu"), ylabel=name_of(key))
        all_axes[0].legend()
    return figure


def plot_profile(
    key: str, potential: Floats, values: Floats, errors: Floats, fitted: Floats, bars: Floats, title: str
) -> Figure:
    """The fitted profile over the data, and below it the residuals in units of the data's errors."""
    order = np.argsort(potential)
    with panels(1, 2, title, 6.0, 2.2) as (figure, (upper, lower)):
        upper.errorbar(potential, values, errors, linestyle="", label="measured", **style(0))
        upper.fill_between(
            potential[order], (fitted - bars)[order], (fitted + bars)[order], color=COLORS[1], alpha=0.3
        )
        upper.plot(potential[order], fitted[order], color=COLORS[1], label="fitted")
        upper.set_ylabel(name_of(key))
        upper.legend()
        lower.axhspan(-1, 1, color="0.9")
        lower.plot(potential, (values - fitted) / errors, linestyle="", **style(0))
        lower.set(xlabel="potential", ylabel="residual over its error")
        lower.sharex(upper)
    return figure
