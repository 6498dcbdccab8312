"""The bands of a model, so that its user sees that it is the one they meant."""

import itertools
from fractions import Fraction

import numpy as np
from matplotlib.figure import Figure

from dagc import expansions
from dagc.arrays import Floats
from dagc.model.momenta import hexagonal_points
from dagc.model.named_lattices import CELLS
from dagc.model.problem import Problem
from dagc.plots.figure import COLORS, panels, plain
from dagc.plots.zone import reciprocal
from dagc.reference.system import ReferenceSystem

_PATHS = {
    1: "-1/2 0 1/2",
    2: "0,0 1/2,0 1/2,1/2 0,0 0,1/2",
    3: "0,0,0 1/2,0,0 1/2,1/2,0 0,0,0 1/2,1/2,1/2 0,0,1/2 0,0,0",
}
_POINTS = 100  # on each leg


def _corners(problem: Problem) -> list[str]:
    """Last sides of one cell have only zero momentum. The angles of a custom cell are not known."""
    kind, size = problem.lattice.kind, problem.lattice.size
    sides = max((axis + 1 for axis, side in enumerate(size) if side > 1), default=len(size))
    sides = len(size) if kind in CELLS else sides
    if sides == 2 and (points := hexagonal_points(problem.lattice.vectors)):
        return ["0,0", "1/2,0", points["K"].replace(" ", ","), "0,0"]
    return _PATHS[sides].split() + (["1/3,2/3", "0,0"] if sides == 2 and kind not in CELLS else [])


def _shifted_bands(problem: Problem, system: ReferenceSystem, sector: int, momenta: Floats) -> Floats:
    """The bands with the shifts. Those of ``shift.delta`` are left out, as they would fold the zone."""
    alpha = np.array(system.parameters["alpha"])
    if problem.staggered and alpha.ndim == 1 and not problem.general_vertex:
        return np.linalg.eigvalsh(problem.lattice.hoppings.at(momenta)) + alpha[sector]
    matrices = system.matrices_at(sector, momenta)
    if problem.source_of_flips:  # the flavours of one matrix may differ in their mu
        return np.linalg.eigvalsh(matrices + np.diag(np.resize(system.mu + problem.zero, matrices.shape[-1])))
    return np.linalg.eigvalsh(matrices) + system.mu[sector] + problem.zero


def plot_bands(problem: Problem, title: str | None) -> Figure:
    """Draw the bands of ``H(k)``, and those with the shifts, which the series starts from."""
    kind = expansions.sampled_kind(problem)
    problem = kind.choose(problem, {})
    system = kind.reference(problem, {})
    hoppings = problem.lattice.hoppings
    names = _corners(problem)
    corners = np.array([[*map(Fraction, name.split(",")), 0, 0][:3] for name in names], float)
    legs = np.diff(corners, axis=0) @ reciprocal(problem.lattice.vectors)
    ticks = np.append(0, np.cumsum(np.linalg.norm(legs, axis=1)))
    x = np.concatenate([np.linspace(*leg, _POINTS) for leg in itertools.pairwise(ticks)])
    momenta = np.column_stack([np.interp(x, ticks, axis) for axis in corners.T])
    matrices = (problem.lattice.spin_orbitals(system.flavors) if problem.lattice.by_flavor else hoppings).at(
        momenta
    )
    mu = system.mu + problem.zero
    heading = (
        f"{problem.lattice.kind}, orbitals in a cell: {hoppings.orbitals}" if title is None else plain(title)
    )
    with panels(title=heading, width=5.4, height=3.9) as (figure, (axes,)):
        axes.plot(x, np.linalg.eigvalsh(matrices), color="0.6", linewidth=0.8)[0].set_label("$H(k)$")
        sectors = [0] if system.alike else range(len(system.classes[1]))
        for f in sectors:
            color = COLORS[f % len(COLORS)]
            whose = f", flavor {f}" if len(sectors) > 1 else ""
            if system.largest_shift:
                axes.plot(x, _shifted_bands(problem, system, f, momenta), color=color)[0].set_label(
                    f"with the shift{whose}"
                )
            axes.axhline(mu[f], color=color, linestyle="--", label=rf"$\mu$ = {mu[f]:.4g}{whose}")
        axes.set_xticks(ticks, [f"({name})" for name in names], fontsize=7)
        axes.set(xlim=(0, ticks[-1]), xlabel="k, in units of the reciprocal vectors", ylabel="energy")
        axes.grid(axis="x", linewidth=0.4)
        figure.legend(loc="outside lower center", ncols=3)
    return figure
