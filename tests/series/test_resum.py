import math
import re

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special

import dagc
from dagc.series.calibrated.approximants import approximants_for
from dagc.series.calibrated.methods import CONFORMAL, DERIVATIVE, EXPONENTIAL, PADE, SPLIT
from dagc.series.sums import sums
from tests.common import SERIES
from tools import functions, known_sums

ORDERS = np.arange(9)
LOG = np.append(0, -((-1.5) ** ORDERS[1:]) / ORDERS[1:])  # ln(1 + 1.5 x), which diverges at 1


@np.errstate(all="ignore")
def fit(terms, method, top, bottom):
    """The values and the sensitivities of the first approximant with this method and these degrees."""
    pool = approximants_for(terms.shape[1])
    k = np.argmax((pool.names == method) & (pool.tops == top) & (pool.bottoms == bottom))
    assert (pool.names[k], pool.tops[k], pool.bottoms[k]) == (method, top, bottom)
    fits = pool.fit(terms)
    return fits.values[:, k], fits.sensitivities[:, k]


def within(result, exact, bar):
    assert abs(result.value - exact) <= 2 * result.error < bar


@pytest.mark.parametrize("degrees", [(4, 4), (5, 3), (3, 4), (2, 3)])
def test_an_approximant_and_its_slopes_match_high_precision(degrees, rng):
    def exact(terms):
        p, q = mpmath.pade(terms, *degrees)
        return mpmath.fsum(p) / mpmath.fsum(q)

    terms = rng.normal(size=9) * 0.5**ORDERS
    value, sensitivities = fit(terms[None], PADE, *degrees)
    with mpmath.workdps(60):
        precise, h = [mpmath.mpf(x) for x in terms], mpmath.mpf("1e-25")
        slopes = [
            (exact([x + h * (j == k) for j, x in enumerate(precise)]) - exact(precise)) / h for k in ORDERS
        ]
        assert value[0] == pytest.approx(float(exact(precise)), rel=1e-10)
    assert np.allclose(sensitivities[0], np.array(slopes, float), rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "terms", "exact"),
    [
        (SPLIT, np.append(7, 0.5**ORDERS + (-2.0) ** ORDERS), 7 + 2 + 1 / 3),
        (DERIVATIVE, LOG + np.append(4, 0.5 ** ORDERS[1:] / ORDERS[1:]), 4 + math.log(5)),
        (EXPONENTIAL, (3.0**ORDERS + (-9.0) ** ORDERS) / special.factorial(ORDERS), math.e**3 + math.e**-9),
    ],
)
def test_each_method_is_exact_for_its_own_kind_of_function(method, terms, exact, rng):
    terms, step = terms[:6], 1e-6 * rng.normal(size=6)
    value, sensitivities = fit(terms[None], method, 1, 2)
    assert value[0] == pytest.approx(exact, rel=1e-10)
    above, below = fit(np.array([terms + step, terms - step]), method, 1, 2)[0]
    assert (above - below) / 2 == pytest.approx(sensitivities[0] @ step, rel=1e-4)


@pytest.mark.slow
def test_answers_on_random_clusters_are_seldom_wrong_and_often_useful():
    cases = known_sums.drawn(200, seed=7)
    for noise in known_sums.NOISES:
        score = known_sums.score(cases, noise)
        assert score["over 3 bars"] < 0.035 and score["over 10 bars"] < 0.02 and score["useful"] > 0.45


def test_series_summed_together_get_what_they_get_alone(rng):
    terms = np.array([case["series"][key][:8] for case in SERIES for key in case["exact"]])
    errors = 10 ** rng.uniform(-8, -3, (len(terms), 1)) * 3.0 ** ORDERS[:8]
    together = sums(terms, errors[:, None] ** 2 * np.eye(8))
    alone = [dagc.resum(*pair) for pair in zip(terms, errors)]
    assert len(set(together.terms_used)) > 2
    assert np.allclose(together[:2], np.array([(r.value, r.error) for r in alone], float).T, equal_nan=True)


@pytest.mark.parametrize(("drop", "noise"), [(0, 0), (1, 0), (2, 0), (0, 1e-5), (0, 3e-4)])
@pytest.mark.slow
def test_bars_cover_the_exact_values_and_are_not_much_wider(drop, noise, rng):
    found = []
    for case in SERIES:
        for key, exact in case["exact"].items():
            terms = np.array(case["series"][key][: len(case["series"][key]) - drop])
            errors = noise * (1.6**ORDERS * (ORDERS > 1))[: len(terms)]
            for _ in range(10 if noise else 1):
                result = dagc.resum(rng.normal(terms, errors), errors)
                found.append(math.inf if result.value is None else abs(result.value - exact) / result.error)
    assert np.mean(np.less(found, 2)) >= 0.9 and np.median(found) > 0.1


@pytest.mark.parametrize(
    ("terms", "exact", "bar"),
    [
        (0.5**ORDERS, 2, 1e-11),
        (0.95**ORDERS, 20, 1e-9),
        ((-3.0) ** ORDERS, 0.25, 1e-8),
        (0.3**ORDERS + (-0.7) ** ORDERS, 1 / 0.7 + 1 / 1.7, 1e-11),
        ([1, 2, 3, 0, 0, 0], 6, 1e-12),
        ([1 / math.factorial(k) for k in range(45)], math.e, 1e-12),
        ([0, 0, 0, 0], 0, 1e-300),
        (LOG, math.log(2.5), 1e-2),
        (1e-60 * LOG, 1e-60 * math.log(2.5), 1e-62),
        (1e60 * LOG, 1e60 * math.log(2.5), 1e58),
        (LOG * 1e-6**ORDERS, math.log1p(1.5e-6), 1e-18),
        (LOG + 1e6 * (ORDERS == 0), 1e6 + math.log(2.5), 1e-1),
        ([1, 0, -1 / 2, 0, 1 / 24, 0, -1 / 720, 0, 1 / 40320], math.cos(1), 1e-3),
        ([0, 1, 0, -1 / 3, 0, 1 / 5, 0, -1 / 7, 0, 1 / 9], math.pi / 4, 3e-2),
        ([7, 2, -1 / 2, 0, 1 / 24, 0, -1 / 720, 0, 1 / 40320, 0], 8 + math.cos(1), 3e-2),
        ([0.25, 1, 0, -1 / 6, 0, 1 / 120], 0.25 + math.sin(1), 4e-2),
        ([1, 0, 0, 0.5, 0, 0, 0.25, 0, 0, 0.125, 0, 0], 2, 1e-11),
        ([(-0.2) ** k * math.factorial(k) for k in range(20)], 0.8521108814236610, 1e-5),  # Euler's
    ],
)
def test_awkward_series_have_their_known_sums(terms, exact, bar):
    within(dagc.resum(terms), exact, bar)


def test_terms_that_are_zero_within_noise_do_not_spoil_an_even_series(rng):
    terms = np.array([1, 0, -1 / 2, 0, 1 / 24, 0, -1 / 720, 0, 1 / 40320])
    result = dagc.resum(rng.normal(terms, 1e-6), [1e-6] * 9)
    within(result, math.cos(1), 1e-3)
    assert "xi^2" in result.notes[0]


def test_a_series_that_falls_into_fine_noise_is_its_partial_sum():
    result = dagc.resum([0.85, 0, 0.016, 2e-4, -1e-4, 3e-4], [0, 0, 1e-4, 3e-4, 3e-4, 3e-4])
    assert result.value == pytest.approx(0.8664) and result.error == pytest.approx(28**0.5 * 1e-4)


def test_a_tail_lost_in_noise_is_left_out(rng):
    errors = np.where(ORDERS < 7, 1e-6, 50)
    result = dagc.resum(rng.normal(LOG, errors), errors)
    within(result, math.log(2.5), 0.1)
    assert "orders from 7 on are left out" in result.notes[0]


@pytest.mark.parametrize(
    ("terms", "errors", "reason"),
    [
        (2.0**ORDERS, None, "pole on the path"),
        (np.ones(9), None, "pole on the path"),
        (np.append(0, 1.6 ** ORDERS[1:] / ORDERS[1:]), None, "pole on the path"),
        ([1, 0, 3, 0, 9], None, "pole on the path"),
        ([1, 0, -400, 9e3, 7e5, -2e7, -3e9], None, "wider than the leading terms"),
        ([float(mpmath.binomial(0.5, k)) * (-1.05) ** k for k in range(9)], None, "the path from 0 to 1"),
        (np.append(0, -(0.99 ** ORDERS[1:]) / ORDERS[1:]), None, "the path from 0 to 1"),
        ([2, 0, 1e-4, 3e-4, 7e-4, 1e-3], None, "share a sign and hardly fall.*; add orders"),
        ([1, 0.5], None, "too few terms"),
        ([1, 0.3, -2, 4, 1, -9], [0.01, 5, 5, 5, 9, 9], "lost in noise"),
    ],
)
def test_a_series_that_supports_no_answer_gets_none(terms, errors, reason):
    result = dagc.resum(terms, errors)
    assert result.value is None and result.error is None and re.search(reason, result.reason)


def test_one_stray_approximant_does_not_set_the_bar():
    result = dagc.resum([2.2769, 3.9767, 1.4643, -0.2459, 0.0491, -0.062], [0, 0, 1e-3, 2e-3, 5e-3, 1e-2])
    assert np.ptp([one.value for one in result.approximants if not one.set_aside]) > 3 * result.error
    assert result.error < 0.05


def test_a_spurious_pole_is_set_aside():
    terms = special.binom(0.5, ORDERS) * 0.5**ORDERS + 1e-13 / 0.08**ORDERS
    result = dagc.resum(terms)
    aside = [one for one in result.approximants if one.set_aside and one.poles]
    assert aside and all("spurious" in one.set_aside and 0 < one.poles[0].real < 1 for one in aside)
    assert abs(result.value - 1.5**0.5) < 1e-4


def test_propagated_errors_match_resampling_with_correlated_terms(rng):
    mixing = 1e-7 * rng.normal(size=(9, 3))
    first = dagc.resum(LOG, covariance=mixing @ mixing.T).approximants[0]
    draws = fit(LOG + rng.normal(size=(1000, 3)) @ mixing.T, PADE, *first.degrees)[0]
    assert np.std(draws) == pytest.approx(first.error, rel=0.08)


@pytest.mark.parametrize(
    ("terms", "named", "message"),
    [
        ([], {}, "1 to 64 numbers"),
        ([1, math.nan], {}, "finite"),
        ([1, 2j], {}, "real numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "masked entries"),
        ([1, 2], {"errors": [1]}, r"shape \(2,\)"),
        ([1, 2], {"errors": [1, -1]}, "negative"),
        ([1, 2], {"covariance": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ([1], {"errors": [1], "covariance": [[1]]}, "not both"),
    ],
)
def test_bad_arguments_are_refused(terms, named, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.resum(terms, **named)


def test_a_first_term_that_is_small_by_chance_does_not_fix_the_answer():
    """A spin correlation on the square lattice, whose partial sums settle within 3e-4 of zero."""
    terms = 1e-6 * np.array([-1116.5, -62.3, 504, 424, 90, 320, -100, -200, -1100])
    errors = 1e-6 * np.array([0, 0, 5.9, 21, 100, 140, 210, 240, 860])
    for count in (4, 9):
        result = dagc.resum(terms[:count], errors[:count])
        assert abs(result.value) < 3 * result.error < 0.01 if count == 9 else result.reason


def test_terms_that_are_known_to_be_small_are_not_left_out_as_noise():
    """An entry of a Green's function, whose terms 2 to 4 look geometric by chance. A run thirty times as
    long gives -0.18411(4)."""
    terms = 1e-6 * np.array([-188_010, 0, 4580, -3130, 2210, 127, 33, 29, -1080])
    result = dagc.resum(terms, 1e-6 * np.array([0, 0, 3.4, 21, 72, 80, 120, 149, 609]))
    assert abs(result.value + 0.18411) < 2 * result.error < 2e-3


def test_a_conformal_map_sums_a_series_far_outside_its_radius():
    """The function of the first map's own variable is exact from its term 1 on."""
    terms = np.array(mpmath.taylor(lambda x: 1 - 2 / (mpmath.sqrt(1 + 4 * x) + 1), 0, 6), float)
    assert fit(terms[None], CONFORMAL, 6, 0)[0] == pytest.approx(1 - 2 / (5**0.5 + 1), rel=1e-11)


def test_the_weights_of_the_approximants_give_the_answer():
    result = dagc.resum(LOG, 1e-6 * 2.0**ORDERS)
    used = [one for one in result.approximants if one.weight]
    assert sum(one.weight * one.value for one in used) == pytest.approx(result.value, rel=1e-12)


@pytest.mark.parametrize("factor", [-1, 1e-30, 3e20])
def test_an_answer_scales_with_its_series(factor):
    one, other = (dagc.resum(x * LOG, abs(x) * 1e-5 * 2.0**ORDERS) for x in (1, factor))
    assert (other.value, other.error) == pytest.approx(
        (factor * one.value, abs(factor) * one.error), rel=1e-7
    )


def test_a_further_order_does_not_lose_an_answer_to_its_noise(rng):
    """The density of six flavours on the square lattice, whose terms alternate and grow by 2.4 an order."""
    terms = np.array([2.0196, 0, 0.4660, -1.5283, 3.851, -9.078, 21.52, -52.3])
    errors = np.array([0, 0, 1e-5, 0.002, 0.02, 0.1, 0.6, 5])
    drawn = rng.normal(terms, errors, (200, 8))
    short, whole = (sums(drawn[:, :n], np.tile(np.diag(errors[:n] ** 2), (200, 1, 1))) for n in (6, 8))
    assert not short.refusal.any() and not whole.refusal.any()
    assert np.median(whole.error) < np.median(short.error)
    assert np.mean(abs(whole.value - 2.088) < 3 * np.hypot(whole.error, 0.007)) > 0.97


def test_orders_that_are_only_noise_change_nothing(rng):
    errors = np.where(ORDERS < 7, 1e-4, 50)
    terms = rng.normal(LOG, errors)
    short, whole = (dagc.resum(terms[:n], errors[:n]) for n in (7, 9))
    assert (short.value, short.error) == (whole.value, whole.error)


def test_an_answer_that_later_orders_overturn_is_named():
    terms = (-0.5) ** ORDERS + 1e-6 * 5.0**ORDERS
    result = dagc.resum(terms, [1e-9] * 9)
    assert result.value is None and re.search(
        r"Orders up to \d alone give 0\.\d+\(\d+\), which", result.reason
    )


@pytest.mark.parametrize(
    ("terms", "errors", "known"),
    [
        # The cubic lattice. The known values are DCA, from Fuchs et al., Phys. Rev. Lett. 106, 030401 (2011).
        (
            [677.7, -1279.8, -230.3, -18.5, 1.0, -6.3, -8.7, 9.4, 76.9, 80.4],
            [0, 0, 0.01, 0.1, 0.5, 1.1, 2.2, 6.3, 38.8, 104.9],
            (-863.7, 1.5),  # the energy at U = 6, beta = 2 and mu = 2.5
        ),
        (
            [936.7, 0, 53.0, -15.9, 2.0, 0.3, -5.4, -0.8, 1.0, -0.7],
            [0, 0, 0.01, 0.03, 0.2, 0.6, 0.7, 1.8, 2.3, 4.4],
            (972.5, 0.1),  # the density at U = 8, beta = 1 and mu = 3.5
        ),
    ],
)
def test_a_late_term_that_breaks_the_pattern_is_heeded(terms, errors, known):
    result = dagc.resum(1e-3 * np.array(terms), 1e-3 * np.array(errors))
    assert abs(1e3 * result.value - known[0]) < 3 * math.hypot(1e3 * result.error, known[1])


@pytest.mark.parametrize("seed", range(4))
def test_a_regular_series_from_a_long_run_has_a_bar_near_its_noise(seed):
    """Long runs give every order about the same error. These are the terms of 0.1 / (1 + 0.1 x)^8."""
    terms = np.array([0.1 * math.comb(n + 7, 7) * (-0.1) ** n for n in range(8)])
    errors = 2e-6 * (np.arange(8) > 0)
    result = dagc.resum(np.random.default_rng(seed).normal(terms, errors), errors)
    assert abs(result.value - 0.1 / 1.1**8) < 3 * result.error < 5e-5


def test_a_noisy_last_term_does_not_hide_a_fast_fall():
    """The double occupancy of the half-filled square lattice at U = 2 and beta = 2."""
    terms = [0.25, -0.05698, 0, -2.6e-4, 0, 2.8e-5, 0, -5.5e-6]
    result = dagc.resum(terms, [0, 5e-7, 0, 4e-6, 0, 3e-6, 0, 4e-6], large_lattice=True)
    assert abs(result.value - sum(terms)) < result.error < abs(terms[5])


@pytest.mark.parametrize("large_lattice", [False, True])
@given(seed=st.integers(0, 2**32), count=st.integers(5, 10), noise=st.sampled_from([1e-5, 1e-4, 1e-3]))
def test_a_small_change_in_the_terms_makes_a_small_change_in_the_bar(large_lattice, seed, count, noise):
    rng = np.random.default_rng(seed)
    terms = next(functions.functions(rng))[0][:count]
    errors = 0.1 * noise * 2.0 ** np.arange(count)
    terms = rng.normal(terms, errors)
    first, second = (
        dagc.resum(x, errors, large_lattice=large_lattice) for x in (terms, rng.normal(terms, 1e-3 * errors))
    )
    assume(first.value is not None and second.value is not None and first.last_order == second.last_order)
    assert abs(second.error / first.error - 1) < 0.1 and abs(second.value - first.value) < 0.05 * first.error


@pytest.mark.parametrize(
    ("terms", "total"),
    [
        (np.append(0, -((-1.0) ** ORDERS[1:6]) / ORDERS[1:6]), math.log(2)),
        ((-1.0) ** ORDERS / special.factorial(ORDERS), 1 / math.e),
        (special.binom(0.5, ORDERS[:6]) * 0.5 ** ORDERS[:6], 1.5**0.5),
    ],
)
def test_the_series_of_a_textbook_have_answers(terms, total):
    result = dagc.resum(terms)
    assert abs(result.value - total) < 3 * result.error < 0.01


def test_a_result_names_its_calibration():
    plain, large = (dagc.resum(LOG, large_lattice=x).calibration for x in (False, True))
    assert re.fullmatch("[0-9a-f]{16}", plain) and plain != large
    assert dagc.resum(LOG, method="pade").calibration is None
