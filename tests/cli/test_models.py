"""From a model file to numbers and pictures."""

import json
import tomllib
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from dagc.cli import show
from tests.common import SERIES, refused, run, sampled

CHAIN = SERIES[6]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    other = {**CHAIN["model"], "model": CHAIN["model"]["model"] | {"mu": -0.5}}
    sampled(CHAIN["model"], folder / "a.json", max_order=6, samples=6000)
    sampled(CHAIN["model"], folder / "b.json", max_order=5, samples=2000, seed=2)
    sampled(other, folder / "c.json", max_order=6, samples=2000, seed=3)
    (folder / "table.csv").write_text("".join(f"{k},{2.0**k}\n" for k in range(7)))
    return folder


def test_an_example_runs_to_its_exact_value(tmp_path):
    assert "honeycomb" in run("example").out and "did you mean 'small'" in refused("example", "smal")
    text = run("example", "small").out
    (tmp_path / "model.toml").write_text(text)
    result = run("sample", tmp_path / "model.toml", "-o", tmp_path / "run.json", "--set", "run.samples=10000")
    value, _, error = result.out.partition("resummed")[2].split("log_z")[1].split()[:3]
    assert tomllib.loads(text)["model"] == CHAIN["model"]["model"]
    assert abs(float(value) - CHAIN["exact"]["log_z"]) < 2 * float(error) < 1e-3


def test_resum_shows_its_working(runs):
    found = json.loads(run("resum", runs / "a.json", "--json").out)
    for key, exact in CHAIN["exact"].items():
        assert abs(found[key]["value"] - exact) < 2 * found[key]["error"] < 3e-3
    text = run("resum", runs / "a.json", "--key", "energy").out
    assert "partial sum" in text and "[3/3]" in text and "poles:" in text and "log_z" not in text
    assert "did you mean 'energy'" in refused("resum", runs / "a.json", "--key", "enrgy")


def test_the_answers_come_first_and_the_working_only_if_asked_for(runs, tmp_path):
    short, long = (run("resum", runs / "a.json", *words).out for words in ((), ("--verbose",)))
    assert len(short.splitlines()) < 15 and "partial sum" not in short
    assert long.startswith(short) and long.count("partial sum") > 5
    (tmp_path / "model.toml").write_text(run("example", "small").out)
    words = (
        "sample",
        tmp_path / "model.toml",
        "-o",
        tmp_path / "run.json",
        "--set=run.samples=500",
        "--resume",
    )
    short, long = (run(*words, *more).out for more in ((), ("-v",)))
    assert short.startswith("resummed") and "samples" not in short
    assert long.startswith(short) and "samples" in long


def test_no_answer_is_said_in_words_and_as_null(runs):
    text = run("resum", runs / "table.csv", "--verbose").out
    assert "no answer" in text and "SET ASIDE: a pole on the path" in text
    assert json.loads(run("resum", runs / "table.csv", "--json").out)["series"]["value"] is None


def test_runs_merge_by_their_samples_or_else_by_their_errors(tmp_path):
    def merged(*runs):
        for seed, samples in enumerate(runs):
            yield sampled(
                CHAIN["model"], tmp_path / f"{seed}.json", max_order=3 + seed, samples=samples, seed=seed
            )
        yield json.loads(run("resum", tmp_path / "0.json", tmp_path / "1.json", "--json").out)[
            "double_occupancy"
        ]
        for path in tmp_path.iterdir():
            path.unlink()

    *parts, both = merged(900, 300)
    a, b = (part["series"]["double_occupancy"] for part in parts)
    assert np.allclose(both["terms"][:3], 0.75 * np.array(a["mean"]) + 0.25 * np.array(b["mean"][:3]))
    assert both["term_errors"][2] == pytest.approx(np.hypot(0.75 * a["error"][2], 0.25 * b["error"][2]))
    assert both["terms"][3] == pytest.approx(b["mean"][3])
    *parts, both = merged(900, 20_000)
    errors = np.array([part["series"]["double_occupancy"]["error"][1] for part in parts])
    assert both["term_errors"][1] == pytest.approx((errors**-2).sum() ** -0.5)


def test_what_cannot_be_merged_or_read_is_refused(runs, tmp_path):
    assert "the same seed" in refused("resum", runs / "a.json", runs / "a.json")
    assert "different models: mu" in refused("resum", runs / "a.json", runs / "c.json")
    assert "only runs can be merged" in refused("resum", runs / "a.json", runs / "table.csv")
    whole = json.loads((runs / "a.json").read_text())
    for change, message in (
        ({"version": 99}, "upgrade dagc"),
        ({"series": {"x": 1}}, "damaged"),
        ({"format": 1}, "not a run"),
    ):
        (tmp_path / "bad.json").write_text(json.dumps(whole | change))
        assert message in refused("resum", tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("files", "flags", "words"),
    [
        ("a.json", [], ["sum to order 5", "sum to order 6"]),
        ("a.json b.json c.json", ["--key", "energy,density"], ["a + b", "energy: term"]),
        ("a.json table.csv", ["--label", "$\\x <&>", "--label", "_two"], ["$\\x <&>", "_two: no answer"]),
        ("a.json c.json", ["--kind", "poles", "--key", "energy"], ["poles of energy"]),
        ("a.json c.json", ["--against", "mu", "--key", "double_occupancy"], ["double occupancy"]),
    ],
)
def test_plots_show_what_was_asked(runs, tmp_path, files, flags, words):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        result = run("plot", *(runs / name for name in files.split()), "-o", tmp_path / "a.svg", *flags)
    assert result.code == 0, result.err
    text = "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert all(word in text for word in words)


def test_bad_plots_are_refused(runs, tmp_path):
    picture = ("-o", tmp_path / "a.png")
    assert ".png, .pdf or .svg" in refused("plot", runs / "a.json", "-o", tmp_path / "a.txt")
    assert "a scan needs runs" in refused("plot", runs / "table.csv", "--against", "mu", *picture)
    assert "did you mean 'beta'" in refused("plot", runs / "a.json", "--against", "bta", *picture)
    assert not list(tmp_path.iterdir())


def test_stability_ranks_the_precisions(tmp_path):
    (tmp_path / "model.toml").write_text(run("example", "honeycomb-u6").out)
    flags = ("--set", "lattice.size=[6,6]", "--mu", "0:1.8:2", "--order", "3,5", "--samples", 12)
    result = run("stability", tmp_path / "model.toml", *flags, "--json", "--plot", tmp_path / "a.pdf")
    rows = json.loads(result.out)["rows"]
    assert [(row["mu"], row["order"]) for row in rows] == [(0, 3), (0, 5), (1.8, 3), (1.8, 5)]
    for row in rows:
        assert row["cdet_double_double"]["worst"] < 3e-16 < 1e-9 < row["graph_float32"]["weighted"] < 1e-2
        assert 0 < row["graph_float64"]["weighted"] < 1e-11
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert "CDet, double-double" in run("stability", tmp_path / "model.toml", *flags).out
    assert "start:stop:count" in refused("stability", tmp_path / "model.toml", "--mu", "0:1")


def test_stability_covers_the_power_of_equal_flavors(tmp_path):
    (tmp_path / "model.toml").write_text(run("example", "su6").out)
    flags = ("--set", "lattice.size=[6,6]", "--mu", "1", "--order", "4", "--samples", 8, "--json")
    (row,) = json.loads(run("stability", tmp_path / "model.toml", *flags).out)["rows"]
    assert row["power_adaptive"]["worst"] < 1e-9 and 0 < row["power_double"]["weighted"] < 1e-10


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.234567, 0.00123, "1.2346 +- 0.0012"),
        (-1e-9, 0.5, "0.00 +- 0.50"),
        (123456.0, 700.0, "1.2346e+05 +- 7.0e+02"),
        (0.25, 0, "0.25"),
    ],
)
def test_a_value_is_shown_to_the_digits_of_its_error(value, error, text):
    assert show.measured(value, error) == text
