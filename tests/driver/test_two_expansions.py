"""Runs of linked clusters, alone and beside the series in xi."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import dagc
from dagc.expansions.linked_cluster import library
from dagc.expansions.linked_cluster.family import Family
from tests.common import refused, run
from tests.driver.test_runs import arguments, launch, mpiexec, saved

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
MOTT = dagc.Model("square", size="auto", U=8, mu=4, temperature=0.5)
PAIRS = dagc.Model("square", size=[12, 12], U=-12, mu=-6.25, temperature=1, order="auto")


def sample(model, **settings):
    return dagc.sample(model, progress=False, **settings)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(library, "_last", [])
    Path("model.toml").write_text(run("example", "strong-coupling").out)
    return tmp_path


def test_an_interrupted_order_goes_on_where_it_stopped(folder, monkeypatch):
    settings = {"expansion": "linked_cluster", "max_order": 5, "threads": 1}
    diagonalise, done = Family.diagonalise, []

    def counted(family, *block):
        done.append((family.sectors.sites, *block))
        if len(done) == 60:
            os.kill(os.getpid(), signal.SIGINT)
        return diagonalise(family, *block)

    monkeypatch.setattr(Family, "diagonalise", counted)
    with pytest.raises(KeyboardInterrupt):
        sample(MOTT, output="run.json", **settings)
    assert saved()["status"] == "interrupted" and len(saved()["samples"]) == 5
    library._last.clear()
    resumed = sample(MOTT, output="run.json", resume=True, **settings)
    assert len(done) == len(set(done)) and resumed.status == "complete"
    library._last.clear()
    assert resumed.resum() == sample(MOTT, **settings).resum() == dagc.resum_files("run.json")
    with pytest.raises(dagc.DagcError, match="beta was 2"):
        sample(MOTT.replace(beta=1), output="run.json", resume=True, **settings)


def test_the_budget_stops_it_at_the_last_whole_order(folder):
    with pytest.warns(dagc.DagcWarning, match="short of run.max_order: order .* more run.seconds"):
        short = sample(MOTT, expansion="linked_cluster", max_order=9, seconds=0.05, output="run.json")
    assert short.status == "complete" and 1 < len(short.samples) < 9
    longer = sample(short.model, max_order=6, seconds=100, output="run.json", resume=True)
    assert np.array_equal(longer.series["energy"].mean[: len(short.samples)], short.series["energy"].mean)
    assert len(longer.samples) == 7 and not longer.warnings


def test_without_an_order_it_goes_as_far_as_its_target():
    model = dagc.Model("chain", size="auto", flavors=6, U=20, density=0.8, beta=0.2)
    result = sample(model, expansion="linked_cluster", target={"energy": 1e-3}).resum()
    assert result["energy"].error < 1e-3 and result["energy"].last_order <= 4


@pytest.mark.study
def test_ranks_share_the_clusters(folder):
    settings = ("run.expansion=linked_cluster", "run.max_order=6", "model.density=0.9")
    assert run(*arguments(*settings)).code == 0
    out, err = launch(arguments(*settings, output="ranks.json"), mpiexec()).communicate(timeout=300)
    assert out.count("summed over linked clusters") == 1, err
    assert saved()["series"] == saved("ranks.json")["series"]
    both = ("run.max_order=5", "run.samples=2048")
    run(*arguments(*both, output="both.json"))
    launch(arguments(*both, output="both-ranks.json"), mpiexec()).communicate(timeout=300)
    assert saved("both.json")["clusters"]["series"] == saved("both-ranks.json")["clusters"]["series"]


def test_auto_takes_the_better_answer_of_each_key(folder):
    strong = sample(
        MOTT.replace(U=10, mu=5, beta=1), expansion="auto", max_order=6, samples=2048, output="run.json"
    )
    energy = strong.resum()["energy"]
    # Determinant QMC gives -0.1976(20).
    assert energy.expansion == "linked_cluster" and abs(energy.value + 0.1976) < 0.006 and energy.error < 1e-3
    assert strong.series["energy"].error[2:].all() and not strong.cluster_series["energy"].error.any()
    assert dagc.resum_files("run.json") == strong.resum()
    weak = sample(MOTT.replace(U=1, mu=-0.5, beta=3), expansion="auto", max_order=5, samples=2048).resum()
    assert weak["energy"].expansion == "bare" and weak["energy"].error < 1e-3


@pytest.mark.parametrize("size", [[4, 4], [32, 2], [32, 1]])
def test_a_small_lattice_never_gets_the_answer_of_the_plane(size):
    results = sample(MOTT.replace(size=size, beta=1), expansion="auto", max_order=5, samples=512).resum()
    assert {result.expansion for result in results.values()} == {"bare"}


def test_clusters_answer_for_a_finite_lattice_only_with_the_effect_of_its_size():
    model = MOTT.replace(beta=1)
    plane = sample(model, expansion="linked_cluster", max_order=5).resum()
    small, large = (
        sample(model.replace(size=[side, side]), expansion="auto", max_order=5, samples=512).resum()
        for side in (6, 16)
    )
    assert small["energy"].expansion == "bare" and large["energy"].value == plane["energy"].value
    assert (
        small["entropy"].expansion == "linked_cluster"
        and small["entropy"].error > 1.1 * plane["entropy"].error
    )


def test_the_clusters_stand_in_for_a_series_that_refuses(folder):
    model = dagc.Model(
        "custom", size="auto", orbitals=2, energies=[0, 30], U=2, density=1, beta=1, bonds=BONDS
    )
    with pytest.raises(dagc.DagcError, match="plateau"):
        sample(model, max_order=4, samples=512)
    only = sample(model, expansion="auto", max_order=4, samples=512, output="run.json")
    assert (
        only.warnings[0].startswith("only the clusters answer")
        and len(only.cluster_series["energy"].mean) == 5
    )
    assert sample(only.model, max_order=5, output="run.json", resume=True).warnings == only.warnings


BONDS = [{"start": 0, "end": 1, "step": [step], "t": 1.0} for step in (0, 1)]


@pytest.mark.slow
def test_an_answer_that_the_clusters_contradict_is_withheld():
    checked = sample(PAIRS, max_order=6, samples=8192)
    energy = checked.resum()["energy"]
    assert energy.value is None and "-5.090" in energy.reason and 'run.expansion = "auto"' in energy.reason
    both = sample(PAIRS, max_order=6, samples=8192, expansion="auto").resum()["energy"]
    assert both.value is None and "disagree" in both.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "key", "right"),
    [
        (MOTT, {"samples": 20_000, "max_order": 6}, "double_occupancy", 0.0475),
        (MOTT.replace(flavors=6, U=10, mu=3, temperature=1), {"samples": 60_000}, "entropy", 1.86),
    ],
)
def test_the_default_run_is_right_or_says_what_to_do(model, settings, key, right):
    result = sample(model, **settings).resum()[key]
    assert result.value is None or abs(result.value - right) < 3 * result.error
    assert 'run.expansion = "auto"' in (result.reason or result.notes[-1])


def test_a_checked_run_can_be_resumed_as_auto(folder):
    settings = {"max_order": 5, "samples": 1024, "output": "run.json"}
    checked = sample(MOTT.replace(beta=1), **settings)
    both = sample(checked.model, expansion="auto", resume=True, **settings)
    assert checked.resum()["energy"].expansion == "bare" != both.resum()["energy"].expansion


def test_the_commands_show_draw_and_export_both(folder):
    import h5py

    shown = run(*arguments("run.max_order=5", "run.samples=1024"))
    assert shown.code == 0 and "linked clusters of up to 5 sites" in shown.out
    assert json.loads(run("resum", "run.json", "--json").out)["energy"]["expansion"] == "linked_cluster"
    assert run(*arguments("run.expansion=linked_cluster", "run.max_order=5", output="alone.json")).code == 0
    for files in (["run.json"], ["alone.json"], ["run.json", "alone.json"]):
        for options in (["--key=energy"], ["--key=spin_correlation"], ["--against=mu"], ["--kind=poles"]):
            assert run("plot", *files, "-o", "picture.png", *options).code == 0
    for name in ("run", "alone"):
        assert run("export", f"{name}.json", "--format=csv", "-o", f"{name}.csv").code == 0
        assert run("export", f"{name}.json", "--format=hdf5", "-o", f"{name}.h5").code == 0
    both = dagc.load_run("run.json")
    with h5py.File("run.h5") as file:
        assert np.array_equal(file["cluster_series/energy/mean"], both.cluster_series["energy"].mean)
    assert np.array_equal(both.to_xarray()["energy_cluster_terms"], both.cluster_series["energy"].mean)


def test_damaged_clusters_are_refused(folder):
    sample(MOTT, max_order=2, samples=64, output="run.json")
    record = saved()
    del record["clusters"]["series"]["energy"]["error"]
    Path("run.json").write_text(json.dumps(record))
    assert "damaged" in refused("resum", "run.json")
