"""A shift or a scale of all energies changes every result, bar, warning and refusal just as it should."""

import functools
import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dagc
from dagc.series.entries import value_and_error

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")
POWERS = {"energy": 1, "dlog_z_dbeta": 1, "mu": 1, "self_energy": 1, "green": -1, "compressibility": -1}
POWERS |= {"spin_susceptibility": -1, "charge_susceptibility": -1, "interaction_energy": 1}
RING = [(0, 0, 1, 1.0)]
CASES = {
    "density": (RING, [0], {"size": [6], "U": 2, "density": 0.8, "beta": 1}, {"max_order": 5}),
    "half filled": (RING, [0], {"size": [4], "U": 3, "density": 1, "beta": 2, "alpha": 1.4}, {}),
    "arrays": (
        RING,
        [0],
        {"size": [5], "U": 2, "mu": 0.5, "beta": 2, "momenta": "all", "frequencies": 1},
        {},
    ),
    "orbitals": ([*RING, (0, 1, 0, 0.7)], [0.2, -0.5], {"size": [3], "U": [1, 2], "mu": 0.4, "beta": 2}, {}),
    "two roots": (
        RING,
        [0],
        {"size": [4], "U": -6, "mu": -2.9, "beta": 2},
        {"sampler": "mcmc", "chains": 64},
    ),
    "target": (RING, [0], {"size": [5], "U": 1, "density": 0.6, "beta": 1}, {"target": {"energy": 3e-3}}),
    "large N": (
        RING,
        [0],
        {"size": [3], "U": 0.4, "mu": 0.3, "beta": 1, "flavors": 4},
        {"expansion": "large_n"},
    ),
}


def model_of(bonds, energies, keys, unit, zero):
    scaled = {"U": np.multiply(keys["U"], unit), "beta": keys["beta"] / unit}
    scaled |= {"mu": (keys["mu"] + zero) * unit} if "mu" in keys else {}
    scaled |= {"alpha": keys["alpha"] * unit} if "alpha" in keys else {}
    bonds = [{"start": a, "end": b, "step": [step], "t": t * unit} for a, b, step, t in bonds]
    return dagc.Model(
        "custom", orbitals=len(energies), energies=np.add(energies, zero) * unit, bonds=bonds, **keys | scaled
    )


@functools.cache
def solved(name, unit, zero):
    *parts, run = CASES[name]
    run = {"max_order": 4, "samples": 2048} | run
    run |= {"target": {"energy": run["target"]["energy"] * unit}, "samples": 10**5} if "target" in run else {}
    run |= {"max_order": 2, "samples": 256} if "expansion" in run else {}
    return dagc.sample(model_of(*parts, unit, zero), progress=False, **run)


def without_numbers(text):
    return re.sub(r"[-+]?[\d.]+(\(\d+\))?(e[-+]?\d+)?", "#", text or "")


@pytest.mark.study_cases("target", "half filled", "two roots", "arrays")
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=1)
@given(exponent=st.floats(-9, 9).filter(lambda x: abs(x) > 1), zero=st.floats(-100, 100))
@example(exponent=3.0, zero=100.0)
@example(exponent=-7.3, zero=-12.0)
@pytest.mark.slow
def test_results_follow_the_unit_and_the_zero_of_energy(name, exponent, zero):
    unit = 10.0**exponent
    plain, run = solved(name, 1.0, 0.0), solved(name, unit, zero)
    assert run.samples == plain.samples
    assert list(map(without_numbers, run.warnings)) == list(map(without_numbers, plain.warnings))
    before, after = plain.resum(), run.resum()
    for key in before:
        value, error = value_and_error(before[key])
        if key == "energy":
            density, bar = value_and_error(before["density"])
            if np.isnan(density):  # the energy's change is then not known
                continue
            own_zero = np.mean(CASES[name][1])  # which is in the bar already
            value, error = value + zero * density, np.sqrt(error**2 + zero * (zero + 2 * own_zero) * bar**2)
        value = value + zero * (key == "mu")
        new_value, new_error = (x / unit ** POWERS.get(key, 0) for x in value_and_error(after[key]))
        assert without_numbers(after[key].reason) == without_numbers(before[key].reason), key
        assert np.allclose(new_error, error, rtol=0.02, atol=1e-8, equal_nan=True), key
        assert not (np.abs(new_value - value) > 0.02 * np.abs(error) + 1e-8).any(), key


@pytest.mark.parametrize(("unit", "zero"), [(1, 0), (1e-7, 0), (1e9, 50)])
def test_a_refusal_follows_them_too(unit, zero):
    with pytest.raises(dagc.DagcError, match="plateau"):
        dagc.sample(model_of(RING, [0], {"size": [2], "U": 0.5, "density": 1, "beta": 20}, unit, zero))
    with pytest.raises(dagc.DagcError, match="beta must be at most"):
        model_of(RING, [0], {"size": [2], "U": 0.5, "mu": 0, "beta": 1e5 * max(unit, 1)}, unit, zero)


def test_models_in_tiny_units_are_told_apart():
    keys = {"size": [2], "U": 1, "mu": 0, "beta": 1}
    one, other = (model_of([(0, 0, 1, t)], [0], keys, 1e-14, 0)._problem.hoppings for t in (1, 1.001))
    assert one != other
