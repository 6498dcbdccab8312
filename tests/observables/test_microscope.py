"""Occupations and structure factors, which a quantum gas microscope measures."""

import numpy as np
import pytest

import dagc
from tests.general import Cluster

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
KEYS = ["occupation", "spin_structure_factor", "charge_structure_factor"]
RING = [{"start": 0, "end": 0, "step": [1], "t": 0.7, "phase": 0.3}]


def projectors(cluster, flavors):
    """Onto each number of particles on the first site."""
    number = sum(cluster.hop(0, f, 0, f, cluster.cells[0]) for f in range(flavors)).diagonal().real
    return [np.diag(number.round() == k) * cluster.sites for k in range(flavors + 1)]


@pytest.mark.parametrize("interactions", [[], [{"start": 0, "end": 0, "step": [1], "V": 0.3}]])
def test_the_series_in_xi_are_exact(interactions, tmp_path):
    keys = {"size": [3], "bonds": RING, "U": 1.2, "interactions": interactions, "mu": 0.4, "beta": 1.3}
    measure = {"observables": [*KEYS, "spin_susceptibility"], "momenta": "all"}
    run = dagc.sample(
        dagc.Model("custom", orbitals=1, **keys, **measure), max_order=4, samples=16384, progress=False
    )
    cluster = Cluster(**keys)
    up, down = (np.array([cluster.hop(0, f, 0, f, r).toarray() for r in cluster.cells]) for f in range(2))
    waves = [np.tensordot(np.exp(2j * np.pi * np.arange(3) / 3), x, 1) for x in ((up - down) / 2, up + down)]
    operators = [*projectors(cluster, 2), *(x.conj().T @ x for x in waves)]
    right = cluster.series(0.4, 1.3, cluster.shift(run._record["system"]), operators, 4)[1:]
    mean, error = run.series["occupation"]
    assert (np.abs(mean - right[:3, :4].T) < 4.5 * error + 1e-7).all() and error.max() < 1e-3
    for key, terms in zip(KEYS[1:], right[3:]):
        mean, error = (x[:, 1, 0, 0].real for x in run.series[key])
        assert (np.abs(mean - terms) < 4.5 * error + 1e-7).all() and error.max() < 2e-3, key


@pytest.mark.parametrize(("flavors", "keys"), [(2, KEYS[:2]), (2, KEYS), (3, KEYS[:1])])
def test_clusters_of_a_molecule_are_exact(flavors, keys):
    """Two flavours have a pseudospin, unless charges are measured; others have particle-hole symmetry."""
    bonds = [{"start": a, "end": a + 1, "step": [0], "t": 1.0} for a in range(2)]
    given = {"size": [1], "orbitals": 3, "bonds": bonds, "U": 3.0, "flavors": flavors}
    model = dagc.Model("custom", **given, mu=2.1, beta=0.8, observables=keys, momenta=[[0]])
    results = dagc.sample(model, expansion="linked_cluster", max_order=5, progress=False).resum()
    cluster = Cluster(**given)
    numbers = cluster.counts.sum(axis=0).diagonal(axis1=1, axis2=2).real.round()
    holding = [np.diag((numbers == k).sum(axis=0)) for k in range(flavors + 1)]
    spins = (cluster.counts[0] - cluster.counts[1]) / 2
    *occupation, product = cluster.exact(2.1, 0.8, [*holding, 3 * spins[0] @ spins[2]])
    np.testing.assert_allclose(results["occupation"].value, occupation, atol=1e-10)
    assert flavors > 2 or results["spin_structure_factor"].value[0, 0, 2] == pytest.approx(product)


def test_a_structure_factor_of_clusters_is_the_transform_of_their_correlations():
    distances = [[r] for r in range(-5, 6)]
    wanted = ["spin_correlation", "charge_correlation", *KEYS[1:]]
    bonds = [{"start": 0, "end": 1, "step": [r], "t": t} for r, t in ((0, 1.0), (1, 0.6))]
    model = dagc.Model(
        "custom",
        size=[12],
        orbitals=2,
        bonds=bonds,
        U=4,
        mu=1,
        beta=1,
        observables=wanted,
        distances=distances,
        momenta=[[0.25]],
    )
    series = dagc.sample(model, expansion="linked_cluster", max_order=5, progress=False).series
    for correlation, factor in zip(wanted, wanted[2:]):
        transform = np.einsum(
            "r,nrab->nab", np.exp(-0.5j * np.pi * np.ravel(distances)), series[correlation].mean
        )
        np.testing.assert_allclose(series[factor].mean[:, 0], transform, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("flavors", [2, 3])
def test_both_expansions_together(flavors, tmp_path):
    model = dagc.Model(
        "chain", size=[24], flavors=flavors, U=2, mu=0.5, beta=0.6, observables=KEYS, momenta=[[0.5]]
    )
    run = dagc.sample(model, expansion="auto", max_order=5, samples=4096, progress=False)
    results = run.resum()
    assert all(np.isfinite(results[key].value).all() for key in KEYS)
    chances = results["occupation"].value
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    assert chances @ range(flavors + 1) == pytest.approx(results["density"].value, abs=2e-3)
    assert run.series["occupation"].mean[0].sum() == pytest.approx(1)
    assert run.to_xarray()["occupation"].dims == ("particles",)


def test_the_series_alone_has_no_occupation_of_three_flavours():
    model = dagc.Model("chain", size=[4], flavors=3, U=1, mu=0, beta=1, observables=["occupation"])
    with pytest.raises(dagc.DagcError, match="only for two flavors"):
        dagc.sample(model, progress=False)


def test_a_correlation_at_distances_that_the_smallest_clusters_do_not_span():
    model = dagc.Model("chain", size="auto", U=8, mu=4, beta=1)
    alone, among = (
        dagc.sample(
            model.replace(distances=x, observables=["spin_correlation"]),
            expansion="linked_cluster",
            max_order=4,
            progress=False,
        )
        .cluster_series["spin_correlation"]
        .mean[:, -1]
        for x in ([[1]], [[0], [1]])
    )
    assert alone == pytest.approx(among) and alone[2] < -1e-3
