"""A cold, closed shell is warned of where diagonalisation finds another filling, and only there."""

import itertools
import json

import numpy as np
import pytest

import dagc
from dagc.reference import closed_shell
from dagc.reference.shifts import reference_system
from tests import diagonalise


def ground_state_densities(sites, u, mu):
    hopping = diagonalise.cluster("chain", [sites])[0]
    blocks = [diagonalise.one_flavor(hopping, particles) for particles in range(sites + 1)]

    def energy(counts):
        (up, n_up), (down, n_down) = (blocks[count] for count in counts)
        kinetic = np.kron(up, np.eye(len(down))) + np.kron(np.eye(len(up)), down)
        return np.linalg.eigvalsh(kinetic + np.diag(u * (n_up @ n_down.T).ravel()))[0] - np.sum(
            np.multiply(mu, counts)
        )

    return np.array(min(itertools.product(range(sites + 1), repeat=2), key=energy)) / sites


@pytest.mark.parametrize(
    ("sites", "u", "mu", "beta", "crosses"),
    [
        (4, 2, 0.4, 200, True),
        (4, 4, 0.7, 100, True),
        (4, 4, 3.3, 100, True),
        (6, 3, -0.6, 150, True),
        (6, -3, -2.35, 100, True),
        (2, 4, [3.15, 0.85], 50, True),
        (4, 2, -0.6, 200, False),
        (4, 4, -3, 100, False),
        (6, 2, 1.3, 200, False),
        (6, 6, 3, 100, False),
        (2, 8, 4, 100, False),
        (6, -1, -0.5, 100, False),
    ],
)
def test_the_warning_comes_where_another_filling_is_lower(sites, u, mu, beta, crosses):
    system = reference_system(dagc.Model("chain", size=[sites], U=u, mu=mu, beta=beta)._problem)
    missed = np.abs(
        ground_state_densities(sites, u, mu) - system.hamiltonian.densities(system.spectra)[:, 0]
    ).max()
    assert (missed > 0.1) == crosses == (closed_shell.warning(system) is not None)


@pytest.mark.parametrize(
    "model",
    [
        dagc.Model("honeycomb", size=[8, 8], U=3, mu=1.5, beta=100),
        dagc.Model("square", size=[8, 8], U=4, mu=2, beta=40, delta=[-1.38, 1.38]),
        dagc.Model("square", size=[16, 16], U=2, mu=0.5, beta=8),
    ],
)
def test_insulators_and_metals_are_left_alone(model):
    assert closed_shell.warning(reference_system(model._problem)) is None


def test_the_warning_is_issued_and_stays_with_the_results():
    with pytest.warns(dagc.DagcWarning, match="closed shell"):
        run = dagc.sample(
            dagc.Model("chain", size=[4], U=2, mu=0.4, beta=200), max_order=2, samples=64, progress=False
        )
    assert "closed shell" in run.resum()["density"].notes[0]


def test_the_answers_of_a_doubted_shell_are_withheld_in_new_runs_and_in_old_ones(tmp_path):
    """The exact density is 0.993, and the series gives 0.5 to ten digits."""
    model = dagc.Model("chain", size=[4], U=3, mu=0.56, beta=150, distances=[[0], [1]])
    with pytest.warns(dagc.DagcWarning, match="closed shell"):
        dagc.sample(model, max_order=5, samples=2048, progress=False, output=tmp_path / "new.json")
    record = json.loads((tmp_path / "new.json").read_text())
    del record["doubts"]
    (tmp_path / "old.json").write_text(json.dumps(record | {"version": 3}))
    for name in ("new.json", "old.json"):
        results = dagc.resum_files(tmp_path / name)
        assert all(np.isnan(np.array(result.value, float)).all() for result in results.values())
        assert "closed shell" in results["density"].reason and "gives 0.5" in results["density"].reason
