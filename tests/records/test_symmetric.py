"""What a model's symmetries and Dyson's equation add to the sums of a run."""

import dataclasses
import json

import numpy as np
import pytest

import dagc
from dagc.model.space_group import space_group
from dagc.records.green import self_energy_of, sharpened
from dagc.series.entries import resum_series
from dagc.series.terms import Series
from tools.stored_runs import example_model

ARRAYS = ["green", "self_energy", "spin_correlation", "charge_susceptibility", "orbital_density"]
NEIGHBOURS = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, -1], [-1, 1]]


def sampled(model, max_order=4, **changes):
    measure = {"observables": ARRAYS, "momenta": "all", "frequencies": 2, "distances": NEIGHBOURS}
    return dagc.sample(model.replace(**measure | changes), max_order=max_order, samples=2048, progress=False)


def operations(model):
    return space_group(model._sections.problem, np.zeros((0, 1))).operations


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (dagc.Model("square", size=[4, 4], U=1, mu=0, beta=1), 8),
        (dagc.Model("square", size=[4, 6], U=1, mu=0, beta=1), 4),
        (dagc.Model("cubic", size=[4, 4, 4], U=1, mu=0, beta=1), 48),
        (dagc.Model("triangular", size=[6, 6], U=1, mu=0, beta=1), 12),
        (dagc.Model("honeycomb", size=[6, 6], U=1, mu=0, beta=1), 12),
        (example_model("emery"), 8),
    ],
)
def test_the_point_groups_have_their_known_orders(model, count):
    assert len(operations(model)) == count


@pytest.mark.parametrize("name", ["honeycomb", "emery"])
def test_equal_entries_have_one_answer_and_exact_terms_stay(name):
    model = dagc.Model("honeycomb", size=[3, 3], U=1.5, mu=0.3, beta=1)
    run = sampled(model if name == "honeycomb" else example_model(name).replace(size=[3, 3], beta=0.5))
    results = run.resum()
    for key in ARRAYS:
        terms, (raw, errors) = np.array(results[key].terms), run.series[key]
        assert np.allclose(terms[:2], raw[:2], atol=1e-8)
        assert (abs(terms - raw) < 6 * (abs(errors) + abs(np.array(results[key].term_errors))) + 1e-8).all()
        if key != "self_energy" or name == "honeycomb":
            assert not np.allclose(terms[3], raw[3], atol=0, rtol=1e-6)
    densities = np.array([*results["orbital_density"].terms, results["orbital_density"].value])
    assert np.array_equal(densities[:, -1], densities[:, -2], equal_nan=True)
    spins = np.array(results["spin_correlation"].terms)
    assert np.array_equal(spins[:, 1, 0, 0], spins[:, 2, 0, 0])


def test_what_symmetry_forbids_is_zero():
    """At the zone's centre, mirrors forbid a line between the copper orbital and an oxygen one."""
    run = sampled(example_model("emery").replace(size=[3, 3], beta=0.5), momenta=[[0, 0]])
    green = run.resum()["green"]
    assert (
        not green.value[..., 0, 1:].any()
        and not green.error[..., 0, 1:].any()
        and green.value[..., 0, 0].all()
    )


def test_entries_that_differ_are_not_averaged():
    bonds = [{"start": 0, "end": 0, "step": step, "t": t} for step, t in (([1, 0], 1.0), ([0, 1], 1.0001))]
    run = sampled(dagc.Model("custom", size=[3, 3], orbitals=1, bonds=bonds, U=1, mu=0, beta=1))
    spins = np.array(run.resum()["spin_correlation"].terms)[:, :, 0, 0]
    assert (spins[:, 1] != spins[:, 2]).all() and np.array_equal(spins[:, 1], spins[:, 3])


def test_a_density_cannot_lie_beyond_half_filling(tmp_path):
    path = tmp_path / "run.json"
    dagc.sample(
        dagc.Model("chain", size=[4], U=1, mu=0.4, beta=1), max_order=5, samples=1024, progress=False
    ).save(path)
    stored = json.loads(path.read_text())
    for excess, expected in ((0.02, None), (1e-4, 1.0)):
        stored["series"]["density"] = {"mean": [1 + excess] + [0] * 5, "error": [1e-4] + [0] * 5}
        path.write_text(json.dumps(stored))
        assert dagc.load_run(path).resum()["density"].value == expected


def propagator_of(sigma):
    """The series of 1 / (i + 0.3 - sigma)."""
    inverse = np.append(1j + 0.3, np.zeros(len(sigma) - 1)) - sigma
    return np.linalg.inv(sum(x * np.eye(len(sigma), k=-n) for n, x in enumerate(inverse)))[:, :1, None]


def test_dysons_equation_answers_where_the_propagators_own_bar_is_wide(rng):
    sigma = np.append([0.5, 0], (1.5 - 2j) * (-0.3) ** np.arange(4) / np.arange(1, 5))
    exact = 1 / (1j + 0.3 - 0.5 - (1.5 - 2j) * np.log(1.3) / 0.3)
    noise = np.full((6, 1, 1), 1e-5 + 1e-5j)
    direct = resum_series(Series(propagator_of(sigma), 10 * noise))
    direct = dataclasses.replace(direct, error=direct.error + 0.1)
    result = sharpened(direct, resum_series(Series(sigma[:, None, None], noise)))
    assert "Dyson" in result.notes[-1]
    assert abs(result.value.item() - exact) < 2 * abs(result.error.item()) < 0.02
    derived = self_energy_of(Series(propagator_of(sigma), noise))
    assert np.allclose(derived.mean.ravel(), sigma * (np.arange(6) > 0))
    wrong = dataclasses.replace(direct, value=np.full((1, 1), 0.5j), error=np.full((1, 1), 1e-6 + 1e-6j))
    assert sharpened(wrong, resum_series(Series(sigma[:, None, None], noise))).error.imag > 0.5


def test_a_propagator_and_its_entries_agree_and_stay_within_their_bound():
    run = sampled(dagc.Model("square", size=[3, 3], U=6, mu=1, beta=3), max_order=5)
    green = run.resum()["green"]
    assert np.nanmax(abs(green.value) * run.axes["green"]["frequency"][:, None, None]) <= 1
    entry = run._source.resum("green[0,4,1,0,0].imag")
    assert (entry.value, entry.error) == (green.value[0, 4, 1, 0, 0].imag, green.error[0, 4, 1, 0, 0].imag)
