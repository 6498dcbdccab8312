"""The figures of docs/thermometry.md: python -m tools.thermometry

The surface is judged at points that are no run's, against direct calculations there: clusters of 8 sites, or
a new series where that is the sharper.
"""

import time
import warnings
from typing import Any

import numpy as np

import dagc
from dagc.cli import show
from tools.linked_clusters import clusters
from tools.stored_runs import ROOT, example_model

SQUARE = dagc.Model("square", size="auto", U=8, mu=0, temperature=1)
GRID: dict[str, Any] = {"temperature": [0.6, 0.75, 1.0, 1.4, 2.0], "mu": np.linspace(-6, 4, 21)}
KEYS = ("density", "double_occupancy", "entropy")
SEEDS, TEMPERATURE, CENTRE = 50, 0.8, 2.0


def direct(
    mus: np.ndarray, temperatures: np.ndarray, start: dagc.Model = SQUARE, sites: int = 8
) -> dict[str, np.ndarray]:
    """The values and the errors of each key, without a surface."""
    rows = []
    for mu, temperature in zip(mus, temperatures):
        model = start.replace(mu=mu, temperature=temperature, observables=[])
        runs = [clusters(model, sites)]
        if mu < -1:  # where the gas is dilute, and the series converges fast
            runs.append(
                dagc.sample(model, expansion="bare", max_order=8, seconds=0.7, seed=2, progress=False)
            )
        sharpest = (
            min((run._source.resum(key) for run in runs), key=lambda x: x.error or np.inf) for key in KEYS
        )
        rows.append([[x.value, x.error] for x in sharpest])
    return dict(zip(KEYS, np.array(rows, float).transpose(1, 2, 0)))


def between_the_runs(state: dagc.EquationOfState) -> None:
    points = np.random.default_rng(1).uniform([-6, 0.6], [4, 2], (40, 2)).T
    everywhere = np.linspace(-6, 4, 201)[:, None], np.linspace(0.6, 2, 29)
    rows = []
    for key, (known, known_error) in direct(*points).items():
        value, error = state(key, *points)
        bars = state(key, *everywhere)[1]
        worst = np.nanmax(np.abs(value - known) / np.hypot(error, known_error))
        rows.append((key, f"{np.median(bars):.1g}", f"{bars.max():.2g}", f"{worst:.1f}"))
    show.table(("key", "median bar", "widest bar", "worst miss, in bars"), rows)


def profiles(state: dagc.EquationOfState) -> None:
    mus = np.linspace(-4, CENTRE, 30)
    known = direct(mus, np.full(len(mus), TEMPERATURE))
    density = known["density"][0]
    rows = []
    for key, true in {"density": density, "parity": density - 2 * known["double_occupancy"][0]}.items():
        noisy = (true * (1 + 0.01 * np.random.default_rng(seed).normal(size=30)) for seed in range(SEEDS))
        fits = [state.fit(CENTRE - mus, errors=0.01 * true, **{key: x})["temperature"] for x in noisy]
        values, bars = np.array([[x.value, x.error] for x in fits if x.value is not None]).T
        misses = (values - TEMPERATURE) / bars
        rows.append((key, len(values), f"{bars.max():.3f}", f"{misses.mean():.2f}", f"{misses.std():.2f}"))
    show.table(("profile", "answers", "widest bar", "mean miss, in bars", "spread"), rows)


def spin_correlation() -> None:
    model = SQUARE.replace(mu=4, observables=["spin_correlation"], distances=[[1, 0]])
    temperatures = [0.5, 0.6, 0.8, 1.0]
    runs = dagc.scan(model, "temperature", temperatures, expansion="auto", seconds=10, progress=False)
    sums = [run.resum()["spin_correlation"] for run in runs]
    show.table(
        ("temperature", "spin correlation of neighbours", "bar"),
        [(t, f"{x.value.item():.5f}", f"{x.error.item():.2g}") for t, x in zip(temperatures, sums)],
    )


def simulate_the_example() -> None:
    """Write the page's profile: six flavours at a temperature of 1.15, with mu = 4 at the centre."""
    radii, noise = np.arange(0.5, 24), np.random.default_rng(1).normal(0, 0.008, 24)
    known = direct(4 - 0.04 * radii**2 / 2, np.full(24, 1.15), example_model("trap"), 4)["density"][0]
    rows = (f"{radius},{density:.4f},0.008\n" for radius, density in zip(radii, known + noise))
    title = "# Simulated by tools/thermometry.py: T = 1.15, and mu = 4 at the centre\nradius,density,error\n"
    (ROOT / "docs/examples/profile.csv").write_text(title + "".join(rows))


def main() -> None:
    warnings.simplefilter("ignore", dagc.DagcWarning)
    start = time.monotonic()
    state = dagc.equation_of_state(dagc.scan(SQUARE, GRID, expansion="auto", seconds=0.5, progress=False))
    for key in KEYS:
        state(key, 0, 1)
    show.line(f"{state!r} took {time.monotonic() - start:.0f} s, and left out {len(state.notes)} results")
    between_the_runs(state)
    profiles(state)
    spin_correlation()
    simulate_the_example()


if __name__ == "__main__":
    main()
