"""The reference back end computes in anything that adds and multiplies."""

import numpy as np
import sympy
from numpy.polynomial import Polynomial

import dagc
from tests.common import OUTPUTS, compiled, exact


def test_symbols():
    matrix = sympy.Matrix(3, 3, sympy.symbols("a:i"))
    value, gradients = dagc.evaluator(compiled("det", 3), "reference").gradient(matrix.tolist())
    assert sympy.expand(value - matrix.det()) == 0
    assert (sympy.Matrix(gradients["g"]) - matrix.cofactor_matrix()).expand().is_zero_matrix


def test_polynomials():
    case = next(case for case in OUTPUTS if case["algo"] == "cos" and case.get("taylor") == 2)
    g = [[Polynomial(entry) for entry in row] for row in case["inputs"]["g"]]
    value = exact(compiled("cos", **case["options"]), g)
    np.testing.assert_allclose(value.coef[:3].astype(float), case["value"], rtol=1e-13)
