"""The table and the figure of docs/unrestricted.md: python -m tools.unrestricted

It takes about a quarter of an hour. Runs are kept in studies/, and one that is there is not made again.
"""

import warnings

import numpy as np

import dagc
from dagc.cli import show
from dagc.plots.figure import panels, save_picture, style
from tools.stored_runs import ROOT, example_model, sampled, shown

STRIPE = example_model("stripe")
SEARCHED = dagc.Model("square", size=[16, 16], U=8, density=0.875, temperature=0, order="unrestricted")
CASES = {  # each with its seconds and its highest order
    "stripe-searched": (SEARCHED, 300, 9),
    "vertical-cell": (SEARCHED.replace(cell=[[8, 1], [0, 2]]), 90, 8),
    "stripe": (STRIPE, 90, 7),
    "half-filled": (SEARCHED.replace(U=12, mu=6), 30, 9),
    "triangular": (example_model("triangular"), 30, 9),
    "kane-mele": (example_model("kane-mele"), 30, 8),
}


def draw(run: dagc.Run) -> None:
    """The holes and the staggered spin along one column, in mean field and summed."""
    sites = np.array(run._record["system"]["sites"])
    row = np.flatnonzero(sites[:, 0] == 0)
    y = sites[row, 1]
    results = run.resum()
    with panels(2, title="The filled, diagonal stripe at U = 8, density 7/8") as (figure, (left, right)):
        holes = 1 - run.series["site_density"].mean[0], 1 - results["site_density"].value
        spins = run.series["site_spin"].mean[0][:, 2], results["site_spin"].value[:, 2]
        for axes, (first, whole), errors, signs, label in (
            (left, holes, results["site_density"].error, 1, "holes on a site"),
            (right, spins, results["site_spin"].error[:, 2], (-1) ** y, r"$(-1)^y \langle S^z \rangle$"),
        ):
            axes.plot(y, signs * first[row], label="Hartree-Fock", linestyle=":", **style(1))
            axes.errorbar(y, signs * whole[row], errors[row], label="summed", **style(0))
            axes.set(xlabel="y", ylabel=label)
        left.legend()
    save_picture(figure, ROOT / "docs/figures/stripe.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dagc.DagcWarning)
    for name, (model, seconds, order) in CASES.items():
        run = sampled(name, model, seconds, order)
        system = run._record["system"]
        mean_field = run.series["energy"].mean[:2].sum()
        sums = (shown(run.resum()[key]) for key in ("energy", "double_occupancy"))
        show.line(
            f"{name:16} {system['cell']} {system['mean_field']['stable']} {mean_field:.4f} {' '.join(sums)}"
        )
        if name == "stripe":
            draw(run)
