from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numba
import numpy as np
import pytest

import dagc
from dagc import cdet
from dagc.cdet.exact import exact_sum
from dagc.cdet.numbers import DoubleDouble
from dagc.native.kernels import Kernel
from dagc.native.vectors import Vector
from tests.common import SUMS, case_name, compiled, exact, random_inputs

PRECISIONS = ("double", "double-double")
fractions = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    "case", [c for c in SUMS if c["algo"] in ("su2", "sbcos") and len(c["inputs"]["g"]) > 1], ids=case_name
)
def test_exact_cases(case, precision):
    value = cdet.connected_sum(**case["inputs"], types=case["options"].get("types", 1), precision=precision)
    factor = 2 ** case["options"]["order"] if case["algo"] == "su2" else 1
    assert value == pytest.approx(factor * case["value"], rel=1e-11 if precision == "double" else 1e-16)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("n", "flavors", "types"), [(1, 3, 2), (2, 2, 1), (7, 2, 1), (5, 3, 1), (4, 5, 1), (4, 2, 2), (3, 4, 3)]
)
def test_values_and_gradients_are_those_of_the_graph(n, flavors, types, precision, rng):
    graph = compiled("sbcos", n, flavors, types)
    inputs = random_inputs(graph, rng, 11)
    expected, by_graph = dagc.evaluator(graph, "reference").gradient(**inputs)
    values, gradients = cdet.gradient(**inputs, types=types, precision=precision)
    assert np.array_equal(values, cdet.connected_sum(**inputs, types=types, precision=precision))
    for a, b in ((values, expected), *((gradients[name], by_graph[name]) for name in inputs)):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-12 * np.abs(b).max())


HARD = {
    "zero diagonal": lambda g: g * (1 - np.eye(5)),
    "tiny diagonal": lambda g: g * (1 - np.eye(5)) + 1e-13 * np.eye(5),
    "singular block": lambda g: np.concatenate([g[:, :1], g[:, :1], g[:, 2:]], axis=1),
    "rank one": lambda g: np.ones_like(g),
    "zero row": lambda g: (
        g * np.array([[[0, 1, 1, 1, 1]], [[1, 1, 1, 1, 1]], [[1, 1, 0, 1, 1]]]).swapaxes(1, 2)
    ),
    "zero flavor": lambda g: g * [[[0]], [[1]], [[1]]],
    "one cycle": lambda g: g * np.roll(np.eye(5), 1, axis=0),
}


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("kind", HARD)
def test_hard_pivots(kind, scale, rng):
    g = HARD[kind](rng.uniform(-1, 1, (3, 5, 5)))
    expected, by_graph = dagc.evaluator(compiled("sbcos", 5), "reference").gradient(g)
    for precision in PRECISIONS:
        value, gradients = cdet.gradient(g * scale, precision=precision)
        assert value / scale**10 == pytest.approx(expected, rel=1e-10, abs=1e-11)
        np.testing.assert_allclose(gradients["g"] / scale**9, by_graph["g"], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("flavors", "types"), [(2, 1), (4, 1), (3, 2)])
def test_double_double_survives_what_double_cannot(flavors, types, rng):
    graph, side = compiled("sbcos", 4, flavors, types), np.arange(4 * types) < 2 * types
    inputs = random_inputs(graph, rng)
    inputs["g"] *= np.where(side[:, None] == side, 1, 1e-7)
    expected = exact(graph, **{name: fractions(x) for name, x in inputs.items()})
    double, pair = (
        abs(Fraction(cdet.connected_sum(**inputs, types=types, precision=p)) / expected - 1)
        for p in PRECISIONS
    )
    assert pair < 1e-14 and double > 1e-6
    assert exact_sum(inputs["g"], types) == exact(graph, fractions(inputs["g"]))


def test_pair_arithmetic_against_fractions_even_under_fast_math(rng):
    @Kernel
    def arithmetic(memory):
        x = memory.start.holding(DoubleDouble(*[Vector.zero(float, 8)] * 2))
        x[3], x[4], x[5], x[6] = x[0] + x[1], x[0] * x[1], x[0].mul_add(x[1], x[2]), x[0].reciprocal()

    inner = arithmetic.compiled()
    compute = numba.njit(fastmath=True)(lambda memory: inner(memory))
    memory = np.zeros((14, 8))
    for _ in range(20):
        memory[0:6:2] = rng.uniform(0.5, 2, (3, 8)) * rng.choice([-1, 1], (3, 8))
        memory[1:6:2] = rng.uniform(-1, 1, (3, 8)) * 2.0**-54
        compute(memory)
        a, b, c, *results = fractions(memory).reshape(7, 2, 8).sum(axis=1)
        assert np.abs(np.array(results) - [a + b, a * b, a * b + c, 1 / a]).max() < 2e-31


def test_order_12(rng):
    g = rng.integers(-2, 3, (2, 12, 12)).astype(float)
    assert cdet.connected_sum(g) == float(exact_sum(g))


def test_bits_depend_on_neither_threads_nor_neighbours(rng):
    g = rng.normal(size=(1001, 2, 6, 6))
    expected = cdet.connected_sum(g, threads=1)
    with ThreadPoolExecutor(3) as pool:
        assert all(
            np.array_equal(x, expected)
            for x in pool.map(lambda t: cdet.connected_sum(g, threads=t), (2, 3, 4))
        )
    assert cdet.connected_sum(g[17]) == expected[17] and cdet.connected_sum(g[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 3)),), r"expected \(N_f, rows, rows\)"),
        ((np.ones((1, 3, 3)),), "at least two flavors"),
        ((np.ones((2, 3, 3)), None, 2), "not a multiple of types"),
        ((np.ones((2, 3, 3)), [1, 2, 3]), "shift has shape"),
        ((np.ones((2, 3, 3)), None, 1, "quad"), "unknown precision"),
        ((np.ones((2, 3, 3)) * np.nan,), "must be finite"),
        ((np.arange(18).reshape(2, 3, 3) * 1e100,), "overflows"),
        ((np.ones((2, 40, 40)),), "between 1 and 18"),
        ((np.ones((3, 90, 90)), None, 5), "needs .*iB"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(dagc.DagcError, match=message):
        cdet.connected_sum(*arguments)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(("n", "flavors", "types"), [(1, 3, 2), (6, 2, 1), (4, 3, 2)])
def test_complex_input(n, flavors, types, precision, rng):
    graph = compiled("sbcos", n, flavors, types)
    inputs = {name: x + 1j * x[::-1] for name, x in random_inputs(graph, rng, 11).items()}
    inputs["g"][0] *= 1 - np.eye(n * types)
    inputs["shift"][0] = 0
    expected, by_graph = dagc.evaluator(graph, "reference").gradient(**inputs)
    values, gradients = cdet.gradient(**inputs, types=types, precision=precision)
    for a, b in ((values, expected), *((gradients[name], by_graph[name]) for name in inputs)):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-12 * np.abs(b).max())
    for scale in (1e-14, 1e14):
        scaled = cdet.connected_sum(inputs["g"][0] * scale, types=types, precision=precision)
        assert scaled / scale ** (2 * n) == pytest.approx(expected[0])
