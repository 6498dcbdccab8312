"""The reference system of general vertices, against full diagonalisation."""

import numpy as np
import pytest
from scipy import linalg

import dagc
from dagc.observables.vector import Observables
from dagc.records.nested import as_array
from dagc.reference.filling import Filling
from dagc.reference.low_orders import free_gas
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system
from tests.common import alpha_of, model
from tests.general import CASES, Cluster

TWISTED = {
    "size": [2],
    "orbitals": 2,
    "energies": [0.1, -0.2],
    "bonds": [
        {"start": 0, "end": 0, "step": [1], "t": 0.5},
        {"start": 0, "end": 1, "step": [0], "t": 0.4, "phase": 0.3},
        {"start": 0, "end": 1, "step": [1], "t": 0.3, "phase": 0.7, "flavors": [0, 1]},
    ],
    "U": [1.5, 1.0],
    "interactions": [
        {"start": 0, "end": 1, "step": [0], "V": 0.6, "J": 0.2, "pair": 0.3},
        {"start": 1, "end": 1, "step": [1], "V": 0.2, "J": -0.1},
    ],
    "mu": [0.9, 1.2],
    "beta": 1.5,
}


def system_of(kind, **keys):
    return reference_system(definite(dagc.Model(kind, **keys)._problem))


@pytest.mark.parametrize("name", CASES)
def test_orders_0_and_1_of_every_key_are_exact(name):
    sections = model(CASES[name]["model"])
    observables = Observables(sections, reference_system(sections))
    terms, lags = observables.exact_orders()[0], observables.lags
    own = {key: terms[lags[key] :] @ row for key, row in observables.rows.items()}
    own["energy"] += sections.zero * own["density"]
    own |= {one.key: one.series([]).mean for one in observables.arrays}
    for key, right in CASES[name]["series"].items():
        assert np.allclose(own[key], as_array(right)[: len(own[key])], 1e-7, 1e-7), key


def test_the_hartree_fock_shift_makes_the_free_energy_stationary():
    """Then the perturbation is uncorrelated with every one-body operator, to first order."""
    system, cluster = system_of("custom", **TWISTED), Cluster(**TWISTED)
    shift = cluster.shift(system.parameters)
    probes = [
        cluster.total([cluster.hop(a, g, 0, 0, (0,), step)])
        for a in (0, 1)
        for g in (0, 1)
        for step in (0, 1)
    ]
    probes = [x + x.conj().T for probe in probes for x in (probe, 1j * probe)]
    terms = cluster.series(TWISTED["mu"], TWISTED["beta"], shift, probes, 1)
    assert np.abs(terms[1:, 1]).max() < 1e-9 and len(system.parameters["potential"]) > 6
    assert not system.residual.any()


def test_without_interactions_between_sites_the_shift_stays_diagonal():
    keys = TWISTED | {"interactions": []}
    system, cluster = system_of("custom", **keys), Cluster(**keys)
    weights = linalg.expm(
        -1.5 * (cluster.hopping + cluster.shift(system.parameters) - cluster.chemical(keys["mu"]))
    )
    density = np.einsum("faij,ji->fa", cluster.counts, weights).real / np.trace(weights).real / 2
    assert "potential" not in system.parameters and np.allclose(alpha_of(system), keys["U"] * density[::-1])


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "honeycomb", "size": [3, 3], "U": 3.0, "mu": 1.2, "order": "neel"},
        {"kind": "square", "size": [4, 4], "U": -3.0, "mu": -1.5, "order": "charge"},
        {"kind": "lieb", "size": [2, 2], "U": [2.0, 0, 1.0], "mu": [0.1, 0.5, 0.1], "flavors": 3},
        {"kind": "chain", "size": [6], "U": 2.0, "mu": 0.4, "delta": [0.3, -0.3]},
        {"kind": "chain", "size": [4], "U": -4.0, "mu": -2.1},
    ],
    ids=str,
)
def test_an_on_site_model_has_the_same_shifts_either_way(keys):
    on_site = dagc.Model(**keys, beta=4.0)
    one, other = (
        reference_system(definite(on_site._changed({"algo": x}, ["run"])._problem)) for x in ("auto", "wick")
    )
    for key in ("alpha", "gap"):
        assert np.allclose(one.parameters[key], other.parameters[key], 0, 1e-8)
    assert np.allclose(*(np.hstack([np.ravel(x) for x in free_gas(own)]) for own in (one, other)), 0, 1e-8)
    assert len(one.warnings) == len(other.warnings)


def test_a_symmetry_is_kept_where_the_mean_field_would_break_it():
    system = system_of("honeycomb", size=[6, 6], U=0.5, V=2.0, mu=5.0, beta=8.0)
    assert (
        np.ptp(alpha_of(system)) == 0
        and system.alike
        and len({row[-2] for row in system.parameters["potential"]}) == 1
    )


def test_the_mean_field_of_a_density_has_that_density():
    sections = dagc.Model("custom", **TWISTED | {"mu": None, "density": 0.7})._problem
    filling = Filling(sections, np.zeros(2, int))
    gas = free_gas(reference_system(sections.at_mu(filling.mu)))
    assert gas.density.sum(axis=0).mean() == pytest.approx(0.7)
    assert gas.compressibility == pytest.approx(filling.slopes.sum(), rel=1e-4)
