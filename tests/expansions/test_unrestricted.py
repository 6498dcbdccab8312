"""The series about an unrestricted start, and what a run does about a start that is not the best."""

import json

import numpy as np
import pytest

import dagc
from dagc.series import tail
from tests.common import run
from tests.expansions.test_linked_cluster import bond
from tests.general import Cluster
from tests.reference.test_stability import PLAIN, cold, turning

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
BY_SITE = ["site_density", "site_spin"]


def sample(model, **settings):
    return dagc.sample(model, progress=False, **{"max_order": 6, "samples": 16384} | settings)


def potential(cluster, system):
    """The W of a chain with one orbital, from the terms that its run records."""
    length = len(system["sites"])

    def leg(cell, x, y, z, mode, is_creator):
        operator = cluster.c(0, mode % 2, (cell,), x)
        return operator.T if is_creator else operator

    whole = cluster.total(
        complex(row[10] + row[12], row[11] + row[13]) * leg(cell, *row[:5]) @ leg(cell, *row[5:10])
        for row in system["start"]
        for cell in range(row[8] // 2, cluster.sites, length)
    )
    return whole - whole[0, 0] * np.eye(len(whole))  # it is normal ordered, and so vanishes in the vacuum


@pytest.mark.parametrize(
    ("keys", "layout"),
    [
        ({"size": [4], "bonds": [bond(0, 0, 1)], "U": 4.0, "mu": 2.0, "cell": [4]}, "collinear"),
        ({"size": [3], "bonds": [bond(0, 0, 1)], "U": 8.0, "mu": 4.0}, "turned"),
        ({"size": [4], "bonds": turning(0.4, 1), "U": 5.0, "mu": [2.7, 2.3]}, "turned"),
        ({"size": [4], "bonds": [bond(0, 0, 1, phase=np.pi / 2)], "U": -4.0, "mu": -2.3}, "paired"),
    ],
)
def test_the_terms_are_those_of_exact_diagonalisation(keys, layout):
    model = dagc.Model("custom", **keys, beta=4, order="unrestricted", observables=BY_SITE)
    result, cluster = sample(model, max_order=4), Cluster(**keys)
    system = result._record["system"]
    assert system["layout"] == layout and system["gap"] > 0.3 and "order_parameter" not in result.series
    paulis = np.array([np.eye(2) * 2, [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
    operators = [
        cluster.total(
            cluster.sites * pauli[f, g] * cluster.hop(0, f, 0, g, (cell,)) for f, g in np.ndindex(2, 2)
        )
        for cell, _ in system["sites"]
        for pauli in paulis
    ]
    log_z, *local = cluster.series(keys["mu"], 4, potential(cluster, system), operators, 4)
    local = np.reshape(local, (-1, 4, 5)).transpose(2, 0, 1)
    for key, exact in (("log_z", log_z), ("site_density", local[..., 0]), ("site_spin", local[..., 1:])):
        mean, error = result.series[key]
        assert (np.abs(mean - exact) < 4.5 * error + 1e-7).all() and error[2].max() < 0.02, key
    assert abs(system["mean_field"]["free_energy"] + log_z[:2].sum() / 4) < 1e-9


def test_turned_spins_keep_the_shape_of_the_propagator():
    keys = {"size": [8], "U": 4, "mu": 2, "beta": 8, "momenta": [[0.25]], "frequencies": 2}
    keys["observables"] = ["green", "self_energy"]
    along_z = sample(dagc.Model("chain", **keys, order="neel"), max_order=3)
    canted = sample(dagc.Model("chain", **keys | {"mu": [2.01, 1.99]}, order="unrestricted"), max_order=3)
    assert canted._record["system"]["layout"] == "turned"
    (one, error), (other, other_error) = (x.series["green"] for x in (along_z, canted))
    assert (np.abs(one - other.mean(axis=1, keepdims=True)) < 4 * np.abs(error + other_error) + 1e-3).all()
    inverse = 1j * np.pi / 8 * np.array([1, 3]) + np.array([[2.01], [1.99]]) - 1 / other[0, :, 0, :, 0, 0]
    assert np.allclose(canted.series["self_energy"].mean[0, :, 0, :, 0, 0], inverse)


def test_a_run_keeps_its_start_and_merges_with_another_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = cold(size=[8, 8], U=4, mu=[2.4, 1.6], observables=BY_SITE)
    first = sample(model, max_order=5, samples=1024, output="first.json")
    sample(model, max_order=5, samples=1024, output="second.json", seed=2)
    monkeypatch.setattr("dagc.reference.order_choice.Survey", None)
    longer = sample(model, max_order=5, samples=2048, output="first.json", resume=True)
    assert longer._record["system"] == first._record["system"] and first._record["system"]["sites"][1] == [
        0,
        1,
        0,
    ]
    merged = dagc.resum_files("first.json", "second.json")
    assert merged["order_parameter"].value is None and "site_spin" in merged["order_parameter"].reason
    assert merged["site_spin"].value.shape == (2, 3) and json.loads(run("resum", "first.json", "--json").out)
    assert run("plot", "first.json", "--key=site_spin", "-o", "spins.png").code == 0
    for name in ("csv", "hdf5"):
        assert run("export", "first.json", f"--format={name}", "-o", f"out.{name}").code == 0
    assert longer.to_xarray()["site_spin"].dims == ("site", "direction")


DIMERS = [bond(0, 1, 0, 0), bond(0, 1, 1, 0, t=0.01), bond(0, 1, 0, 1, t=0.01)]
FLUX = [bond(0, 0, 1, 0, phase=2 * np.pi / 12), PLAIN[1]]
# Each has the right value of a key, with its error: from the same model in a form that a named order suits,
# from Lieb and Wu, or from the dimer.
WRONG_STARTS = {
    "canted": (cold(size=[16, 16], U=4, mu=[2.4, 1.6], order="neel"), "density_0", 0.649, 0.002),
    "attractive twin": (cold(size=[16, 16], U=-4, mu=-2.4, order="charge"), "density", 0.702, 0.003),
    "columns": (cold(size=[12, 12], t_prime=-1, U=12, density=1, order="neel"), "energy", -0.513, 0.005),
    "flux": (
        cold("custom", size=[12, 12], U=-4, density=0.8, bonds=FLUX, order="pairing"),
        "energy",
        -2.4397,
        0.0021,
    ),
    "turning": (
        cold("custom", size=[64], U=4, mu=2, bonds=turning(2 * np.pi * 5 / 64, 1), order="neel"),
        "double_occupancy",
        0.1002,
        0,
    ),
    "dimers": (
        cold("custom", size=[12, 12], orbitals=2, U=3, mu=1.5, bonds=DIMERS, order="neel"),
        "double_occupancy",
        0.1,
        0,
    ),
}


@pytest.mark.study_cases("flux", "columns", "twin", "dimers")
@pytest.mark.parametrize("name", WRONG_STARTS)
@pytest.mark.slow
def test_a_wrong_start_has_no_answer_and_auto_finds_the_right_one(name):
    model, key, right, error = WRONG_STARTS[name]
    asked = sample(model, samples=512).resum()[key]
    assert asked.value is None and "set shift.order" in asked.reason
    # Every second term of the dimers is 0, so they need more orders.
    result = sample(model.replace(order="auto"), max_order=8 if name == "dimers" else 6).resum()[key]
    assert abs(result.value - right) < 3 * np.hypot(result.error, error) < 0.5 * abs(right)


def test_a_slightly_unstable_start_keeps_only_its_energies():
    results = sample(cold(size=[8, 8], U=4, mu=[2.02, 1.98], order="neel"), samples=2048).resum()
    assert abs(results["energy"].value + 0.86) < 0.02 and "turned spins" in results["density_0"].reason


def test_a_start_that_is_given_as_a_shift_has_the_same_tail():
    named = sample(cold(size=[12, 12], U=4, mu=2, order="neel"))
    gap = named._record["system"]["gap"]
    given = sample(cold(size=[12, 12], U=4, mu=2, order="none", delta=[-gap, gap]))
    one, other = (x.resum()["energy"] for x in (named, given))
    assert not given.warnings and "the tail of the spin waves" in other.notes[-1]
    assert abs(one.value - other.value) < one.error and 0.5 < one.error / other.error < 2


def test_no_free_energy_lies_above_that_of_a_mean_field(tmp_path):
    path = tmp_path / "run.json"
    honest = sample(dagc.Model("square", size=[4, 4], U=1, mu=0.2, beta=2), output=path).resum()["log_z"]
    record = json.loads(path.read_text())
    assert -2 * record["bounds"]["grand_potential"] < honest.value
    for bars in (1, 5):
        record["bounds"]["grand_potential"] = -(honest.value + bars * honest.error) / 2 - 1e-9 * (bars > 3)
        path.write_text(json.dumps(record))
        results = dagc.resum_files(path)
        if bars == 1:
            assert results["log_z"].value == pytest.approx(honest.value + honest.error, abs=1e-12)
    assert all(result.value is None and "wrong state" in result.reason for result in results.values())


def test_a_cold_paramagnet_is_bounded_by_the_ordered_mean_field():
    model = dagc.Model("square", size=[4, 4], U=8, mu=4, beta=6)
    plain, ordered = (sample(x, max_order=1)._record for x in (model, model.replace(order="neel")))
    assert not plain["system"]["mean_field"]["stable"] and ordered["system"]["mean_field"]["stable"]
    assert plain["bounds"]["grand_potential"] == pytest.approx(ordered["system"]["mean_field"]["free_energy"])


def test_a_tail_is_found_under_terms_that_alternate():
    shape = tail.ORDERS**-2.5
    orders = np.arange(1.0, 10)
    terms = np.append(1, orders**-2.5 + 0.3 * (-0.95) ** orders / orders)[None]
    sums = tail.tail_sums(terms, 1e-6 + 0 * terms, [shape], shape, 0, tail.Fluctuations(0.1))
    assert abs(sums.value[0] - (1 + 1.3414873 - 0.3 * np.log(1.95))) < 2 * sums.error[0] < 0.02
