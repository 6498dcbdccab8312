"""The picture of docs/reach.md, and the race of docs/performance.md: python -m tools.starts

Each point of the square lattice gets four seconds, with the order and the expansion both "auto".
"""

import math
import time
import warnings
from typing import NamedTuple

import matplotlib.colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

import dagc
from dagc.cli import show
from dagc.plots.figure import COLORS, save_picture
from tools.stored_runs import ROOT

COUPLINGS = (2, 4, 8, 12, 20)
TEMPERATURES = {1.0: (0, 0.25, 0.5, 1, 2), 0.875: (0.125, 0.25, 0.5, 1, 2)}  # by density
FREE, ORDERED, ATOM, NONE = (
    "series about the Hartree gas",
    "series about an order",
    "linked clusters",
    "no answer",
)
LOOKS = {FREE: COLORS[0], ORDERED: COLORS[2], ATOM: COLORS[4], NONE: "white"}


class Point(NamedTuple):
    start: str
    bar: float  # of the energy
    cost: float  # its square times the CPU seconds, set-up included


def measure(density: float, temperature: float, coupling: float) -> Point:
    filling = {"mu": coupling / 2} if density == 1 else {"density": density}
    size = "auto" if temperature >= 0.5 else [24, 24]
    model = dagc.Model("square", size=size, U=coupling, temperature=temperature, order="auto", **filling)  # type: ignore[arg-type]
    start = time.process_time()
    run = dagc.sample(model, expansion="auto", seconds=4, progress=False)
    seconds = time.process_time() - start
    energy = run.resum()["energy"]
    if energy.error is None:
        return Point(NONE, math.nan, math.nan)
    is_ordered = run._source.system.get("order", "none") != "none"
    name = ATOM if energy.expansion == "linked_cluster" else ORDERED if is_ordered else FREE
    return Point(name, energy.error, energy.error**2 * seconds)


def draw(axes: Axes, density: float, rows: list[list[Point]]) -> None:
    """The narrower a bar, the deeper its colour."""
    for y, row in enumerate(rows):
        for x, point in enumerate(row):
            depth = 0 if point.start == NONE else min(max(-0.16 * math.log10(point.bar), 0.1), 0.8)
            colour = matplotlib.colors.to_rgba(LOOKS[point.start], depth)
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
            axes.text(x, y, "none" if point.start == NONE else f"{point.bar:.1g}", ha="center", va="center")
    axes.set(xlim=(-0.5, len(COUPLINGS) - 0.5), ylim=(-0.5, len(rows) - 0.5), title=f"density {density:g}")
    axes.set_xticks(range(len(COUPLINGS)), map(str, COUPLINGS))
    axes.set_yticks(range(len(rows)), [f"{x:g}" for x in TEMPERATURES[density]])
    axes.set(xlabel="U / t", ylabel="T / t")


def main() -> None:
    warnings.simplefilter("ignore", dagc.DagcWarning)
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    for axes, (density, temperatures) in zip(figure.subplots(1, 2), TEMPERATURES.items()):
        rows = [[measure(density, t, coupling) for coupling in COUPLINGS] for t in temperatures]
        draw(axes, density, rows)
        show.table(
            (f"cost at density {density:g}: T", *(f"U = {x}" for x in COUPLINGS)),
            [(t, *(f"{x.cost:.0e}" for x in row)) for t, row in zip(temperatures, rows)],
        )
    patches = [Patch(color=LOOKS[name], alpha=0.7, label=name) for name in (FREE, ORDERED, ATOM)]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("The bar of the energy per site, after four seconds on two cores")
    save_picture(figure, ROOT / "docs/figures/starts.png")


if __name__ == "__main__":
    main()
