"""The studies of ordered states in docs/orders.md: python -m tools.ordered [PART ...]

The parts are square, orders, gaps, chain, examples and cubic; by default all, which takes about twenty
minutes on two cores. Runs are kept in studies/, and one that is there is not made again.
"""

import sys
import warnings
from collections.abc import Sequence

from scipy import integrate, special

import dagc
from dagc.cli import show
from dagc.plots.figure import COLORS, panels, save_picture, style
from dagc.reference.order_choice import definite
from tools.stored_runs import ROOT, example_model, sampled, shown

KEYS = ("energy", "double_occupancy", "order_parameter")
Known = Sequence[tuple[float, float]]
# Auxiliary-field Monte Carlo in LeBlanc et al., Phys. Rev. X 5, 041041 (2015), as tabulated in
# sunchong137/hubbench (CC BY 4.0).
SQUARE: dict[float, Known] = {
    2: [(-1.1763, 2e-4), (0.1923, 3e-4), (0.094, 4e-3)],
    4: [(-0.8603, 2e-4), (0.1262, 2e-4), (0.236, 1e-3)],
    8: [(-0.5247, 2e-4), (0.0540, 1e-4), (0.26, 0.03)],
}


def report(name: str, model: dagc.Model, seconds: float, known: Known = (), max_order: int = 9) -> None:
    """A line of results, each with its distance from a known value in units of their joined errors."""
    run = sampled(name, model, seconds, max_order)
    cells = []
    for k, result in enumerate(run.resum()[key] for key in KEYS):
        cells.append(shown(result))
        if result.value is not None and k < len(known):
            cells[-1] += f" {(result.value - known[k][0]) / (result.error**2 + known[k][1] ** 2) ** 0.5:+.1f}"
    show.line(f"{name:22} gap {run._record['system']['gap']:.3f}  " + "".join(f"{cell:22}" for cell in cells))


def half_filled(kind: str, size: list[int], u: float, part: float = 1.0) -> dagc.Model:
    """At zero temperature, with a part of the Hartree-Fock gap."""
    model = example_model("ground-state").replace(kind, size=size, U=u, mu=u / 2)
    return (
        model if part == 1 else model.replace(gap=round(part * (definite(model._problem).shift.gap or 0), 3))
    )


def lieb_wu(u: float) -> Known:
    """The exact energy and double occupancy of the half-filled chain."""

    def energy(u: float) -> float:
        def integrand(w: float) -> float:
            return float(special.j0(w) * special.j1(w) / w * special.expit(-w * u / 2))

        return float(-4 * integrate.quad(integrand, 0, 100, limit=1000)[0])

    return [(energy(u), 0), ((energy(u + 1e-3) - energy(u - 1e-3)) / 2e-3, 0)]


def square() -> None:
    for u in (4, 8):
        report(f"square-{u}", half_filled("square", [24, 24], u), 60, SQUARE[u])
    report("square-2-large", half_filled("square", [64, 64], 2), 60, SQUARE[2])


def orders() -> None:
    """Two more orders than the tail's constants were chosen on."""
    for u in (4, 8):
        model = half_filled("square", [24, 24], u)
        report(f"square-{u}-order-11", model, 80, SQUARE[u], max_order=11)


def gaps() -> None:
    for u, part in ((4, 0.8), (4, 1.2), (8, 0.85)):
        report(f"square-{u}-gap-{part}", half_filled("square", [24, 24], u, part), 30, SQUARE[u])
    report("honeycomb-6-gap-0.8", half_filled("honeycomb", [18, 18], 6, 0.8), 20)


def chain() -> None:
    for u in (3, 7):
        report(f"chain-{u}", half_filled("chain", [96], u), 15, lieb_wu(u))


def examples() -> None:
    for name in ("honeycomb-neel", "su3-neel"):
        model = example_model(name)
        report(name, model, 30, max_order=model._problem.run.max_order)


def cubic() -> None:
    with panels(title="cubic, $U$ = 4, half filled", width=5.2, height=3.5) as (figure, (axes,)):
        for temperature in (0, 0.08, 0.12, 0.15, 0.17, 0.19, 0.21, 0.23, 0.26):
            model = example_model("cubic-neel").replace(temperature=temperature)
            report(f"cubic-{temperature}", model, 30)
            result = sampled(f"cubic-{temperature}", model, 30).resum()["order_parameter"]
            if result.value is None:
                axes.axvline(temperature, color=COLORS[0], linestyle=":", linewidth=0.8)
            else:
                axes.errorbar(temperature, result.value, result.error, **style(0))
        axes.plot([], [], color=COLORS[0], linestyle=":", label="no answer")
        axes.set(xlabel="$T$", ylabel="order parameter", ylim=(0, None))
        axes.legend(loc="lower left")
    save_picture(figure, ROOT / "docs/figures/cubic-neel.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (square, orders, gaps, chain, examples, cubic)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dagc.DagcWarning)
    for name in sys.argv[1:] or parts:
        parts[name]()
