"""All that [measure] offers, against full diagonalisation and closed forms."""

import json
import warnings

import numpy as np
import pytest

import dagc
from dagc.model.modelfile import example, make_sections
from dagc.observables.request import Request
from dagc.records.nested import as_array
from dagc.reference.shifts import reference_system
from dagc.series.entries import rows
from tests.common import OBSERVABLES, sampled

SQUARE, HONEYCOMB, ANDERSON = OBSERVABLES[0], OBSERVABLES[1], OBSERVABLES[5]
CASES = pytest.mark.parametrize("case", OBSERVABLES, ids=lambda case: case["name"])


def deviations(run, case, keys=None):
    """For each key, ``[real series, order]``. The exact values have eight digits."""
    found = {}
    for key in keys or case["series"]:
        mean, error = (np.asarray(run["series"][key][name]) for name in ("mean", "error"))
        right = as_array(case["series"][key])[: len(mean)]
        assert mean.shape == error.shape == right.shape and mean.dtype == right.dtype
        found[key] = rows(mean - right) / np.hypot(rows(error), 2e-8 * (1 + abs(rows(right))))
    return found


def agree(run, case, keys=None):
    for key, found in deviations(run, case, keys).items():
        assert np.abs(found).max() < 4.6, key
        # The bars must also be narrow enough to tell.
        assert (
            np.abs(run["series"][key]["error"][2]).max()
            < 0.15 * np.abs(as_array(case["series"][key])[1:4]).max()
        )


@pytest.mark.study_cases("Anderson", "kagome", "sawtooth", "square")
@CASES
@pytest.mark.slow
def test_every_key_has_its_exact_series_and_sum(case):
    run = sampled(case["model"], max_order=6, samples=12_000)
    agree(run, case)
    results, misses = dagc.Run(run).resum(), []
    for key, exact in case["exact"].items():
        if results[key].value is not None:
            value, error = np.array([results[key].value]), np.array([results[key].error])
            misses += list(rows(value - as_array(exact)).ravel() / np.hypot(rows(error).ravel(), 2e-8))
    misses = np.abs(misses)
    assert np.isfinite(misses).mean() > 0.7 and (misses > 3).mean() < 0.04 and np.nanmax(misses) < 6


@pytest.mark.study_cases("sawtooth")
@pytest.mark.parametrize("case", [HONEYCOMB, OBSERVABLES[6]], ids=lambda case: case["name"])
@pytest.mark.slow
def test_markov_chains_measure_them_too(case):
    agree(sampled(case["model"], sampler="mcmc", chains=300, max_order=3, samples=15_000), case)


@pytest.mark.study_cases("sbcos", "su2")
@pytest.mark.parametrize(
    ("case", "algo"), [(SQUARE, "cos"), (SQUARE, "su2"), (HONEYCOMB, "sbcos"), (ANDERSON, "cdet")]
)
def test_they_do_not_depend_on_the_algorithm(case, algo):
    agree(sampled(case["model"], algo=algo, max_order=3, samples=4096), case)


@pytest.mark.parametrize(
    "key", ["compressibility", "orbital_density", "spin_correlation", "charge_susceptibility", "green"]
)
def test_a_key_can_be_asked_for_alone(key):
    model = HONEYCOMB["model"] | {"measure": HONEYCOMB["model"]["measure"] | {"observables": [key]}}
    run = sampled(model, max_order=3, samples=4096, sublattice="summed")
    assert list(run["series"])[-2:] == ["entropy", key]
    assert (key in run["covariance"]["keys"]) == (key == "compressibility") == (not run["warnings"])
    agree(run, HONEYCOMB, [key])


@pytest.mark.slow
def test_without_covariances_the_errors_of_green_are_bounds(monkeypatch):
    joint = sampled(HONEYCOMB["model"], max_order=3, samples=4096)["series"]["green"]
    monkeypatch.setattr("dagc.observables.estimators.self_energy._MOST_COVARIANCES", 0)
    bound = sampled(HONEYCOMB["model"], max_order=3, samples=4096)["series"]["green"]
    ratios = rows(bound["error"][2:]) / rows(joint["error"][2:])
    assert np.allclose(bound["mean"], joint["mean"]) and ratios.min() > 0.999 and np.median(ratios) < 4


@pytest.mark.slow
@pytest.mark.study
def test_the_bars_of_arrays_are_honest():
    runs = (sampled(SQUARE["model"], max_order=4, samples=2048, seed=seed, threads=1) for seed in range(30))
    keys = ["self_energy", "green", "spin_correlation", "charge_correlation", "compressibility"]
    found = [deviations(run, SQUARE, keys) for run in runs]
    for key in keys:
        assert abs(np.sqrt(np.mean([one[key][:, 2:] ** 2 for one in found])) - 1) < 0.2, key


@pytest.mark.slow
def test_the_compressibility_is_the_charge_susceptibility_at_zero_momentum():
    model = dagc.Model("kagome", size=[6, 6], U=[2, 1, 0], mu=0.3, beta=2, momenta=[[0, 0]])
    series = dagc.sample(model, max_order=3, samples=100_000, progress=False).series
    (kappa, bar), (chi, error) = series["compressibility"], series["charge_susceptibility"]
    slack = 4 * (bar + error.real.sum(axis=(1, 2, 3)) / 3)
    assert (np.abs(kappa - chi.sum(axis=(1, 2, 3)) / 3) < slack + 1e-9).all() and slack[2] < 0.3 * abs(
        kappa[2]
    )


def test_the_self_energy_has_the_published_terms():
    """The wei_sigma data of the FastFeynmanDiagrammatics library (MIT), at commit 78f1f92."""
    published = [0.00325888 - 0.0215899j, -0.00123793 + 0.00036005j, 0.0001071 - 0.00072779j]
    model = dagc.Model("square", size=[32, 32], t_prime=-0.3, U=1, mu=-0.2749, beta=5, alpha=0.4728)
    model = model.replace(observables=["self_energy"], momenta=[[0.5, 0]], frequencies=1)
    mean, error = dagc.sample(model, max_order=4, samples=100_000, progress=False).series["self_energy"]
    assert (np.abs(mean[2:, 0].ravel() - published) < 3 * np.abs(error[2:, 0].ravel()) + 1e-5).all()
    assert np.abs(error).max() < 5e-5 and "mu = -0.2749" in example("self-energy")


def test_without_interaction_the_shifts_sum_to_nothing():
    keys = {
        "size": [5],
        "U": 0,
        "mu": 0.3,
        "beta": 1,
        "momenta": "all",
        "frequencies": 2,
        "distances": [[0], [2]],
    }
    keys |= {
        "orbitals": 2,
        "bonds": [{"start": 0, "end": b, "step": [1], "t": 1, "phase": 0.4 * b} for b in (0, 1)],
    }
    free, shifted = (
        dagc.sample(dagc.Model("custom", alpha=alpha, **keys), max_order=10, progress=False).series
        for alpha in (0, [[0.1, -0.1], [0.05, 0.1]])
    )
    for key, (mean, _) in free.items():
        assert (
            np.allclose(shifted[key].mean.sum(axis=0), mean[0], rtol=0, atol=1e-8) and not mean[2:].any()
        ), key


@pytest.mark.slow
def test_the_atom_at_half_filling_has_its_closed_forms():
    model = dagc.Model(
        "chain", size=[1], t=0, U=1, mu=0.5, beta=2, momenta="all", frequencies=3, distances=[[0]]
    )
    run = dagc.sample(model, max_order=8, samples=5000, progress=False)
    results, w, moment = run.resum(), run.axes["green"]["frequency"], 0.25 / (1 + np.exp(-1))
    right = {
        "self_energy": 0.5 + 0.25 / (1j * w),
        "spin_correlation": moment,
        "spin_susceptibility": 2 * moment,
    }
    for key, value in (right | {"green": 1 / (1j * w - 0.25 / (1j * w))}).items():
        found = results[key]
        assert (np.abs(found.value[..., 0, 0] - value) < 4 * np.abs(found.error[..., 0, 0])).all(), key
        assert np.abs(found.error).max() < 2e-3


@pytest.mark.parametrize(
    ("lattice", "orbits"),
    [
        ({"kind": "square", "size": [8, 8]}, 15),
        ({"kind": "square", "size": [8, 4]}, 15),
        ({"kind": "triangular", "size": [6, 6]}, 7),
        ({"kind": "cubic", "size": [4, 4, 4]}, 10),
        (
            {
                "kind": "custom",
                "size": [5],
                "bonds": [{"start": 0, "end": 0, "step": [1], "t": 1, "phase": 0.3}],
            },
            5,
        ),
    ],
)
def test_momenta_that_symmetry_joins_are_measured_once(lattice, orbits):
    data = {"lattice": lattice, "model": {"U": 1, "mu": 0, "beta": 1}, "measure": {"momenta": "all"}}
    system = reference_system(make_sections(data).problem)
    request = Request(make_sections(data).problem, system)
    hopping = system.hamiltonian.hopping[0].reshape(-1, 1, 1)
    assert len(request.orbits.momenta) == orbits
    assert np.allclose(request.orbits.spread(request.orbits.mean(hopping), 0), hopping)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"momenta": [[0.3, 0.5]]}, r"not on the grid .* nearest is \[0.25, 0.5\]"),
        ({"momenta": [[0.5]]}, "each takes 2 numbers"),
        ({"momenta": [0.5, 0]}, "a list of lists"),
        ({"distances": [[0.5, 0]]}, "whole numbers"),
        ({"observables": ["self_energy"], "momenta": "all"}, "self_energy needs measure.frequencies"),
        ({"observables": ["selfenergy"]}, "did you mean 'self_energy'"),
        ({"observables": ["spin_correlation"], "distances": [[0, 0]], "flavors": 1}, "two flavors"),
        ({"frequencies": 2}, "needs measure.momenta"),
        ({"momenta": "all", "frequencies": 1000, "size": [64, 64]}, "the limit is 524,288"),
    ],
)
def test_a_bad_request_is_refused(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.Model("square", **{"size": [4, 4], "U": 1, "mu": 0, "beta": 1} | keys)


@pytest.mark.study_cases("mcmc")
@pytest.mark.parametrize("sampler", ["tree", "mcmc"])
@pytest.mark.slow
def test_arrays_are_saved_resumed_and_merged(tmp_path, sampler):
    model, path = dagc.Model._of(make_sections(SQUARE["model"])), tmp_path / "run.json"
    settings = {"max_order": 4, "sampler": sampler, "progress": False}
    first = dagc.sample(model, output=path, samples=4096, threads=1, **settings)
    threaded = dagc.sample(model, samples=4096, threads=3, **settings)
    for key, terms in first.series.items():
        assert np.allclose(terms, threaded.series[key], rtol=1e-9, atol=1e-14)
        assert np.array_equal(terms, dagc.load_run(path).series[key])
    assert np.shape(json.loads(path.read_text())["series"]["green"]["error"]["imag"]) == (5, 2, 3, 2, 1, 1)
    with pytest.raises(dagc.DagcError, match="another model: the frequency"):
        dagc.sample(model.replace(frequencies=3), output=path, resume=True, **settings)
    more = dagc.sample(model, output=path, resume=True, samples=40_000, **settings)
    agree(more._record, SQUARE)
    dagc.sample(model, output=tmp_path / "other.json", samples=40_000, seed=2, **settings)
    both = dagc.resum_files(path, tmp_path / "other.json")["self_energy"].term_errors[4]
    bars = [
        np.abs(x).mean()
        for x in (first.series["self_energy"].error[4], more.series["self_energy"].error[4], both)
    ]
    assert bars[0] > 2 * bars[1] > 2.4 * bars[2]


def test_an_array_can_be_a_target():
    model = dagc.Model._of(make_sections(SQUARE["model"])).replace(
        observables=["spin_correlation"], U=1.5, alpha=0.6
    )
    with warnings.catch_warnings(action="error"):
        run = dagc.sample(
            model, max_order=5, samples=10**7, target={"spin_correlation": 1e-4}, progress=False
        )
    assert run.resum()["spin_correlation"].error.max() < 1e-4 and max(run.samples) < 10**6
