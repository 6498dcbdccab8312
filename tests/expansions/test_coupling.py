"""Sampled series against exact ones. Every run is seeded and counts samples, so none can fail by chance."""

import numpy as np
import pytest

import dagc
from dagc.expansions.coupling.costs import choose_algo
from dagc.expansions.coupling.integrand import CouplingIntegrand
from dagc.expansions.coupling.setup import Setup
from dagc.expansions.coupling.surrogate import CdetSurrogate, coarse_lines
from dagc.expansions.edge_profile import edge_profile
from dagc.montecarlo.accumulator import Moments
from dagc.montecarlo.integrand import LEADING
from dagc.montecarlo.methods.roulette import Roulette
from dagc.montecarlo.methods.splitting import Splitting
from dagc.montecarlo.proposals import trees
from dagc.montecarlo.proposals.edges import GROUPS
from dagc.montecarlo.reduction import Total
from dagc.montecarlo.samplers import independent
from dagc.montecarlo.term import Term
from dagc.reference.layouts.on_site import tabulate
from dagc.reference.shifts import reference_system
from tests import diagonalise
from tests.common import SERIES, compiled, deviations, model, sampled

HONEYCOMB, CHAIN = SERIES[3], SERIES[6]


def problem_of(data, **run):
    sections = model(data, **run)
    return Setup.of(sections, reference_system(sections))


def routes(case):
    one = model(case["model"])
    algos = ["cos"] * (not one.unequal) + ["su2"] * (one.flavors == 2) + ["sbcos", "cdet"]
    sublattices = ["sampled"] + ["summed"] * (one.lattice.kind == "honeycomb")
    return [pytest.param(case, a, s, id=f"{case['name']}-{a}-{s}") for a in algos for s in sublattices]


def agree(run, series):
    found = deviations(run, series)
    assert np.abs(found).max() < 4.2, found.round(1)
    # The bars must also be narrow enough to tell.
    assert run["series"]["log_z"]["error"][2] < 0.03 * abs(series["log_z"][2])


@pytest.mark.parametrize(("case", "algo", "sublattice"), [r for case in SERIES for r in routes(case)])
def test_every_route_gives_the_exact_series(case, algo, sublattice):
    agree(sampled(case["model"], algo=algo, sublattice=sublattice, max_order=5, samples=8000), case["series"])


@pytest.mark.parametrize("case", SERIES, ids=lambda case: case["name"])
def test_the_series_is_right_to_order_eight(case):
    agree(sampled(case["model"], max_order=8, samples=2500), case["series"])


@pytest.mark.parametrize("case", SERIES, ids=lambda case: case["name"])
def test_markov_chains_give_the_exact_series(case):
    agree(sampled(case["model"], sampler="mcmc", chains=256, max_order=4, samples=12_000), case["series"])


@pytest.mark.parametrize("sublattice", ["sampled", "summed"])
@pytest.mark.parametrize(
    ("lattice", "delta"),
    [
        ({"kind": "square", "size": [2, 2], "t_prime": 0.2}, [0.5, -0.2]),
        ({"kind": "chain", "size": [4]}, 0.4),
        ({"kind": "cubic", "size": [1, 2, 2]}, 0.0),
        ({"kind": "triangular", "size": [2, 2]}, 0.0),
    ],
    ids=lambda x: x["kind"] if isinstance(x, dict) else "",
)
def test_other_lattices_and_staggered_shifts_match_diagonalisation(lattice, delta, sublattice):
    data = {
        "lattice": lattice,
        "model": {"flavors": 2, "U": 2.5, "mu": [0.3, 0.8], "beta": 1.2},
        "shift": {"alpha": 0.7, "delta": delta},
    }
    agree(sampled(data, sublattice=sublattice, max_order=4, samples=10_000), diagonalise.series(data, 4))


def test_orders_that_vanish_at_half_filling_are_zero_within_their_errors():
    data = {"lattice": {"kind": "square", "size": [4, 4]}, "model": {"U": 2.0, "mu": 1.0, "beta": 2.0}}
    run = sampled(data, max_order=5, samples=4000)
    series = run["series"]
    assert not run["warnings"] and str(dagc.Run(run)).splitlines()[-2].split()[:3] == ["5", "0", "0"]
    for key, orders in (("log_z", [3, 5]), ("density", [2, 3, 4, 5]), ("double_occupancy", [2, 4])):
        for order in orders:
            assert abs(series[key]["mean"][order]) < series[key]["error"][order] < 1e-9


@pytest.mark.parametrize(
    ("settings", "seeds"),
    [({"samples": 1500}, 100), ({"sampler": "mcmc", "chains": 128, "samples": 2560}, 60)],
)
@pytest.mark.slow
@pytest.mark.study
def test_error_bars_are_honest(settings, seeds, monkeypatch):
    monkeypatch.setattr("dagc.compiler.compile", compiled)
    found = []
    for seed in range(seeds):
        run = sampled(HONEYCOMB["model"], max_order=4, seed=seed, threads=1, **settings)
        for key, orders in (("log_z", [2, 3, 4]), ("density", [2, 3, 4]), ("double_occupancy", [1, 2, 3])):
            own = run["series"][key]
            found.append([(own["mean"][k] - HONEYCOMB["series"][key][k]) / own["error"][k] for k in orders])
    assert abs(np.std(found) - 1) < 0.15 and abs(np.mean(found)) < 0.15


def test_trees_have_the_density_that_is_claimed(rng):
    data = {"lattice": {"kind": "honeycomb", "size": [2, 1]}, "model": {"U": 0.1, "mu": 0.0, "beta": 3.0}}
    edges = edge_profile(reference_system(model(data))).density(rng.uniform(0.5, 2, GROUPS))
    configurations, _ = trees.draw(edges, 4, 500_000, rng)
    # The mean of 1 / density is the volume: the root has two orbitals, and the others four sites and a time.
    inverse = 1 / trees.tree_density(edges, configurations) / (2 * (4 * 3.0) ** 3)
    assert abs(inverse.mean() - 1) < 3 * inverse.std() / len(inverse) ** 0.5 < 0.03


def test_all_algorithms_give_the_same_weights_sample_by_sample(rng):
    system = reference_system(model(CHAIN["model"]))
    lines, (configurations, _) = (
        tabulate(system),
        trees.draw(edge_profile(system).density(np.ones(GROUPS)), 5, 40, rng),
    )
    weights = [
        CouplingIntegrand(problem_of(CHAIN["model"]), lines, 5, algo)(configurations)
        for algo in ("cos", "su2", "sbcos", "cdet")
    ]
    for other in weights[1:]:
        assert np.allclose(
            other[:, :3], weights[0][:, :3], rtol=0, atol=1e-10 * np.abs(other[:, LEADING]).max()
        )


@pytest.mark.parametrize(
    ("flavors", "mu", "run", "expected"),
    [
        (2, 1.0, {}, "cdet"),
        (2, [1.0, 2.0], {"precision": "double"}, "su2"),
        (4, 1.0, {}, "cdet"),
        (4, 1.0, {"precision": "double"}, "cos"),
    ],
)
def test_auto_picks_a_fast_algorithm_but_never_cdet_in_double(flavors, mu, run, expected):
    data = {
        "lattice": {"kind": "chain", "size": [2]},
        "model": {"flavors": flavors, "U": 1.0, "mu": mu, "beta": 1.0},
    }
    assert choose_algo(problem_of(data, **run), 8) == expected


def test_heavy_weights_are_warned_of():
    data = {"lattice": {"kind": "square", "size": [16, 16]}, "model": {"U": 2.0, "mu": 0.5, "beta": 20.0}}
    assert any("the weights are heavy" in text for text in sampled(data, max_order=7, samples=64)["warnings"])


def test_sobol_points_have_the_density_that_is_claimed(rng):
    edges = edge_profile(reference_system(model(HONEYCOMB["model"]))).density(rng.uniform(0.5, 2, GROUPS))
    inverse = 1 / trees.grow_stars(edges, rng.random((400_000, 5)))[1] / (2 * (6 * 2.0) ** 2)
    assert abs(inverse.mean() - 1) < 3 * inverse.std() / len(inverse) ** 0.5 < 0.06


@pytest.mark.parametrize("case", [SERIES[0], SERIES[2], HONEYCOMB, CHAIN], ids=lambda case: case["name"])
def test_the_surrogate_follows_the_exact_one(case, rng):
    system = reference_system(model(case["model"]))
    profile = edge_profile(system)
    edges = profile.density(np.ones(GROUPS))
    configurations, _ = trees.draw(edges, 6, 300, rng)
    size, _, density = CdetSurrogate(system, coarse_lines(system, profile), 6).weigh(edges, configurations)
    exact = CouplingIntegrand(problem_of(case["model"]), tabulate(system), 6, "cdet")
    weights = exact(configurations)
    joined = np.hypot(weights[:, LEADING], 1.2 * weights @ exact.observables.rows["density"])
    assert np.allclose(density, trees.tree_density(edges, configurations), rtol=1e-12)
    assert np.median(np.abs(np.log(size * 2.0**5 * exact.factor / joined))) < 0.05


@pytest.mark.parametrize("method", [Roulette, Splitting])
def test_copies_have_the_weights_of_their_ancestors_on_average(rng, method):
    """The density itself integrates to 1. It is far from the target, so any flaw in the moves shows."""
    system = reference_system(model(HONEYCOMB["model"]))
    profile = edge_profile(system)
    edges, surrogate = (
        profile.density(np.ones(GROUPS)),
        CdetSurrogate(system, coarse_lines(system, profile), 5),
    )
    configurations, _ = trees.draw(edges, 5, 300_000, rng)
    size, _, density = surrogate.weigh(edges, configurations)
    typical = (size / density).mean()
    term = Term(None, trees.TreeProposal(profile, 5).with_scales(np.ones(GROUPS)), surrogate=surrogate)
    (copies,), _ = method(1 / typical, 0.3 * typical).draw(term, 300_000, rng)
    ancestors = copies.origins
    weights = np.bincount(
        ancestors, copies.factors * trees.tree_density(edges, copies.configurations), len(size)
    )
    assert abs(weights.mean() - 1) < 3 * weights.std() / len(weights) ** 0.5 < 0.015


@pytest.mark.parametrize(("method", "name"), [(Roulette, "screened"), (Splitting, "split")])
def test_split_samples_give_the_exact_series(method, name, monkeypatch):
    def forced(*arguments, tuned=independent.tuned_method):
        best = tuned(*arguments)
        return method(best.rate, best.floor) if isinstance(best, Roulette) else best

    monkeypatch.setattr(independent, "tuned_method", forced)
    run = sampled(HONEYCOMB["model"], max_order=7, samples=60_000)
    assert {one["method"] for one in run["diagnostics"]} >= {"sobol", name}
    agree(run, HONEYCOMB["series"])


def test_splitting_serves_the_derivatives_where_ln_z_vanishes():
    data = diagonalise.one_half_filled(beta=4.0)
    split, plain = (sampled(data, max_order=7, samples=samples) for samples in (40_000, 2000))
    evaluations = split["diagnostics"][-1]["evaluations"]
    assert evaluations < 30_000 and plain["diagnostics"][-1]["method"] == "plain"
    assert abs(split["series"]["log_z"]["mean"][7]) < split["series"]["log_z"]["error"][7] < 1e-8
    assert (
        split["series"]["density"]["error"][7]
        < plain["series"]["density"]["error"][7] * (2000 / evaluations) ** 0.5
    )
    assert np.abs(deviations(split, diagonalise.series(data, 7, radius=0.4))).max() < 4.2


def test_a_total_does_not_depend_on_how_its_blocks_were_grouped(rng):
    parts = [(k, 1, Moments(1.0, rng.normal(size=3), np.zeros((3, 3)))) for k in range(5, 105)]
    grouped = sum((Total(parts[a:b]) for a, b in ((0, 7), (7, 8), (8, 61), (61, 100))), Total())
    one, other = (
        total.after(Moments(0.0, np.zeros(3), np.zeros((3, 3)))) for total in (grouped, Total(parts))
    )
    values = np.array([part[2].mean for part in parts])
    assert np.array_equal(one.scatter, other.scatter) and np.allclose(
        np.diag(one.scatter), 100 * values.var(axis=0)
    )
