import json

import numpy as np
import pytest

import dagc
from dagc.files.text import read_text
from dagc.tables.profile import parse_profile
from tests.common import refused, run
from tests.thermodynamics.conftest import exact

POTENTIAL = np.linspace(0, 6, 30)


def profile(key, rng, temperature=0.8, mu=2.0, potential=POTENTIAL):
    right = exact(mu - potential, np.full(len(potential), temperature))[key]
    return {key: rng.normal(right, 0.01 * right), "errors": 0.01 * right}


@pytest.mark.study
@pytest.mark.parametrize("key", ["density", "parity"])
def test_deviations_over_bars_have_a_spread_of_one(state, key, rng):
    sites = 1 + POTENTIAL
    right = exact(2 - POTENTIAL, np.full(30, 0.8))
    wanted = {
        "temperature": 0.8,
        "mu": 2.0,
        "entropy_per_particle": sites @ right["entropy"] / (sites @ right["density"]),
    }
    fits = [state.fit(POTENTIAL, **profile(key, rng), sites=sites) for _ in range(40)]
    for name, value in wanted.items():
        assert (
            0.7 < np.sqrt(np.mean([((fit[name].value - value) / fit[name].error) ** 2 for fit in fits])) < 1.3
        )
    assert fits[0]["temperature"].error < 0.03


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": 0.45}, "edge .* add colder runs"),
        ({"temperature": 2}, "add warmer runs"),
        ({"mu": -1.0}, "range of mu"),
    ],
)
def test_a_gas_beyond_the_runs_has_no_answer(state, changes, message, rng):
    with pytest.warns(dagc.DagcWarning, match=message):
        fit = state.fit(POTENTIAL, **profile("density", rng, **changes))
    assert all(answer.value is None and answer.error is None and answer.reason for answer in fit.values())


def test_a_poor_fit_has_no_answer_and_can_be_drawn(state, rng):
    data = profile("density", rng)
    data["density"] *= 1 + 0.04 * np.sin(5 * POTENTIAL)
    with pytest.warns(dagc.DagcWarning, match="the fit is poor: chi-squared is .* for 28 degrees"):
        fit = state.fit(POTENTIAL, **data)
    assert fit["temperature"].value is None and fit.chi_squared > 100 and len(fit.plot().axes) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": [0, 1, 2], "density": [1, 1, 1], "errors": 0.1}, "3 are too few"),
        ({"errors": 0}, "above 0"),
        ({"errors": None}, "needs the errors"),
        ({"parity": POTENTIAL}, "not as both"),
        ({"density": [1, 2]}, "density has the shape"),
        ({"potential": 3 * POTENTIAL}, "the potential spans 18"),
        ({"potential": 0 * POTENTIAL}, "one potential"),
        ({"sites": -1}, "negative"),
    ],
)
def test_a_bad_profile(state, changes, message, rng):
    with pytest.raises(dagc.DagcError, match=message):
        state.fit(**{"potential": POTENTIAL, **profile("density", rng), **changes})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("potential,density,error\n0,0.9,0.01\n1.5,0.7,0.02\n", "utf-8-sig"),
        ("Shot 12, cooled\r\n\r\nPOTENTIAL;Density;Error\r\n0;0,9;0,01\r\n;;\r\n1,5;0,7;0,02\r\n", "utf-16"),
        ("Mesure à 20 nK\nV (t)\tdensité\terreur\n0\t0.9\t0.01\n1.5\t0.7\t0.02\n", "cp1252"),
        ("# V n dn\n0 0.9 0.01\n1 nan nan\n1.5 0.7 0.02\n", "ascii"),
        (",n_err,n,potential\n0,0.01,0.9,0\n1,0.02,0.7,1.5\n", "ascii"),
        ("potential density\n0 0.90(1)\n1.5 0.70 +- 0.02\n", "ascii"),
        ("0 0.9 0.01\n1.5 0.7 0.02\n", "ascii"),
    ],
)
def test_a_table_as_people_save_it(text, encoding, tmp_path):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    columns = parse_profile(read_text(tmp_path / "a", 10_000)).columns
    assert {name: x.tolist() for name, x in columns.items()} == {
        "potential": [0, 1.5],
        "density": [0.9, 0.7],
        "error": [0.01, 0.02],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("potential,density\n0,1\n1,2", "no errors"),
        ("potential,density,parity,error\n0,1,1,1", "both 'density' and 'parity'"),
        ("potential,density,error %\n0,1,1", "relative error"),
        ("chemical potential,density,error\n0,1,1", "not understood"),
        ("potential,density,error\n0,1,1\n1,x,1", "line 3: the density 'x'"),
        ("nothing here", "no row of numbers"),
    ],
)
def test_a_bad_table(text, message):
    with pytest.raises(dagc.DagcError, match=message):
        parse_profile(text)


@pytest.mark.slow
def test_the_command_with_a_radius(folder, tmp_path, rng):
    radius = np.arange(0.5, 20)
    data = profile("parity", rng, potential=0.03 * radius**2 / 2)
    table = tmp_path / "profile.csv"
    np.savetxt(table, np.transpose([radius, *data.values()]), delimiter=",", header="Radius,Parity,Error")
    assert "--trap must give" in refused("thermometry", table, folder)
    result = run(
        "thermometry", table, *folder.glob("*.json"), "--trap", 0.03, "--json", "--plot", tmp_path / "a.png"
    )
    printed = json.loads(result.out)
    assert abs(printed["temperature"]["value"] - 0.8) < 3 * printed["temperature"]["error"] < 0.05
    assert (tmp_path / "a.png").exists() and "each row stands for" in result.err
    assert run("thermometry", table, folder, "--trap", 0.015).out.startswith("no answer: ")


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!"])
def test_a_spreadsheets_error_in_the_first_column_is_no_comment(cell):
    with pytest.raises(dagc.DagcError, match="line 3: the radius"):
        parse_profile(f"radius,density,error\n0,1.0,0.1\n{cell},0.9,0.1\n2,0.8,0.1\n")
