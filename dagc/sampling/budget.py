"""How a time budget is shared among the orders."""

import numpy as np

from dagc.arrays import Array

_EVEN_SHARE = 0.15  # resummation leans on small terms too


def shares(sizes: Array, noise: Array, budget: float) -> Array:
    """Each order's part of the budget, from its term's size and its error after one second.

    Orders are independent, so the sum of their squared errors is least when each has time in proportion
    to its noise. But an order whose error, after half the budget, would still be half as large as the
    two terms before it tells nothing, and resummation drops it with all after it. Those get the least.
    """
    before = np.concatenate([[np.inf, np.inf], np.maximum(sizes[:-2], sizes[1:-1])])[: len(sizes)]
    within_reach = np.logical_and.accumulate(noise / np.sqrt(budget / 2) <= before / 2)
    wanted = noise * within_reach + 1e-300
    return (1 - _EVEN_SHARE) * wanted / wanted.sum() + _EVEN_SHARE / len(sizes)
