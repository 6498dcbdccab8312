"""A user's program, written against what release 0.2 added to the public surface. Never edit it.

Run it in an empty folder.
"""

import csv
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import dagc
from dagc import cdet, embed


def command(words):
    return subprocess.run(
        [sys.executable, "-m", "dagc", *words.split()], check=True, capture_output=True
    ).stdout


warnings.simplefilter("ignore", dagc.DagcWarning)
g = np.sin(np.arange(16) ** 2).reshape(4, 4) * (1 + 0.5j)
cos2 = dagc.evaluator(dagc.compile("cos2", 2), dtype="complex128")(g)
assert np.isclose(dagc.evaluator(dagc.compile("cos1", 2), dtype="complex64")(g), cos2, rtol=1e-4)
assert np.isclose(
    sum(embed.value(embed.prepare(dagc.compile("cos2", 2, loops=k), "complex128"), g) for k in (1, 2, 3)),
    cos2,
)
assert dagc.evaluator(dagc.compile("gw", 2, 1))(np.ones((4, 4))) == -2
assert np.iscomplexobj(cdet.connected_sum([g, g]))
command("compile --algo cos --order 3 --loops 2 --min-cycle 3 -o a.msgpack")
command("export a.msgpack --format c --dtype complex128 -o a.c")
assert (
    json.loads(command("inspect a.msgpack --json"))["min_cycle"]
    == dagc.load("a.msgpack").options["min_cycle"]
    == 3
)

bonds = [{"start": 0, "end": 0, "step": [1], "t": 1.0, "phase": 0.0}]
model = dagc.Model(
    "custom", size=[4], orbitals=1, energies=[0], bonds=bonds, U=[-1.5], mu=-1, temperature=2 / 3
)
model = model.replace(
    observables=["self_energy", "spin_correlation"], momenta="all", frequencies=2, distances=[[1]]
)
model.save("model.toml")
assert dagc.Model.load("model.toml") == model and model.beta == 1.5
settings = {"max_order": 5, "samples": 8192, "seed": 3, "threads": 1, "mpi": False, "progress": False}
run = dagc.sample(model, output="run.json", resume=True, target={"energy": 1e-9}, **settings)
assert isinstance(run, dagc.Run) and (run.status, run.model) == ("complete", model) and run.seconds > 0
assert len(run.samples) == 6 and run.diagnostics[0]["method"] and isinstance(run.warnings, tuple)
results = run.resum(max_order=5)
assert (
    abs(results["log_z"].value - 1.403398) < 4 * results["log_z"].error
    and results["log_z"].approximants[0].method
)
assert results["self_energy"].value.shape == run.series["self_energy"].error.shape[1:] == (2, 4, 2, 1, 1)
assert run.axes["self_energy"]["momentum"].tolist() == [[0], [0.25], [0.5], [0.75]]
run.plot("self_energy", kind="zone", title="a title").savefig("zone.png")
run.save("copy.json")
assert dagc.load_run("copy.json").series["entropy"].mean.tolist() == run.series["entropy"].mean.tolist()
stored = json.loads(Path("run.json").read_text())
assert stored["series"]["self_energy"]["mean"].keys() == {"real", "imag"} and stored["axes"]["distance"] == [
    [1]
]
found = json.loads(command("resum run.json --json --key self_energy,spin_correlation[0,0,0]"))
assert found["spin_correlation[0,0,0]"]["value"] == results["spin_correlation"].value.item()
assert np.shape(found["self_energy"]["error"]["imag"]) == (2, 4, 2, 1, 1)
command("export run.json --format csv -o run.csv")
assert (
    Path("run.csv")
    .read_text()
    .startswith("key,order,flavor,k1,frequency,R1,a,b,value,error,value_imag,error_imag")
)

ring = dagc.Model("chain", size=[4], U=1, mu=0, beta=1)
(fixed,) = dagc.scan(ring, "density", [1.0], output="scan", resume=True, force=False, **settings)
assert abs(fixed.resum()["mu"].value - 0.5) < 1e-6
ring.save("ring.toml")
command(
    "scan ring.toml --over model.U=0:0.5:2 -o other --key energy --set run.max_order=4 --set run.samples=512"
)
assert np.isclose(float(next(csv.DictReader(Path("other/scan.csv").read_text().splitlines()))["density"]), 1)
assert (
    len(
        dagc.sample(ring, expansion="large_n", max_order=2, samples=64, progress=False).series["density"].mean
    )
    == 3
)
print("all is as it was")
