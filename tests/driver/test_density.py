"""Runs at a fixed density, against diagonalisation at the exact chemical potential."""

import copy
import functools
import json
import signal

import numpy as np
import pytest
from scipy import optimize

import dagc
from dagc.driver.search import Search, best_sum
from dagc.model.symmetry import half_filling_mu
from dagc.records.packing import packed
from dagc.series.at_density import Jacobian, Slopes, corrections
from dagc.series.entries import resum_series
from dagc.series.terms import Series
from tests import diagonalise
from tests.common import OBSERVABLES, ROOT, SERIES

RING = {"size": [4], "U": 2.0, "beta": 1.5}
sample = functools.partial(dagc.sample, max_order=6, progress=False)


@functools.cache
def exact(density, u=2.0, beta=1.5):
    def at(mu):
        data = {
            "lattice": {"kind": "chain", "size": [4]},
            "model": {"flavors": 2, "U": u, "mu": mu, "beta": beta},
        }
        found = {
            key: x[0].real for key, x in diagonalise.observables(data | {"shift": {"alpha": 0}}, [1]).items()
        }
        return found | {"mu": mu, "entropy": found["log_z"] - beta * found["dlog_z_dbeta"]}

    return at(optimize.brentq(lambda mu: at(mu)["density"] - density, -8, 8, xtol=1e-12))


def misses(results, right):
    return np.array([(results[key].value - x) / (results[key].error + 1e-9) for key, x in right.items()])


@pytest.mark.parametrize(
    ("density", "keys"), [(0.8, {}), (0.05, {}), (1.3, {"alpha": 1.2}), (0.7, {"U": -1.5}), (1.0, {})]
)
@pytest.mark.slow
def test_results_are_those_of_the_density(density, keys):
    run = sample(dagc.Model("chain", density=density, **RING | keys), samples=30_000)
    results = run.resum()
    assert np.abs(misses(results, exact(density, keys.get("U", 2.0)))).max() < 3.5
    assert results["mu"].error < 0.01 and results["density"].value == density
    assert run.model.density == density and run.model.mu is None and run.status == "complete"


@pytest.mark.study
def test_the_bars_include_that_of_mu():
    model = dagc.Model("chain", density=0.8, **RING)
    found = [
        misses(sample(model, samples=4096, seed=seed, threads=1).resum(), exact(0.8)) for seed in range(8)
    ]
    assert np.abs(found).max() < 3.5 and np.sqrt(np.mean(np.square(found))) > 0.25


def test_tries_that_are_mostly_noise_grow_longer_and_still_move_mu(monkeypatch):
    def noisy(run, key):
        lengths.append(run["samples"][4])
        return (1.0, 50.0) if key == "compressibility" else (best_sum(run, key)[0], 0.3)

    lengths = []
    monkeypatch.setattr("dagc.driver.search.best_sum", noisy)
    run = sample(dagc.Model("chain", density=0.5, **RING), max_order=4, samples=204_800)
    assert lengths[::2] == [4096, 8192, 16384]
    tries, mu = run._record["fixed_density"]["tries"], exact(0.5)["mu"]
    assert abs(tries[-1]["mu"][0] - mu) < 0.3 * abs(tries[0]["mu"][0] - mu)
    assert abs(run.resum()["mu"].value - mu) < 3 * run.resum()["mu"].error


@pytest.mark.study
def test_slopes_carry_arrays_from_a_poor_mu(monkeypatch):
    def stray(search, series):
        newton(search, series)
        search._move(np.array([0.1 * (search.state["stage"] == "below")]))

    case, newton = OBSERVABLES[0], Search._newton
    monkeypatch.setattr(Search, "_newton", stray)
    monkeypatch.setattr(Search, "_recentre", lambda *_: None)  # which would move the main stage back
    model = dagc.Model._of(dagc.model.modelfile.make_sections(case["model"]))
    run = sample(
        model.replace(density=case["exact"]["density"], alpha="hartree"), samples=40_000, max_order=5
    )
    results, right = run.resum(), dagc.records.nested.as_array(case["exact"]["green"])
    assert abs(results["mu"].value - 0.6) < 3 * results["mu"].error < 0.06
    assert (np.abs(results["green"].value - right) < 4 * np.abs(results["green"].error)).all()
    assert (
        np.abs(run.series["green"].mean.sum(axis=0) - right).max() > 2 * np.abs(results["green"].error).max()
    )


@pytest.mark.study_cases("above")
@pytest.mark.parametrize("stage", ["search", "above", "main"])
@pytest.mark.slow
def test_a_run_resumes_from_any_stage(stage, tmp_path, monkeypatch):
    model, path, labelled = dagc.Model("chain", density=0.8, **RING), tmp_path / "run.json", Search.labelled
    saves = []

    def fail(search, run):
        saves.append(search.state["stage"])
        if saves.count(stage) == 2:
            raise MemoryError
        return labelled(search, run)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Search, "labelled", fail)
        sample(model, samples=8192, output=path)
    assert json.loads(path.read_text())["fixed_density"]["stage"] == stage
    assert dagc.resum_files(path)["energy"].value is None
    with pytest.raises(dagc.DagcError, match="another model: density was 0.8"):
        sample(model.replace(density=0.9), samples=8192, output=path, resume=True)
    assert (
        sample(model, samples=8192, output=path, resume=True).resum() == sample(model, samples=8192).resum()
    )


def test_a_signal_between_stages_hands_over_what_is_saved(tmp_path, monkeypatch):
    advanced = Search.advanced
    monkeypatch.setattr(Search, "advanced", lambda *a: signal.raise_signal(signal.SIGTERM) or advanced(*a))
    with pytest.raises(SystemExit) as stop:
        sample(dagc.Model("chain", density=0.8, **RING), samples=512, output=tmp_path / "run.json")
    assert stop.value.run.samples == dagc.load_run(tmp_path / "run.json").samples == (0, 0, *[512] * 5)


@pytest.mark.slow
def test_runs_extend_and_merge(tmp_path):
    model, paths = dagc.Model("chain", density=0.8, **RING), [tmp_path / f"{k}.json" for k in range(2)]
    short = sample(model, samples=5000, output=paths[0])
    runs = [
        sample(model, samples=60_000, output=path, seed=k + 1, resume=True) for k, path in enumerate(paths)
    ]
    assert runs[0]._record["system"] == short._record["system"] != runs[1]._record["system"]
    assert runs[0]._record["fixed_density"]["planned"] == 60_000
    both = dagc.resum_files(paths)
    assert np.abs(misses(both, exact(0.8))).max() < 3.5
    assert both["energy"].term_errors[5] < 0.9 * runs[1].series["energy"].error[5]


@pytest.mark.slow
def test_mu_can_be_a_target():
    run = sample(dagc.Model("chain", density=0.8, **RING), samples=10**6, target={"mu": 3e-3, "energy": 2e-3})
    assert run.resum()["mu"].error < 3e-3 and run.resum()["energy"].error < 2e-3 and max(run.samples) < 10**6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": 2}, "out of range"),
        ({"density": 0}, "out of range"),
        ({"density": 1, "mu": 0}, "both"),
        ({}, "missing"),
    ],
)
def test_a_bad_density_is_refused(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.Model("chain", **RING, **keys)


def test_a_plateau_is_said_to_be_one():
    with pytest.raises(dagc.DagcError, match="plateau, where it does not determine mu"):
        sample(dagc.Model("chain", size=[2], U=0.5, beta=20, density=1))


def test_a_slope_that_noise_keeps_from_resummation_still_serves():
    terms = np.array([0.26, 0, 0.012, -0.005, 0.002, 0.002, 0.002, 0.002])
    slopes = Slopes({"density": Series(terms, 2e-4 * (np.arange(8) > 1))}, 0.05, 4.0, resum_series)
    assert resum_series(slopes.series["density"]).value is None
    fix = step_to(0.875, slopes)
    assert fix.change == pytest.approx(0.001 / 0.27, rel=0.01) and 2e-5 < fix.error < 2e-4


def step_to(density, slopes, guess=(0.2, 0.2)):
    sums = {"density": dagc.resum([0.874, 0, 0, 0])}
    return corrections([density], sums, [slopes], Jacobian(*np.reshape(guess, (2, 1, 1))))[0]


def slopes_of(terms, noise, step=0.05, offset=0.0):
    errors = noise * (np.arange(len(terms)) > 1)
    return Slopes({"density": Series(np.array(terms), errors)}, step, 4.0, resum_series, offset)


def test_wide_sides_and_a_moved_mu_widen_the_bar_but_lose_no_answer():
    fix = step_to(0.88, slopes_of([0.26, 0, 0, 0], 0, step=0.25, offset=0.4))
    assert not fix.reason and not fix.is_vague and fix.change == pytest.approx(0.006 / 0.26)
    assert fix.change < fix.error < 3 * fix.change


def test_a_slope_that_is_only_noise_gives_way_to_that_of_the_tries_unless_it_is_a_plateau():
    noisy = slopes_of([0.26, -0.2, 0.1, -0.3, 0.4], 0.3)
    sharp, rough = step_to(0.88, noisy, (0.2, 0.02)), step_to(0.88, noisy)
    assert sharp.change == rough.change == pytest.approx(0.03) and sharp.error < 0.01 < rough.error
    assert not sharp.is_vague and rough.is_vague and not rough.reason
    assert "plateau" in step_to(0.88, slopes_of([0.26, -0.26, 0, 0, 0], 0.003)).reason


def test_keys_keep_their_answers_when_the_slope_of_the_density_is_noise():
    run = sample(dagc.Model("chain", density=0.8, **RING), samples=8192)
    record = copy.deepcopy(run._record)
    mean, error = run._source._slopes[0].series["density"]
    record["fixed_density"]["slopes"][0]["density"] = [packed(mean), packed(error + 0.3)]
    before, after = run.resum(), dagc.Run(record).resum()
    for key in ("energy", "double_occupancy"):
        assert abs(after[key].value - exact(0.8)[key]) < 3 * after[key].error < 10 * before[key].error


@pytest.mark.slow
def test_a_divergent_series_is_carried_to_its_density():
    atom = SERIES[5]["exact"]
    model = dagc.Model("chain", size=[1], t=0, flavors=4, U=1, beta=2, density=atom["density"])
    results = sample(model, samples=12_000).resum()
    assert (
        np.abs(misses(results, {"mu": 0.8, "energy": atom["energy"]})).max() < 3
        and results["mu"].error < 0.05
    )


def test_symmetry_gives_the_mu_of_a_mott_plateau():
    with pytest.warns(dagc.DagcWarning, match="may lie on a plateau"):
        run = sample(dagc.Model("chain", size=[1], t=0, U=8, beta=5, density=1), samples=1000)
    assert run.resum()["mu"].value == pytest.approx(4)


@pytest.mark.parametrize(
    "place", ["fixed_density.slopes", "model.shift", "system.mu", "series.density", "axes"]
)
def test_a_damaged_run_is_refused(place, tmp_path):
    stored, (*outer, last) = json.loads((ROOT / "tests/data/run-v2-tree.json").read_text()), place.split(".")
    del functools.reduce(dict.get, outer, stored)[last]
    (tmp_path / "run.json").write_text(json.dumps(stored))
    with pytest.raises(dagc.DagcError, match="damaged run"):
        dagc.load_run(tmp_path / "run.json")


def test_a_density_with_no_answer_leaves_none_for_the_rest():
    results = sample(dagc.Model("chain", density=0.8, **RING), samples=4096, max_order=2).resum()
    assert all(one.value is None and "the density has no answer" in one.reason for one in results.values())


def test_a_gap_is_not_taken_for_particle_hole_symmetry():
    bonds = [{"start": 0, "end": 1, "step": [0], "t": 0.5}, {"start": 0, "end": 0, "step": [1], "t": 0.3}]
    model = dagc.Model(
        "custom", size=[2], orbitals=2, energies=[-2, 2], bonds=bonds, U=0.5, density=1, beta=6
    )
    mu = sample(model, samples=8000).resum()["mu"]
    assert abs(mu.value - 0.48613866) < 3 * mu.error < 1e-3


@pytest.mark.parametrize(
    ("kind", "keys", "mu"),
    [
        ("square", {"size": [4, 6]}, 1),
        ("square", {"size": [4, 1], "flavors": 3}, 0),
        ("honeycomb", {"size": [3, 5]}, 1),
        ("lieb", {"size": [3, 3]}, 1),
        ("chain", {"size": [4096]}, 1),
        ("chain", {"size": [4095]}, None),
        ("square", {"size": [4, 4], "t_prime": 1e-9}, None),
        ("honeycomb", {"size": [2, 2], "U": [2, 2.1]}, None),
        ("kagome", {"size": [2, 2]}, None),
    ],
)
def test_particle_hole_symmetry_is_read_from_the_model(kind, keys, mu):
    assert half_filling_mu(dagc.Model(kind, **{"U": 2, "density": 1, "beta": 1} | keys)._problem) == mu


@pytest.mark.parametrize("keys", [{"U": 0}, {"U": 3, "flavors": 1}])
def test_the_free_gas_has_its_mu(keys):
    model = dagc.Model("square", size=[8, 8], density=0.8, beta=2, **keys)
    run, levels = sample(model, samples=2000), np.linalg.eigvalsh(diagonalise.cluster("square", [8, 8])[0])
    mu, energy = (run.resum()[key].value for key in ("mu", "energy"))
    filled = model.flavors / (1 + np.exp(2 * (levels - mu)))
    assert run.status == "complete" and (filled.mean(), energy) == pytest.approx(
        (0.8, (filled * levels).mean())
    )


@pytest.mark.study_cases("1.3", "0.8")
@pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
@pytest.mark.parametrize(("u", "density", "beta"), [(-4, 0.8, 4), (-3, 0.8, 3), (-6, 0.7, 1), (-4, 1.3, 2)])
@pytest.mark.slow
def test_an_attraction_finds_its_mu_though_the_hartree_shift_jumps(u, density, beta):
    run = sample(dagc.Model("chain", size=[4], U=u, density=density, beta=beta), samples=20_000)
    results, right = run.resum(), exact(density, u, beta)
    assert run.series["density"].mean[0] == pytest.approx(density, abs=1e-3)
    assert abs(run._record["system"]["mu"][0] - right["mu"]) < 0.4 / beta
    answered = {key: x for key, x in right.items() if results[key].value is not None}
    assert "mu" in answered and np.abs(misses(results, answered)).max() < 3


@pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
@pytest.mark.study
def test_an_attraction_whose_series_has_no_sum_says_so():
    run = sample(dagc.Model("chain", size=[4], U=-6, density=0.5, beta=4), samples=20_000)
    mu, plain = (run.resum(method=method)["mu"] for method in ("auto", "pade"))
    assert mu.value is None and "closed shell" in mu.reason
    assert plain.value is None and "the density does not determine mu" in plain.reason


def test_a_cold_metals_energy_does_not_pay_for_the_bar_of_its_density():
    """LeBlanc et al., Phys. Rev. X 5, 041041 (2015), have -1.2600(6)."""
    model = dagc.Model("square", size=[32, 32], U=2, beta=8, density=0.875)
    run = dagc.sample(model, max_order=6, samples=30_000, progress=False)
    energy, grand = run.resum()["energy"], run._source.sum_of_terms("dlog_z_dbeta")
    assert abs(energy.value + 1.2600) < 2 * np.hypot(energy.error, 6e-4)
    assert grand.error <= energy.error < 1.1 * grand.error
