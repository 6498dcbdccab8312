"""The sum rule between neighbouring orders of the series in the coupling.

As ``K(xi) = K(0) + xi (H_int - W)``, the derivative of ln Z by xi is ``-beta <H_int - W>``. So the diagrams
of order n obey ``<H_int> + n ln Z / beta = <W>``, where the right side is from those of order ``n - 1``.
"""

from collections.abc import Mapping

import numpy as np

from dagc.arrays import Floats
from dagc.montecarlo.control_variates import SumRule
from dagc.observables.dlog_z_dbeta import LogZByBeta
from dagc.observables.interaction_energy import InteractionEnergy
from dagc.observables.log_z import LogZ
from dagc.observables.order_parameter import OrderParameter, per_site
from dagc.reference.system import ReferenceSystem

_ROUNDING = 1e-6  # of the shift. Hoppings with six digits split equal orbitals by so much, to no effect.


def sum_rule(system: ReferenceSystem, rows: Mapping[str, Floats]) -> SumRule | None:
    """The rule in terms of the ``rows`` of a run's keys. There is none unless the run measures the shift W,
    which must be made of the flavours' densities and the order's operator."""
    if InteractionEnergy.key not in rows or not system.interacting:
        return None
    operators = [system.hamiltonian.chemical(flavor) for flavor in np.eye(system.flavors)]
    means = [rows[f"density_{f}"] for f in range(system.flavors)]
    if OrderParameter.key in rows:
        operators.append(system.operator)
        means.append(rows[OrderParameter.key] / per_site(system))
    basis = np.array(operators, complex).view(float).T
    shift = system.shift.astype(complex).view(float)
    weights = np.linalg.lstsq(basis, shift)[0]
    if np.abs(basis @ weights - shift).max() > _ROUNDING * np.abs(shift).max():
        return None
    per_order = rows[LogZByBeta.key] if system.is_ground_state else rows[LogZ.key] / system.beta
    return SumRule(rows[InteractionEnergy.key], per_order, weights @ means)
