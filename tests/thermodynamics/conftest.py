"""A lattice of separate dimers, whose clusters are exact, and which the tests can diagonalise alone."""

import functools

import numpy as np
import pytest

import dagc
from tests.general import Cluster

DIMERS = {"size": [1], "orbitals": 2, "bonds": [{"start": 0, "end": 1, "step": [0], "t": 1.5}], "U": 6.0}
GRID = {"temperature": [0.6, 0.8, 1.1, 1.5], "mu": np.linspace(-6, 4, 14)}


@functools.cache
def _levels():
    cluster = Cluster(**DIMERS)
    number = cluster.counts.sum(axis=(0, 1))
    energies, states = np.linalg.eigh(cluster.hopping + cluster.interaction + 100 * number)
    counts, pairs = (
        (states.conj() * (x @ states)).sum(axis=0).real for x in (number, cluster.interaction / 6)
    )
    return energies - 100 * counts, counts, pairs


def exact(mu, temperature):
    """Each key, per site."""
    energies, counts, pairs = _levels()
    exponents = (np.multiply.outer(mu, counts) - energies) / np.asarray(temperature)[..., None]
    log_z = np.logaddexp.reduce(exponents, axis=-1)
    chances = np.exp(exponents - log_z[..., None])
    totals = {"log_z": log_z, "density": chances @ counts, "energy": chances @ energies}
    totals |= {"double_occupancy": chances @ pairs, "parity": chances @ (counts - 2 * pairs)}
    totals["entropy"] = log_z - (chances * exponents).sum(axis=-1)
    totals["compressibility"] = (chances @ counts**2 - totals["density"] ** 2) / temperature
    return {key: total / 2 for key, total in totals.items()}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("dimers")
    model = dagc.Model("custom", **DIMERS, mu=0, beta=1, observables=["compressibility"])
    dagc.scan(model, GRID, expansion="linked_cluster", max_order=6, output=path, progress=False)
    return path


@pytest.fixture(scope="session")
def state(folder):
    return dagc.equation_of_state(folder)
