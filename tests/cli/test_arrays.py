"""Scans, exports, pictures and summaries of what is measured."""

import csv
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import dagc
from dagc.cli.series import show_summary
from tests.common import refused, run

MODEL = dagc.Model("honeycomb", size=[3, 3], U=1.5, mu=[0.3, 0.4], beta=1.0)
RING = dagc.Model("chain", size=[4], U=1.0, mu=0.0, beta=1.0)
QUICK = ("--set=run.samples=2048", "--set=run.max_order=5")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    MODEL.replace(momenta="all", frequencies=2, distances=[[0, 0], [1, -1]]).save(folder / "model.toml")
    printed = run("sample", folder / "model.toml", "-o", folder / "run.json", *QUICK)
    return folder / "run.json", printed


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RING.save("ring.toml")


def test_results_fit_80_columns_and_sum_up_each_array(measured):
    path, printed = measured
    for out in (printed.out, run("resum", path).out):
        assert max(map(len, out.splitlines())) <= 80
        assert "2 x 9 x 2 x 2 x 2 entries" in out and "flavor 0, k = (0, 0), j = 0, a = 0, b = 1" in out


def test_a_large_array_is_summed_only_where_it_is_shown(measured, monkeypatch, capsys):
    monkeypatch.setattr("dagc.cli.series._SUMMED_AT_ONCE", 2)
    show_summary(dagc.load_run(measured[0])._source)
    shown, whole = (
        [line for line in out.splitlines() if " = (" in line]
        for out in (capsys.readouterr().out, measured[1].out)
    )
    assert shown == whole and len(shown) == 24


def test_json_keeps_the_shape_and_has_null_for_no_answer(measured):
    result, found = (
        dagc.resum_files(measured[0])["green"],
        json.loads(run("resum", measured[0], "--json").out),
    )
    assert np.array_equal(np.array(found["green"]["value"]["imag"], float), result.value.imag, equal_nan=True)
    assert found["green"]["axes"]["frequency"] == [np.pi, 3 * np.pi]
    short = json.loads(run("resum", measured[0], "--json", "--key=spin_correlation", "--max-order=2").out)
    assert short["spin_correlation"]["error"] == [[[None] * 2] * 2] * 2


def test_one_entry_is_a_series_like_any(measured):
    one = json.loads(run("resum", measured[0], "--json", "--key=energy,green[1,4,0,0,1].imag").out)
    # The terms that are summed are means over the entries that symmetry makes equal.
    mean, error = (x[:, 1, 4, 0, 0, 1].imag for x in dagc.load_run(measured[0]).series["green"])
    assert (abs(one["green[1,4,0,0,1].imag"]["terms"] - mean) <= 4 * error + 1e-12).all()
    assert "momentum below 9" in refused("resum", measured[0], "--key=green[1,9,0,0,1]")


def test_csv_has_a_labelled_row_for_each_number(measured, folder):
    assert run("export", measured[0], "--format=csv", "-o", "run.csv").code == 0
    rows, loaded = list(csv.DictReader(Path("run.csv").read_text().splitlines())), dagc.load_run(measured[0])

    def pick(**labels):
        (row,) = [row for row in rows if all(row[name] == str(x) for name, x in labels.items())]
        return complex(float(row["value"]), float(row["value_imag"] or 0))

    where = {"flavor": 1, "k1": 1 / 3, "k2": 2 / 3, "frequency": 3 * np.pi, "a": 0, "b": 1}
    assert pick(key="self_energy", order=2, **where) == loaded.series["self_energy"].mean[2, 1, 5, 1, 0, 1]
    assert (
        pick(key="spin_correlation", order=3, R2=-1, a=1, b=0)
        == loaded.series["spin_correlation"].mean[3, 1, 1, 0]
    )
    assert pick(key="energy", order="sum") == loaded.resum()["energy"].value


def test_hdf5_has_every_array_with_its_axes(measured, folder):
    assert run("export", measured[0], "--format=hdf5", "-o", "run.h5").code == 0
    loaded = dagc.load_run(measured[0])
    with h5py.File("run.h5") as file:
        for key, result in loaded.resum().items():
            assert np.array_equal(file[f"series/{key}/error"], loaded.series[key].error)
            assert np.array_equal(
                file[f"resummed/{key}/value"][()],
                np.nan if result.value is None else result.value,
                equal_nan=True,
            )
        sides = file["series/green/mean"].dims
        assert [side.label for side in sides] == ["order", "flavor", "momentum", "frequency", "a", "b"]
        assert np.array_equal(sides[2]["momentum"], loaded.axes["green"]["momentum"])


def test_a_graph_is_not_exported_as_a_run(folder):
    dagc.compile("cos", 2).save("a.msgpack")
    assert "is a graph, and csv is for runs" in refused("export", "a.msgpack", "--format=csv", "-o", "a.csv")


def test_hdf5_without_h5py_says_what_to_install(measured, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "[hdf5]" in refused("export", measured[0], "--format=hdf5", "-o", "run.h5")


@pytest.mark.parametrize(
    ("key", "kind", "label"),
    [
        ("self_energy", None, "omega"),
        ("green", "zone", "along $b_1$"),
        ("spin_susceptibility", None, "along $b_1$"),
        ("charge_correlation", None, "distance"),
        ("orbital_density", None, "orbital"),
        ("green[0,0,0,0,0].real", None, "order"),
    ],
)
def test_an_array_gets_its_own_picture(measured, folder, key, kind, label):
    assert label in dagc.load_run(measured[0]).plot(key, kind=kind).axes[0].get_xlabel()


def test_a_picture_draws_the_resummed_values_or_says_why_not(measured, folder):
    loaded = dagc.load_run(measured[0])
    drawn = loaded.plot("spin_correlation").axes[0].lines[0].get_xydata()
    assert np.allclose(
        drawn, np.column_stack([[0, 1], loaded.resum()["spin_correlation"].value[:, 0, 0]]), equal_nan=True
    )
    assert run("plot", measured[0], "--kind=frequency", "-o", "a.png").code == 0
    assert "green[0,0,0,0,0].real" in refused(
        "plot", measured[0], "--key=green", "--kind=poles", "-o", "a.png"
    )
    assert "an array with a distance" in refused(
        "plot", measured[0], "--key=green", "--kind=distance", "-o", "a.png"
    )


@pytest.mark.slow
def test_a_scan_is_a_run_for_each_value_and_resumes(folder, monkeypatch):
    words = ("scan", "ring.toml", "--over", "model.mu=-0.5,0", "-o", "scan", *QUICK)
    assert run(*words).code == 0 and Path("scan/scan.png").stat().st_size > 10_000
    runs = dagc.scan(RING, "mu", np.array([-0.5, 0, 0.25]), samples=2048, max_order=5, progress=False)
    before = Path("scan/mu=0.json").read_bytes()
    printed = run(*words[:3], "mu=-0.5,0,0.25", *words[4:])
    assert Path("scan/mu=0.json").read_bytes() == before and max(map(len, printed.out.splitlines())) <= 80
    rows = list(csv.DictReader(Path("scan/scan.csv").read_text().splitlines()))
    assert [float(row["energy"]) for row in rows] == [one.resum()["energy"].value for one in runs]
    assert [float(row["mu"]) for row in rows] == [one.model.mu for one in runs]


@pytest.mark.parametrize(
    ("over", "names"),
    [
        ("lattice.size=[2],[3]", ["size=2", "size=3"]),
        ("run.algo=cos,su2", ["algo=cos", "algo=su2"]),
        ("Model.Temperature=1:2:2", ["temperature=1", "temperature=2"]),
        ("model.density=0.5", ["density=0.5"]),
    ],
)
@pytest.mark.slow
def test_any_key_can_be_scanned(folder, over, names):
    assert run("scan", "ring.toml", "--over", over, "-o", "scan", *QUICK).code == 0
    assert sorted(path.stem for path in Path("scan").glob("*.json")) == names


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("model.mu", "section.key=values"),
        ("model.betta=1", "did you mean 'beta'"),
        ("beta=1,-1", "greater than 0"),
        ("mu=1,1.0", "twice"),
    ],
)
def test_a_bad_scan_is_refused_before_any_run(folder, over, message):
    assert message in refused("scan", "ring.toml", "--over", over, "-o", "scan") and not Path("scan").exists()
