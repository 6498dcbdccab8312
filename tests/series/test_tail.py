"""Sums with the tail of spin waves: on series with known sums, and on lattices with published ones."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import special

import dagc
from dagc.model.symmetry import forbidding_theorem
from dagc.reference import rings
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system
from dagc.reference.stability import Stability
from dagc.series.tail import ORDERS, Fluctuations, tail_sums
from tests import diagonalise
from tools.ordered import SQUARE, lieb_wu

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
KEYS = ("energy", "double_occupancy", "order_parameter")


def half_filled(kind, size, u, **keys):
    return dagc.Model(kind, size=size, **{"U": u, "mu": u / 2, "temperature": 0, "order": "neel"} | keys)


def summed(terms, shape, errors=0.0):
    sums = tail_sums(terms[None], np.zeros((1, len(terms))) + errors, [shape], shape, 0, Fluctuations(0.1))
    return sums.value[0], sums.error[0]


def test_a_tail_of_the_fitted_form_is_summed():
    n = np.arange(1.0, 10)
    value, error = summed(np.append(1, n**-2.5 * (2 - n**-0.8)), ORDERS**-2.5)
    assert abs(value - 1 - 2 * special.zeta(2.5) + special.zeta(3.3)) < 0.05 * error < 3e-4


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_branch_point_with_its_exponent_known_has_an_honest_bar(power):
    """The series of ``(1 - xi)^power * exp(xi / 2)``, whose sum is 0."""
    k = np.arange(10)
    terms = np.convolve(special.binom(power, k) * (-1.0) ** k, 0.5**k / special.factorial(k))[:10]
    value, error = summed(terms, ORDERS ** -(1 + power))
    assert abs(value) < 3 * error < 0.6 * abs(terms.sum())


def test_terms_that_do_not_follow_the_shape_widen_the_bar():
    k = np.arange(10)
    value, error = summed((-0.7) ** k, ORDERS**-2.5, errors=1e-6)
    assert abs(value - 1 / 1.7) < 2 * error or np.isnan(value)


def rings_of(problem):
    return rings.rings(Stability(reference_system(definite(problem))))


def test_the_rings_are_those_of_a_sum_over_states():
    """On a ring of 8 sites, from the eigenstates in real space and a plain sum over Matsubara frequencies."""
    model = half_filled("chain", [8], 4, temperature=0.25)._problem
    hopping, signs = diagonalise.cluster("chain", [8])
    (up, u), (down, d) = (
        np.linalg.eigh(hopping + way * definite(model).shift.gap * np.diag(signs)) for way in (-1, 1)
    )
    pairs, gaps = u[:, :, None] * d[:, None, :], down[None, :] - up[:, None]
    occupied = special.expit(-4 * up)[:, None] - special.expit(-4 * down)[None, :]
    moments = np.zeros(3)
    for frequency in np.arange(-400, 401) * np.pi / 2:
        slope = 4 * special.expit(-4 * up)[:, None] * special.expit(4 * down)[None, :] + 0j
        ratio = np.divide(
            occupied, gaps - 1j * frequency, out=slope, where=np.abs(gaps - 1j * frequency) > 1e-9
        )
        values = 4 * np.linalg.eigvals(np.einsum("imn,mn,jmn->ij", pairs, ratio, pairs))
        moments += [(values**n).sum().real / 32 for n in (5, 6, 7)]
    assert rings_of(model).moments[4:7] == pytest.approx(moments, rel=5e-4)


@pytest.mark.study_cases("8")
@pytest.mark.parametrize("u", [4, pytest.param(8, marks=pytest.mark.slow)])
def test_the_square_lattice_has_its_published_ground_state(u):
    results = dagc.sample(
        half_filled("square", [24, 24], u), max_order=8, samples=100_000, progress=False
    ).resum()
    for key, (value, error), widest in zip(KEYS, SQUARE[u], (0.006, 0.002, 0.03)):
        assert abs(results[key].value - value) < 3 * np.hypot(error, results[key].error), key
        assert results[key].error < widest, key
    assert "spin waves" in results["energy"].notes[-1] and results["density"].value == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.study
def test_two_gaps_and_the_opposite_interaction_give_one_answer():
    models = (
        half_filled("square", [16, 16], 4),
        half_filled("square", [16, 16], 4, gap=1.1),
        half_filled("square", [16, 16], -4, order="charge"),
    )
    one, other, attractive = (
        dagc.sample(x, max_order=8, samples=100_000, progress=False).resum() for x in models
    )
    # Turning the particles of one flavour into holes maps the charge order onto the Neel order.
    mapped = {
        "energy": lambda x: x + 2,
        "double_occupancy": lambda x: 0.5 - x,
        "order_parameter": lambda x: x,
    }
    for key in KEYS:
        turned = dataclasses.replace(attractive[key], value=mapped[key](attractive[key].value))
        for result in (other[key], turned):
            assert abs(result.value - one[key].value) < 2 * np.hypot(result.error, one[key].error) < 0.06, key


def test_the_chain_has_the_energy_of_lieb_and_wu_and_no_order(tmp_path):
    model = half_filled("chain", [48], 3, distances=[[1]], observables=["spin_correlation"])
    run = dagc.sample(model, max_order=7, samples=20_000, progress=False, output=tmp_path / "run.json")
    results = dagc.resum_files(tmp_path / "run.json")
    for key, (value, _) in zip(KEYS, lieb_wu(3)):
        assert abs(results[key].value - value) < 2 * results[key].error < 0.05, key
    assert results["order_parameter"].value is None and "one dimension" in results["order_parameter"].reason
    assert run.series["order_parameter"].mean[0] > 0.2 and results["spin_correlation"].value.shape == (
        1,
        1,
        1,
    )
    stored = json.loads((tmp_path / "run.json").read_text())
    stored["summation"]["rings"]["moments"].pop()
    (tmp_path / "run.json").write_text(json.dumps(stored))
    with pytest.raises(dagc.DagcError, match="damaged run"):
        dagc.load_run(tmp_path / "run.json")


@pytest.mark.parametrize(
    ("kind", "size", "keys", "where"),
    [
        ("chain", [8], {}, "continuous symmetry is broken in one dimension"),
        ("chain", [8], {"mu": [1.8, 2.2]}, None),
        ("chain", [8], {"order": "charge", "mu": 0, "temperature": 1}, "one dimension above zero"),
        ("square", [8, 1], {"pattern": {"steps": [1]}}, "in one dimension"),
        ("square", [8, 8], {}, None),
        ("square", [8, 8], {"temperature": 0.1}, "two dimensions above zero"),
        ("square", [8, 8], {"temperature": 0.1, "mu": [1.8, 2.2]}, None),
        ("square", [8, 8], {"temperature": 0.1, "order": "charge", "U": -4, "mu": -2}, "two dimensions"),
        ("square", [8, 8], {"temperature": 0.1, "order": "charge", "U": -4, "mu": -2.1}, None),
        ("square", [8, 8], {"temperature": 0.1, "order": "charge", "U": -4, "mu": -2, "t_prime": 0.1}, None),
        ("cubic", [4, 4, 4], {"temperature": 0.1}, None),
    ],
)
def test_a_theorem_forbids_just_the_orders_that_it_should(kind, size, keys, where):
    reason = forbidding_theorem(half_filled(kind, size, 4, **keys)._problem)
    assert reason is None if where is None else where in reason


@pytest.mark.parametrize(
    ("kind", "size", "keys", "order"),
    [
        ("square", [8, 8], {}, "neel"),
        ("square", [8, 8], {"U": -4, "mu": -2}, "charge"),
        ("square", [8, 8], {"temperature": 0.1, "mu": None, "density": 1}, "neel"),
        ("square", [8, 8], {"temperature": 0.5}, "none"),
        ("square", [8, 8], {"temperature": 0.1, "mu": 1.0}, "none"),
        ("square", [8, 8], {"temperature": 0.1, "mu": None, "density": 0.8}, "none"),
        ("square", [8, 8], {"temperature": 1, "gap": 0.3}, "neel"),
        ("square", [7, 7], {"temperature": 0.1}, "none"),
        ("kagome", [3, 3], {"temperature": 0.1}, "none"),
        ("square", [8, 8], {"mu": -5}, "none"),
    ],
)
def test_auto_orders_a_cold_insulator_and_nothing_else(kind, size, keys, order):
    run = dagc.sample(
        half_filled(kind, size, 4, order="auto", **keys), max_order=1, samples=64, progress=False
    )
    assert run._record["system"]["order"] == order and run.model.order == "auto"
    assert ("order_parameter" in run.series) == (order != "none") == (run._record["system"]["gap"] > 0)


def test_auto_names_the_size_that_the_ground_state_needs():
    with pytest.raises(dagc.DagcError, match=r"next size that does is \[8, 8\]"):
        dagc.sample(half_filled("square", [7, 7], 4, order="auto"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mu": 1.0}, "near the edge of its gap"),
        ({"order": None, "delta": [-0.7, 0.7], "temperature": 0.025}, "sums that tail"),
        ({"order": None, "delta": [-1.38, 1.38], "temperature": 0.025}, None),
        ({"mu": 1.8}, None),
        ({"U": -4, "mu": -2, "order": "charge"}, None),
    ],
)
def test_an_ordered_reference_is_warned_of_where_its_bars_may_be_false(keys, words):
    warnings = dagc.sample(half_filled("square", [8, 8], 4, **keys), max_order=1, progress=False).warnings
    assert not warnings if words is None else words in warnings[0]


@pytest.mark.study
def test_a_lattice_that_is_small_beside_its_gap_gets_wider_bars_and_no_order_parameter():
    """At U = 2 a side of 24 moves the energy by 4e-4, which is several times the doubt of its tail."""
    results = dagc.sample(
        half_filled("square", [24, 24], 2), max_order=7, samples=20_000, progress=False
    ).resum()
    for key, (value, error) in zip(KEYS[:2], SQUARE[2]):
        assert abs(results[key].value - value) < 2.5 * np.hypot(error, results[key].error) < 0.005, key
    assert "make lattice.size larger" in results["order_parameter"].reason
    large = rings_of(half_filled("square", [64, 64], 2)._problem)
    assert large.size_effect < 0.01 and large.reach > 20


@pytest.mark.slow
@pytest.mark.study
def test_the_cubic_lattice_has_an_order_parameter_only_below_its_transition():
    """Its Neel temperature at U = 4 is about 0.19, far below that of the mean field."""
    models = (half_filled("cubic", [20, 20, 20], 4, temperature=temperature) for temperature in (0.1, 0.21))
    cold, warm = (
        dagc.sample(x, max_order=7, samples=100_000, progress=False).resum()["order_parameter"]
        for x in models
    )
    assert cold.value > 3 * cold.error and warm.value is None and "may not survive" in warm.reason


def test_terms_that_a_symmetry_makes_zero_sum_to_zero():
    value, error = summed(np.zeros(7), 1 / ORDERS, 1e-10)
    assert value == 0 and error < 1e-7
