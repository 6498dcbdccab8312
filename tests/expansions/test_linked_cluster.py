"""The terms of the linked-cluster expansion, against exact ones and against its definition."""

import json

import networkx as nx
import numpy as np
import pytest

import dagc
from dagc.expansions.linked_cluster import library, limits, spectra
from dagc.expansions.linked_cluster.clusters import Census
from dagc.expansions.linked_cluster.family import Family
from dagc.expansions.linked_cluster.network import Network
from tests.common import ROOT
from tests.subclusters import Subclusters

CASES = json.loads((ROOT / "tests/data/linked_cluster.json").read_text())


def clusters(model, order, **settings):
    return dagc.sample(model, expansion="linked_cluster", max_order=order, progress=False, **settings)


def bond(start, end, *step, t=1.0, **more):
    return {"start": start, "end": end, "step": list(step), "t": t, **more}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_every_key_has_the_exact_terms(case):
    keys = {key: value for section in case["model"].values() for key, value in section.items()}
    run = clusters(dagc.Model(**keys), case["max_order"])
    for key, terms in case["series"].items():
        assert np.abs(run.series[key].mean - terms).max() < 1e-9, key
        assert not run.series[key].error.any() and np.array_equal(run.cluster_series[key], run.series[key])


ZIGZAG = [bond(0, 0, 1), bond(0, 0, 2, t=-0.4)]
SAWTOOTH = [bond(0, 0, 1), bond(0, 1, 0, t=0.7), bond(1, 0, 1, t=0.7, phase=0.6)]
KANAMORI = [{"start": 0, "end": 1, "step": [0], "V": 1.8, "J": 0.6, "pair": 0.6}]
MODELS = {
    "a field": ({"bonds": ZIGZAG, "mu": [1.4, 0.5]}, 4),
    "three unequal flavors": ({"bonds": ZIGZAG, "flavors": 3, "mu": [1.4, 0.5, 2.0]}, 3),
    "particle-hole images": ({"bonds": [bond(0, 1, 0), bond(1, 0, 1, t=0.5, phase=1.0)], "orbitals": 2}, 4),
    "a flux": ({"bonds": SAWTOOTH, "orbitals": 2, "energies": [3.0, 2.2], "U": [3.0, 0.0]}, 4),
    "two masses": ({"bonds": [bond(0, 0, 1, flavors=[0, 0]), bond(0, 0, 1, t=0.3, flavors=[1, 1])]}, 4),
    "spin-orbit coupling": (
        {
            "bonds": [
                bond(0, 0, 1),
                bond(0, 0, 1, t=0.4, phase=0.3, flavors=[0, 1]),
                bond(0, 0, 0, flavors=[0, 1]),
            ],
            "mu": [1.5, 0.6],
        },
        4,
    ),
    "Kanamori": (
        {"bonds": [bond(0, 0, 1), bond(1, 1, 1, t=0.5)], "orbitals": 2, "interactions": KANAMORI},
        4,
    ),
    "Kanamori for three flavors": (
        {"bonds": [bond(0, 0, 1)], "orbitals": 2, "interactions": KANAMORI, "flavors": 3},
        3,
    ),
    "a plane": (
        {"bonds": [bond(0, 0, 1, 0), bond(0, 0, 0, 1, t=0.6)], "distances": [[0, 0], [1, -1], [0, 1]]},
        3,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_terms_are_those_of_the_definition(name):
    keys, order = MODELS[name]
    keys = {"U": 3.0, "mu": 1.1, "beta": 0.9, "distances": [[0], [1], [-2]]} | keys
    exact = Subclusters(**keys).terms(order)
    model = dagc.Model("custom", size="auto", **keys)
    # Each array that is left out lets another symmetry in.
    for observables in (None, ["spin_correlation"], ["compressibility"]):
        run = clusters(model.replace(observables=observables), order)
        assert observables or run.series.keys() == {*exact, "entropy"}
        for key in exact.keys() & run.series.keys():
            assert np.abs(run.series[key].mean[1:] - exact[key]).max() < 1e-10, key


@pytest.mark.parametrize(
    ("keys", "classes", "placings"),
    [
        ({"kind": "square"}, [1, 1, 1, 3, 4, 10, 19], [1, 2, 6, 19, 63, 216, 760]),  # OEIS A001168
        ({"kind": "square", "t_prime": 0.3}, [1, 2, 4, 15, 45], [1, 4, 20, 110, 638]),  # A006770
        ({"kind": "cubic"}, [1, 1, 1, 3, 4], [1, 3, 15, 86, 534]),  # A001931
    ],
)
def test_the_clusters_are_all_there_and_all_differ(keys, classes, placings):
    census = Census(Network(dagc.Model(**keys, size="auto", U=1, mu=0, beta=1)._problem), (), False)
    families = [census.clusters(size + 1, lambda: None) for size in range(len(classes))]
    assert list(map(len, families)) == classes
    assert [sum(cluster.placings.total() for cluster in family) for family in families] == placings
    graphs = [nx.from_numpy_array(np.array(cluster.graph)) for cluster in families[-1]]
    for k, graph in enumerate(graphs):
        assert not any(nx.is_isomorphic(graph, other, edge_match=dict.__eq__) for other in graphs[:k])


@pytest.mark.parametrize(
    ("keys", "is_bipartite"),
    [({"kind": kind}, kind != "triangular") for kind in ("chain", "cubic", "honeycomb", "lieb", "triangular")]
    + [({"kind": "square", "t_prime": 0.1}, False), ({"kind": "kagome"}, False)],
)
def test_a_network_knows_its_sublattices(keys, is_bipartite):
    assert Network(dagc.Model(**keys, size="auto", U=1, mu=0, beta=1)._problem).is_bipartite == is_bipartite


@pytest.mark.parametrize("keys", [{}, {"flavors": 3}, {"mu": [0.5, 2]}, {"t_prime": 0.3}])
def test_reflections_change_no_term(keys, monkeypatch):
    measured = {"distances": [[1, 0], [1, 1]], "observables": ["spin_correlation"]}
    model = dagc.Model("square", **{"size": "auto", "U": 5, "mu": 1.5, "beta": 1} | measured | keys)
    whole = clusters(model, 4 if keys else 6)
    monkeypatch.setattr(spectra, "LEAST_REFLECTED", 2)
    monkeypatch.setattr(library, "_last", [])
    for key, terms in clusters(model, 4 if keys else 6).series.items():
        assert np.abs(terms.mean - whole.series[key].mean).max() < 1e-10, key


def test_blocks_that_are_left_out_change_no_term(monkeypatch):
    model = dagc.Model("square", size="auto", flavors=4, U=30, mu=4, beta=1)
    whole = clusters(model, 4)
    monkeypatch.setattr("dagc.expansions.linked_cluster.expansion._DONE_WHOLE", 0)
    monkeypatch.setattr(library, "_last", [])
    pruned = clusters(model, 4)
    family = library._last[0].family(4)
    assert len(family.spectra) < 0.7 * np.count_nonzero(family.levels)
    assert all(np.abs(x.mean - whole.series[key].mean).max() < 1e-10 for key, x in pruned.series.items())


def test_a_scan_over_mu_and_the_temperature_diagonalises_once(monkeypatch):
    monkeypatch.setattr(library, "_last", [])
    model = dagc.Model("square", size="auto", U=7, mu=1, beta=1)
    last = clusters(model.replace(mu=3, beta=0.5), 5)
    monkeypatch.setattr(Family, "diagonalise", None)
    ranges = {"beta": [1, 0.5], "mu": [0, 2, 3]}
    runs = dagc.scan(model, ranges, expansion="linked_cluster", max_order=5, progress=False)
    assert runs[-1].resum() == last.resum() != runs[2].resum()


def test_separate_molecules_are_summed_exactly_however_cold():
    model = dagc.Model("custom", size=[4], orbitals=2, bonds=[bond(0, 1, 0)], U=4, mu=2, beta=200)
    energy = clusters(model, 4).resum()["energy"]
    assert abs(energy.value - (1 - np.sqrt(2))) < 1e-9 and energy.error < 1e-8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beta": None, "temperature": 0}, "needs a temperature above zero"),
        ({"momenta": [[0, 0]]}, "it has no spin_susceptibility"),
        ({"flavors": 6}, "order 6 needs .* run.max_order can be at most 5"),
    ],
)
def test_what_clusters_cannot_do_is_refused(keys, message, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 16 << 30)
    with pytest.raises(dagc.DagcError, match=message):
        clusters(dagc.Model("square", **{"size": [4, 4], "U": 4, "mu": 2, "beta": 1} | keys), 7)


def test_the_size_and_the_shift_have_no_effect():
    model = dagc.Model("square", size="auto", U=8, density=1, beta=1)
    with pytest.warns(dagc.DagcWarning, match=r"\[shift\] is ignored"):
        small = clusters(model.replace(size=[2, 2], order="neel"), 4)
    assert small.resum() == {
        key: dagc.Resummation(**vars(x) | {"notes": small.warnings})
        for key, x in clusters(model, 4).resum().items()
    }
    assert "infinite lattice" in repr(small)
