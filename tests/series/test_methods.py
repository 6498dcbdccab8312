"""The methods that a user can name, against the paper's rule done in exact arithmetic."""

import json
import math

import mpmath
import numpy as np
import pytest

import dagc
from tests.common import ROOT, refused, run

LOGARITHM = [0.3] + [-((-1.4) ** n) / n for n in range(1, 9)]


def by_the_rule(terms, errors):
    def value(coefficients, top, bottom):
        p, q = mpmath.pade(coefficients[: top + bottom + 1], top, bottom)
        return sum(p) / sum(q)

    ends = []
    with mpmath.workdps(50):
        exact, step = mpmath.matrix(terms), mpmath.mpf(10) ** -20
        for top, bottom in np.ndindex(len(terms), len(terms)):
            if top + bottom in (len(terms) - 1, len(terms) - 2) and -2 <= top - bottom <= 3:
                middle = value(list(exact), top, bottom)
                moved = (
                    value(list(exact + step * mpmath.matrix(x)), top, bottom)
                    for x in np.diag(errors).tolist()
                )
                error = mpmath.norm([(x - middle) / step for x in moved])
                ends += [float(middle - error), float(middle + error)]
    return (max(ends) + min(ends)) / 2, (max(ends) - min(ends)) / 2


@pytest.mark.parametrize("count", [7, 8, 9])
def test_the_envelope_is_the_papers(count):
    terms, errors = LOGARITHM[:count], 1e-5 * 2.0 ** np.arange(count)
    result = dagc.resum(terms, errors, method="pade")
    assert (result.value, result.error) == pytest.approx(by_the_rule(terms, errors), rel=1e-6)
    assert abs(result.value - 0.3 - math.log(2.4)) < result.error
    assert (result.method, result.calibration, len(result.approximants)) == ("pade", None, 6)


def test_the_envelope_does_not_read_the_calibration(monkeypatch):
    assert len(dagc.resum(LOGARITHM).calibration) == 16
    monkeypatch.setattr("dagc.series.calibrated.calibration.fitted", None)
    assert dagc.resum(LOGARITHM, method="pade").value is not None


@pytest.mark.parametrize(
    ("terms", "words"),
    [(1.5 ** np.arange(8) / np.arange(1, 9) ** 0.5, "pole on the path"), ([1, 0.5, 0.2], "too few terms")],
)
def test_the_envelope_refuses_what_it_cannot_sum(terms, words):
    assert words in dagc.resum(terms, method="pade").reason


def test_the_partial_sum_has_only_its_noise():
    result = dagc.resum([1, 2, 4, 8, 16], [0, 0, 3, 4, 1200], method="sum")
    assert (result.value, result.last_order) == (31, 4) and result.error == pytest.approx(math.hypot(5, 1200))


def test_runs_and_commands_take_a_method(tmp_path):
    path = ROOT / "tests/data/run-v2-tree.json"
    for method in ("pade", "sum"):
        results, stored = dagc.resum_files(path, method=method), dagc.load_run(path)
        printed = json.loads(run("resum", path, "--method", method, "--json").out)
        assert {x.method for x in results.values()} == {x["method"] for x in printed.values()} == {method}
        assert (
            printed["energy"]["value"]
            == results["energy"].value
            == stored.resum(method=method)["energy"].value
        )
        assert results["energy"].value != stored.resum()["energy"].value
        assert run("resum", path, "--method", method).code == 0
        assert run("plot", path, "--method", method, "-o", tmp_path / "sum.png").code == 0
        assert run("export", path, "--method", method, "--format=csv", "-o", tmp_path / "sums.csv").code == 0
    assert "method" in refused("resum", path, "--method", "borel")


def test_the_envelope_has_no_answer_where_spin_waves_give_a_tail():
    path = ROOT / "tests/data/run-v3-ground-state.json"
    energy, partial = (dagc.resum_files(path, method=method)["energy"] for method in ("pade", "sum"))
    assert energy.value is None and partial.value == pytest.approx(partial.partial_sums[-1])
