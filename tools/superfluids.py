"""The studies in docs/superfluids.md: python -m tools.superfluids [ground] [warm] [polarised]

All take about ten minutes on two cores. Runs are kept in studies/, and one that is there is not made
again.
"""

import sys
import warnings

import dagc
from dagc.cli import show
from dagc.plots.figure import COLORS, panels, save_picture, style
from dagc.reference.order_choice import definite
from tools.ordered import report
from tools.stored_runs import ROOT, example_model, sampled, shown

# The side, the particles, U, and the total energy with its error. They are auxiliary-field Monte Carlo from
# varbench/varbench (Apache-2.0).
GROUND_STATES = [
    (16, 224, -4, -665.772, 0.016),
    (16, 224, -8, -1028.169, 0.014),
    (8, 64, -4, -183.064, 0.004),
]
FIELDS = (0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8)


def ground() -> None:
    for side, count, u, energy, error in GROUND_STATES:
        model = example_model("superfluid").replace(size=[side, side], U=u, density=count / side**2)
        report(f"superfluid-{side}-{count}-{-u}", model, 60, [(energy / side**2, error / side**2)])


def warm() -> None:
    model = dagc.Model("square", size=[8, 8], U=-4, beta=4, mu=-2.45)
    for order in ("none", "pairing"):
        results = sampled(f"warm-{order}", model.replace(order=order), 10).resum()
        show.line(
            f"{order:8}"
            + "".join(f"{key} {shown(results[key])}  " for key in ("energy", "density", "double_occupancy"))
        )


def polarised() -> None:
    example = example_model("polarised-superfluid")
    middle = sum(example.mu) / 2
    with panels(2, title="cubic, $U$ = -5, $T$ = 1/16") as (figure, (left, right)):
        for field in FIELDS:
            model = example.replace(mu=[middle + field, middle - field])
            paired = sampled(f"polarised-{field}", model, 15, 8)
            curves = [
                (left, paired._source.sum_of_terms("order_parameter"), 0, 1),
                (right, paired._source.sum_of_terms("log_z"), 0, -model.temperature),
            ]
            if field >= 0.5:
                normal = sampled(f"polarised-{field}-normal", model.replace(order="none"), 15, 8)
                curves.append((right, normal.resum()["log_z"], 1, -model.temperature))
            for axes, result, k, unit in curves:
                if result.value is not None:
                    axes.errorbar(field, unit * result.value, abs(unit) * result.error, **style(k))
            is_warned = any("first order" in text for text in paired.warnings)
            gap = definite(model._problem).shift.gap
            results = (shown(one[1]) for one in curves)
            show.line(f"h = {field}  gap {gap:.3f}  {'  '.join(results)}  {'warned' * is_warned}")
        for k, name in enumerate(("superfluid", "normal")):
            right.plot([], [], color=COLORS[k], label=name)
        left.set(xlabel="$h$", ylabel="order parameter", ylim=(0, None))
        right.set(xlabel="$h$", ylabel="grand potential per site")
        right.legend()
    save_picture(figure, ROOT / "docs/figures/polarised-superfluid.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ground, warm, polarised)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", dagc.DagcWarning)
    for name in sys.argv[1:] or parts:
        parts[name]()
