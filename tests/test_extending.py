"""A new observable, lattice, order, proposal or expansion is one file and one line in a list."""

import math

import numpy as np
import pytest

import dagc
from dagc import catalog
from dagc.model.hoppings import Bond
from dagc.model.named_lattices import CELLS, Cell
from tests import diagonalise
from tests.common import run, sampled


def test_an_observable_from_outside_has_its_exact_series(monkeypatch):
    data = diagonalise.one_half_filled(beta=1.5) | {"measure": {"observables": ["polarisation"]}}
    with pytest.raises(dagc.DagcError, match="unknown 'polarisation'"):
        sampled(data)
    monkeypatch.setitem(
        catalog.OBSERVABLES, "polarisation", catalog.ObservableEntry("tests.toys:Polarisation")
    )
    result, exact = dagc.Run(sampled(data, max_order=4, samples=4096)), diagonalise.series(data, 4)
    mean, error = result.series["polarisation"]
    assert (
        np.abs(mean - exact["density_0"] + exact["density_1"]) < 4 * error + 1e-9
    ).all() and error.max() < 1e-3
    assert result.resum()["polarisation"].value is not None


def test_an_expansion_from_outside_is_sampled_saved_resumed_and_summed(monkeypatch, tmp_path):
    monkeypatch.setitem(catalog.EXPANSIONS, "logarithm", catalog.ExpansionEntry("tests.toys:Logarithm"))
    model, path = dagc.Model("chain", size=[3], U=1.5, mu=0, beta=1), tmp_path / "run.json"
    short = dagc.sample(model, expansion="logarithm", samples=2000, output=path, progress=False)
    long = dagc.sample(short.model, samples=200_000, output=path, resume=True, progress=False)
    result = dagc.resum_files(path)["log_z"]
    assert long.samples[2:] == (200_000,) * 7 and abs(result.value - math.log(2.5)) < 3 * result.error < 0.05
    assert "log_z" in run("resum", path).out


def test_a_lattice_from_outside_is_that_of_its_bonds(monkeypatch):
    bonds = (Bond(0, 0, (1,)), Bond(1, 1, (1,)), Bond(0, 1, (0,)))
    monkeypatch.setitem(CELLS, "ladder", Cell(2, bonds, staggers=False))
    keys = {"size": [3], "U": 2, "mu": 0.3, "beta": 1}
    named, custom = (
        dagc.Model("ladder", **keys),
        dagc.Model("custom", orbitals=2, bonds=[x._asdict() for x in bonds], **keys),
    )
    one, other = (
        dagc.sample(x, max_order=3, samples=1024, progress=False).series["energy"] for x in (named, custom)
    )
    assert np.allclose(one, other, rtol=1e-10) and one.mean[3] != 0


def test_an_order_from_outside_has_its_exact_series(monkeypatch):
    monkeypatch.setitem(catalog.ORDERS, "ferromagnet", catalog.OrderEntry("tests.toys:Ferromagnet"))
    data = {
        "lattice": {"kind": "chain", "size": [4]},
        "model": {"flavors": 2, "U": 2.0, "mu": 0.3, "beta": 1.5},
    }
    shift = {"order": "ferromagnet", "gap": 0.4, "alpha": 0.7}
    mean, error = dagc.Run(sampled(data | {"shift": shift}, max_order=4, samples=4096)).series[
        "order_parameter"
    ]
    exact = diagonalise.series(data | {"shift": {"alpha": [0.3, 1.1]}}, 4)
    assert (np.abs(mean - (exact["density_0"] - exact["density_1"]) / 2) < 4 * error + 1e-9).all()
    assert error.max() < 1e-3 < mean[0]
