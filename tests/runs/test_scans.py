import copy
import csv
import pickle

import numpy as np
import pytest

import dagc
from tests.common import run as command

RING = dagc.Model("chain", size=[4], U=1, mu=0.2, beta=1)
QUICK = {"max_order": 4, "samples": 512, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")


def test_each_point_of_a_map_is_the_run_of_its_model(tmp_path):
    runs = dagc.scan(RING, {"U": [1, 0.5], "model.temperature": [1, 2, 3]}, output=tmp_path, **QUICK)
    alone = dagc.sample(RING.replace(U=0.5, temperature=2), **QUICK)
    assert np.array_equal(runs[4].series["energy"], alone.series["energy"])
    row = list(csv.DictReader((tmp_path / "scan.csv").read_text().splitlines()))[4]
    assert (row["U"], row["temperature"], float(row["energy"])) == ("0.5", "2", alone.resum()["energy"].value)
    for twin in (pickle.loads(pickle.dumps(runs)), copy.deepcopy(runs)):
        assert np.array_equal(*(x.plot("energy").axes[0].collections[0].get_array() for x in (twin, runs)))


def test_a_map_goes_on_where_it_stopped(tmp_path):
    RING.save(tmp_path / "ring.toml")
    words = ("scan", tmp_path / "ring.toml", "-o", tmp_path, "--set=run.max_order=4", "--set=run.samples=512")
    assert command(*words, "--over=U=1,2", "--over=beta=1").code == 0
    before = (tmp_path / "U=2,beta=1.json").stat().st_mtime_ns
    printed = command(*words, "--over=U=1,2", "--over=beta=0.5:1:2")
    assert printed.err.count("done before") == 2 and len(list(tmp_path.glob("U=*.json"))) == 4
    assert (tmp_path / "U=2,beta=1.json").stat().st_mtime_ns == before and (tmp_path / "scan.png").exists()


def test_a_point_with_no_answer_is_marked():
    runs = dagc.scan(RING, {"mu": [0.3, 0.1], "max_order": [5, 2]}, samples=2048, progress=False)
    axes = runs.plot("energy").axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[0.3, 2], [0.1, 2]]
    assert axes.collections[0].get_array()[1, 0] == runs[2].resum()["energy"].value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([{"U": [1], "mu": [1], "beta": [1]}], "one key or two, not 3"),
        ([{"U": [1], "model.u": [2]}], "over U twice"),
        ([{"beta": [1], "temperature": [2]}], "beta and temperature are both given"),
        ([{"U": range(40), "mu": range(40)}], "1 to 1,000 points"),
        ([{"U": [1], "beta": [1, -1]}], "model.beta"),
        ([{"U": [1]}, [2]], "not both"),
        ([["U", "mu"], [[1], [2]]], "takes a mapping"),
        (["U"], "a list of values, not None"),
    ],
)
def test_a_bad_scan_is_refused_before_any_run(tmp_path, arguments, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.scan(RING, *arguments, output=tmp_path / "scan")
    assert not (tmp_path / "scan").exists()


def test_a_scan_over_the_order_keeps_its_warnings_and_reasons_in_every_form(tmp_path):
    model = dagc.Model("chain", size=[4], U=3, mu=0.56, beta=150)
    runs = dagc.scan(model, "order", ["none", "neel"], output=tmp_path, **QUICK)
    data, rows = runs.to_xarray(), list(csv.DictReader((tmp_path / "scan.csv").read_text().splitlines()))
    assert data.energy_terms.dims == ("shift_order", "order") and data.shift_order.values.tolist() == [
        "none",
        "neel",
    ]
    assert "closed shell" in rows[0]["warnings"] and "closed shell" in data.warnings.values[0]
    reasons = ["this run does not measure it", runs[1].resum()["order_parameter"].reason]
    assert (
        [row["order_parameter_reason"] for row in rows]
        == reasons
        == data.order_parameter_reason.values.tolist()
    )
    data.to_netcdf(tmp_path / "scan.nc", engine="h5netcdf")
