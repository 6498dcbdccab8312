"""The connected part of one determinant, by its graph and by CDet."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dagc
from dagc import cdet
from tests.common import brute_cos2, compiled, exact, run

PRECISIONS = pytest.mark.parametrize("precision", ["double", "double-double"])


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("n", range(1, 7))
def test_the_graph_is_cos2_with_one_flavor(n, opt, rng):
    g = rng.integers(-9, 10, (2 * n, 2 * n)).tolist()
    right = brute_cos2(g, 1) if n <= 3 else exact(compiled("cos2", n, 1), g)
    assert exact(compiled("wick", n, opt=opt), g) == right


def test_the_graph_is_small_and_verifies(tmp_path):
    assert compiled("wick", 5).num_edges <= 15_100
    compiled("wick", 5).save(tmp_path / "wick")
    compiled("cos2", 5, 1).save(tmp_path / "cos2")
    assert "equal to an independent exact sum" in run("verify", tmp_path / "wick").out
    assert run("diff", tmp_path / "wick", tmp_path / "cos2").code == 0


@PRECISIONS
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6])
def test_values_and_gradients_are_those_of_the_graph(n, dtype, precision, rng):
    g = rng.uniform(-1, 1, (11, 2 * n, 2 * n * (1 + (dtype is complex)))).view(dtype)
    expected, by_graph = dagc.evaluator(compiled("wick", n), dtype=dtype).gradient(g)
    values, gradients = cdet.wick_gradient(g, precision)
    assert np.array_equal(values, cdet.wick(g, precision)) and values[3] == cdet.wick(g[3], precision)
    for own, right in ((values, expected), (gradients["g"], by_graph["g"])):
        assert np.abs(own - right).max() < 1e-12 * np.abs(right).max()


@PRECISIONS
@given(st.integers(0, 2**32), st.integers(2, 5), st.floats(0.1, 0.9))
def test_singular_blocks_do_no_harm(precision, seed, n, filled):
    rng = np.random.default_rng(seed)
    g = rng.integers(-2, 3, (2 * n, 2 * n)) * (rng.random((2 * n, 2 * n)) < filled)
    g *= 1 - np.tile(np.eye(n, dtype=int), (2, 2))
    expected, by_graph = dagc.evaluator(compiled("wick", n)).gradient(g)  # exact, in such small numbers
    value, gradients = cdet.wick_gradient(g, precision)
    slack = 1e-8 if precision == "double" else 1e-22
    assert abs(value - expected) < slack and np.abs(gradients["g"] - by_graph["g"]).max() < slack


def test_double_double_keeps_a_weakly_connected_sum(rng):
    g, halves = rng.uniform(-1, 1, (8, 8)), np.arange(8) % 4 < 2
    g[halves[:, None] != halves] *= 1e-8
    right = exact(compiled("wick", 4), np.vectorize(Fraction, otypes=[object])(g))
    assert cdet.wick(g) == pytest.approx(float(right), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (np.ones((3, 3)), "expected .2n, 2n."),
        (np.ones((2, 4)), "expected .2n, 2n."),
        (np.ones((0, 0)), "order"),
        (np.ones((38, 38)), "order"),
        ([[1, np.nan], [0, 1]], "must be finite"),
        (np.diag([1e200, 1e200]), "overflows"),
    ],
)
def test_bad_input_is_refused(g, message):
    with pytest.raises(dagc.DagcError, match=message):
        cdet.wick(g)


def test_order_one_keeps_its_digits_where_its_products_cancel():
    a, b = 2.0**40 + 1, 2.0**40 - 1
    assert dagc.cdet.wick([[a, 2.0**40], [2.0**40, b]]) == -1
    assert dagc.cdet.wick([[a * 1j, 2.0**40], [-(2.0**40), b * 1j]]) == 1
    assert dagc.cdet.connected_sum([[[a]], [[b]], [[-(2.0**39)]]]) == -2
