"""A user's program, written against what release 0.4 added to the public surface. Never edit it.

Run it in an empty folder.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import dagc
from dagc import embed


def command(words):
    return subprocess.run(
        [sys.executable, "-m", "dagc", *words.split()], check=True, capture_output=True
    ).stdout


warnings.simplefilter("ignore", dagc.DagcWarning)

g = np.random.default_rng(1).random((4, 4))
by_loops = dagc.optimize(dagc.compile("cos", 4, loops="all"))
whole = dagc.evaluator(dagc.compile("cos", 4))(g)
assert np.isclose(dagc.evaluator(by_loops)(g).sum(), whole)
assert dagc.evaluator(by_loops).gradient(g, weights=np.ones(by_loops.output_shape))[1]["g"].shape == (4, 4)
series = dagc.taylor(dagc.compile("cos", 4), 1)
assert np.allclose(dagc.evaluator(series)(np.stack([g, g], axis=-1)), [whole, 8 * whole])
assert dagc.compile("sigma", 3).output_shape == (3,) and embed.prepare_cdet(3, flavors=2)

terms = [(-0.5) ** k for k in range(7)]
assert abs(dagc.resum(terms, [1e-6] * 7, method="pade").value - 2 / 3) < 1e-3
assert dagc.resum(terms, method="sum").method == "sum" and dagc.resum(terms, large_lattice=True).value

chain = dagc.Model("chain", size="auto", U=8, mu=0, temperature=1, observables=["occupation"])
grid = {"temperature": [0.8, 1.1, 1.5], "mu": np.arange(-4, 4)}
runs = dagc.scan(chain, grid, expansion="linked_cluster", max_order=6, output="runs", progress=False)
assert runs[0].resum()["energy"].expansion == "linked_cluster" and "occupation" in runs[0].cluster_series
state = dagc.equation_of_state(runs)
potential = np.linspace(0, 5, 12)
density, _ = state("density", mu=2 - potential, temperature=1.1)
fit = state.fit(potential, density=density, errors=0.005)
assert abs(fit["temperature"].value - 1.1) < fit["temperature"].error and fit.degrees_of_freedom == 10
rows = "".join(f"{v},{n},0.005\n" for v, n in zip(potential, density))
Path("profile.csv").write_text("potential,density,error\n" + rows)
assert abs(json.loads(command("thermometry profile.csv runs --json"))["mu"]["value"] - 2) < 0.01

canted = dagc.Model(
    "chain",
    size=[10],
    U=4,
    mu=[2.4, 1.6],
    temperature=0,
    order="unrestricted",
    cell=[2],
    observables=["site_spin"],
)
dagc.sample(canted, max_order=3, samples=256, output="run.json", progress=False)
stored = json.loads(Path("run.json").read_text())
assert (
    len(stored["system"]["sites"]) == 2 and {"stable", "free_energy"} <= stored["system"]["mean_field"].keys()
)
assert command("resum run.json --method sum --verbose")

print("all is as it was")
