"""The Hessian of a start, the search for the lowest one, and what neither may depend on."""

import json
import tomllib

import numpy as np
import pytest

import dagc
from dagc.model.modelfile import example, make_sections
from dagc.model.tilings import Supercell
from dagc.reference.hessian import Hessian
from dagc.reference.low_orders import grand_potential
from dagc.reference.order_choice import definite
from dagc.reference.rings import rings
from dagc.reference.shifts import reference_system
from dagc.reference.stability import Stability
from tests.common import ROOT
from tests.expansions.test_linked_cluster import bond


def cold(kind="square", **keys):
    return dagc.Model(kind, **{"temperature": 0, "order": "auto"} | keys)


def turning(angle, *step):
    """A bond that turns the spin about the y axis."""
    amplitudes = {(0, 0): np.cos(angle), (1, 1): np.cos(angle), (0, 1): np.sin(angle), (1, 0): -np.sin(angle)}
    return [bond(0, 0, *step, t=t, flavors=list(flavors)) for flavors, t in amplitudes.items()]


def start_of(model):
    """The definite problem, its free energy, and its stability."""
    problem = definite(model._problem)
    system = reference_system(problem)
    return problem, grand_potential(system) + (problem.density or 0) * system.mu[0], Stability(system)


@pytest.mark.parametrize(("U", "V"), [(3.0, 0.0), (-3.0, 0.0), (0.5, 1.0)])
def test_a_paramagnet_has_the_eigenvalues_of_lindhards_function(U, V):
    model = dagc.Model("chain", size=[12], U=U, V=V or None, mu=0.4, alpha=0, beta=2)
    hessian = Hessian(reference_system(model._problem))
    k = 2 * np.pi * np.arange(12) / 12
    levels = -2 * np.cos(k) - 0.4
    filled = 1 / (1 + np.exp(2 * levels))
    largest = np.zeros(12)
    for q in range(12):
        shifted, other = np.roll(levels, -q), np.roll(filled, -q)
        apart = np.abs(shifted - levels) > 1e-9
        holes = np.where(
            apart, (filled - other) / np.where(apart, shifted - levels, 1), 2 * filled * (1 - filled)
        )
        partner = (q - np.arange(12)) % 12
        pairs = (1 - filled - filled[partner]) / (levels + levels[partner])
        exchange = 2 * V * np.cos(k[:, None] - k)
        kernels = [
            (holes, U + exchange),
            (holes, exchange - U - 4 * V * np.cos(k[q])),
            (pairs, -U - exchange),
        ]
        largest[q] = max(
            np.linalg.eigvals(bubble[:, None] * kernel / 12).real.max() for bubble, kernel in kernels
        )
    assert np.allclose(hessian.largest.max(axis=0), largest, atol=2e-4)


@pytest.mark.parametrize(
    ("keys", "is_stable", "is_soft"),
    [
        ({"U": 4, "mu": 2, "order": "neel"}, True, True),
        ({"U": 4, "mu": 2, "order": "neel", "gap": 1.1}, True, True),
        ({"U": -4, "mu": -2, "order": "charge"}, True, True),
        ({"U": -4, "density": 0.6, "order": "pairing"}, True, True),
        ({"U": 1, "V": 1, "mu": 4.5, "order": "charge"}, True, False),
        ({"U": 4, "mu": [2.01, 1.99], "order": "neel"}, False, False),
        ({"U": 4, "mu": 2, "order": "none", "temperature": 0.5}, False, False),
        ({"U": 1, "mu": 0.5, "order": "none", "temperature": 0.5}, True, False),
    ],
)
def test_a_start_knows_its_stability_and_its_goldstone_modes(keys, is_stable, is_soft):
    stability = start_of(cold(size=[8, 8], **keys))[2]
    assert (stability.is_stable, stability.has_goldstone_modes) == (is_stable, is_soft)


def test_the_rings_have_the_shape_that_the_bubble_of_a_spin_flip_gave():
    path = ROOT / "tests/data/run-v3-ground-state.json"
    before = json.loads(path.read_text())["summation"]["rings"]
    model = dagc.load_run(path).model
    now = rings(start_of(model)[2])
    ratios = np.divide(now.moments, before["moments"])[4:25]
    assert np.ptp(ratios) < 0.02 * ratios.mean()


def test_the_spins_of_the_triangular_lattice_stand_at_120_degrees():
    # The energy is from J. Phys.: Conf. Ser. 320, 012061, as ryuikaneko/hartree_fock_approximation quotes it.
    problem, energy, stability = start_of(cold("triangular", size=[6, 6], U=10, density=1))
    assert (
        abs(energy + 0.42295) < 1e-5
        and stability.is_stable
        and problem.copies == 3
        and not problem.is_complex
    )


def test_spin_orbit_coupling_turns_the_spins_into_the_plane():
    problem = definite(make_sections(tomllib.loads(example("kane-mele"))).problem.with_size([6, 6]))
    legs = problem.shift.start.legs[problem.shift.start.breaking != 0]
    assert problem.copies == 1 and (legs[:, 0, 3] != legs[:, 1, 3]).all()


@pytest.mark.study
def test_a_flat_band_is_a_ferromagnet():
    # Tasaki's sawtooth chain, whose lower band is flat at -2, and whose exact ground state is this mean
    # field.
    bonds = [bond(0, 0, 1, t=-1), bond(0, 1, 0, t=-(2**0.5)), bond(1, 0, 1, t=-(2**0.5))]
    run = dagc.sample(cold("custom", size=[12], orbitals=2, bonds=bonds, U=2, density=0.5), max_order=1)
    assert abs(run._record["system"]["mean_field"]["free_energy"] + 1) < 1e-9
    assert abs(run.series["double_occupancy"].mean[0]) < 1e-9


PLAIN = [bond(0, 0, 1, 0), bond(0, 0, 0, 1)]
DOUBLED = [bond(0, 1, 0, 0), bond(1, 0, 1, 0), bond(0, 0, 0, 1), bond(1, 1, 0, 1)]
RELABELLED = [bond(1, 0, 1, 0), bond(0, 1, 0, 0), bond(0, 0, 0, 1), bond(1, 1, 0, 1)]


@pytest.mark.study_cases("lattice0", "lattice1", "lattice5")
@pytest.mark.parametrize(
    ("filling", "lattice"),
    [
        ({"U": -4, "density": 0.8}, {"bonds": [bond(0, 0, 1, 0, phase=np.pi / 4), PLAIN[1]]}),
        ({"U": -4, "density": 0.8}, {"bonds": [bond(0, 0, 1, 0, phase=np.pi / 2), PLAIN[1]]}),
        ({"U": 4, "mu": 2}, {"bonds": [*turning(np.pi / 4, 1, 0), *turning(0, 0, 1)[:2]]}),
        ({"U": 4, "mu": [2.4, 1.6]}, {"bonds": [bond(0, 0, 1, 0, phase=np.pi / 4), PLAIN[1]]}),
        ({"U": 4, "mu": [2.4, 1.6]}, {"bonds": DOUBLED, "orbitals": 2, "size": [4, 8]}),
        ({"U": 5, "density": 1}, {"bonds": RELABELLED, "orbitals": 2, "size": [4, 8]}),
    ],
)
def test_no_gauge_or_cell_changes_the_start_or_its_rings(filling, lattice):
    starts = [
        start_of(cold("custom", **{"size": [8, 8]} | keys, **filling)) for keys in ({"bonds": PLAIN}, lattice)
    ]
    assert abs(starts[0][1] - starts[1][1]) < 1e-9 and all(stability.is_stable for *_, stability in starts)
    moments = [rings(stability).moments[7:12] for *_, stability in starts]
    assert np.allclose(*moments, rtol=0.05)


@pytest.mark.slow
@pytest.mark.study
def test_the_search_finds_a_stripe_of_period_8():
    problem, energy, stability = start_of(cold(size=[16, 16], U=8, density=0.875, order="unrestricted"))
    system = reference_system(problem)
    densities = system.hamiltonian.densities(system.spectra).sum(axis=0)
    along_x = densities[problem.tiling.arrivals(np.outer(range(16), [1, 0, 0]))[:, 0]]
    assert energy < -0.5876 and stability.is_stable
    assert np.allclose(along_x[:8], along_x[8:]) and not np.allclose(along_x[:4], along_x[4:8], atol=0.01)


@pytest.mark.parametrize(("size", "count"), [([12], 6), ([4, 4], 15), ([2, 2, 2], 16), ([6, 6], 30)])
def test_every_cell_that_tiles_a_lattice_is_listed_once(size, count):
    """They are the subgroups of the lattice's translations."""
    cells = list(Supercell.all_within(size, 64))
    assert len(set(cells)) == len(cells) == count
    for cell in cells:
        assert Supercell.of(cell.listed(len(size))[::-1]) == cell
        assert len(cell.distinct_momenta(size)) * cell.copies == np.prod(size)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gap": 1}, "shift.gap cannot go"),
        ({"alpha": 1}, "shift.alpha cannot go"),
        ({"delta": [1, -1]}, "shift.delta cannot go"),
        ({"pattern": {"steps": [1, 1]}}, "shift.pattern cannot go"),
        ({"cell": [3, 2]}, r"does not tile .* \[9, 8\]"),
        ({"cell": [[1, 1], [2, 2]]}, "is no cell"),
        ({"cell": [2]}, "is no cell"),
        ({"cell": [0, 2]}, "is no cell"),
        ({"cell": [1000, 1000]}, "the limit is 64"),
        ({"cell": [2, 2], "order": "neel"}, "shift.cell belongs"),
        ({"observables": ["order_parameter"]}, "order_parameter needs"),
        ({"observables": ["site_spin"], "flavors": 3}, "site_spin needs two flavors"),
    ],
)
def test_what_cannot_go_with_an_unrestricted_start_is_refused(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        cold(**{"size": [8, 8], "U": 4, "mu": 2, "order": "unrestricted"} | keys)
