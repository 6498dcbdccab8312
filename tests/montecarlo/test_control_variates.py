"""The sum rule between neighbouring orders, and the noise that it removes."""

import numpy as np
import pytest

import dagc
from dagc.expansions.coupling.expansion import CouplingExpansion
from dagc.model.modelfile import make_sections
from dagc.montecarlo.control_variates import SumRule, controlled, independent_errors
from tests.general import CASES

RULE = SumRule(np.array([1.0, 0, 0]), np.array([0, 0.5, 0]), np.array([0, 0, 2.0]))
SHARED = np.array([[9.0, 0.3, 5.4], [0.3, 0.1, 0.2], [5.4, 0.2, 4]])
COVARIANCES = np.array([0 * SHARED, *(SHARED * 30.0**n for n in range(3))])


def model_of(case):
    return dagc.Model._of(make_sections({key: x for key, x in case["model"].items() if key != "measure"}))


def test_corrected_terms_have_no_bias_and_scatter_as_their_covariance_says():
    rng = np.random.default_rng(0)
    exact = rng.normal(size=(4, 3))
    for n in range(1, 4):
        exact[n, 0] = 2 * exact[n - 1, 2] - 0.5 * n * exact[n, 1]
    noise = np.stack([rng.multivariate_normal(np.zeros(3), c, 2000) for c in COVARIANCES], axis=1)
    results = [controlled(exact + x, COVARIANCES, [1000] * 3, RULE) for x in noise]
    misses = np.array([means - exact for means, _ in results])[:, 1:].reshape(-1, 9)
    joint = results[0][1][1:, :, 1:].reshape(9, 9)
    errors = np.sqrt(np.diag(joint))
    assert np.abs(misses.mean(axis=0) / errors).max() < 4 / np.sqrt(2000)
    assert np.abs((misses.T @ misses / 2000 - joint) / np.outer(errors, errors)).max() < 0.12
    assert joint[8, 8] < 0.3 * COVARIANCES[3, 2, 2]


def test_no_sum_over_orders_gets_too_small_an_error_from_the_widened_ones():
    _, joint = controlled(np.zeros((4, 3)), COVARIANCES, [1000] * 3, RULE)
    widened = independent_errors(joint)
    for item in range(3):
        true = joint[:, item, :, item]
        assert np.abs(true - np.diag(np.diag(true))).max() > 0
        assert np.linalg.eigvalsh(np.diag(widened[:, item, item]) - true).min() > -1e-9


def test_one_heavy_sample_is_not_regressed_away():
    heavy = np.array([3.0, 1, 2])
    means, covariances = np.array([0 * heavy, heavy]), np.array([np.zeros((3, 3)), np.outer(heavy, heavy)])
    corrected, joint = controlled(means, covariances, [1.0], RULE)
    assert np.all(corrected[1] > 0.95 * heavy)
    assert np.all(np.diag(joint[1, :, 1]) > 0.9 * heavy**2)


@pytest.mark.parametrize(
    "name", ["pairing", "Rashba ring in a field", "extended ring", "Kanamori", "charge order from V"]
)
def test_exact_series_obey_the_rule(name):
    expansion = CouplingExpansion(model_of(CASES[name])._problem)
    rows, lags, exact = expansion.observables.rows, expansion.observables.lags, CASES[name]["series"]
    keys = [key for key in ("interaction_energy", "log_z", "density", "order_parameter") if key in rows]
    same, per_order, before = (
        np.linalg.lstsq(np.array([rows[key] for key in keys]).T, row)[0] for row in expansion.sum_rule
    )
    terms = np.array([([0] * lags[key] + exact[key])[:7] for key in keys])
    sides = same @ terms + np.arange(7) * (per_order @ terms), before @ terms
    assert sides[0][2:] == pytest.approx(sides[1][1:-1], abs=1e-6)
    assert np.abs(sides[1][1:-1]).max() > 1e-3


def test_a_shift_that_the_run_does_not_measure_gives_no_rule():
    model = model_of(CASES["V to an orbital with no U, polarised"])
    assert CouplingExpansion(model._problem).sum_rule is None


def test_a_run_has_the_same_terms_with_less_noise(monkeypatch):
    model = dagc.Model("square", size=[8, 8], flavors=4, U=2, mu=1, beta=2)
    ruled = dagc.sample(model, max_order=5, samples=20_000, seed=1, progress=False).series
    monkeypatch.setattr("dagc.expansions.coupling.expansion.sum_rule", lambda *_: None)
    plain = dagc.sample(model, max_order=5, samples=20_000, seed=2, progress=False).series
    for key in ("density", "double_occupancy", "energy"):
        (mean, error), (other, wider) = (np.array(series[key])[:, -3:] for series in (ruled, plain))
        assert np.all(np.abs(mean - other) < 4 * np.hypot(error, wider))
        assert np.all(error < 0.8 * wider)
