"""The series in 1/N_f, against the atom's known terms and a ring of two sites at any N_f."""

import functools
import json
import math

import numpy as np
import pytest
from scipy import special

import dagc
from tests.common import ROOT, run

ATOMS = json.loads((ROOT / "tests/data/large_n.json").read_text())["atom"]
sample = functools.partial(dagc.sample, expansion="large_n", progress=False)


def two_sites(flavors, u, mu, beta, t):
    """ln Z per site. A flavour is absent, on both sites, or on one, and then it is a spin of one half."""
    logs, coupling = [], u / flavors
    for single in range(flavors + 1):
        traces = []
        for down in range(single // 2 + 1):
            spin = single / 2 - down
            z = np.arange(-spin, spin + 1)
            hop = np.diag(-2 * t * np.sqrt(spin * (spin + 1) - z[:-1] * z[1:]), -1)
            count = math.comb(single, down) - (math.comb(single, down - 1) if down else 0)
            traces.append(
                math.log(count)
                + special.logsumexp(-beta * np.linalg.eigvalsh(hop + np.diag(coupling * z**2)))
            )
        for double in range(flavors - single + 1):
            each, ways = double + single / 2, math.comb(flavors, single) * math.comb(flavors - single, double)
            logs.append(
                math.log(ways)
                + special.logsumexp(traces)
                - beta * (coupling * each * (each - 1) - 2 * mu * each)
            )
    return special.logsumexp(logs) / 2


def terms_of_two_sites(**point):
    flavors = np.array([10, 12, 14, 17, 20, 24, 30, 38, 48])
    return np.polynomial.polynomial.polyfit(
        1 / flavors, [two_sites(int(n), **point) / n for n in flavors], 7
    )[:4]


@pytest.mark.parametrize("atom", ATOMS)
def test_the_atom_has_its_known_terms(atom):
    model = dagc.Model(
        "chain", size=[1], t=0, flavors=3, U=atom["U_times_flavors"] / 3, mu=atom["mu"], beta=atom["beta"]
    )
    mean, error = sample(model, samples=1024).series["log_z"]
    scale = 3.0 ** (1 - np.arange(4))
    assert (np.abs(mean - atom["f"] * scale) < 3.5 * error + 1e-10).all() and (error / scale).max() < 1e-3


@pytest.mark.study
@pytest.mark.parametrize("u", [2.0, -0.8])
def test_a_ring_has_the_terms_of_exact_sums_and_their_derivatives(u):
    point, n = {"u": u, "mu": 0.3, "beta": 1.2, "t": 0.5}, 4
    found = sample(dagc.Model("chain", size=[2], t=0.5, flavors=n, U=u / n, mu=0.3, beta=1.2), samples=2048)

    def right(terms):
        def slope(key):
            above, below = (terms(**point | {key: point[key] + way * 0.01}) for way in (1, -1))
            return (above - below) / 0.02

        return {
            "log_z": terms(**point),
            "density": slope("mu") / 1.2,
            "dlog_z_dbeta": slope("beta"),
            "double_occupancy": -n * slope("u") / 1.2,
        }

    results, whole = found.resum(), right(functools.partial(two_sites, n))
    for key, terms in right(terms_of_two_sites).items():
        mean, error = found.series[key]
        assert (np.abs(mean - terms * float(n) ** (1 - np.arange(4))) < 3.5 * error + 1e-4).all(), key
        assert abs(results[key].value - whole[key]) < 2 * results[key].error < 0.02, key
        assert results[key].value == pytest.approx(mean.sum())


def test_a_lattice_agrees_with_its_series_in_u():
    model = dagc.Model("square", size=[6, 6], t_prime=-0.2, flavors=8, U=0.3, mu=0.2, beta=1.5)
    large, bare = (
        sample(model, samples=1024).resum(),
        dagc.sample(model, max_order=5, samples=20_000, progress=False).resum(),
    )
    for key in ("log_z", "density", "energy"):
        assert (
            abs(large[key].value - bare[key].value) < 3 * math.hypot(large[key].error, bare[key].error) < 5e-3
        )


@pytest.mark.slow
def test_it_is_saved_resumed_and_printed_like_any_run(tmp_path):
    model, path = (
        dagc.Model("chain", size=[3], flavors=3, U=0.5, mu=0.2, beta=1, alpha=9.0),
        tmp_path / "run.json",
    )
    model.save(tmp_path / "model.toml")
    words = ("sample", tmp_path / "model.toml", "-o", path, "--set=run.expansion=large_n", "--resume")
    first = run(*words, "--set=run.samples=256", "--set=run.threads=1")
    assert "summed in powers of 1/N_f" in first.out and "[shift] is ignored" in first.err
    assert np.array_equal(
        dagc.load_run(path).series["energy"], sample(model.replace(alpha=None), samples=256).series["energy"]
    )
    assert run(*words, "--set=run.samples=512").code == 0 and dagc.load_run(path).samples == (0, 0, 512, 512)
    with pytest.raises(dagc.DagcError, match="another model: expansion"):
        dagc.sample(model, output=path, resume=True)


def test_it_can_stand_at_a_fixed_density():
    def density(mu):
        return (two_sites(6, 2.0, mu + 1e-4, 1.2, 0.5) - two_sites(6, 2.0, mu - 1e-4, 1.2, 0.5)) / 2.4e-4

    model = dagc.Model("chain", size=[2], t=0.5, flavors=6, U=1 / 3, density=density(0.3), beta=1.2)
    mu = sample(model, samples=256, max_order=2).resum()["mu"]
    assert abs(mu.value - 0.3) < 2 * mu.error < 0.05


def test_with_no_interaction_only_the_free_gas_is_left():
    results = sample(dagc.Model("chain", size=[1], t=0, flavors=3, U=0, mu=0, beta=1)).resum()
    assert (results["log_z"].value, results["double_occupancy"].value) == pytest.approx(
        (3 * math.log(2), 0.75), abs=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "keys", "reason"),
    [
        ("square", {"mu": [0, 1]}, "equal flavors"),
        ("honeycomb", {}, "one orbital"),
        ("custom", {"bonds": [{"start": 0, "end": 0, "step": [1, 0], "t": 1, "phase": 0.2}]}, "real hopping"),
        ("square", {"U": -3, "mu": -3}, "1 . u chi falls to"),
        ("square", {"momenta": "all"}, "thermodynamics alone"),
    ],
)
def test_a_model_to_which_it_does_not_apply_is_refused(kind, keys, reason):
    with pytest.raises(dagc.DagcError, match=reason):
        sample(dagc.Model(kind, **{"size": [4, 4], "U": 1, "mu": 0, "beta": 2} | keys))
