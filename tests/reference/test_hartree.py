import numpy as np
import pytest
from scipy import special

import dagc
from dagc.reference.hartree_fock import HartreeFock
from dagc.reference.shifts import reference_system
from tests import diagonalise
from tests.common import alpha_of, model, sampled

SQUARE = {"kind": "square", "size": [8, 8]}


def data(u, mu, beta, lattice=SQUARE, flavors=2):
    return {"lattice": lattice, "model": {"flavors": flavors, "U": u, "mu": mu, "beta": beta}}


def mean_field(case, alpha):
    """The residual and the free energy for shifts ``[..., flavor]``."""
    u, mu, beta = (case["model"][key] for key in ("U", "mu", "beta"))
    energy = (alpha - np.array(mu))[..., None] + np.linalg.eigvalsh(diagonalise.cluster(**case["lattice"])[0])
    n = special.expit(-beta * energy).mean(axis=-1)
    others = n.sum(axis=-1, keepdims=True) - n
    free = -np.logaddexp(0, -beta * energy).mean(axis=-1) / beta
    return alpha - u * others, (free - alpha * n + u * n * others / 2).sum(axis=-1)


@pytest.mark.parametrize("u", [6.0, -3.0])
@pytest.mark.parametrize("mu", [0.7, [0.2, 1.0, 2.5]])
def test_the_shift_is_self_consistent(u, mu):
    case = data(u, mu, 4.0, {"kind": "triangular", "size": [5, 4]}, flavors=3)
    assert np.abs(mean_field(case, alpha_of(reference_system(model(case))))[0]).max() < 1e-9
    assert np.abs(sampled(case, max_order=1)["series"]["density"]["mean"][1]) < 1e-9


@pytest.mark.parametrize(
    ("case", "total"),
    [
        (data(-8.0, -4.0, 2.0), -8),
        (data(-8.0, [-4.3, -3.7], 2.0), -8),
        (data(-5.0, -5.0, 9.0, flavors=3), -15),
        (data(9.0, [4.4, 4.6], 3.0), 9),
    ],
)
def test_where_symmetry_fixes_the_density_that_root_is_taken(case, total):
    system = reference_system(model(case))
    assert alpha_of(system).sum() == pytest.approx(total, abs=1e-13) and "half filled" in system.warnings[0]
    assert np.abs(mean_field(case, alpha_of(system))[0]).max() < 1e-9


@pytest.mark.parametrize(("u", "mu"), [(-8.0, -3.9), (-8.0, -4.1), (-9.0, [-4.0, -4.7]), (12.0, [3.0, 3.1])])
def test_otherwise_the_root_of_lowest_free_energy_is_taken(u, mu):
    case = data(u, mu, 2.0)
    system, grid = (
        reference_system(model(case)),
        np.stack(np.meshgrid(*[np.linspace(0, u, 150)] * 2), axis=-1),
    )
    residual, free_energy = mean_field(case, alpha_of(system))
    assert np.abs(residual).max() < 1e-9 and free_energy <= mean_field(case, grid)[1].min() + 1e-12
    assert "lowest mean-field free energy" in system.warnings[0]


@pytest.mark.parametrize(("u", "mu"), [(8.0, 4.0), (-2.0, -1.0), (-8.0, -7.0), (2.0, [0.3, 0.9])])
def test_a_lone_root_brings_no_warning(u, mu):
    assert not reference_system(model(data(u, mu, 2.0))).warnings


def test_the_warning_is_stored_and_a_resumed_run_keeps_its_shift(tmp_path, monkeypatch):
    case, path = data(-8.0, -4.0, 2.0), tmp_path / "run.json"
    with monkeypatch.context() as patch:  # as the first release chose
        patch.setattr(HartreeFock, "half_filled", lambda self: self.descended(0.0))
        first = sampled(case, path, max_order=2, samples=64)
    again = sampled(case, path, True, max_order=2, samples=128)
    assert again["system"]["alpha"] == first["system"]["alpha"] == pytest.approx([-0.43] * 2, abs=0.01)
    assert "as it was stored, though -4 is half filled" in dagc.resum_files(path)["energy"].notes[0]
