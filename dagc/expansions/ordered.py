"""What the sums of a series about an ordered state need to know beyond its terms."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dagc.errors import DagcError
from dagc.model.problem import Problem
from dagc.model.symmetry import forbidding_theorem
from dagc.reference.order_choice import definite, is_superfluid
from dagc.reference.rings import rings

_COLD = 4.0  # the size of shift.delta over the temperature, from which on it orders the reference system
_SAFE_FIELD = 0.6  # of the one that ends the superfluid in mean field


def for_summation(problem: Problem, lags: Mapping[str, int]) -> dict[str, Any]:
    """What `dagc.series.ordered.OrderedSummation` reads from a run of a model with a definite order."""
    if problem.order is None:
        return {}
    equivalent = problem.order.soft_twin(problem)
    moments = equivalent and rings(equivalent)
    lagging = {key: lag for key, lag in lags.items() if lag}
    stored = {
        "rings": moments and moments._asdict(),
        "lags": lagging,
        "forbidden": forbidding_theorem(problem),
    }
    return stored | {"infinite": True} if problem.is_infinite else stored


def unheeded_tail(problem: Problem) -> str | None:
    """A warning if ``shift.delta`` makes a Neel state, whose spin waves only ``shift.order`` allows for."""
    delta = problem.shift.delta
    if np.ptp(delta) / 2 > _COLD / problem.beta and problem.interaction.strongest > 0:
        return (
            "shift.delta orders the reference system, so the series may have a slow tail, which widens its "
            'bars; shift.order = "neel" sums that tail'
        )
    return None


def near_clogston_limit(problem: Problem) -> str | None:
    """A warning if unequal chemical potentials may have turned a superfluid normal, which its series cannot
    see."""
    mu = problem.mu
    if not (problem.is_paired and problem.shift.gap and np.ptp(mu)):
        return None
    stronger = problem.at_mu(mu.mean() + (mu - mu.mean()) / _SAFE_FIELD).with_shift(alpha=None, gap=None)
    with contextlib.suppress(DagcError):  # a mean field that does not converge says nothing
        if is_superfluid(definite(stronger)):
            return None
    return (
        f"the field (mu_0 - mu_1) / 2 is over {_SAFE_FIELD:g} of that at which the mean field turns normal. "
        "The true transition comes earlier, and in the cold it is of first order, so the series may describe "
        "a superfluid that is not the stable state. That is the one with the larger log_z, of this run and "
        "of one with no order"
    )
