import json
import shutil

import numpy as np
import pytest

import dagc
from dagc.thermodynamics.basis import Domain
from dagc.thermodynamics.surface import Results, Surface
from tests.common import run
from tests.thermodynamics.conftest import DIMERS, GRID, exact

DOMAIN = Domain((-6, 4), (0.6, 1.5))


@pytest.mark.parametrize("key", exact(0.0, 1.0))
def test_between_the_runs_the_bars_hold(state, key, rng):
    mu, temperature = rng.uniform(-6, 4, 300), rng.uniform(0.6, 1.5, 300)
    value, error = state(key, mu, temperature)
    misses = np.abs(value - exact(mu, temperature)[key]) / error
    assert (misses > 3).mean() < 0.02 and misses.max() < 5 and np.median(error) < 2e-3


def test_arrays_broadcast_and_numbers_stay_numbers(state):
    assert state("density", [[0], [1]], [0.7, 0.8, 0.9])[1].shape == (2, 3)
    assert [type(x) for x in state("entropy", mu=4, temperature=0.6)] == [float, float]
    assert state.notes == () and "56 runs" in repr(state)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("density", 4.1, 1), "mu = 4.1 is outside the runs' range"),
        (("density", 0, [1, 0.5]), "temperature = 0.5 is outside"),
        (("densty", 0, 1), "did you mean 'density'"),
        (("density", np.nan, 1), "finite"),
        (("density", [0, 1], [1, 1, 1]), "do not broadcast"),
        (("spin_correlation[0,0,0]", 0, 1), "fewer than 3"),
    ],
)
def test_a_bad_question(state, arguments, message):
    with pytest.raises(dagc.DagcError, match=message):
        state(*arguments)


def results_with(errors, biases, keys=("log_z", "density", "entropy", "energy"), count=21):
    temperature, mu = (x.ravel() for x in np.meshgrid(GRID["temperature"], np.linspace(-6, 4, count)))
    values = np.concatenate([exact(mu, temperature)[key] + biases(mu) for key in keys])
    places = (np.tile(x, len(keys)) for x in (mu, temperature))
    return Results(
        np.repeat(keys, len(mu)), *places, values, 0 * values + errors, 0 * values, np.arange(len(values))
    )


def test_a_shared_truncation_error_is_not_averaged_away():
    surface = Surface(DOMAIN, results_with(1e-3, lambda mu: 1e-3, keys=["double_occupancy"], count=60))
    mu, temperature = np.linspace(-5, 3, 9), np.full(9, 0.9)
    estimate = surface.at(np.full(9, "double_occupancy"), mu, temperature)
    assert (
        np.abs(estimate.values - exact(mu, temperature)["double_occupancy"]) < 1.5 * estimate.errors
    ).all()


def test_other_keys_sharpen_the_density_and_bridge_a_gap(rng):
    results = results_with(1e-4, lambda mu: rng.normal(0, 1e-4, len(mu)))
    is_missing = (results.keys == "density") | ((np.abs(results.mu) < 0.6) & (results.temperature < 0.7))
    estimate = Surface(DOMAIN, results.take(~is_missing)).at(
        np.array(["density"]), np.zeros(1), np.array([0.6])
    )
    assert abs(estimate.values[0] - exact(0.0, 0.6)["density"]) < 3 * estimate.errors[0] < 0.01


def test_a_point_that_contradicts_the_rest_is_named_and_left_out(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "runs")
    (path,) = (tmp_path / "runs").glob("temperature=0.8,mu=0.153*.json")
    stored = json.loads(path.read_text())
    stored["series"]["density"]["mean"][1] += 0.02
    path.write_text(json.dumps(stored))
    with pytest.warns(dagc.DagcWarning, match=r"density at mu = 0.1538, temperature = 0.8, by \d+ bars"):
        state = dagc.equation_of_state(sorted((tmp_path / "runs").glob("*.json")))
    assert len(state.notes) == 1
    assert state("density", 0.15, 0.8)[0] == pytest.approx(exact(0.15, 0.8)["density"], abs=2e-4)


def dimers(**keys):
    model = dagc.Model("custom", **DIMERS | keys)
    return dagc.sample(model, expansion="linked_cluster", max_order=6, progress=False)


@pytest.mark.slow
def test_runs_at_fixed_densities():
    runs = [dimers(density=n, temperature=t) for n in np.linspace(0.1, 0.95, 8) for t in (0.8, 1.0, 1.3)]
    value, error = dagc.equation_of_state(runs)("density", -1.0, 0.9)
    assert abs(value - exact(-1.0, 0.9)["density"]) < 3 * error < 3e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"U": 5.0, "mu": 3}, "but U is 6.0 in one and 5.0"),
        ({"mu": [0, 1]}, "common mu"),
        ({"mu": 0}, "three values"),
    ],
)
def test_runs_that_make_no_surface(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.equation_of_state([dimers(mu=0, beta=1), dimers(mu=1, beta=1), dimers(**keys, beta=2)])


def test_isotherms_are_drawn_with_bands(state, folder, tmp_path):
    axes = state.plot("density", "parity").axes
    assert len(axes) == 2 and len(axes[0].get_legend().texts) == 4
    assert run("plot", folder, "--kind", "state", "--key", "entropy", "-o", tmp_path / "a.png").code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
