"""A user's program, written against the whole public surface of the first release. Never edit it.

Run it in an empty folder. It uses only dagc, dagc.cdet, dagc.embed, the commands, and the files' keys.
"""

import contextlib
import dataclasses
import io
import json
import pickle
import sys
from fractions import Fraction
from importlib import metadata
from pathlib import Path

import numba
import numpy as np

import dagc
from dagc import cdet, embed

(entry,) = metadata.entry_points(group="console_scripts", name="dagc")


def command(words, code=0):
    sys.argv, out = ["dagc", *words.split()], io.StringIO()
    with contextlib.redirect_stdout(out):
        try:
            entry.load()()
        except SystemExit as stop:
            assert (stop.code or 0) == code, (words, stop.code)
    return out.getvalue()


# Graphs
stages = []
dag = dagc.compile(
    algo="sbcos", order=3, flavors=3, types=1, opt=1, shared_memory="32KiB", max_memory="1GiB", labels=True,
    progress=lambda stage, done: stages.append(done),
)  # fmt: skip
dag.save(path="dag.msgpack")
dag = pickle.loads(pickle.dumps(dagc.load(path=Path("dag.msgpack"))))
assert isinstance(dag, dagc.Graph) and stages and isinstance(dagc.__version__, str)
assert (dag.algo, dag.options["order"], dag.shared_memory, dag.passes[0].name) == (
    "sbcos",
    3,
    32768,
    "enumerate",
)
assert [(x.name, x.shape, x.optional, x.size) for x in dag.inputs][1] == ("shift", (3, 3), True, 9)
network, last = dag.to_networkx(), dag.levels[-1]
assert (network.number_of_nodes(), network.number_of_edges()) == (dag.num_nodes, dag.num_edges)
assert last.width == 1 and last.num_edges == len(last.parent) == len(last.child) == len(last.operand)
assert last.labels and len(last.partitions) and dag.coefficients[last.coefficient[0]] and dag.operands

level = dagc.Level(width=1, parent=[0], child=[0], operand=[0], coefficient=[0], labels=None, partitions=None)
inputs = [dagc.Input(name="g", shape=(2,), optional=False)]
by_hand = dagc.Graph(
    inputs, [[(1, Fraction(1, 2))]], [3], [dagc.Level(1), level], "mine", {"order": 1}, (), None
)
assert dagc.evaluator(dataclasses.replace(by_hand, algo="yours"), "reference")([5, 7]) == Fraction(21, 2)


class Permanent(dagc.Frontend):
    name, takes = "permanent", ()

    def __init__(self, order, flavors, types, opt):
        super().__init__(order, flavors, types, opt)

    def degree(self):
        return self.order

    def inputs(self):
        return [dagc.Input("g", (self.order, self.order))]

    def fields(self):
        return {"used": [2] * self.order, "last": self.order}

    def sources(self, blank):
        yield blank

    def moves(self, states, level):
        assert isinstance(states, dagc.States) and states["used"].shape == (len(states), self.order)
        for k in range(self.order):
            to = states.where(states["used", k] == 0).put("used", k, 1).set(last=k)
            yield dagc.Move(to=to, operand=level * self.order + k, coefficient=1)

    def finish(self, states):
        return self.moves(states, self.order - 1)

    def estimate_edges(self):
        return 100

    def label(self, state):
        return str(state["used"])


assert dagc.evaluator(dagc.compile(Permanent, 4, labels=True))(np.ones((4, 4))) == 24

# Values
g, shift = np.random.default_rng(0).random((5, 3, 3, 3)), [0.1, 0.2, 0.3]
with dagc.evaluator(dag=dag, backend="cpu", dtype="float64", threads=2, device=None, kernel=None) as f:
    values, gradients = f.gradient(g, shift=shift)
    assert isinstance(f, dagc.Evaluator) and type(f(g=g[0], shift=shift)) is float
f.close()
assert np.allclose(dagc.evaluator(dag, "cpu", np.float32)(g, shift), values, 1e-4)
assert np.allclose(cdet.connected_sum(g=g, shift=shift, types=1, precision="double", threads=1), values)
assert np.allclose(cdet.gradient(g, shift, 1, "double-double")[1]["shift"], gradients["shift"])


@numba.njit
def inside(kernel, g, shift):
    return (
        embed.value(kernel, g[0], shift[0]),
        embed.values(kernel, g, shift),
        embed.gradients(kernel, g, shift),
    )


one, many, (_, rows) = inside(embed.prepare(dag=dag, dtype="float64"), g, np.tile(shift, (5, 3, 1)).mT.copy())
assert np.allclose([one, *many], [values[0], *values]) and np.allclose(
    rows[:, :27].ravel(), gradients["g"].ravel()
)
try:
    dagc.evaluator(dag)(1j * g)
    sys.exit("complex input was taken by a real evaluator")
except dagc.DagcError:
    pass

# Series
terms = [0, 1, -1 / 2, 1 / 3, -1 / 4, 1 / 5, -1 / 6]
result = dagc.resum(terms=terms, errors=[1e-6] * 7)
assert isinstance(result, dagc.Resummation) and abs(result.value - np.log(2)) < 3 * result.error
assert (result.reason, result.last_order, result.notes) == (None, 6, ())
assert (
    len({*map(len, (result.terms, result.term_errors, result.partial_sums, result.partial_sum_errors))}) == 1
)
first = result.approximants[0]
assert first == dagc.Approximant(first.degrees, first.value, first.error, first.poles, first.set_aside)
assert np.isclose(dagc.resum(terms, covariance=1e-12 * np.eye(7)).value, result.value)
Path("table.csv").write_text("order,energy,error\n" + "".join(f"{k},{x},1e-6\n" for k, x in enumerate(terms)))
assert dagc.resum_files("table.csv")["series"].value == result.value

# Commands
np.savez("inputs.npz", g=g[0], shift=shift)
command(
    "compile --algo sbcos --order 3 --flavors 3 --types 1 -O0 --shared-memory 48KiB --labels -o a.msgpack"
)
command("compile --algo cos --order 3 --opt 1 --max-memory 1GiB --output b.msgpack")
found = json.loads(
    command("eval a.msgpack inputs.npz --backend cpu --dtype float64 --threads 1 --gradient --json")
)
assert np.isclose(found["value"], values[0]) and np.allclose(found["gradient"]["g"], gradients["g"][0])
keys = (
    "algo order flavors types opt computes inputs nodes edges operands shared_memory hash flops passes levels"
)
found = json.loads(command("inspect a.msgpack --full --json --plot a.png"))
assert {*keys.split(), "header_only", "tiles", "working_memory"} <= found.keys()
assert "ok" in command("verify a.msgpack") and dagc.__version__ in command("--version")
assert json.loads(command("diff a.msgpack dag.msgpack --json"))["same"] and command(
    "diff a.msgpack b.msgpack", 1
)
for kind in ("c --prefix mine", "bdag", "dot", "graphml", "json"):
    command(f"export b.msgpack -o b.out --format {kind}")
flags = "--algo cos --orders 2 --flavors 2 --types 1 --backend cpu --dtype float64 --threads 1 --batch 64"
found = json.loads(command(f"bench {flags} --gradient --no-baseline --rounds 1 --plot b.png --json"))
assert {"peak_gflops", "gradient"} < found.keys() and {"seconds_per_sample", "gflops"} < found["rows"][
    0
].keys()
assert all(
    flag in command("tune --help") for flag in ("--dtype", "--kernel", "--device", "--batch", "--json")
)

names = "honeycomb honeycomb-scan honeycomb-u6 small square square-beta4 square-beta8 su3 su3-mu su3-shifts"
assert set(names.split()) <= set(command("example").split())
Path("model.toml").write_text(
    '[lattice]\nkind = "square"\nsize = [2, 2]\nt = 1.0\nt_prime = 0.1\n'
    "[model]\nflavors = 2\nU = 1.0\nmu = [0.1, 0.2]\nbeta = 1.0\n"
    '[shift]\nalpha = "hartree"\ndelta = 0.1\n'
    '[run]\nmax_order = 4\nalgo = "auto"\nsublattice = "sampled"\nsampler = "tree"\n'
    'precision = "double-double"\n'
    'backend = "cpu"\nseconds = 0.1\nseed = 1\nthreads = 1\nchains = 64\ncheckpoint_seconds = 5\n'
)
command("sample model.toml -o a.json --set run.samples=1000 --resume")
command("sample model.toml --output b.json --set run.seed=2 --set model.U=1.1 --force")
run = json.loads(Path("a.json").read_text())
assert (run["format"], run["status"], run["samples"]) == ("dagc-run", "complete", [0, 0, 1000, 1000, 1000])
assert {"version", "versions", "seconds", "warnings", "checkpoint"} < run.keys()
assert run["model"]["model"]["beta"] == run["system"]["beta"] == 1 and len(run["system"]["alpha"]) == 2
keys = "order algo samples seconds average_sign weight_spread variance_carriers"
assert set(keys.split()) <= run["diagnostics"][0].keys()
keys = ["log_z", "dlog_z_dbeta", "density", "double_occupancy", "energy", "density_0", "density_1"]
assert run["covariance"]["keys"][:7] == keys and len(run["covariance"]["by_order"]) == 5
assert [len(run["series"][key]["error"]) for key in keys] == [5, 5, 5, 4, 5, 5, 5]
found = json.loads(command("resum a.json --key energy,log_z --max-order 4 --json"))["energy"]
assert found["value"] == dagc.resum_files("a.json")["energy"].value
assert {field.name for field in dataclasses.fields(result)} >= {"value", "error"} <= found.keys()
command("plot a.json -o a.svg --kind poles --key energy --label mine --title title")
command("plot a.json b.json --output a.pdf --against U")
found = json.loads(
    command("stability model.toml --mu 0 --order 2 --samples 4 --set model.U=2 --plot s.png --json")
)
assert found["rows"][0]["cdet_double"]["weighted"] < 1e-9
print("all is as it was")
