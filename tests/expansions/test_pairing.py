"""The expansion about a paired state, against full diagonalisation and symmetry."""

import json

import numpy as np
import pytest

import dagc
from dagc.reference.order_choice import definite
from tests.common import sampled
from tests.expansions.test_general import CHAIN, misses, sample
from tests.general import CASES, Cluster
from tests.observables.test_measure import agree

PAIRED = [name for name, case in CASES.items() if case["group"] == "paired"]
FLUX = [CHAIN[0] | {"phase": 0.4}, CHAIN[0] | {"t": 0.3, "flavors": [1, 1]}]
pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")


def pair_operators(cluster):
    """``P`` on each site."""
    return [(cluster.c(0, 1, cell) @ cluster.c(0, 0, cell)).toarray() for cell in cluster.cells]


@pytest.mark.parametrize("name", PAIRED)
def test_every_key_has_its_exact_series(name):
    agree(sampled(CASES[name]["model"], max_order=6, samples=16_000), CASES[name])


def test_at_half_filling_three_orders_have_the_same_series():
    keys, u, beta = {"size": [4, 4], "beta": 3.0, "gap": 0.9}, 3.0, 3.0
    neel = sample(keys | {"U": u, "mu": u / 2, "order": "neel"}, "square", max_order=6)
    for order in ("pairing", "charge"):
        run = sample(keys | {"U": -u, "mu": -u / 2, "order": order}, "square", max_order=6)
        (terms, errors), (right, doubts) = run.series["log_z"], neel.series["log_z"]
        constant = beta * u / 2 * np.eye(7)[1]  # from turning flavour 1 into holes
        assert (np.abs(terms + constant - right) < 4 * np.hypot(errors, doubts) + 1e-10).all()
        assert misses(run, neel, ["order_parameter"]).max() < 4 and errors[4] < 0.1 * abs(terms[4])


@pytest.mark.parametrize(
    "changes",
    [{}, {"U": 0.0, "interactions": [], "alpha": 0.2}, {"U": 0.0}],
    ids=["Hartree-Fock", "free", "no U"],
)
def test_a_flux_unequal_masses_and_v_have_their_exact_series(changes, tmp_path):
    keys = {
        "size": [3],
        "bonds": FLUX,
        "U": -2.0,
        "mu": [-1.0, -1.3],
        "beta": 1.5,
        "order": "pairing",
        "gap": 0.5,
    }
    keys |= {
        "interactions": [{"start": 0, "end": 0, "step": [1], "V": -0.3, "J": 0.1, "pair": -0.2}]
    } | changes
    wanted = ["pair_correlation", "compressibility"]
    run = sample(keys | {"observables": wanted, "distances": [[1]]}, output=tmp_path / "run.json")
    cluster, system = Cluster(**keys), json.loads((tmp_path / "run.json").read_text())["system"]
    pairs = pair_operators(cluster)
    field, product = sum(pairs) + sum(pairs).T, 3 * pairs[1] @ pairs[0].T
    operators = [
        field / 2,
        cluster.chemical(1.0),
        (product + product.T) / 2,
        (product - product.T) / 2j,
        -1j * (sum(pairs) - sum(pairs).T) / 2,
    ]

    def terms(more_mu=0.0):
        return cluster.series(
            np.add(keys["mu"], more_mu), 1.5, cluster.shift(system) - 0.5 * field, operators, 4
        )

    log_z, order, density, real, imag, phase = terms()
    right = {"log_z": log_z, "order_parameter": order, "density": density}
    right["compressibility"] = (terms(1e-4)[2] - terms(-1e-4)[2]) / 2e-4
    right["pair_correlation"] = real + 1j * imag - (np.convolve(order, order) + np.convolve(phase, phase))[:5]
    for key, exact in right.items():
        mean, error = (x.ravel() for x in run.series[key])
        assert (np.abs(mean - exact) < 4.5 * np.abs(error) + 1e-6).all() and abs(error[2]) < 0.02, key
    assert np.abs(imag).max() > 1e-3 and system["pattern"] is None


def test_the_ground_state_has_the_terms_of_perturbation_theory():
    keys = {"size": [4], "bonds": CHAIN, "U": -2.0, "mu": -1.3, "alpha": -0.8, "order": "pairing", "gap": 1.0}
    run, cluster = sample(keys | {"temperature": 0}), Cluster(**keys)
    field = sum(one + one.T for one in pair_operators(cluster))
    shift = cluster.shift({"alpha": [-0.8, -0.8]}) - field
    lowest, order, density = cluster.ground_series(-1.3, shift, [field / 2, cluster.chemical(1.0)], 4)
    for key, terms in {"dlog_z_dbeta": -lowest, "order_parameter": order, "density": density}.items():
        assert (np.abs(run.series[key].mean - terms) < 4.5 * run.series[key].error + 1e-8).all(), key
        assert (run.series[key].error[2:4] < 0.1 * np.abs(terms[2:4])).all(), key


@pytest.mark.study
def test_the_ground_state_at_a_fixed_density_has_the_published_energy(tmp_path):
    """Auxiliary-field Monte Carlo, from varbench/varbench (Apache-2.0)."""
    keys = {"size": [8, 8], "U": -4.0, "density": 50 / 64, "temperature": 0, "order": "auto"}
    sample(keys, "square", max_order=7, samples=60_000, output=tmp_path / "run.json")
    results = sample(
        keys, "square", max_order=7, samples=90_000, output=tmp_path / "run.json", resume=True
    ).resum()
    assert abs(results["energy"].value + 153.363 / 64) < 2 * results["energy"].error < 0.012
    assert "phase mode" in results["energy"].notes[-1] and abs(results["mu"].value + 2.27) < 0.1


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({"mu": -2.45}, "pairing"),
        ({"mu": -2.0}, "charge"),
        ({"mu": -2.05}, "pairing"),
        ({"mu": -2.45, "beta": 0.7}, "none"),
        ({"mu": [-1.0, -3.9]}, "none"),
        ({"mu": -2.45, "flavors": 3, "U": -1.0, "beta": 1.0}, "none"),
        ({"mu": 4.5, "U": 1.0, "V": 1.0}, "charge"),
        ({"mu": 2.9, "U": 5.0, "V": 0.1}, "neel"),
    ],
    ids=str,
)
def test_auto_considers_it(keys, order):
    model = dagc.Model("square", **{"size": [8, 8], "U": -4.0, "beta": 8.0, "order": "auto"} | keys)
    assert definite(model._problem).shift.order == order


def test_a_field_near_the_transition_is_warned_of():
    def warnings(field):
        keys = {"size": [6, 6], "U": -4.0, "mu": [-2.4 + field, -2.4 - field], "beta": 10, "order": "pairing"}
        return " ".join(sample(keys, "square", max_order=2, samples=256).warnings)

    assert "first order" in warnings(0.7) and "first order" not in warnings(0.2)


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        ({"flavors": 3}, {}, "needs two flavors"),
        ({"pattern": {"steps": [1]}}, {}, "remove shift.pattern"),
        ({"bonds": [CHAIN[0] | {"flavors": [0, 1]}]}, {}, "bond 1 of lattice.bonds changes it"),
        ({}, {"algo": "su2"}, 'cannot express shift.order = "pairing"'),
        ({}, {"algo": "cos2"}, 'cannot express shift.order = "pairing"'),
        ({"beta": None, "temperature": 0, "gap": 0.5, "mu": [1.0, -1.0]}, {}, "need a gap at mu"),
    ],
)
def test_what_cannot_be_paired_is_refused(keys, settings, message):
    with pytest.raises(dagc.DagcError, match=message):
        sample(
            {"size": [4], "bonds": CHAIN, "U": -2.0, "mu": -1.0, "beta": 1.0, "order": "pairing"} | keys,
            **settings,
        )


def test_pairs_are_measured_only_on_request():
    model = dagc.Model("chain", size=[4], U=-2.0, mu=-1.0, beta=1.0, distances=[[0]], momenta="all")
    assert not any("pair" in key for key in model._problem.measure.keys)
