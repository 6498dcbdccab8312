"""Zero temperature, against Rayleigh-Schroedinger perturbation theory on small clusters."""

import json

import numpy as np
import pytest

import dagc
from tests import diagonalise
from tests.common import run

RING = {"size": [4], "U": 3.0, "temperature": 0, "order": "neel", "gap": 0.9}


def sample(model, **settings):
    return dagc.sample(model, progress=False, **{"max_order": 5, "samples": 8192} | settings)


def exact_series(sites, u, gap, alpha, orders, points=32, radius=0.3):
    """Of the half-filled ring's lowest state, from the eigenvalue and its projector on a circle of xi."""
    hopping, signs = diagonalise.cluster("chain", [sites])
    matrix, filled = diagonalise.one_flavor(hopping, sites // 2)
    up, down = np.repeat(filled, len(filled), axis=0), np.tile(filled, (len(filled), 1))
    kinetic, spins = (
        np.kron(matrix, np.eye(len(matrix))) + np.kron(np.eye(len(matrix)), matrix),
        (up - down) / 2,
    )
    pairs, order = (up * down).sum(axis=1), 2 * spins @ signs
    shift, values = alpha * sites - gap * order, []
    for xi in radius * np.exp(2j * np.pi * np.arange(points) / points):
        energies, states = np.linalg.eig(kinetic + np.diag(shift + xi * (u * pairs - shift)))
        k = energies.real.argmin()
        weights = states[:, k] * np.linalg.inv(states)[k]
        neighbours = weights @ (spins * np.roll(spins, 1, axis=1)) - (weights @ spins) * np.roll(
            weights @ spins, 1
        )
        # The sum over the other states gives the static response of the staggered spin.
        elements = np.linalg.inv(states) * (order / 2) @ states
        response = (
            2
            * np.delete(
                elements[k] * elements[:, k] / (energies - energies[k] + (np.arange(len(energies)) == k)), k
            ).sum()
        )
        values.append([energies[k], weights @ pairs, weights @ order / 2, neighbours.sum(), response])
    terms = (
        np.fft.fft(values, axis=0)[: orders + 1].real
        / points
        / radius ** np.arange(orders + 1)[:, None]
        / sites
    )
    keys = ("energy", "double_occupancy", "order_parameter", "spin_correlation", "spin_susceptibility")
    return dict(zip(keys, terms.T))


@pytest.mark.study_cases("mcmc")
@pytest.mark.parametrize(
    "settings", [{}, {"sampler": "mcmc", "chains": 256, "max_order": 3}], ids=["tree", "mcmc"]
)
def test_the_terms_are_those_of_the_lowest_state(settings):
    model = dagc.Model("chain", mu=1.3, alpha=1.5, distances=[[1]], momenta=[[0.5]], **RING)
    series = sample(model, **settings).series
    for key, right in exact_series(4, 3.0, 0.9, 1.5, 5).items():
        mean, error = (x.real.ravel() for x in series[key])
        assert (np.abs(mean - right[: len(mean)]) < 4 * error + 1e-8).all(), key
        assert error[2] < 0.1 * np.abs(right[1:4]).max(), key
    assert "log_z" not in series and "entropy" not in series
    assert series["density"].mean == pytest.approx(np.eye(len(series["density"].mean))[0], abs=1e-14)
    mean, error = series["interaction_energy"]
    exact = 3 * exact_series(4, 3.0, 0.9, 1.5, 5)["double_occupancy"][: len(mean)]
    assert (np.abs(mean - exact) < 4 * error + 1e-8).all()


def test_an_insulator_has_no_compressibility_though_the_same_model_has_one_when_it_is_warm():
    model = dagc.Model("chain", mu=1.3, alpha=1.5, observables=["compressibility"], **RING)
    cold, cool, warm = (
        np.abs(
            sample(model.replace(temperature=x), max_order=3, samples=512).series["compressibility"].mean
        ).max()
        for x in (0, 0.02, 0.5)
    )
    assert cold <= cool < 1e-6 and warm > 0.05


def test_it_is_the_limit_of_low_temperatures_and_does_not_depend_on_mu():
    cold, moved, warm = (
        sample(dagc.Model("chain", alpha=1.5, **RING | keys), max_order=3).series["energy"]
        for keys in ({"mu": 1.5}, {"mu": 2.3}, {"mu": 1.5, "temperature": 0.04})
    )
    for other in (moved, warm):
        assert (np.abs(cold.mean - other.mean) < 4 * np.hypot(cold.error, other.error) + 1e-7).all()
    assert cold.mean[:2] == pytest.approx(moved.mean[:2], abs=1e-14)


def test_without_interaction_the_shift_alone_is_expanded():
    series = sample(dagc.Model("chain", mu=0, **RING | {"U": 0.0}), max_order=8).series
    for key, right in list(exact_series(4, 0.0, 0.9, 0.0, 8).items())[:3]:
        assert series[key].mean == pytest.approx(right[: len(series[key].mean)], abs=1e-8), key


def test_a_band_insulator_needs_no_order():
    bonds = [{"start": 0, "end": 1, "step": [0], "t": 1.0}]
    model = dagc.Model("custom", size=[1], orbitals=2, bonds=bonds, U=1.5, density=1, beta=np.inf)
    results = sample(model, max_order=8, samples=20_000).resum()
    assert abs(results["energy"].value - (1.5 - np.hypot(1.5, 4)) / 4) < 3 * results["energy"].error < 1e-3
    assert results["density"].value == pytest.approx(1) and results["mu"].value is None
    assert "every mu in the gap" in results["mu"].reason and "stands at 0.75" in results["mu"].reason


def test_its_files_are_strict_json_and_serve_every_command(tmp_path):
    model, path = dagc.Model("chain", density=1, **RING), tmp_path / "run.json"
    model.save(tmp_path / "model.toml")
    assert dagc.Model.load(tmp_path / "model.toml") == model and "temperature=0" in repr(model)
    words = ("sample", tmp_path / "model.toml", "-o", path, "--set=run.max_order=4", "--resume")
    assert run(*words, "--set=run.samples=512").code == run(*words, "--set=run.samples=1024").code == 0
    stored = json.loads(path.read_text(), parse_constant=pytest.fail)
    for section in (stored["system"], stored["model"]["model"]):
        assert (section["temperature"], section["beta"]) == (0, None)
    assert dagc.load_run(path).model == model and dagc.load_run(path).samples[4] == 1024
    for command in (
        ("resum", path, "--json"),
        ("export", path, "--format=hdf5", "-o", tmp_path / "run.h5"),
        ("export", path, "--format=csv", "-o", tmp_path / "run.csv"),
        ("plot", path, "-o", tmp_path / "series.png"),
        ("plot", path, "--kind=bands", "-o", tmp_path / "bands.png"),
    ):
        assert run(*command).code == 0, command


@pytest.mark.slow
def test_a_scan_reaches_zero_temperature(tmp_path):
    runs = dagc.scan(
        dagc.Model("chain", mu=1.5, **RING),
        "temperature",
        [0, 0.5],
        output=tmp_path,
        max_order=4,
        samples=512,
        progress=False,
    )
    assert [one.model.temperature for one in runs] == [0, 0.5] and "order_parameter" in (
        tmp_path / "scan.csv"
    ).read_text()
    assert run("plot", *tmp_path.glob("*.json"), "--kind=scan", "-o", tmp_path / "both.png").code == 0


DIRAC = [
    {"start": 0, "end": 1, "step": step, "t": t} for step, t in (([0, 0], 1.37), ([1, 0], 1), ([0, 1], 0.83))
]


@pytest.mark.parametrize(
    ("kind", "keys", "settings", "message"),
    [
        ("chain", {"size": [6], "mu": 1}, {}, "need a gap at mu over the whole zone.*set shift.order"),
        ("honeycomb", {"size": [4, 4], "mu": 1}, {}, "crosses or touches"),
        ("custom", {"size": [4, 4], "orbitals": 2, "bonds": DIRAC, "mu": 1}, {}, "crosses or touches"),
        ("square", {"size": [4, 4], "mu": -1, "order": "neel", "gap": 0.3}, {}, "move mu into the gap"),
        ("honeycomb", {"size": [4, 4], "U": 1, "mu": 0.5, "order": "neel"}, {}, "raise shift.gap from 0"),
        ("square", {"size": [4, 4], "density": 0.875, "order": "neel"}, {}, "must fill whole bands"),
        ("square", {"size": [4, 4], "density": 1}, {}, "need a gap"),
        (
            "chain",
            {"size": [4], "mu": 1, "momenta": "all", "frequencies": 2},
            {},
            "frequencies needs a temperature",
        ),
        ("chain", {"size": [4], "mu": 1, "observables": ["entropy"]}, {}, "entropy needs a temperature"),
        (
            "chain",
            {"size": [4], "mu": -3},
            {"expansion": "large_n"},
            "does not apply: it needs a temperature",
        ),
        ("chain", {"size": [4], "mu": 1, "order": "neel"}, {"target": {"log_z": 1}}, "key in run.target"),
    ],
)
def test_what_has_no_ground_state_series_is_refused(kind, keys, settings, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.sample(dagc.Model(kind, **{"U": 2, "temperature": 0} | keys), progress=False, **settings)
