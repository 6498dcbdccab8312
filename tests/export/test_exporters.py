import ctypes
import dataclasses
import json
import platform
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import networkx
import numpy as np
import pytest

import dagc
from dagc.bench.baseline import build_library, serial
from dagc.export import export
from tests.common import ROOT, compiled, exact, integer_inputs, random_inputs, require, three_inputs

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
HOSTILE = 'a*/ "b\\" ??/\n#error <x>&amp; $y \x00 é\\'


def hostile():
    graph = dagc.compile("det", 2, labels=True)
    levels = [dataclasses.replace(level, labels=[HOSTILE] * level.width) for level in graph.levels]
    return dataclasses.replace(graph, algo=HOSTILE, inputs=[dagc.Input(HOSTILE, (2, 2))], levels=levels)


@pytest.mark.parametrize(
    "make",
    [lambda: compiled("sbcos", 4), lambda: compiled("det", 14), lambda: compiled("cos", 2, 1), hostile],
)
def test_c(make, tmp_path, rng):
    require("cc", "g++")
    graph, source = make(), tmp_path / "g.c"
    export(graph, "c", source)
    subprocess.run(["g++", "-x", "c++", *STRICT, "-fsyntax-only", source], check=True)
    library = build_library(source, "-std=c99", *STRICT)
    library.dagc_eval.restype = ctypes.c_double
    inputs = random_inputs(graph, rng, 21)
    g, shift = [*inputs.values(), None][:2]

    def batch(_):
        values = np.zeros(21)
        assert (
            library.dagc_eval_batch(
                ctypes.c_size_t(21), g.ctypes, shift if shift is None else shift.ctypes, values.ctypes
            )
            == 0
        )
        return values

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(batch, range(8))), [exact(graph, **inputs)] * 8, rtol=1e-9)
    assert library.dagc_eval(g.ctypes, None) == pytest.approx(exact(graph, g[0]), rel=1e-9)


@pytest.mark.study_cases("flags1")
@pytest.mark.parametrize("flags", [[], ["-march=x86-64"] * (platform.machine() == "x86_64")])
@pytest.mark.parametrize("dtype", ["float32", "complex128", "complex64"])
def test_c_in_other_types(dtype, flags, tmp_path, rng):
    require("cc", "g++")
    graph, source = compiled("sbcos", 4), tmp_path / "g.c"
    export(graph, "c", source, dtype=dtype)
    subprocess.run(["g++", "-x", "c++", *STRICT, "-fsyntax-only", source], check=True)
    library, paired = build_library(source, "-std=c99", *STRICT, *flags), "complex" in dtype
    g, shift = (
        (x + 1j * x[::-1] if paired else x).astype(dtype) for x in random_inputs(graph, rng, 17).values()
    )
    values, expected = np.zeros(17, dtype), exact(graph, g, shift)
    assert library.dagc_eval_batch(ctypes.c_size_t(17), g.ctypes, shift.ctypes, values.ctypes) == 0
    np.testing.assert_allclose(values, expected, atol=300 * np.finfo(dtype).eps * np.abs(expected).max())
    library.dagc_eval.restype, one = None if paired else ctypes.c_float, np.zeros(1, dtype)
    returned = library.dagc_eval(g.ctypes, shift.ctypes, *[one.ctypes] * paired)
    assert (one[0] if paired else returned) == pytest.approx(values[0], rel=1e-4)


@pytest.mark.study_cases("float32", "<lambda>1")
@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize(
    "make", [lambda: compiled("sbcos", 4), lambda: compiled("cos", 4, loops="all"), three_inputs]
)
def test_c_outputs_and_gradients(make, dtype, tmp_path, rng):
    require("cc", "g++")
    graph, source, paired = make(), tmp_path / "g.c", "complex" in dtype
    export(graph, "c", source, dtype=dtype, gradient=True)
    subprocess.run(["g++", "-x", "c++", *STRICT, "-fsyntax-only", source], check=True)
    library = build_library(source, "-std=c99", *STRICT)
    drawn = [*random_inputs(graph, rng, 11).values(), rng.normal(size=(11, *graph.output_shape))]
    *inputs, weights = ((x + 1j * x[::-1] if paired else x).astype(dtype) for x in drawn)
    named = {"weights": weights} if graph.output_shape else {}
    expected, gradients = dagc.evaluator(graph, "reference").gradient(*inputs, **named)
    out, derivatives = np.zeros_like(weights), [np.ones_like(x[0]) for x in inputs]
    given, by_inputs = (
        [x.ctypes for x in arrays] + [None] * (len(arrays) < 2) for arrays in (inputs, derivatives)
    )

    def agrees(result, right):
        return np.allclose(result, right, rtol=0, atol=500 * np.finfo(dtype).eps * np.abs(right).max())

    library.dagc_eval_all(*given, out.ctypes)
    assert agrees(out[0], expected[0])
    assert library.dagc_eval_batch(ctypes.c_size_t(11), *given, out.ctypes) == 0 and agrees(out, expected)
    out[:] = 0
    if graph.output_shape:
        library.dagc_gradient_all(*given, weights.ctypes, out.ctypes, *by_inputs)
    elif paired:
        library.dagc_gradient(*given, *by_inputs, out.ctypes)
    else:
        library.dagc_gradient.restype = np.ctypeslib.as_ctypes_type(dtype)
        library.dagc_gradient(*given, *by_inputs)
        out[0] = library.dagc_gradient(*given, by_inputs[0], None)
    assert agrees(out[0], expected[0])
    assert all(agrees(x, right[0]) for x, right in zip(derivatives, gradients.values()))


def test_the_documented_c_program(tmp_path):
    require("cc")
    export(compiled("cos", 4), "c", tmp_path / "cos4.c")
    export(compiled("cos", 2), "c", tmp_path / "cos2.c", prefix="second")
    sources = [ROOT / "docs/examples/main.c", tmp_path / "cos4.c", tmp_path / "cos2.c"]
    subprocess.run(["cc", "-std=c99", *STRICT, *sources, "-o", tmp_path / "main"], check=True)
    printed = subprocess.check_output([tmp_path / "main"], text=True)
    assert [float(x) for x in printed.split()] == [exact(compiled("cos", 4), np.ones((4, 4)))] * 3


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
def test_the_documented_fortran_program(tmp_path):
    export(compiled("cos", 4), "c", tmp_path / "cos4.c")
    subprocess.run(
        ["gfortran", ROOT / "docs/examples/main.f90", "cos4.c", "-o", "main"], check=True, cwd=tmp_path
    )
    assert float(subprocess.check_output([tmp_path / "main"])) == exact(compiled("cos", 4), np.ones((4, 4)))


def formula(text, inputs):
    total = 0
    for sign, weight, name, index in re.findall(r"(-?) ?([\d/]*) ?([a-z]+)\[([\d,]+)\]", text):
        total += Fraction(sign + (weight or "1")) * int(inputs[name][tuple(map(int, index.split(",")))])
    return total


@pytest.mark.parametrize(
    ("options", "loops"),
    [
        (("sbcos", 3), None),
        (("cos", 3, 1), None),
        (("cos", 2, 1, 1, 0), None),
        (("cos", 3), "all"),
        (("sigma", 3, 1), None),
    ],
)
def test_bdag_with_the_recipe_in_its_comments(options, loops, tmp_path, rng):
    graph = compiled(*options, loops=loops)
    inputs = integer_inputs(graph, rng)
    export(graph, "bdag", tmp_path / "g")
    text = (tmp_path / "g").read_text()
    weights = [formula(recipe, inputs) for recipe in re.findall(r"# weight \d+ = (.*)", text)]
    layout = (
        r"BDAG 1\s+weights (\d+)\nlayers (\d+)\nwidths (.*)\s+outputs \d+\n([\d\s]+)edges (\d+)\n([^e]*)end\n"
    )
    count, layers, widths, output, edges, records = re.fullmatch(layout, re.sub("#.*", "", text)).groups()
    values = [[int(layer == 0)] * int(width) for layer, width in enumerate(widths.split())]
    assert (len(weights), len(values), records.count("\n")) == (int(count), int(layers), int(edges))
    assert all(values)
    entered = set()
    for record in records.splitlines():
        layer, parent, child, weight, coefficient = map(int, record.split())
        values[layer + 1][child] += coefficient * weights[weight] * values[layer][parent]
        entered.add((layer + 1, child))
    outputs = [tuple(map(int, line.split())) for line in output.splitlines()]
    assert [values[layer][node] for layer, node in outputs] == np.ravel(exact(graph, **inputs)).tolist()
    assert len(entered) == sum(map(len, values[1:]))


def test_networkx_and_graphml(tmp_path, rng):
    graph = compiled("sbcos", 3, 4)
    inputs = integer_inputs(graph, rng)
    export(graph, "graphml", tmp_path / "g")
    for network in (graph.to_networkx(), networkx.read_graphml(tmp_path / "g")):
        assert (len(network), network.number_of_edges()) == (graph.num_nodes, graph.num_edges)
        value = {}
        for node in networkx.topological_sort(network):
            terms = [
                Fraction(e["coefficient"]) * formula(e["operand"], inputs) * value[p]
                for p, _, e in network.in_edges(node, data=True)
            ]
            value[node] = sum(terms) if terms else 1
        assert value[node] == exact(graph, **inputs)


@pytest.mark.parametrize("algo", ["sbcos", "sigma"])
def test_json(algo, tmp_path, rng):
    graph = compiled(algo, 3)
    export(graph, "json", tmp_path / "g")
    data = json.loads((tmp_path / "g").read_text())
    rebuilt = dagc.Graph(
        [dagc.Input(**spec) for spec in data["inputs"]],
        [[(entry, Fraction(p, q)) for entry, p, q in terms] for terms in data["operands"]],
        [Fraction(*pair) for pair in data["coefficients"]],
        [dagc.Level(**level) for level in data["levels"]],
        output_shape=data.get("output_shape", ()),
    )
    inputs = integer_inputs(graph, rng)
    assert np.array_equal(exact(rebuilt, **inputs), exact(graph, **inputs))


def test_text_stays_text(tmp_path):
    graph = hostile()
    for kind in ("dot", "graphml", "bdag"):
        export(graph, kind, tmp_path / kind)
    assert networkx.read_graphml(tmp_path / "graphml").nodes["n0_0"]["label"] == HOSTILE.replace(
        "\0", "\ufffd"
    )
    assert "\n#error" not in (tmp_path / "bdag").read_text()
    bare = re.sub(r'"(?:[^"\\\n]|\\.)*"', "", (tmp_path / "dot").read_text())
    assert '"' not in bare and "error" not in bare and bare.count("->") == graph.num_edges


@pytest.mark.parametrize("algo", ["cos", "sbcos"])
def test_the_baseline_computes_the_same_sum(algo, rng):
    require("cc")
    graph = compiled(algo, 4, opt=0)
    inputs = random_inputs(graph, rng)
    assert serial(graph)(np.concatenate([x.ravel() for x in inputs.values()]), 3) == pytest.approx(
        exact(graph, **inputs)
    )
