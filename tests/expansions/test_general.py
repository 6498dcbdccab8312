"""General interactions and hopping that depends on spin, against full diagonalisation."""

import json

import numpy as np
import pytest

import dagc
from dagc.expansions.coupling.expansion import CouplingExpansion
from dagc.expansions.coupling.general import costs
from dagc.montecarlo.methods.roulette import Guide, Roulette
from dagc.montecarlo.methods.splitting import Splitting
from dagc.montecarlo.proposals import trees
from dagc.montecarlo.samplers import independent
from dagc.reference.orbital_images import OrbitalImages
from tests.common import model, run, sampled
from tests.general import CASES, Cluster
from tests.model.test_interactions import spinor_blocks, write_hr
from tests.observables.test_measure import agree, deviations
from tests.reference.test_general import TWISTED
from tools.stored_runs import example_model

GENERAL = [name for name, case in CASES.items() if case["group"] != "paired"]
CHAIN = [{"start": 0, "end": 0, "step": [1], "t": 1.0}]
pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")


def sample(keys, kind="custom", **settings):
    return dagc.sample(
        dagc.Model(kind, **keys), **{"progress": False, "max_order": 4, "samples": 8192} | settings
    )


def misses(one, other, keys, factor=1):
    """Of each term of one run from the other's, in their joined bars."""
    pairs = ((one.series[key], other.series[key]) for key in keys)
    return np.hstack(
        [
            np.ravel(np.abs(factor * a.mean - b.mean) / (np.abs(factor * a.error + b.error * 1j) + 1e-9))
            for a, b in pairs
        ]
    )


@pytest.mark.parametrize("name", GENERAL)
def test_every_key_has_its_exact_series(name):
    agree(sampled(CASES[name]["model"], max_order=6, samples=12_000), CASES[name])


@pytest.mark.study_cases("mcmc")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("three flavours, with exchange", {"algo": "cos2"}),
        ("three flavours, with exchange", {"algo": "wick"}),
        ("Kanamori", {"algo": "cos2"}),
        ("Kanamori", {"sampler": "mcmc", "chains": 256}),
        ("Rashba ring in a field", {"sampler": "mcmc", "chains": 256}),
        ("V to an orbital with no U, polarised", {"algo": "cdet", "precision": "double"}),
        ("opposite fluxes, unequal masses", {"algo": "wick"}),
        ("opposite fluxes, unequal masses", {"algo": "sbcos"}),
    ],
    ids=str,
)
def test_by_every_route(name, settings):
    agree(sampled(CASES[name]["model"], max_order=4, samples=12_000, **settings), CASES[name])


@pytest.mark.slow
@pytest.mark.study
def test_the_bars_are_honest():
    case = CASES["Kanamori"]
    each = [
        deviations(sampled(case["model"], max_order=5, samples=6000, seed=seed), case) for seed in range(24)
    ]
    for key in ("self_energy", "energy", "density"):
        assert abs(np.sqrt(np.mean([one[key][:, 2:] ** 2 for one in each])) - 1) < 0.25, key


@pytest.mark.parametrize(
    "keys",
    [
        TWISTED,
        TWISTED | {"alpha": [[1.0, 0.7], [0.2, 1.4]], "mu": 1.0},
        # Pair hopping alone can make no potential on a site, so the shift needs vertices with one end.
        TWISTED
        | {"U": 0.0, "alpha": 0.4, "interactions": [{"start": 0, "end": 1, "step": [0], "pair": 0.8}]},
        TWISTED | {"U": 0.0, "alpha": 0.4, "interactions": []},
    ],
    ids=["Hartree-Fock", "a given shift", "one end", "free"],
)
def test_a_twisted_cluster_has_its_exact_series(keys, tmp_path):
    wanted = ["compressibility", "orbital_density"]
    sample(keys | {"observables": wanted}, output=tmp_path / "run.json")
    stored, cluster = json.loads((tmp_path / "run.json").read_text()), Cluster(**keys)
    number, shift = cluster.counts.sum(axis=(0, 1)), cluster.shift(stored["system"])
    operators = {"density_1": cluster.counts[1].sum(axis=0), "interaction_energy": cluster.interaction}
    operators |= {
        "orbital_density": 2 * cluster.counts[:, 1].sum(axis=0),
        "density": number,
        "square": number @ number,
    }
    right = dict(
        zip(["log_z", *operators], cluster.series(keys["mu"], keys["beta"], shift, operators.values(), 4))
    )
    squared = cluster.sites * np.convolve(right["density"], right["density"])[:5]
    right["compressibility"] = keys["beta"] * (right.pop("square") - squared)
    for key, terms in right.items():
        mean, error = (
            np.reshape(stored["series"][key][x], (len(stored["series"][key][x]), -1))[:, -1]
            for x in ("mean", "error")
        )
        assert (np.abs(mean - terms[: len(mean)]) < 4.5 * error + 1e-7).all() and error[2] < 0.02, key
    assert ("double_occupancy" in stored["series"]) == (keys["U"] != 0 or not keys["interactions"])


def two_orbitals(mixing, **entry):
    bonds = [
        {"start": a, "end": b, "step": [1], "t": t}
        for a, b, t in ((0, 0, 0.5), (1, 1, 0.3), (0, 1, mixing))
        if t
    ]
    interactions = [{"start": 0, "end": 1, "step": [0], **entry}]
    return {
        "size": [2],
        "orbitals": 2,
        "bonds": bonds,
        "U": [1.0, 1.3],
        "interactions": interactions,
        "mu": 0.9,
        "beta": 1.5,
    }


@pytest.mark.parametrize(
    ("keys", "shell_orders"),
    [
        (two_orbitals(0, V=1.0), 4),
        (two_orbitals(0.4, V=0.7), 4),
        (two_orbitals(0.4, V=0.6, J=0.2, pair=0.2), 2),
        (two_orbitals(0, V=0.6, J=0.2), 0),
    ],
    ids=["apart", "mixed", "Kanamori", "no squares"],
)
def test_summed_shells_have_their_exact_series(keys, shell_orders, tmp_path):
    result, cluster = sample(keys, max_order=5, samples=16384), Cluster(**keys)
    assert [entry["algo"] for entry in result.diagnostics].count("shell") == shell_orders
    result.save(tmp_path / "run.json")
    shift = cluster.shift(json.loads((tmp_path / "run.json").read_text())["system"])
    pairs = Cluster(**keys | {"U": 1.0, "interactions": []}).interaction
    operators = {"density": cluster.counts.sum(axis=(0, 1)), "double_occupancy": pairs}
    operators |= {"interaction_energy": cluster.interaction}
    right = dict(
        zip(["log_z", *operators], cluster.series(keys["mu"], keys["beta"], shift, operators.values(), 5))
    )
    for key in ("log_z", "density", "double_occupancy", "interaction_energy"):
        mean, error = result.series[key]
        assert (np.abs(mean - right[key][: len(mean)]) < 4.5 * error + 1e-7).all() and error.max() < 0.003, (
            key
        )


@pytest.mark.parametrize("method", [Roulette, Splitting])
def test_the_sieve_leaves_the_weights_unbiased(method, rng):
    """The density itself integrates to 1, and so does its part that the sieve thins out to that part's
    mass."""
    data = CASES["Kanamori"]["model"]
    term = list(CouplingExpansion(model(data, max_order=4, algo="wick")).terms(None, lambda _: None))[-1]
    guide = Guide.of(term)
    drawn, sizes, _ = guide.draw(100_000, rng)
    typical, share = (sizes.size / sizes.density).mean(), guide.surrogate.is_promising(drawn).mean()
    (copies,), _ = method(1 / typical, 0.3 * typical, sieve=0.1).draw(term, 100_000, rng)
    weights = copies.factors * trees.tree_density(guide.density, copies.configurations)
    for part, mass in ((1, 1), (guide.surrogate.is_promising(copies.configurations), share)):
        sums = np.bincount(copies.origins, weights * part, 100_000)
        assert abs(sums.mean() - mass) < 3.5 * sums.std() / len(sums) ** 0.5 + 0.003 < 0.08
    assert 0 < share < 0.8


def test_a_run_that_split_its_samples_goes_on_with_summed_shells(tmp_path, monkeypatch):
    settings = {"max_order": 5, "output": tmp_path / "run.json", "resume": True}
    with monkeypatch.context() as patch:
        patch.setattr(costs, "_SHELLS_WORTH", 0)
        patch.setattr(independent, "tuned_method", lambda *_: Splitting(0.05, 5.0))
        first = sample(two_orbitals(0, V=1.0), **settings)
    second = sample(two_orbitals(0, V=1.0), samples=16384, **settings)
    assert [run.diagnostics[-1]["method"] for run in (first, second)] == ["split", "plain"]
    assert misses(first, second, ["log_z", "density"]).max() < 4


def test_exchanged_orbitals_share_their_samples_and_keep_their_values(monkeypatch):
    keys = {"size": [3, 3], "observables": ["self_energy"], "momenta": "all", "frequencies": 1}
    metal = example_model("emery").replace(U=[2.0, 1.0, 1.0], beta=0.5, **keys)
    shared = dagc.sample(metal, max_order=3, samples=8192, progress=False)
    monkeypatch.setattr(OrbitalImages, "mean", lambda self, values: values)
    apart = dagc.sample(metal, max_order=3, samples=8192, seed=7, progress=False)
    assert misses(shared, apart, ["self_energy"]).max() < 4.5
    oxygens = [run.series["self_energy"].mean[3, 0, 0, 0].diagonal()[1:] for run in (shared, apart)]
    assert np.isclose(*oxygens[0], rtol=1e-10) and not np.isclose(*oxygens[1], rtol=1e-10)


@pytest.mark.parametrize("algo", ["wick", "cos2"])
def test_an_on_site_model_has_the_same_series_by_general_vertices(algo):
    keys = {"size": [2, 2], "U": [1.5, 0, 2.0], "mu": 0.3, "beta": 1.5, "alpha": 0.2, "flavors": 3}
    general, on_site = sample(keys, "lieb", algo=algo), sample(keys, "lieb")
    assert general.diagnostics[0]["algo"] == algo and misses(general, on_site, on_site.series).max() < 4.5


@pytest.mark.study
def test_every_array_is_the_same_by_general_vertices():
    keys = {"size": [2, 2], "U": [2.0, 0, 1.0], "mu": 0.3, "beta": 1.5, "order": "neel", "gap": 0.4}
    keys |= {"pattern": {"steps": [1, 0], "orbitals": [0, 0, 1]}}
    keys |= {"momenta": [[0.5, 0]], "frequencies": 2, "distances": [[0, 0], [1, 0]]}
    general, on_site = (sample(keys, "lieb", algo=algo, max_order=3) for algo in ("wick", "auto"))
    assert len(on_site.series) > 15 and misses(general, on_site, on_site.series).max() < 4.5


def test_two_copies_with_v_between_them_are_four_flavors():
    bonds = [{"start": a, "end": a, "step": step, "t": 1.0} for a in (0, 1) for step in ([1, 0], [0, 1])]
    keys = {"size": [6, 6], "U": 1.0, "mu": 0.2, "beta": 2.0}
    copies = sample(keys | {"orbitals": 2, "bonds": bonds, "shells": [[0, 1]]}, max_order=6, samples=20_000)
    four = sample(keys | {"flavors": 4}, "square", max_order=6, samples=20_000)
    assert misses(copies, four, ["log_z", "energy", "density", "interaction_energy"], 2).max() < 4
    assert copies.series["energy"].error[5] < 0.5 * np.abs(copies.series["energy"].mean[5:]).max()


@pytest.mark.parametrize("flip", [0.0, 0.3])
def test_the_ground_state_has_the_terms_of_perturbation_theory(flip):
    bonds = [{"start": 0, "end": 1, "step": [0], "t": 1.0}, {"start": 1, "end": 0, "step": [1], "t": 0.4}]
    bonds += [{"start": 0, "end": 1, "step": [1], "t": flip, "flavors": [0, 1]}] * bool(flip)
    keys = {"size": [2], "orbitals": 2, "bonds": bonds, "U": 4.0, "mu": [2.5, 2.6], "alpha": 2.5}
    keys |= {"interactions": [{"start": 0, "end": 1, "step": [0], "V": 0.4, "J": 0.2}]}
    cold, cluster = sample(keys | {"temperature": 0}, samples=65536), Cluster(**keys)
    operators = [
        cluster.hopping + cluster.shift({"alpha": [2.5, 2.5]}),
        cluster.interaction,
        cluster.counts[0].sum(axis=0),
    ]
    _, free, interaction, density = cluster.ground_series(
        keys["mu"], operators[0] - cluster.hopping, operators, 4
    )
    shift = np.eye(5)[0] * 2.5
    right = {"interaction_energy": interaction[:4], "density_0": density}
    right["energy"] = free + np.append(0, (interaction - shift)[:-1])
    for key, terms in right.items():
        mean, error = cold.series[key]
        assert (np.abs(mean - terms) < 4.5 * error + 1e-8).all(), key
        assert key == "density_0" or error[-1] < 0.1 * abs(terms[-1]), key


@pytest.mark.study
def test_a_fixed_density_finds_the_exact_mu_and_runs_merge(tmp_path):
    keys = {"size": [4], "bonds": CHAIN, "U": 1.5, "beta": 1.0}
    keys["interactions"] = [{"start": 0, "end": 0, "step": [1], "V": 0.3, "J": 0.1}]
    cluster = Cluster(**keys)
    density, energy = cluster.exact(0.6, 1.0, [cluster.chemical(1.0), cluster.hopping + cluster.interaction])
    paths = [tmp_path / f"{seed}.json" for seed in (1, 2)]
    for seed, path in enumerate(paths):
        sample(keys | {"density": density}, max_order=6, samples=20_000, seed=seed, output=path)
    results = dagc.resum_files(paths)
    for key, right in (("mu", 0.6), ("energy", energy)):
        assert abs(results[key].value - right) < 3 * results[key].error < 0.02, key


def test_a_run_with_spinors_resumes_without_its_file_and_is_drawn_and_exported(tmp_path, rng):
    file, output = write_hr(tmp_path / "a_hr.dat", spinor_blocks(rng)), tmp_path / "run.json"
    keys = {"size": [3], "file": file, "spinors": "interleaved", "U": 1.0, "J": 0.1, "shells": [[0, 1]]}
    whole = dagc.Model(
        "wannier90", **keys, mu=0.5, beta=1.0, momenta="all", frequencies=2, observables=["green"]
    )
    whole.save(tmp_path / "model.toml")
    assert run("plot", tmp_path / "model.toml", "--kind", "bands", "-o", tmp_path / "bands.png").code == 0
    dagc.sample(whole, max_order=4, samples=512, output=output, progress=False)
    file.unlink()
    settings = ("--set", "run.max_order=4", "--set", "run.samples=1024")
    assert run("sample", tmp_path / "model.toml", "-o", output, "--resume", *settings).code == 0
    stored = dagc.load_run(output)
    assert stored.samples[2:] == (1024,) * 3 and stored.series["green"].mean.shape == (5, 1, 3, 2, 4, 4)
    assert stored.plot("green").axes and stored.model == whole
    for name in ("hdf5", "csv"):
        assert run("export", output, "--format", name, "-o", tmp_path / name).code == 0


def test_a_scan_of_v_starts_from_the_on_site_model(tmp_path):
    ring = dagc.Model("chain", size=[4], U=1.0, mu=0.5, beta=1.0)
    runs = dagc.scan(ring, "V", [0, 0.2], max_order=4, samples=512, progress=False, output=tmp_path)
    assert [one.diagnostics[0]["algo"] for one in runs] == ["cos", "cos2"]
    files = sorted(tmp_path.glob("V=*.json"))
    assert run("plot", *files, "--against", "V", "-o", tmp_path / "scan.png").code == 0


def test_a_closed_shell_is_warned_of_and_an_insulator_is_not():
    def warnings(**keys):
        return sample({"size": [4], "V": 0.05, "beta": 200} | keys, "chain", max_order=2, samples=64).warnings

    assert "closed shell" in warnings(U=2.0, mu=0.5)[0] and not warnings(U=0.5, mu=-0.8)


def test_labels_are_drawn_with_the_density_that_is_claimed(rng):
    """The mean of one over the density, on the configurations with given kinds, is then their volume."""
    sections = model(CASES["extended ring"]["model"], max_order=3)
    *_, term = CouplingExpansion(sections).terms(None, lambda _: None)
    configurations, _ = trees.draw(term.proposal.density, 3, 400_000, rng)
    weights, kinds = (
        1 / trees.tree_density(term.proposal.density, configurations),
        configurations.sites[..., 3],
    )
    ins = term.integrand.lines.kinds.legs[:, :, 0, 3]
    for kind in np.flatnonzero(ins[:, 0] != ins[:, 1]):  # these can be joined to any other
        count = (ins[:, 0] != ins[:, 1]).sum()
        chosen = weights * (kinds[:, 2] == kind) * (ins[kinds[:, :2], 0] != ins[kinds[:, :2], 1]).all(axis=1)
        assert abs(chosen.mean() - (count * 4 * 1.2) ** 2) < 4 * chosen.std() / np.sqrt(len(chosen))
