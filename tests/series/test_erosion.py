"""An order has a value only if it outlives its pinning field, and a fading one widens the other bars."""

import numpy as np
import pytest
from scipy import special

import dagc
from dagc.series.erosion import Erosion
from dagc.series.terms import Series

pytestmark = pytest.mark.filterwarnings("ignore::dagc.DagcWarning")


def results(kind, samples=16384, **keys):
    model = dagc.Model(kind, temperature=0, **keys)
    return dagc.sample(model, max_order=7, samples=samples, progress=False).resum()


@pytest.mark.parametrize("power", [0.02, 0.1, 1 / 3])
def test_a_power_of_the_field_is_a_remnant_and_a_converging_series_is_not(power):
    orders = np.arange(9)
    remnant = special.binom(power, orders) * (-1.0) ** orders
    assert not Erosion.of(Series(remnant, 0 * remnant)).leaves_an_order
    assert Erosion.of(Series(remnant * 0.5**orders, 0 * remnant)).leaves_an_order


def test_a_luttinger_liquid_has_no_order_parameter():
    found = results("chain", size=[32], flavors=1, U=0, V=1, density=0.5, order="auto")
    assert found["order_parameter"].value is None and found["energy"].value is not None


def test_a_strong_charge_order_keeps_its_value():
    """Second order in t / V takes ``2 (t / 3 V)^2`` from the full order of 1/4."""
    order = results("square", size=[8, 8], flavors=1, U=0, V=4, density=0.5, order="charge")[
        "order_parameter"
    ]
    assert abs(order.value - (0.25 - 2 / 12**2)) < 0.002 and order.error < 0.002


@pytest.mark.parametrize(("size", "u", "exact"), [([4, 2], 8, 0.07187), ([4, 4], 4, 0.11513)])
def test_the_bar_of_a_small_ordered_cluster_covers_its_diagonalisation(size, u, exact):
    found = results("square", size=size, U=u, mu=u / 2, order="neel", samples=65536)
    double = found["double_occupancy"]
    assert abs(double.value - exact) < 2 * double.error < 0.03 and found["order_parameter"].value is None
