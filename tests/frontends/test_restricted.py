"""CoS-1, CoS-GW, and sums restricted by their cycles."""

import dataclasses
import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest

import dagc
from dagc.check.oracle import check_against_oracle
from tests.common import ROOT, _diagrams, case_name, compiled, exact, refused, run

CASES = json.loads((ROOT / "tests/data/large_n.json").read_text())["sums"]


def brute(g, flavors, keeps):
    terms = ((p, cycles) for p, cycles in _diagrams(len(g) // 2) if keeps(p, cycles))
    return sum((-flavors) ** len(cycles) * math.prod(g[range(len(g)), p].tolist()) for p, cycles in terms)


def is_skeleton(p, _):
    n = len(p) // 2
    lines, interactions = list(enumerate(p)), [(i, i + n) for i in range(n)]
    cuts = (
        (own, other, cut)
        for own, other in ((lines, interactions), (interactions, lines))
        for k in (1, 2)
        for cut in itertools.combinations(own, k)
    )
    return all(
        nx.is_connected(nx.Graph([*(set(own) - set(cut)), *other, *((e, e) for e in p)]))
        for own, other, cut in cuts
    )


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_exact_cases(case, opt, rng):
    graph = dagc.compile(case["algo"], opt=opt, labels=True, **case["options"])
    assert exact(graph, **case["inputs"]) == int(case["value"]) and check_against_oracle(graph, rng) is None


@pytest.mark.parametrize("n", [1, 2, 3])
def test_gw_has_the_diagrams_that_survive_every_cut(n, rng):
    g = rng.integers(-9, 10, (2 * n, 2 * n))
    assert exact(compiled("gw", n, 3), g) == brute(g, 3, is_skeleton)


@pytest.mark.study_cases("7278")
@pytest.mark.parametrize(("n", "count"), list(enumerate([1, 1, 6, 49, 542, 7278], 1)))
@pytest.mark.slow
def test_gw_has_as_many_paths_as_terms(n, count):
    graph = compiled("gw", n, 1)
    paths = dataclasses.replace(graph, coefficients=tuple(map(abs, graph.coefficients)))
    assert dagc.evaluator(paths)(np.ones((2 * n, 2 * n))) == 2 ** (n - 1) * math.factorial(n - 1) * count


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize(("loops", "least"), list(itertools.product([None, 1, 2, 4, 5], [1, 2, 3, 6, 7])))
def test_restrictions_keep_just_their_terms(loops, least, opt, rng):
    def keeps(_, cycles):
        return len(cycles) == (loops or len(cycles)) and min(map(len, cycles)) >= least

    for algo, g in (("cos2", rng.integers(-9, 10, (6, 6))), ("cos", rng.integers(-9, 10, (3, 3)))):
        graph = dagc.compile(algo, 3, 2, opt=opt, loops=loops, min_cycle=least)
        right = brute(np.tile(g, (6 // len(g),) * 2), 2, keeps)
        assert exact(graph, g) == dagc.evaluator(graph).gradient(g)[0] == right


def test_the_counts_of_loops_add_up_with_types(rng):
    g, graphs = rng.integers(-9, 10, (8, 8)), [dagc.compile("cos", 4, types=2, loops=k) for k in range(1, 6)]
    assert sum(exact(graph, g) for graph in graphs) == exact(compiled("cos", 4, types=2), g)
    assert check_against_oracle(graphs[2], rng) is None


@pytest.mark.parametrize("options", [{"loops": 3}, {"min_cycle": 2}])
def test_verify_sees_a_wrong_restriction(options, rng):
    graph = dagc.compile("cos2", 3, loops=2)
    with pytest.raises(dagc.DagcError, match="its value is not"):
        check_against_oracle(dataclasses.replace(graph, options=graph.options | options), rng)


def test_they_are_ordinary_graphs_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, flags in {"cos1": (), "cos2": (), "gw": (), "cos": ("--loops=2", "--min-cycle=3")}.items():
        assert run("compile", "--algo", name, "--order=5", *flags, "-o", name).code == 0
        assert "value: ok" in run("verify", name).out
        assert all(run("export", name, "--format", form, "-o", "out").code == 0 for form in ("c", "bdag"))
    assert (run("diff", "cos1", "cos2").code, run("diff", "gw", "cos2").code) == (0, 1)
    assert "loops 2, min_cycle 3" in run("inspect", "cos").out and dagc.load("cos").options["loops"] == 2
    assert "applies to cos2 and cos" in refused(
        "compile", "--algo=sbcos", "--order=2", "--loops=1", "-o", "x"
    )
