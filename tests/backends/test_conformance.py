"""What every back end must do. The CUDA cases run on a GPU if there is one, else on the stand-in."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import dagc
from tests.common import (
    ALGOS,
    OUTPUTS,
    SUMS,
    case_name,
    compiled,
    exact,
    graph_of,
    graphs,
    random_inputs,
    several_outputs,
)

BACKENDS = [("reference", None), ("cpu", None), ("cuda", "tiles"), ("cuda", "paper")]


@pytest.fixture(params=BACKENDS, ids=lambda p: "-".join(filter(None, p)), scope="module")
def make(request):
    backend, kernel = request.param
    if backend == "cuda":
        request.getfixturevalue("cuda")

    def make(graph, dtype="float64"):
        return dagc.evaluator(graph, backend, dtype, kernel=kernel)

    make.backend = backend
    return make


def close(found, expected, tolerance):
    expected = np.asarray(expected, complex)
    assert np.shape(found) == expected.shape
    np.testing.assert_allclose(
        np.asarray(found, complex), expected, rtol=0, atol=tolerance * np.abs(expected).max() + 1e-300
    )


@pytest.mark.parametrize("case", SUMS, ids=case_name)
def test_exact_cases(make, case):
    assert make(compiled(case["algo"], **case["options"]))(**case["inputs"]) == pytest.approx(
        case["value"], rel=1e-12
    )


@pytest.mark.study_cases(
    "complex64", "cuda-paper-sbcos", "cuda-paper-su2", "cuda-paper-cos2", "cuda-paper-wick"
)
@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [("float64", 1e-12), ("float32", 1e-4), ("complex128", 1e-12), ("complex64", 1e-4)],
)
@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("algo", ALGOS)
def test_batches_and_gradients(make, algo, opt, dtype, tolerance, rng):
    order, types = {"det": (13, 1), "cos2": (3, 1), "wick": (4, 1), "cos": (4, 2)}.get(algo, (3, 2))
    graph = compiled(algo, order, types=types, opt=opt, shared_memory=4096)
    f, inputs = make(graph, dtype), random_inputs(graph, rng, 37)
    if "complex" in dtype:
        inputs = {name: x + 1j * x[::-1] for name, x in inputs.items()}
    expected, expected_gradients = dagc.evaluator(graph, "reference").gradient(**inputs)
    values, gradients = f.gradient(**inputs)
    close(f(**inputs), expected, tolerance)
    close(values, expected, tolerance)
    for name in inputs:
        close(gradients[name], expected_gradients[name], tolerance)
    first = {name: x[0].astype(dtype) for name, x in inputs.items()}
    close(f(**first), expected[0], 100 * tolerance)
    close(f.gradient(**first)[1]["g"], expected_gradients["g"][0], 10 * tolerance)


@pytest.mark.parametrize("algo", ALGOS)
def test_the_gradient_is_the_derivative(make, algo, rng):
    """Against a complex step, which is exact to rounding and uses no backward sweep."""
    graph = compiled(algo, 3)
    inputs, direction = random_inputs(graph, rng), random_inputs(graph, rng)
    value, gradients = make(graph).gradient(**inputs)
    stepped = exact(graph, **{name: inputs[name] + 1e-30j * direction[name] for name in inputs})
    assert type(value) is float and value == pytest.approx(stepped.real)
    assert sum((gradients[name] * direction[name]).sum() for name in inputs) == pytest.approx(
        stepped.imag * 1e30, rel=1e-11
    )


@given(graph=graphs())
def test_graphs_of_no_structure(make, graph):
    g = np.array([[[3, -1], [2, 5]], [[1, 4], [-2, 1]]])
    expected, gradient = dagc.evaluator(graph, "reference").gradient(g)
    f = make(graph)
    values, found = f.gradient(g * 1.0)
    for a, b in ((f(g * 1.0), expected), (values, expected), (found["g"], gradient["g"])):
        np.testing.assert_allclose(a, b.astype(float), rtol=1e-11, atol=1e-7)


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("algo", ["cos", "su2", "sbcos"])
def test_nearly_disconnected_sums_stay_accurate(make, algo, opt, rng):
    graph, errors = compiled(algo, 5, opt=opt), []
    f = make(graph)
    for _ in range(5):
        inputs, side = random_inputs(graph, rng), rng.permutation(5) < 2
        inputs["g"] *= np.where(side[:, None] == side, 1, 1e-9)
        whole = {name: np.vectorize(int, otypes=[object])(x * 2.0**150) for name, x in inputs.items()}
        errors.append(abs(Fraction(f(**inputs)) / Fraction(exact(graph, **whole), 2**1500) - 1))
    assert np.median(errors) < 1e-13 and max(errors) < 1e-11  # a sum may be small by chance


def test_forms_of_input(make, rng):
    graph = compiled("sbcos", 3)
    f, g, shift = make(graph), rng.integers(-3, 4, (3, 3, 3, 3)), np.array([1, -2, 3])
    full = np.broadcast_to(shift[:, None], (3, 3))
    expected = [exact(graph, sample, full) for sample in g]
    strided = np.repeat(g, 2, axis=-1).astype(">f4")[..., ::2]
    for form in (g.tolist(), np.asfortranarray(g), strided, g.astype(object)):
        for same in (shift, full.tolist(), [full] * 3):
            close(f(form, shift=same), expected, 1e-13)
    close(f(g), f(g, shift=[0, 0, 0]), 1e-13)
    close(f(g[0], shift=[full, full]), [expected[0]] * 2, 1e-13)
    assert f(g[:1]).shape == (1,) and f(g[:0]).shape == (0,)
    assert f.gradient(g)[1]["shift"].shape == (3, 3, 3)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"g": np.ones((2, 2))}, r"g has shape \(2, 2\); expected \(3, 2, 2\) or \(batch, 3, 2, 2\)"),
        ({"g": np.ones((3, 2, 2)), "shift": [1, 2]}, r"expected \(3,\) or \(3, 2\) or \(batch, 3, 2\)"),
        ({"g": np.ones((4, 3, 2, 2)), "shift": np.ones((5, 3, 2))}, "g has 4, shift has 5"),
        ({"g": np.ones((3, 2, 2)), "shifts": [1, 2, 3]}, "did you mean 'shift'"),
        ({"shift": [1, 2, 3]}, "g, of shape .* is missing"),
        ({"g": [[1, 2], [3]]}, "not a rectangular array"),
        ({"g": np.full((3, 2, 2), "1")}, "must hold numbers"),
        ({"g": np.full((3, 2, 2), None)}, "must hold numbers"),
        ({"g": np.ones((2, 3, 2, 2)) * [[[[1]]], [[[np.nan]]]]}, r"g\[0, 0, 0\] of sample 1 is nan"),
        ({"g": np.ones((3, 2, 2)), "shift": [0, np.inf, 0]}, r"shift\[1, 0\] is inf"),
        ({"g": np.full((3, 2, 2), 1e200)}, "overflows float64"),
    ],
)
def test_bad_input(make, inputs, message):
    f = make(compiled("sbcos", 2))
    for call in (f, f.gradient):
        with pytest.raises(dagc.DagcError, match=message):
            call(**inputs)
    assert f(np.ones((3, 2, 2))) == pytest.approx(exact(compiled("cos", 2), np.ones((2, 2))))


def test_complex_input_is_never_truncated(make):
    f, g = make(compiled("det", 2)), np.array([[1j, 2], [3, 4]])
    for form in (g, g.astype(object)):
        if make.backend == "reference":
            assert f(form) == 4j - 6
        else:
            with pytest.raises(dagc.DagcError, match="complex"):
                f(form)


def test_calls_from_several_threads(make, rng):
    graph = compiled("cos", 4)
    f, batches = make(graph), [rng.uniform(-1, 1, (size, 4, 4)) for size in (1, 70, 9, 33) * 3]
    with ThreadPoolExecutor(4) as pool:
        for g, values in zip(batches, pool.map(f, batches)):
            close(values, exact(graph, g), 1e-12)


@pytest.mark.parametrize("opt", [0, 1])
@pytest.mark.parametrize("case", OUTPUTS, ids=case_name)
def test_exact_cases_with_several_outputs(make, case, opt):
    outputs = make(graph_of(case, opt))(**case["inputs"])
    close(outputs, case["value"], 1e-13)
    assert make.backend != "reference" or outputs.tolist() == case["value"]


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("batch", [None, 2, 37])
def test_the_weighted_gradient_is_the_derivative(make, dtype, batch, rng):
    graph = dagc.taylor(compiled("sigma", 3), 1)
    g, direction = (random_inputs(graph, rng, batch)["g"] for _ in range(2))
    stepped = exact(graph, g + 1e-30j * direction)
    for weights in (rng.normal(size=stepped.shape), rng.normal(size=graph.output_shape)):
        outputs, gradients = make(graph, dtype).gradient(g, weights=weights)
        close(outputs, stepped.real, 1e-13)
        change = (weights * stepped.imag * 1e30).sum(axis=(-1, -2))
        close((gradients["g"] * direction).sum(axis=(-1, -2, -3)), change, 1e-11)


@given(graph=several_outputs)
def test_several_outputs_of_no_structure(make, graph):
    rng = np.random.default_rng(0)
    g, weights = rng.integers(-3, 4, (9, 2, 2)), rng.integers(-3, 4, (9, *graph.output_shape))
    expected, gradient = dagc.evaluator(graph, "reference").gradient(g, weights=weights)
    f = make(graph)
    for part in (slice(None), 0):
        outputs, derivatives = f.gradient(g[part] * 1.0, weights=weights[part] * 1.0)
        for a, b in ((f(g[part] * 1.0), expected), (outputs, expected), (derivatives["g"], gradient["g"])):
            np.testing.assert_allclose(a, b[part].astype(float), rtol=1e-11, atol=1e-7)


def test_weights_are_required_and_checked(make):
    f, g = make(compiled("sigma", 2)), np.ones((2, 2))
    for weights, message in (
        (None, "needs weights="),
        ([1, 2, 3], "weights has shape"),
        ([1, np.nan], "nan"),
    ):
        with pytest.raises(dagc.DagcError, match=message):
            f.gradient(g, weights=weights)
    with pytest.raises(dagc.DagcError, match="weights"):
        make(compiled("cos", 2)).gradient(g, weights=1)
    assert f(np.ones((0, 2, 2))).shape == (0, 2)


def test_a_power_series_broadcasts_no_input(make):
    f = make(dagc.taylor(compiled("sbcos", 2), 2))
    with pytest.raises(dagc.DagcError, match=r"shift has shape \(3,\); expected \(3, 2, 3\)"):
        f(np.ones((3, 2, 2, 3)), [1, 2, 3])
