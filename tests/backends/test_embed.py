import numba
import numpy as np
import pytest

import dagc
from dagc import cdet, embed
from tests.common import compiled, random_inputs, three_inputs


@numba.njit
def _each_way(kernel, g, shift):
    singles = [embed.value(kernel, g[k], shift[k]) for k in range(len(g))]
    return singles, embed.values(kernel, g), embed.gradients(kernel, g, shift)


@pytest.mark.slow
def test_inside_a_compiled_loop(rng):
    graph = compiled("sbcos", 4)
    kernel, (g, shift) = embed.prepare(graph), random_inputs(graph, rng, 19).values()
    reference = dagc.evaluator(graph, "reference")
    expected, gradient = reference.gradient(g, shift)
    singles, unshifted, (values, rows) = _each_way(kernel, g, shift)
    np.testing.assert_allclose([singles, values], [expected] * 2, rtol=1e-11)
    np.testing.assert_allclose(unshifted, reference(g), rtol=1e-11)
    np.testing.assert_allclose(
        rows, np.hstack([part.reshape(19, -1) for part in gradient.values()]), rtol=1e-9
    )
    for wrong in ((g[:, :2].copy(), shift), (g, shift[:, :, :3].copy()), (g[:5], shift)):
        with pytest.raises(dagc.DagcError, match="shape"):
            _each_way(kernel, *wrong)


@pytest.mark.study
def test_complex_numbers_and_short_batches(rng):
    graph, g = compiled("cos", 4), rng.normal(size=(19, 4, 4)) + 1j * rng.normal(size=(19, 4, 4))
    kernel, (expected, gradient) = (
        embed.prepare(graph, "complex128"),
        dagc.evaluator(graph, "reference").gradient(g),
    )
    assert embed.value(kernel, g[0]) == pytest.approx(expected[0])
    for count in (1, 19):
        np.testing.assert_allclose(embed.values(kernel, g[:count]), expected[:count])
        np.testing.assert_allclose(
            embed.gradients(kernel, g[:count])[1].ravel(), gradient["g"][:count].ravel()
        )
    with pytest.raises(dagc.DagcError, match="complex"):
        embed.value(embed.prepare(graph), g[0])


@pytest.mark.study
def test_three_inputs_and_two_outputs():
    kernel = embed.prepare(three_inputs())
    a, b, c = np.array([[2.0, 3]]), np.array([[0.0, 5, 0]]), np.array([[[0.0, 7]]])

    @numba.njit
    def inside(kernel):
        return embed.value(kernel, a[0], b[0], c[0]), embed.values(kernel, a, b)

    assert [x.tolist() for x in inside(kernel)] == [[70, 60], [[0, 60]]]
    outputs, rows = embed.weighted_gradients(kernel, np.array([[1.0, 10]]), a, b, c)
    assert outputs.tolist() == [[70, 60]] and rows.tolist() == [[335, 200, 0, 134, 0, 0, 10]]
    with pytest.raises(dagc.DagcError, match="missing"):
        embed.values(kernel, a)
    with pytest.raises(dagc.DagcError, match="weighted_gradients"):
        embed.gradients(kernel, a, b, c)


@pytest.mark.study_cases("double-double")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "flavors", "precision"), [(1, 2, "double"), (4, 3, "double-double"), (5, 2, "double")]
)
def test_cdet_inside_a_compiled_loop(order, flavors, precision, rng):
    graph = compiled("sbcos", order, flavors)
    g, shift = random_inputs(graph, rng, 11).values()
    expected, gradient = dagc.evaluator(graph, "reference").gradient(g, shift)
    singles, unshifted, (values, rows) = _each_way(embed.prepare_cdet(order, flavors, 1, precision), g, shift)
    np.testing.assert_allclose([singles, values], [expected] * 2, rtol=1e-9)
    np.testing.assert_allclose(unshifted, cdet.connected_sum(g), rtol=1e-9)
    np.testing.assert_allclose(rows, np.hstack([x.reshape(11, -1) for x in gradient.values()]), atol=1e-9)
