import json

import numpy as np
import pytest
from scipy import optimize

import dagc
from tests import diagonalise

RING = dagc.Model("chain", size=[4], U=2, density=[0.5, 0.3], beta=2)
pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")


def sample(model, **settings):
    return dagc.sample(model, progress=False, **{"max_order": 6, "samples": 30_000} | settings)


def exact(model):
    """The chemical potentials and the observables there, by diagonalisation."""

    def at(mu):
        lattice = {"kind": "chain", "size": list(model.size)}
        physics = {"flavors": model.flavors, "U": model.U, "beta": model.beta, "mu": mu.tolist()}
        values = diagonalise.observables(
            {"lattice": lattice, "model": physics, "shift": {"alpha": 0.0}}, np.ones(1)
        )
        return {key: np.real(x).item() for key, x in values.items() if np.size(x) == 1}

    flavors = range(model.flavors)
    mu = optimize.root(
        lambda x: [at(x)[f"density_{f}"] - model.density[f] for f in flavors], np.zeros(model.flavors)
    ).x
    return at(mu) | {f"mu_{f}": mu[f] for f in flavors}


@pytest.mark.study_cases("model1", "model2", "model3")
@pytest.mark.parametrize(
    ("model", "bar"),
    [
        (RING, 0.01),
        (RING.replace(U=-2, beta=1.5), 0.05),
        (RING.replace(U=3, beta=2.5, density=[0.45, 0.55]), 0.1),
        (RING.replace(size=[3], flavors=3, U=1, density=[0.2, 0.4, 0.2]), 0.02),
        (RING.replace(density=[0.4, 0.4]), 0.01),
    ],
)
@pytest.mark.slow
def test_each_flavor_gets_the_chemical_potential_of_diagonalisation(model, bar):
    results, right = sample(model).resum(), exact(model)
    assert "mu" not in results and [results[f"density_{f}"].value for f in range(model.flavors)] == list(
        model.density
    )
    for key in ("mu_0", "mu_1", "energy", "double_occupancy"):
        assert abs(results[key].value - right[key]) < 3 * results[key].error < 3 * bar, key


def test_the_free_gas_has_its_exact_potentials():
    model = RING.replace(U=0)
    results = sample(model).resum()
    assert [results[f"mu_{f}"].value for f in (0, 1)] == pytest.approx(
        [exact(model)[f"mu_{f}"] for f in (0, 1)], abs=1e-5
    )


@pytest.mark.study
def test_such_runs_are_saved_resumed_merged_and_stopped_at_a_target(tmp_path):
    paths = [tmp_path / f"{seed}.json" for seed in (1, 2)]
    first = sample(RING, samples=4096, output=paths[0])
    assert dagc.load_run(paths[0]).model.density == (0.5, 0.3) and "mu_1" in first.resum()
    sample(RING, samples=40_000, output=paths[0], resume=True)
    stopped = sample(RING, samples=10**7, seed=2, output=paths[1], target={"mu_1": 0.02})
    assert stopped.resum()["mu_1"].error < 0.02 and stopped.samples[-1] < 10**6
    merged = dagc.resum_files(*paths)["mu_1"]
    assert abs(merged.value - exact(RING)["mu_1"]) < 3 * merged.error < 0.03
    with pytest.raises(dagc.DagcError, match="another model: density"):
        sample(RING.replace(density=[0.3, 0.5]), output=paths[0], resume=True)
    damaged = json.loads(paths[0].read_text())
    damaged["fixed_density"]["slopes"].pop()
    paths[0].write_text(json.dumps(damaged))
    with pytest.raises(dagc.DagcError, match="damaged run"):
        dagc.load_run(paths[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": [0.5, 1.2]}, "between 0 and 1"),
        ({"density": [0.5, "0.3"]}, "a list with one for each flavor"),
        ({"density": [0.5]}, "model.density lists 1 values, but there are 2 flavors"),
        ({"temperature": 0}, "must fill whole bands"),
        ({"density": [0.25, 0.75], "beta": 40}, "lies on a plateau"),
    ],
)
def test_densities_that_cannot_be_fixed_are_refused(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        sample(RING.replace(**keys))


@pytest.mark.parametrize("other", [0, 1])
def test_a_flavor_may_be_empty_or_full(other):
    """The other flavour is then a free gas, whose levels a full one raises by U."""
    model = dagc.Model("chain", size=[6], U=3.0, density=[0.4, other], beta=1.5)
    results = sample(model, samples=2048).resum()
    levels = -2 * np.cos(np.arange(6) * np.pi / 3) + 3 * other
    mu = optimize.brentq(lambda x: np.mean(1 / (1 + np.exp(1.5 * (levels - x)))) - 0.4, -9, 9)
    energy = np.mean(levels / (1 + np.exp(1.5 * (levels - mu))))
    found = [results[key].value for key in ("mu_0", "energy", "double_occupancy")]
    assert found == pytest.approx([mu, energy, 0.4 * other], abs=1e-6)
    assert "empty or full" in results["mu_1"].reason and (results["log_z"].value is None) == bool(other)


def test_electrons_may_be_a_list_and_at_zero_temperature_each_flavor_fills_its_bands():
    """Four flavours of a dimer: one full, one empty, and two with a particle each, which make its singlet."""
    bond = {"start": 0, "end": 1, "step": [0], "t": 1.0}
    keys = {"size": [1], "orbitals": 2, "bonds": [bond], "flavors": 4, "U": 1.0, "temperature": 0}
    model = dagc.Model("custom", **keys, electrons=[2, 1, 1, 0])
    results = sample(model, samples=8192).resum()
    singlet = (1 - np.sqrt(17)) / 2 + 2
    assert model.density == (1, 0.5, 0.5, 0) and "every mu in the gap" in results["mu_1"].reason
    assert abs(results["energy"].value - singlet / 2) < 3 * results["energy"].error < 0.002
    with pytest.raises(dagc.DagcError, match="each flavor to keep its number"):
        model.replace(bonds=[bond | {"flavors": [0, 1]}])
