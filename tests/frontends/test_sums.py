import itertools
import math
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dagc
from dagc.frontends.shell import DiagonalShell, Shell
from tests.common import ROOT, SUMS, brute_cos2, brute_sbcos, case_name, compiled, exact, integer_inputs

# OEIS A053979: rooted maps by edges and nodes.
A053979 = [
    [1, 1],
    [3, 5, 2],
    [15, 32, 22, 5],
    [105, 260, 234, 93, 14],
    [945, 2589, 2750, 1450, 386, 42],
    [10395, 30669, 36500, 22950, 8178, 1586, 132],
    [135135, 422232, 546476, 388136, 166110, 43400, 6476, 429],
    [2027025, 6633360, 9163236, 7123780, 3463634, 1092560, 220708, 26333, 1430],
]
rngs = st.integers(0, 2**32).map(np.random.default_rng)
orders, flavor_counts, opts = st.integers(1, 4), st.integers(1, 4), st.integers(0, 1)


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("case", SUMS, ids=case_name)
def test_exact_cases(case, opt):
    value = exact(dagc.compile(case["algo"], opt=opt, **case["options"]), **case["inputs"])
    assert value == case["value"] and type(value) is int


@pytest.mark.parametrize("flavors", [1, 2, 5])
@pytest.mark.parametrize("n", range(1, 9))
def test_all_ones_counts_rooted_maps(n, flavors):
    maps = sum(count * (-flavors) ** k for k, count in enumerate(A053979[n - 1], 1))
    assert (
        exact(dagc.compile("cos", n, flavors), np.ones((n, n), int))
        == 2 ** (n - 1) * math.factorial(n - 1) * maps
    )


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize(("n", "flavors"), [(1, 3), (2, 1), (2, 4), (3, 2), (3, 3)])
def test_against_all_permutations(n, flavors, opt, rng):
    g = rng.integers(-9, 10, (2 * n, 2 * n)).tolist()
    assert exact(compiled("cos2", n, flavors, opt=opt), g) == brute_cos2(g, flavors)
    g, shift = rng.integers(-9, 10, (flavors, n, n)).tolist(), rng.integers(-9, 10, (flavors, n)).tolist()
    assert exact(compiled("sbcos", n, flavors, opt=opt), g, shift) == brute_sbcos(g, shift)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 20])
def test_det(n, rng):
    g = rng.normal(size=(n, n))
    assert exact(compiled("det", n), g) == pytest.approx(np.linalg.det(g), rel=1e-8)


@given(rngs, orders, flavor_counts, opts)
def test_the_algorithms_agree(rng, n, flavors, opt):
    g = rng.integers(-9, 10, (2, n, n))
    cos = exact(compiled("cos", n, flavors, opt=opt), g[0])
    assert exact(compiled("sbcos", n, flavors, opt=opt), [g[0]] * flavors) == cos
    assert exact(compiled("cos2", n, flavors, opt=opt), np.tile(g[0], (2, 2))) == cos
    assert exact(compiled("sbcos", n, 2, opt=opt), g) == 2**n * exact(compiled("su2", n, opt=opt), g)


@given(rngs, st.sampled_from(["cos", "su2", "sbcos"]), st.integers(1, 3), st.integers(2, 3), opts)
def test_types_sum_over_labellings(rng, algo, n, types, opt):
    graph, total = compiled(algo, n, types=types, opt=opt), 0
    inputs = integer_inputs(graph, rng)
    for labels in itertools.product(range(types), repeat=n):
        rows = np.arange(n) * types + labels
        shift = inputs["shift"][:, rows] if algo == "sbcos" else None
        total += exact(compiled(algo, n), inputs["g"][..., rows[:, None], rows], shift=shift)
    assert exact(graph, **inputs) == total


@given(rngs, st.sampled_from(["cos", "su2", "sbcos"]), st.integers(2, 5), opts)
def test_invariances(rng, algo, n, opt):
    graph = compiled(algo, n, opt=opt)
    inputs = integer_inputs(graph, rng)
    g, shift = inputs["g"], inputs.get("shift")
    value, order = exact(graph, g, shift=shift), rng.permutation(n)
    assert (
        exact(graph, g[..., order[:, None], order], shift=None if shift is None else shift[:, order]) == value
    )
    assert exact(graph, g.swapaxes(-1, -2), shift=shift) == value
    d = rng.choice([-2, -1, 1, 2], n)  # twice D g D^-1 is whole
    assert exact(graph, g * d[:, None] * (2 // d), shift=None if shift is None else 2 * shift) == 4**n * value
    side = order < rng.integers(1, n)
    assert exact(graph, g * (side[:, None] == side), shift=shift) == 0


@pytest.mark.parametrize(
    ("algo", "n", "nodes", "edges", "at_most"),
    [
        ("cos", 5, 877, 3_874, 2_503),
        ("cos", 8, 47_259, 342_957, 230_772),
        ("cos", 9, 171_061, 1_404_702, 950_347),
        ("sbcos", 5, 7_150, 47_907, 9_006),
        ("sbcos", 7, 170_308, 1_477_455, 181_284),
    ],
)
def test_sizes(algo, n, nodes, edges, at_most):
    printed = dagc.compile(algo, n, opt=0)
    assert (printed.num_nodes, printed.num_edges) == (nodes, edges)
    assert dagc.compile(algo, n).num_edges <= at_most


def test_the_documented_variant(rng):
    permanent = runpy.run_path(str(ROOT / "docs/examples/permanent.py"))["Permanent"]
    graph, g = dagc.compile(permanent, 5), rng.integers(-9, 10, (5, 5))
    assert graph.algo == "permanent"
    assert exact(graph, g) == sum(g[range(5), p].prod() for p in itertools.permutations(range(5)))


def test_a_variant_cannot_overflow_a_field():
    class Careless(dagc.frontends.Det):
        def moves(self, states, level):
            yield dagc.Move(states.set(current=self.order), 0)

    with pytest.raises(dagc.DagcError, match="'current' was given a value outside 0 to 2"):
        dagc.compile(Careless, 3)


@pytest.mark.parametrize("kind", [Shell, DiagonalShell])
def test_a_shell_sums_a_label_on_each_end(kind, rng):
    g = rng.integers(-3, 4, (2, 3, 2, 3)) * (
        np.eye(2, dtype=int)[:, None, :, None] if kind.keeps_labels else 1
    )
    g, total = g.reshape(6, 6), 0
    for labels in itertools.product(range(2), repeat=6):
        rows = 3 * np.array(labels) + np.arange(6) % 3
        total += exact(compiled("cos2", 3), g[np.ix_(rows, rows)])
    assert exact(dagc.compile(kind, 3, types=2), g) == total
