"""Any lattice: its description, its shift, and its series."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import special

import dagc
from dagc.model.modelfile import example
from dagc.reference.shifts import reference_system
from tests import diagonalise
from tests.common import OBSERVABLES, alpha_of, deviations, model, refused, run, sampled

CASES = {case["name"]: case for case in OBSERVABLES}
KEYS = ("log_z", "density", "energy", "double_occupancy")
SAWTOOTH = CASES["sawtooth with a flux"]["model"]["lattice"]


def bonds(*rows):
    return [dict(zip(("start", "end", "step", "t", "phase"), row)) for row in rows]


def custom(size, *rows, **keys):
    orbitals = max([len(keys.get("energies", [0]))] + [max(row[:2]) + 1 for row in rows])
    return {"kind": "custom", "size": size, "orbitals": orbitals, "bonds": bonds(*rows)} | keys


def data(lattice, alpha="hartree", **physics):
    return {
        "lattice": lattice,
        "model": {"flavors": 2, "U": 2.0, "mu": 0.4, "beta": 1.3} | physics,
        "shift": {"alpha": alpha},
    }


def thermodynamics(case):
    return {name: case["model"][name] for name in ("lattice", "model", "shift")}


def agree(found, series):
    assert np.abs(deviations(found, {key: series[key] for key in KEYS}, 2e-8)).max() < 4.2
    assert found["series"]["log_z"]["error"][2] < 0.03 * abs(series["log_z"][2])


def same_series(a, b, **settings):
    one, other = (
        sampled(x, max_order=4, samples=8000, seed=k, **settings)["series"] for k, x in enumerate((a, b))
    )
    for key in KEYS:
        bar = np.hypot(one[key]["error"], other[key]["error"]) + 1e-11
        assert (np.abs(np.subtract(one[key]["mean"], other[key]["mean"])) < 4.2 * bar).all()


@pytest.mark.parametrize("name", CASES)
def test_every_reference_case_to_order_six(name):
    agree(sampled(thermodynamics(CASES[name]), max_order=6, samples=40_000), CASES[name]["series"])


@pytest.mark.study_cases("mcmc-256-summed", "sbcos-summed", "mcmc-256-sampled-ring")
@pytest.mark.parametrize("name", list(CASES)[3:])
@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"algo": a, "sublattice": s}
            for a in ("cos", "su2", "sbcos", "cdet")
            for s in ("sampled", "summed")
        ),
        *({"sampler": "mcmc", "chains": 256, "sublattice": s} for s in ("sampled", "summed")),
    ],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_by_every_route(name, settings):
    agree(sampled(thermodynamics(CASES[name]), max_order=4, samples=8000, **settings), CASES[name]["series"])


@pytest.mark.study
def test_complex_hopping_on_the_gpu(cuda):
    case = CASES["sawtooth with a flux"]
    agree(sampled(thermodynamics(case), max_order=3, samples=1024, backend="cuda"), case["series"])


@pytest.mark.parametrize("sublattice", ["sampled", "summed"])
@pytest.mark.parametrize(
    "case",
    [
        data(custom([2], (0, 0, [1], 1.0), energies=[0.0, 0.3]), 0.5),
        data(custom([1], (0, 1, [0], 1.0), (2, 3, [0], 0.4)), 0.7, U=[2.0, 0.0, 1.0, 3.0]),
        data(custom([2], (0, 1, [0], 1.0), (1, 0, [1], 0.5)), [[0.8, -0.6], [0.5, -0.4]], U=[2.0, -1.5]),
        data(custom([4], (0, 0, [2], 1.0), (0, 0, [7], 1e-3, 0.5)), 0.7),
        data(
            custom([2], (0, 0, [1], 0.5), (0, 1, [0], 0.5**0.5), (1, 0, [1], 0.5**0.5)), 0.6, mu=1.5, beta=3.0
        ),
        data(
            custom([1], (0, 1, [0], 1.0, 0.6), (1, 2, [0], 1.0), (2, 0, [0], 0.7)),
            0.9,
            flavors=3,
            U=[1.0, 0.0, 1.5],
        ),
    ],
    ids=["a lone orbital", "two dimers", "both signs of U", "long range", "a flat band", "three flavours"],
)
def test_awkward_lattices_match_diagonalisation(case, sublattice):
    agree(sampled(case, max_order=4, samples=12_000, sublattice=sublattice), diagonalise.series(case, 4))


@pytest.mark.parametrize("alpha", [0.4, [[0.4, -0.3]] * 2])
def test_with_no_interaction_every_orbital_takes_its_shift(alpha):
    case = data(SAWTOOTH | {"size": [2]}, alpha, U=[0.0, 0.0])
    assert np.abs(deviations(sampled(case, max_order=5), diagonalise.series(case, 5, radius=0.5))).max() < 3


def test_named_lattices_are_their_bonds():
    kagome = CASES["kagome"]["model"]["lattice"] | {"size": [3, 4]}
    lieb = kagome | {"bonds": [one for one in kagome["bonds"] if 0 in (one["start"], one["end"])]}
    for kind, written in (("kagome", kagome), ("lieb", lieb)):
        a, b = (sampled(data(x), max_order=3, samples=500) for x in (written, {"kind": kind, "size": [3, 4]}))
        assert a["series"] == b["series"]


def test_a_cell_of_sixteen_sites_gives_the_series_of_the_square_lattice():
    rows = []
    for x, y, (dx, dy) in itertools.product(range(4), range(4), ((1, 0), (0, 1))):
        rows.append((4 * x + y, 4 * ((x + dx) % 4) + (y + dy) % 4, [(x + dx) // 4, (y + dy) // 4], 1.0))
    small, large = data({"kind": "square", "size": [8, 4]}), data(custom([2, 1], *rows))
    same_series(small, large)
    with pytest.raises(dagc.DagcError, match='lower run.max_order, or set run.sublattice = "sampled"'):
        sampled(large, sublattice="summed")
    summed = sampled(large, sublattice="summed", max_order=2, samples=2048)
    assert summed["series"]["log_z"]["mean"] == pytest.approx(
        sampled(small, max_order=2, samples=8000)["series"]["log_z"]["mean"], 1e-2
    )


def test_a_doubled_cell_has_the_same_shift_even_where_a_density_wave_is_lower():
    doubled = custom([4], (0, 1, [0], 1.0), (1, 0, [1], 1.0))
    one, other = (
        reference_system(model(data(x, U=-4.0, mu=-1.9, beta=6.0)))
        for x in (doubled, {"kind": "chain", "size": [8]})
    )
    assert alpha_of(one) == pytest.approx(alpha_of(other))


def test_a_change_of_gauge_changes_nothing():
    turned = [
        b | {"phase": b.get("phase", 0) + 1.1 * (b["end"] - b["start"]) + 2 * np.pi / 3 * b["step"][0]}
        for b in SAWTOOTH["bonds"]
    ]
    same_series(data(SAWTOOTH), data(SAWTOOTH | {"bonds": turned}))


def test_a_phase_of_pi_keeps_the_real_kernels():
    assert not reference_system(model(data(custom([3], (0, 0, [1], 1.0, np.pi))))).complex


@pytest.mark.parametrize(
    ("u", "mu", "beta"), [([3.0, 1.0], 0.7, 2.0), ([0.0, 9.0], [2.0, 2.6], 30.0), ([-6.0, -5.0], -2.6, 8.0)]
)
def test_the_hartree_shift_is_self_consistent_orbital_by_orbital(u, mu, beta):
    case = data(SAWTOOTH, U=u, mu=mu, beta=beta)
    system, hopping = reference_system(model(case)), diagonalise.custom(**SAWTOOTH)[0]
    mus = np.resize(mu, 2)
    bands = [
        np.linalg.eigh(hopping + np.diag(np.resize(h - own, 6))) for h, own in zip(alpha_of(system), mus)
    ]
    density = np.array([np.abs(v[:2]) ** 2 @ special.expit(-beta * e) for e, v in bands])
    assert alpha_of(system) == pytest.approx(density[::-1] * u, abs=1e-9)
    assert not sampled(case, max_order=1)["series"]["density"]["mean"][1] > 1e-9


def test_half_filling_is_kept_where_orbitals_differ():
    system = reference_system(model(data({"kind": "lieb", "size": [4, 4]}, U=-8.0, mu=-4.0, beta=2.0)))
    assert alpha_of(system) == pytest.approx([-4, -4]) and "half filled" in system.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bonds": bonds((0, 1, [1], 1), (0, 1, [1], 2))}, r"bond 2 .* step \[1\], repeats bond 1"),
        ({"bonds": bonds((0, 1, [1], 1), (1, 0, [-1], 1))}, "bond 2 .* is bond 1 backwards"),
        ({"bonds": bonds((1, 1, [0], 1))}, "bond 1 .* joins an orbital to itself"),
        ({"bonds": bonds((0, 2, [0], 1))}, "bond 1 .* names no orbital"),
        ({"bonds": bonds((0, 1, [0, 1], 1))}, "needs a step of 1"),
        ({"bonds": bonds((0, 1, [0]))}, "bond 1 of lattice.bonds lacks the key 't'"),
        ({"bonds": bonds((0, 1, [0.5], 1))}, "step in bond 1 of lattice.bonds must be a valid integer"),
        ({"bonds": None}, "lattice.bonds is missing"),
        ({"energies": [1]}, "lists 1 values, but lattice.orbitals is 2"),
        ({"orbitals": 65}, "less than or equal to 64"),
        ({"t": 2}, "applies only to the named lattices"),
        ({"kind": "chain"}, 'applies only to kind = "custom"'),
        ({"delta": 0.1}, "takes no shift.delta"),
        ({"U": [1, 2, 3]}, "one for each orbital, of which a cell has 2"),
        ({"U": [0, 2], "alpha": [[0.1, 1], [0, 1]]}, "orbital 0 has U = 0"),
        ({"alpha": [[1], [1]]}, "a row of shift.alpha lists 1"),
    ],
)
def test_a_bad_lattice_says_where(keys, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.Model(**SAWTOOTH | {"U": 1, "mu": 0, "beta": 1} | keys)


def test_a_custom_model_is_a_value(tmp_path):
    one = dagc.Model(**SAWTOOTH, U=np.array([2, 1]), mu=0, beta=1, alpha=np.ones((2, 2)))
    one.save(tmp_path / "model.toml")
    assert dagc.Model.load(tmp_path / "model.toml") == one == pickle.loads(pickle.dumps(one))
    assert one.replace(bonds=one.bonds) == one != one.replace(bonds=one.bonds[1:]) and one.U == (2, 1)
    found = dagc.sample(one, max_order=2, samples=64)
    assert found.model == one and found.plot().axes


def test_tables_that_cannot_fit_are_refused_before_any_band_is_found(monkeypatch):
    monkeypatch.delattr("numpy.linalg.eigh")
    with pytest.raises(dagc.DagcError, match=r"4,194,304 sites needs [\d.]+ TiB"):
        sampled(data(custom([256, 256], (0, 63, [1, 0], 1.0))))


def test_the_bands_are_drawn(tmp_path):
    from dagc.plots.bands import plot_bands

    lines = plot_bands(model(data({"kind": "kagome", "size": [4, 4]}, 0.5)), None).axes[0].lines
    assert np.allclose(lines[2].get_ydata(), 2) and np.allclose(lines[5].get_ydata(), 2.5)
    assert lines[0].get_ydata().max() == pytest.approx(-1) and lines[6].get_ydata()[0] == 0.4
    (tmp_path / "model.toml").write_text(example("emery"))
    words = ("plot", tmp_path / "model.toml", "--kind", "bands", "-o", tmp_path / "bands.png")
    assert run(*words).code == 0 and (tmp_path / "bands.png").read_bytes().startswith(b"\x89PNG")
    assert "one model file" in refused(*words, tmp_path / "model.toml")
