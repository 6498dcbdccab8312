"""The parameters of a reference system, as a run's ``system`` records them."""

import numpy as np

from dagc.arrays import Floats
from dagc.model.problem import Problem


def parameters(problem: Problem, mu: Floats, alpha: Floats) -> dict[str, object]:
    """All that a series depends on, in one form however the model was written."""
    lattice, shift, order = problem.lattice, problem.shift, problem.order
    couplings = problem.cell_interaction.couplings
    pattern = order.colouring.pattern if order and not order.pairs else None
    by_orbital = alpha.ndim == 2 and np.ptp(alpha, axis=1).any()
    return {
        "kind": lattice.kind,
        "size": lattice.size,
        **(lattice.amplitudes or {"hoppings": (lattice.flavored or lattice.hoppings).digest}),
        "flavors": len(mu),
        "U": couplings.tolist() if np.ptp(couplings) else float(couplings[0]),
        **problem.interaction_parameters,
        **({"beta": None, "temperature": 0} if problem.is_ground_state else {"beta": problem.beta}),
        "mu": mu.tolist(),
        "alpha": (alpha if by_orbital else alpha.reshape(len(mu), -1)[:, 0]).tolist(),
        "delta": shift.delta.tolist(),
        "order": shift.order,
        "gap": shift.gap or 0.0,
        "pattern": pattern and {name: list(numbers) for name, numbers in pattern._asdict().items()},
    }


def given_alpha(problem: Problem) -> Floats:
    """The numbers of ``shift.alpha``, by flavour and perhaps by orbital; zeros if it is Hartree's."""
    return np.zeros(problem.flavors) if problem.shift.alpha is None else problem.shift.alpha


def sublattice_signs(problem: Problem) -> Floats:
    """The sign of ``shift.delta`` on each orbital, and 0 on an orbital that takes no shift."""
    return (-1.0) ** np.arange(problem.hoppings.orbitals) * problem.interaction.is_active


def densities_in_order(problem: Problem) -> Floats:
    """The weights ``[flavor, orbital]`` of the densities in the order's O; 0 without an order."""
    if problem.order is None:
        return np.zeros((problem.flavors, problem.hoppings.orbitals))
    return np.einsum("aff->fa", problem.order.operator(problem.interaction.is_active)).copy()
