import numpy as np
import pytest

from dagc.reference.layouts.on_site import tabulate
from dagc.reference.layouts.on_site_matrices import fill_matrices
from dagc.reference.shifts import reference_system
from tests import diagonalise
from tests.common import SERIES, deviations, model, sampled


def lattice_model(kind, size, beta=3.0, mu=0.4, alpha=0.3, delta=0.0, **hoppings):
    return {
        "lattice": {"kind": kind, "size": size, **hoppings},
        "model": {"flavors": 2, "U": 2.0, "mu": mu, "beta": beta},
        "shift": {"alpha": alpha, "delta": delta},
    }


def matrices(system, sites, times, types=1):
    lines, rows = tabulate(system), times.shape[1] * types
    g, slopes = np.empty((len(times), 2, rows, rows)), np.empty((len(times), len(lines.table), rows, rows, 2))
    fill_matrices(lines, sites, times, np.zeros((2, 2)), g, slopes, types=types, per_entry=2)
    return g[:, 0], slopes[:, lines.kind[0]]


def scattered(system, rng, count, order):
    sites = rng.integers(0, [*system.lattice.size, system.lattice.orbitals], (count, order, 4)).astype(
        np.int32
    )
    # Propagators vary fastest at short times, so those get many of the points.
    return sites, system.beta * rng.random((count, order)) ** rng.integers(1, 5, (count, 1))


def by_diagonalisation(data, places, fractions, mu=0.0, beta=0.0):
    hopping, signs = diagonalise.cluster(**data["lattice"])
    shift, beta = data["shift"], data["model"]["beta"] + beta
    energy, states = np.linalg.eigh(
        hopping + np.diag(shift["alpha"] + shift["delta"] * signs - data["model"]["mu"] - mu)
    )
    tau = beta * (fractions[:, :, None] - fractions[:, None, :])[..., None]
    lines = np.where(tau > 0, -1, 1) * np.exp(
        -energy * np.where(tau > 0, tau, tau + beta) - np.logaddexp(0, -beta * energy)
    )
    return np.einsum("sie,sje,sije->sij", states[places], states[places], lines)


@pytest.mark.parametrize(
    "data",
    [
        lattice_model("chain", [1]),
        lattice_model("chain", [2], t=0.7),
        lattice_model("square", [5, 4], t_prime=-0.3, beta=50.0),
        lattice_model("cubic", [3, 4, 2], beta=0.05),
        lattice_model("triangular", [4, 5], mu=-9.0, beta=50.0),
        lattice_model("honeycomb", [4, 3], delta=0.4, beta=20.0),
    ],
    ids=lambda data: data["lattice"]["kind"],
)
def test_propagators_and_their_derivatives_match_diagonalisation(data, rng):
    system = reference_system(model(data))
    sites, times = scattered(system, rng, 300, 4)
    places = np.ravel_multi_index(tuple(sites.T), (*system.lattice.size, system.lattice.orbitals)).T
    g, slopes = matrices(system, sites, times)
    assert np.abs(g - by_diagonalisation(data, places, times / system.beta)).max() < 1e-10
    for k, name in enumerate(("mu", "beta")):
        up, down = (by_diagonalisation(data, places, times / system.beta, **{name: h}) for h in (1e-5, -1e-5))
        assert np.abs(slopes[..., k] - (up - down) / 2e-5).max() < 1e-6


def test_the_largest_coldest_lattice_matches_a_plain_sum_over_momenta(rng):
    system = reference_system(model(lattice_model("square", [64, 64], beta=50.0)))
    sites, times = scattered(system, rng, 200, 2)
    sites[:150, :, :2] %= 4
    times.sort(axis=1)
    k = 2 * np.pi * np.indices((64, 64)).reshape(2, -1) / 64
    energy = -2 * np.cos(k).sum(axis=0) - 0.1
    decay = np.exp(-np.diff(times) * energy - np.logaddexp(0, -50 * energy))
    expected = -(np.cos((sites[:, 1, :2] - sites[:, 0, :2]) @ k) * decay).mean(axis=1)
    assert np.abs(matrices(system, sites, times)[0][:, 1, 0] - expected).max() < 1e-10


def test_summed_sublattices_hold_every_choice_of_orbitals(rng):
    system = reference_system(model(lattice_model("honeycomb", [3, 2], delta=0.4)))
    sites, times = scattered(system, rng, 1, 4)
    g, slopes = matrices(system, sites, times)
    rows = np.ix_(*[2 * np.arange(4) + sites[0, :, 3]] * 2)
    sites[..., 3] = 0
    both, both_slopes = matrices(system, sites, times, types=2)
    assert np.array_equal(both[0][rows], g[0]) and np.array_equal(both_slopes[0][rows], slopes[0])


@pytest.mark.parametrize("case", SERIES, ids=lambda case: case["name"])
def test_the_first_two_orders_are_exact(case):
    run = sampled(case["model"], max_order=1)
    assert np.abs(deviations(run, case["series"])).max() < 1


@pytest.mark.parametrize(("flavors", "u"), [(2, 0.0), (1, 3.0)])
def test_without_interaction_the_shifts_alone_are_expanded(flavors, u):
    data = lattice_model("chain", [4], beta=1.5, delta=0.2)
    data["model"] |= {"flavors": flavors, "U": u}
    run = sampled(data, max_order=5)
    assert run["samples"] == [0] * 6
    assert np.abs(deviations(run, diagonalise.series(data, 5, radius=0.5))).max() < 3
