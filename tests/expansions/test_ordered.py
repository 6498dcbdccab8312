"""Expansions about ordered states, against full diagonalisation."""

import json

import numpy as np
import pytest

import dagc
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system
from tests import diagonalise
from tests.common import ROOT, alpha_of, sampled
from tests.observables.test_measure import agree, deviations

ORDERED = json.loads((ROOT / "tests/data/ordered.json").read_text())
CASES = pytest.mark.parametrize("case", ORDERED, ids=lambda case: case["name"])


def system_of(kind, **keys):
    return reference_system(definite(dagc.Model(kind, **keys)._problem))


@CASES
def test_every_key_has_its_exact_series(case):
    agree(sampled(case["model"], max_order=6, samples=12_000), case)


@pytest.mark.slow
@CASES
@pytest.mark.parametrize(
    "settings", [{"algo": "sbcos"}, {"sublattice": "summed"}, {"sampler": "mcmc", "chains": 256}], ids=str
)
def test_by_every_route(case, settings):
    agree(sampled(case["model"], max_order=3, samples=12_000, **settings), case)


@pytest.mark.slow
@pytest.mark.study
def test_the_bars_in_an_enlarged_cell_are_honest():
    runs = (
        sampled(ORDERED[0]["model"], max_order=4, samples=2048, seed=seed, threads=1) for seed in range(30)
    )
    each = [deviations(run, ORDERED[0], ["self_energy", "green", "order_parameter"]) for run in runs]
    for key in each[0]:
        assert abs(np.sqrt(np.mean([one[key][:, 2:] ** 2 for one in each])) - 1) < 0.2, key


def test_a_staggered_shift_is_the_neel_order_and_can_be_measured():
    case = ORDERED[0]
    run = sampled(case["model"] | {"shift": {"alpha": 1.4, "delta": [-0.7, 0.7]}}, max_order=3, samples=4096)
    agree(run, case, [key for key in case["series"] if key != "order_parameter"])


def test_arrays_are_means_over_the_larger_cell():
    """The three sites of one large cell are three cells of the chain, with the same shifts."""
    keys = {"flavors": 3, "U": 2.0, "mu": 0.6, "beta": 1.5}
    wanted = ["orbital_density", "charge_correlation", "spin_correlation", "compressibility"]
    bonds = [{"start": a, "end": (a + 1) % 3, "step": [a // 2], "t": 1.0} for a in range(3)]
    alpha = 1.3 - np.eye(3) + 1 / 3
    models = (
        dagc.Model(
            "chain",
            size=[3],
            alpha=1.3,
            order="neel",
            gap=0.5,
            distances=[[0], [1]],
            observables=wanted,
            **keys,
        ),
        dagc.Model(
            "custom",
            size=[1],
            orbitals=3,
            bonds=bonds,
            alpha=alpha,
            distances=[[0]],
            observables=wanted,
            **keys,
        ),
    )
    small, large = (dagc.sample(one, max_order=3, samples=8192, progress=False).series for one in models)
    b = np.arange(3)
    for key in wanted:
        expected = large[key]
        if key == "orbital_density":
            expected = [x.mean(axis=1, keepdims=True) for x in expected]
        elif key != "compressibility":
            expected = [
                np.stack([x[:, 0, (b + d) % 3, b].mean(axis=1) for d in range(2)], 1) for x in expected
            ]
        mean, error = (x.reshape(expected[0].shape) for x in small[key])
        assert (
            np.abs(mean - expected[0]) < 4 * np.hypot(error, expected[1]) + 1e-8
        ).all() and error.max() < 3e-3, key
    mean, error = small["order_parameter"]
    assert (np.abs(mean - ORDERED[1]["series"]["order_parameter"][:4]) < 4 * error + 1e-8).all()


@pytest.mark.parametrize("sublattice", ["sampled", "summed"])
def test_the_interaction_energy_of_unequal_orbitals_is_a_derivative_of_ln_z(sublattice):
    bonds = [{"start": 0, "end": 1, "step": [0], "t": 1.0}, {"start": 1, "end": 0, "step": [1], "t": 0.6}]

    def data(factor):
        lattice = {"kind": "custom", "size": [2], "orbitals": 2, "bonds": bonds}
        physics = {"flavors": 2, "U": [2.0 * factor, -0.7 * factor], "mu": 0.3, "beta": 1.2}
        return {"lattice": lattice, "model": physics, "shift": {"alpha": 0.4}}

    above, below = (diagonalise.series(data(1 + h), 4, radius=0.5)["log_z"] for h in (1e-4, -1e-4))
    series = sampled(data(1), max_order=4, samples=8192, sublattice=sublattice)["series"][
        "interaction_energy"
    ]
    assert (
        np.abs(series["mean"] + (above - below)[1:] / 2.4e-4) < 4 * np.array(series["error"]) + 1e-7
    ).all()
    assert max(series["error"]) < 1e-3


@pytest.mark.parametrize(("u", "gap"), [(4, 1.381), (8, 3.571)])
def test_the_gap_is_that_of_hartree_and_fock(u, gap):
    system = system_of("square", size=[24, 24], U=u, mu=u / 2, beta=40, order="neel")
    energies = np.linalg.eigvalsh(diagonalise.cluster("square", [24, 24])[0])
    assert system.parameters["gap"] == pytest.approx(gap, abs=1e-3)
    assert np.mean(u / (2 * np.hypot(energies, system.parameters["gap"]))) == pytest.approx(1, abs=1e-9)
    assert (
        alpha_of(system) == pytest.approx([u / 2] * 2)
        and not system.hamiltonian.channels.densities(system.residual).real.round(9).any()
    )


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("lieb", {"size": [3, 3], "U": 4, "mu": 1.7, "order": "neel"}),
        ("triangular", {"size": [3, 3], "flavors": 3, "U": 9, "mu": 3, "order": "neel"}),
        ("honeycomb", {"size": [3, 3], "U": -4, "mu": -1.8, "order": "charge"}),
        ("square", {"size": [4, 4], "U": 4, "mu": [1.6, 2.1], "order": "neel"}),
    ],
)
def test_the_hartree_shift_is_the_mean_over_what_the_order_exchanges(kind, keys):
    system = system_of(kind, beta=2.0, **keys)
    potential = system.hamiltonian.channels.densities(system.residual).real
    # The flavours are exchanged if they have one mu; and the sites, but for the corners of the Lieb lattice.
    potential = potential if isinstance(keys["mu"], list) else potential.mean(axis=0, keepdims=True)
    groups = [[0], [1, 2]] if kind == "lieb" else [slice(None)]
    assert all(np.abs(potential[:, sites].mean(axis=1)).max() < 1e-8 for sites in groups)
    assert (
        system.parameters["gap"] > 0.5
        and abs(
            (
                system.hamiltonian.channels.densities(system.residual).real
                * system.hamiltonian.channels.densities(system.operator)
            ).sum()
        )
        < 1e-8
    )


def test_runs_keep_their_choices_and_merge(tmp_path, monkeypatch):
    model = dagc.Model("chain", size=[4], U=3, mu=1.5, beta=3, order="neel")
    paths = [tmp_path / f"{seed}.json" for seed in (1, 2)]
    runs = [
        dagc.sample(model, max_order=4, samples=2048, seed=k, output=x, progress=False)
        for k, x in enumerate(paths)
    ]
    system = runs[0]._record["system"]
    assert system == runs[1]._record["system"] and system["pattern"] == {"steps": [1], "orbitals": [0]}
    assert (
        dagc.resum_files(paths)["order_parameter"].term_errors[4] < runs[0].series["order_parameter"].error[4]
    )
    monkeypatch.setattr("dagc.reference.named_orders.self_consistent_gap", lambda _: 0.123)
    more = dagc.sample(runs[0].model, samples=4096, output=paths[0], resume=True, progress=False)
    assert more._record["system"] == system and more.model == model
    with pytest.raises(dagc.DagcError, match="another model: gap was"):
        dagc.sample(runs[0].model.replace(gap=0.5), output=paths[0], resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("density", [1.0, 0.85])
def test_an_order_can_stand_at_a_fixed_density(density):
    from tests.driver.test_density import exact, misses

    model = dagc.Model("chain", size=[4], U=2, density=density, beta=1.5, order="neel", gap=0.3)
    results = dagc.sample(model, max_order=6, samples=20_000, progress=False).resum()
    assert np.abs(misses(results, exact(density))).max() < 3.5 and results["mu"].error < 0.01
