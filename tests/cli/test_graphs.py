import io
import json
import re
import zipfile

import numpy as np
import pytest

import dagc
from dagc.check import summary
from dagc.frontends import FRONTENDS
from dagc.plots.choice import KINDS
from tests.common import ROOT, compiled, exact, random_inputs, refused, require, run


@pytest.fixture(autouse=True)
def in_a_folder_with_a_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compiled("sbcos", 3).save("g")


def test_compile_inspect_verify_diff(tmp_path):
    made = run("compile", "--algo", "sbcos", "--order", 3, "-O0", "--shared-memory", "1KiB", "-o", "printed")
    graph = dagc.load("printed")
    assert made.code == 0 and f"{graph.num_edges:,} edges" in made.out
    found = json.loads(run("inspect", "printed", "--json", "--plot", "levels.png").out)
    assert (found["algo"], found["order"], found["nodes"], found["edges"]) == (
        "sbcos",
        3,
        graph.num_nodes,
        graph.num_edges,
    )
    assert [level["nodes"] for level in found["levels"]] == [level.width for level in graph.levels]
    assert found["shared_memory"] == 1024 and found["tiles"] > 0
    assert (tmp_path / "levels.png").read_bytes().startswith(b"\x89PNG")
    assert "input shift (3, 3), optional" in run("inspect", "g").out
    assert "value: ok" in run("verify", "printed").out
    assert run("diff", "g", "printed").code == 0
    compiled("sbcos", 3, 2).save("other")
    assert run("diff", "g", "other").code == 1
    assert "cannot read" in refused("diff", "g", "absent")


def test_a_variant_from_its_file():
    assert run("compile", "--algo", ROOT / "docs/examples/permanent.py", "--order", 4, "-o", "p").code == 0
    assert exact(dagc.load("p"), np.ones((4, 4), int)) == 24
    assert "no oracle for 'permanent'" in run("verify", "p").out


def test_the_summary_of_a_large_file_reads_only_its_header(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "HEADER_ONLY_ABOVE", 10)
    (tmp_path / "g").write_bytes((tmp_path / "g").read_bytes()[:-100] + bytes(100))
    assert "only the header was read" in run("inspect", "g").out
    assert "hash" in refused("inspect", "g", "--full")


def test_eval_reads_each_kind_of_file(tmp_path, rng):
    graph = compiled("sbcos", 3)
    inputs = random_inputs(graph, rng, 2)
    np.savez_compressed("a.npz", **inputs)
    np.save("b.npy", np.asfortranarray(inputs["g"][0]))
    (tmp_path / "c.json").write_text(
        json.dumps({name.upper(): x.tolist() for name, x in inputs.items()}), "utf-16"
    )
    for name in ("a.npz", "c.json"):
        assert json.loads(run("eval", "g", name, "--json").out)["value"] == pytest.approx(
            exact(graph, **inputs)
        )
    assert float(run("eval", "g", "b.npy").out) == pytest.approx(exact(graph, inputs["g"][0]))
    assert np.shape(json.loads(run("eval", "g", "a.npz", "--gradient").out)["gradient"]["shift"]) == (2, 3, 3)
    big = np.full((3, 3, 3), 10**9 + 7)
    np.save("big.npy", big)
    assert json.loads(run("eval", "g", "big.npy", "--backend", "reference", "--json").out)["value"] == exact(
        graph, big
    )


def test_eval_refuses_bad_files(tmp_path):
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.savez("objects.npz", g=np.array([{}]))
    assert "never loads" in refused("eval", "g", "objects.npy") and "never loads" in refused(
        "eval", "g", "objects.npz"
    )
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3, 3, 3)}
    )
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("g.npy", header.getvalue())
    assert "truncated" in refused("eval", "g", "huge.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "huge.npz").read_bytes()[:50])
    assert "not a whole NumPy file" in refused("eval", "g", "cut.npz")
    for text, message in (
        ("{", "not valid JSON"),
        ('{"g": [1], "g": [2]}', "twice"),
        ("[[1]]", "expected (3, 3, 3)"),
    ):
        (tmp_path / "x.json").write_text(text)
        assert message in refused("eval", "g", "x.json")


def test_outputs_are_checked_first():
    assert "does not exist" in refused("compile", "--algo", "cos", "--order", 11, "-o", "no/such/folder")
    assert "also the input" in refused("export", "g", "--format", "c", "-o", "g")
    assert "did you mean 'graphml'" in refused("export", "g", "--format", "grahpml", "-o", "x")
    assert "C identifier" in refused("export", "g", "--format", "c", "--prefix", "a b", "-o", "x")
    assert "must end in .png" in refused("inspect", "g", "--plot", "x.bmp")


def test_bench_reports_every_configuration(tmp_path):
    require("cc")
    result = run(
        "bench",
        "--order",
        "2-3",
        "--threads",
        "1,2",
        "--batch",
        20,
        "--rounds",
        1,
        "--json",
        "--plot",
        "b.svg",
    )
    rows = json.loads(result.out)["rows"]
    assert [(row["order"], row["backend"]) for row in rows] == [
        (n, b) for n in (2, 3) for b in ["baseline"] + 4 * ["cpu"]
    ]
    assert rows[1]["speedup"] == rows[0]["seconds_per_sample"] / rows[1]["seconds_per_sample"]
    assert "<svg" in (tmp_path / "b.svg").read_text()


def test_a_graph_with_several_outputs(tmp_path):
    made = run("compile", "--algo", "cos", "--order", 2, "--loops", "all", "--taylor", 1, "-o", "s").out
    assert "flavors = 3, loops = all" in made and "takes g (2, 2, 2); gives (5, 2)" in made
    assert "outputs (5, 2)" in run("inspect", "s").out and "value: ok" in run("verify", "s").out
    assert json.loads(run("inspect", "s", "--json").out)["output_shape"] == [5, 2]
    assert "outputs have shape" in run("diff", "g", "s").out
    g, weights = np.arange(8).reshape(2, 2, 2), np.arange(10).reshape(5, 2)
    outputs, gradients = dagc.evaluator(dagc.load("s"), "reference").gradient(g, weights=weights)
    np.savez("in.npz", g=g, Weights=weights)
    np.save("g.npy", g)
    assert list(map(float, run("eval", "s", "in.npz").out.split())) == outputs.ravel().tolist()
    printed = json.loads(run("eval", "s", "in.npz", "--gradient").out)
    assert printed == {"value": outputs.tolist(), "gradient": {"g": gradients["g"].tolist()}}
    assert "needs weights" in refused("eval", "s", "g.npy", "--gradient")
    assert "loops" in refused("compile", "--algo", "cos", "--order", 2, "--loops", "most", "-o", "s")
    for kind, text in (("dot", "output[4,1]"), ("graphml", "output_shape"), ("c", "dagc_gradient_all")):
        assert run("export", "s", "--format", kind, "-o", kind, *["--gradient"] * (kind == "c")).code == 0
        assert text in (tmp_path / kind).read_text()
    assert "only to --format c" in refused("export", "s", "--format", "dot", "-o", "dot", "--gradient")


def test_the_help_says_what_each_algorithm_and_each_kind_of_plot_is():
    for command, names in (("compile", FRONTENDS), ("bench", FRONTENDS), ("plot", KINDS)):
        assert set(names) <= set(re.findall(r"(?m)^ +(\w+): \w+", run(command, "--help").out))
