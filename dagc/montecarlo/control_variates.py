"""Less noise from a sum rule that joins each order of a series to the order before it.

The amount by which the estimates miss the rule has a mean of zero, so it is a control variate: the part of an
item's noise that goes with it is known, and is subtracted. That pays because the lower order is the sharper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dagc.arrays import Floats

_FEW_CARRIERS = 30  # A regression that rests on so few samples is applied by half.
_IDENTITY = 1e-6  # of the variances of a rule's parts; with less left, every single sample obeys the rule


class SumRule(NamedTuple):
    """The exact vectors of a series obey ``(same + n * per_order) @ x[n] = before @ x[n - 1]``."""

    same: Floats
    per_order: Floats
    before: Floats


def _pays_for_all(rule: SumRule, covariance: Floats, slopes: Floats, upper: float, lower: float) -> bool:
    """Whether to correct every item, and not only those in ``rule.same``.

    The items in ``rule.before`` take on noise from their own lower order, and `independent_errors` must
    then widen their errors. ``upper`` and ``lower`` are the variances of the rule's two sides.
    """
    plain = float(rule.before @ covariance @ rule.before)
    slope = abs(float(rule.before @ slopes))
    left = max(plain - slope**2 * (upper + lower), 0)
    return bool(left + 2 * slope * np.sqrt(lower * left) < plain)


def controlled(
    means: Floats, covariances: Floats, carriers: Sequence[float], rule: SumRule | None
) -> tuple[Floats, Floats]:
    """Correct ``means[order, item]``, whose orders are independent, each by the orders below it.

    The last orders are sampled, and ``carriers`` says how many samples the variance of each rests on.
    Returns the new means, and their covariances as ``[order, item, order, item]``.
    """
    orders, width = means.shape
    means = means.copy()
    joint = block_diag(*covariances).reshape(orders, width, orders, width)
    if rule is None:
        return means, joint
    for order, count in enumerate(carriers, orders - len(carriers)):
        row = rule.same + order * rule.per_order
        covariance = covariances[order]
        upper = row @ covariance @ row
        lower = abs(rule.before @ joint[order - 1, :, order - 1] @ rule.before)
        if not upper > _IDENTITY * row**2 @ np.diag(covariance):
            continue
        slopes = covariance @ row / (upper + lower)
        if not _pays_for_all(rule, covariance, slopes, upper, lower):
            slopes *= rule.same != 0
        slopes /= 1 + _FEW_CARRIERS / count
        kept = np.eye(width) - np.outer(slopes, row)
        taken = np.outer(slopes, rule.before)
        # The step is linear, so it acts alike on the means and on each side of their covariance.
        for values in (means, joint, joint.transpose(2, 3, 0, 1)):
            values[order] = np.tensordot(kept, values[order], 1) + np.tensordot(taken, values[order - 1], 1)
    return means, joint


def independent_errors(joint: Floats) -> Floats:
    """Covariances ``[order, item, item]`` by which the orders may be treated as independent.

    Each variance grows by the sizes of the item's correlations with its other orders. By Gershgorin's
    theorem, no weighted sum over the orders then gets too small an error.
    """
    across = np.abs(np.einsum("aibi->abi", joint))
    errors = np.sqrt(np.einsum("aai->ai", across))
    ratios = np.divide(errors[:, None], errors, np.zeros_like(across), where=errors > 0)
    added = np.einsum("abi,abi,ab->ai", across, ratios, 1 - np.eye(len(joint)))
    return np.einsum("aiaj->aij", joint) + added[:, :, None] * np.eye(joint.shape[1])
