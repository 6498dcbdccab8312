"""CDet for any number of equal flavours, against the graph and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

import dagc
from dagc import cdet
from dagc.cdet.equal import SingleEqualCdet
from tests.common import SUMS, case_name, compiled, exact


@pytest.mark.parametrize(
    "case", [c for c in SUMS if c["algo"] == "cos" and c["options"].get("types", 1) == 1], ids=case_name
)
def test_exact_cases(case):
    value = cdet.equal_flavors(case["inputs"]["g"], case["options"]["flavors"], "double-double")
    assert value == pytest.approx(case["value"], rel=1e-15, abs=1e-12)


@pytest.mark.parametrize("precision", ["double", "double-double", "adaptive"])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("n", "flavors"), [(1, 3), (2, 5), (3, 2), (5, 4), (7, 6), (4, 1000)])
def test_values_and_gradients_are_those_of_the_graph(n, flavors, dtype, precision, rng):
    g = rng.uniform(-1, 1, (11, n, n * (1 + (dtype is complex)))).view(dtype)
    g[:4] *= 1 - np.eye(n)  # as under a Hartree shift
    expected, by_graph = dagc.evaluator(compiled("cos", n, flavors), dtype=dtype).gradient(g)
    values, gradients = cdet.equal_flavors_gradient(g, flavors, precision)
    assert np.array_equal(values, cdet.equal_flavors(g, flavors, precision))
    slack = 1e-7 if precision == "double" else 1e-10
    for own, right in ((values, expected), (gradients["g"], by_graph["g"])):
        assert np.abs(own - right).max() <= slack * np.abs(right).max()


def test_it_falls_back_where_double_precision_is_not_enough(rng):
    g, halves = rng.uniform(-1, 1, (9, 6, 6)), np.arange(6) < 3
    g[:, halves[:, None] != halves] *= 10.0 ** -np.arange(9)[:, None]
    right = exact(compiled("cos", 6, 6), np.vectorize(Fraction, otypes=[object])(g)).astype(float)
    errors = {x: np.abs(cdet.equal_flavors(g, 6, x) / right - 1) for x in ("double", "adaptive")}
    assert errors["adaptive"].max() < 1e-10 and errors["double"].max() > 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)), 4), "expected .n, n."),
        ((np.ones((15, 15)), 4), "order"),
        ((np.ones((3, 3)), 0), "flavors"),
        ((np.ones((3, 3)), 2.5), "flavors"),
        ((np.ones((3, 3)), 4, "single"), "precision"),
        ((np.full((3, 3), 1e100), 4), "overflows"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(dagc.DagcError, match=message):
        cdet.equal_flavors(*arguments)


@pytest.mark.parametrize("dtype", [float, complex])
def test_single_precision_is_corrected_on_average(dtype, rng):
    one = rng.uniform(-1, 1, (6, 6 * (1 + (dtype is complex)))).view(dtype) * 0.1 ** (
        np.arange(6)[:, None] ** 1.5
    )
    right, by_g = cdet.equal_flavors_gradient(one, 6, "double-double")
    values, gradients = SingleEqualCdet(6, 6, "adaptive", dtype).unchecked(
        np.tile(one, (100, 1, 1)), gradient=True
    )
    assert 1e-10 < abs(values[1] / right - 1) < 1e-4 and abs(values.mean() / right - 1) < 1e-11
    assert np.allclose(gradients.mean(axis=0), by_g["g"], 1e-9, 0)


def test_a_distant_interaction_does_not_spoil_the_gradient_in_single_precision(rng):
    """This sample of four flavours at beta = 8 once carried all of a run's variance. Its sixth interaction is
    far from the others, and the derivative by that one's diagonal entry had no right digit."""
    sample = [
        [0, -0.0816, 0.941, 0.949, -0.538, -0.786, -471, 0.962],
        [-1.27, 0, 0.75, 0.692, -365, -0.387, -1.5, 0.584],
        [0.515, 2.86, 0, -614, 2.75, 4.4, 0.584, -514],
        [0.497, 2.87, 299, 0, 2.77, 4.15, 0.567, -564],
        [-0.837, 205, 1.16, 1.1, 0, -0.535, -1.08, 0.99],
        [3.05, -0.707, -9.15, -9.04, -0.829, 0, 3.05, -8.83],
        [248, 0.167, 0.907, 0.917, -0.288, -0.577, 0, 0.933],
        [0.462, 2.89, 264, 282, 2.81, 3.66, 0.533, 0],
    ]
    g = np.array(sample) * rng.normal(1e-3, 1e-6, (64, 8, 8))
    gradients = SingleEqualCdet(8, 4, "adaptive", float).unchecked(g, gradient=True)[1]
    right = cdet.equal_flavors_gradient(g, 4, "double-double")[1]["g"]
    assert gradients[:, 5, 5] == pytest.approx(right[:, 5, 5], rel=0.01, abs=0)
