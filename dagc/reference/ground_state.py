"""Zero temperature: the limit of a reference system with a gap, as beta grows.

Its propagators fall as ``exp(-gap |tau|)``, so the infinite axis of time can be closed into a circle on which
no line reaches around. The terms on that circle are the limits themselves, to the last digit.
"""

import dataclasses
from typing import TypeVar

from dagc.errors import DagcError
from dagc.model.problem import LEAST_GAP, Problem
from dagc.reference.free_system import FreeSystem
from dagc.reference.zone import band_edges

_PERIOD = 64.0  # in units of one over the gap: a line around the circle is exp(-64)
System = TypeVar("System", bound=FreeSystem)


def with_period(system: System, gap: float) -> System:
    """The system at zero temperature, on a circle in time that is long enough for this gap."""
    return dataclasses.replace(system, beta=_PERIOD / gap, is_ground_state=True)


def at_zero_temperature(system: System, problem: Problem) -> System:
    """The limit of a model's reference system. One with no gap at mu is refused."""
    gap = min(band_edges(system))
    if not gap >= LEAST_GAP * system.energy_scale:
        cure = 'set shift.order, such as "neel", at a filling that it opens a gap for'
        if problem.order:
            cure = f"move mu into the gap, or raise shift.gap from {problem.shift.gap or 0:.3g}"
        where = (
            "a band crosses or touches mu"
            if gap < 1e-4 * system.energy_scale
            else f"they come within {gap:.2g} of it"
        )
        raise DagcError(
            f"at zero temperature the shifted bands need a gap at mu over the whole zone, of at least "
            f"{LEAST_GAP:g} of the hopping, but {where}; {cure}, or give a temperature above zero"
        )
    return with_period(system, gap)
