"""The table of docs/reach.md: python -m tools.reach

Each problem gets a minute. Runs are kept in studies/, and one that is there is not made again.
"""

import warnings
from typing import NamedTuple

import dagc
from dagc.cli import show
from dagc.display.tables import concise
from tools.stored_runs import example_model, sampled, shown


class Setup(NamedTuple):
    """A model, with its known energy and that value's error if there is one. docs/reach.md has the
    sources."""

    model: dagc.Model
    max_order: int
    known: tuple[float, float] | None = None


def square(**keys: float) -> dagc.Model:
    return dagc.Model("square", size=[32, 32], **keys)  # type: ignore[arg-type]


PROBLEMS = {
    "weak-warm": Setup(square(U=2, beta=4, density=0.875), 7, (-1.2325, 6e-4)),
    "moderate-cold": Setup(square(U=4, beta=8, density=0.875, t_prime=-0.2), 9, (-0.9772, 2.4e-3)),
    "strong-warm": Setup(
        dagc.Model("cubic", size=[10, 10, 10], U=8, temperature=0.7, mu=2.5), 9, (-0.7534, 1.2e-3)
    ),
    "strong-cold": Setup(dagc.Model("chain", size=[96], U=6, beta=8, mu=0.89), 9, (-0.66652, 1e-5)),
    "strong-cold-square": Setup(square(U=8, beta=8, density=0.875), 9),
    "six-flavours": Setup(example_model("su6"), 8),
    "three-orbitals": Setup(example_model("t2g"), 6),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", dagc.DagcWarning)
    rows = []
    for name, (model, max_order, known) in PROBLEMS.items():
        results = sampled(f"reach-{name}", model, 60, max_order).resum()
        energy = results["energy"]
        rows.append(
            (
                name,
                shown(energy),
                known and concise(*known),
                shown(results["double_occupancy"]),
                energy.last_order,
            )
        )
    show.table(("problem", "energy", "known", "double occupancy", "last order used"), rows)
