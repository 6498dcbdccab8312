"""The sums of linked clusters, against answers that are known exactly."""

import numpy as np
import pytest

import dagc
from tests.expansions.test_linked_cluster import clusters

# The chain by the thermodynamic Bethe ansatz: U, beta, mu, density, energy and double occupancy.
BETHE = [
    (4, 2, 1.17, 0.900126, -0.5459759, 0.067243),
    (4, 2, -0.72, 0.4995367, -0.6338312, 0.0136741),
    (8, 2, 1.55, 0.8995826, -0.3479935, 0.0194828),
]
KEYS = ("density", "energy", "double_occupancy")


@pytest.mark.parametrize("point", BETHE)
def test_the_chain_has_the_values_of_the_bethe_ansatz(point):
    U, beta, mu, *values = point
    model = dagc.Model("chain", size="auto", U=U, beta=beta, mu=mu)
    run = clusters(model, 7)
    for order in (5, 6, 7):
        results = run.resum(order)
        for key, value in zip(KEYS, values):
            assert abs(results[key].value - value) < 3 * results[key].error < 10.0 ** (4.5 - order), key
    assert results["energy"].expansion == "linked_cluster"
    at_density = clusters(model.replace(density=values[0]), 7).resum()
    for key, value in zip(("mu", *KEYS[1:]), (mu, *values[1:])):
        assert abs(at_density[key].value - value) < 3 * at_density[key].error < 0.02, key


def test_a_false_plateau_of_a_cold_chain_has_a_wide_bar():
    density = clusters(dagc.Model("chain", size="auto", U=4, beta=8, mu=0.6), 7).resum()["density"]
    assert density.value is None or abs(density.value - 0.7989336) < 3 * density.error


def test_free_fermions_are_right_or_have_no_answer():
    k = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    bands = -2 * np.add.outer(np.cos(k), np.cos(k))
    misses = []
    for beta in (0.3, 0.7, 1.3, 2.5, 6, 25, 80):
        for mu in (-3.6, -2.9, -1.7, -0.4):
            filled = (1 - np.tanh(beta * (bands - mu) / 2)) / 2
            with pytest.warns(dagc.DagcWarning) if beta > 10 else np.errstate():
                run = clusters(dagc.Model("square", size="auto", U=0, mu=mu, beta=beta), 6)
            for results in map(run.resum, (3, 4, 5, 6)):
                for key, value in {
                    "density": 2 * filled.mean(),
                    "energy": 2 * (bands * filled).mean(),
                }.items():
                    if results[key].value is not None:
                        misses.append(abs(results[key].value - value) / results[key].error)
    assert len(misses) > 50 and max(misses) < 3


@pytest.mark.parametrize("filling", [{"mu": 1.8}, {"mu": 0.0}, {"density": 0.85}])
def test_a_cold_doped_plane_has_no_answer(filling):
    results = clusters(dagc.Model("square", size="auto", U=8, beta=4, **filling), 6).resum()
    assert all(result.value is None and "not converged" in result.reason for result in results.values())


def test_a_cold_mott_insulator_answers_if_no_band_can_reach_mu():
    model = dagc.Model("chain", size="auto", U=400, mu=200, beta=50)
    # A Heisenberg chain with J = 4 / U, to second order in beta J = 0.5
    assert abs(clusters(model, 6).resum()["entropy"].value - (np.log(2) - 3 / 32 * 0.5**2)) < 5e-3
    with pytest.warns(dagc.DagcWarning, match="may miss carriers"):
        assert clusters(model.replace(mu=1.9), 6).resum()["density"].value is None


def test_a_correlation_that_the_clusters_hardly_span_has_no_answer():
    keys = {"U": 0, "mu": 0, "beta": 0.8, "distances": [[0], [1], [2], [4], [9]]}
    result = clusters(dagc.Model("chain", size="auto", **keys), 6).resum()["spin_correlation"]
    k = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    lines = np.fft.fft(1 / (1 + np.exp(-2 * 0.8 * np.cos(k)))).real[:3] / len(k)
    exact = (np.eye(3)[0] * lines - lines**2) / 2
    assert (np.abs(result.value[:3, 0, 0] - exact) < 3 * result.error[:3, 0, 0]).all()
    assert np.isnan(result.value[3:]).all() and "for 2 of its 5 entries" in result.reason


def test_each_flavor_can_have_its_density():
    model = dagc.Model("chain", size="auto", flavors=3, U=6, density=[0.5, 0.2, 0], beta=0.7)
    results = clusters(model, 5).resum()
    at_mu = clusters(model.replace(mu=[results["mu_0"].value, results["mu_1"].value, -100]), 5).resum()
    assert abs(at_mu["density_0"].value - 0.5) + abs(at_mu["density_1"].value - 0.2) < 1e-8
    assert abs(at_mu["energy"].value - results["energy"].value) < 1e-8 and results["mu_2"].value is None
