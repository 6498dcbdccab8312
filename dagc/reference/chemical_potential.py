"""The chemical potentials at which a free gas has given densities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Floats, Integers

_SOLVED = 1e-14  # the miss of a density
_NEWTON_STEPS = 60


class Target(NamedTuple):
    """The densities to be met. The flavours of a class move their mu together, and meet only their sum."""

    densities: Floats  # by flavour
    classes: Integers  # by flavour; -1 for one that keeps its mu

    @property
    def members(self) -> Floats:
        """Which flavours each class has, as ``[class, flavor]``."""
        return (self.classes == np.arange(self.classes.max() + 1)[:, None]) + 0.0


def derivatives(densities: Callable[[Floats], Floats], mu: Floats, members: Floats, step: float) -> Floats:
    """The derivatives of the flavours' densities by the mu of each class, as ``[flavor, class]``."""
    return np.transpose([densities(mu + move) - densities(mu - move) for move in step * members]) / (2 * step)


def solve(densities: Callable[[Floats], Floats], target: Target, mu: Floats, scale: float) -> Floats:
    """The mu of each flavour that meets a target, from a guess. ``scale`` is a typical energy.

    A density rises with its own mu, so each class has a bracketed root. Newton's method then does the rest,
    where the Hamiltonian mixes the classes.
    """
    members = target.members

    def excess(change: float, flavors: Floats) -> float:
        return float(flavors @ (densities(mu + change * flavors) - target.densities))

    for flavors in members:
        if abs(start := excess(0.0, flavors)) > _SOLVED:
            near, far = 0.0, -np.sign(start) * 1e-3 * scale
            while excess(far, flavors) * start > 0:
                near, far = far, 8 * far
            mu = mu + flavors * scipy.optimize.brentq(excess, near, far, (flavors,), xtol=1e-14 * scale)
    for _ in range(_NEWTON_STEPS if len(members) > 1 else 0):
        if np.abs(miss := members @ (target.densities - densities(mu))).max() < 1e3 * _SOLVED:
            break
        slopes = members @ derivatives(densities, mu, members, 1e-5 * scale)
        change = (
            np.linalg.solve(slopes + np.abs(miss).max() / (2 * scale) * np.eye(len(miss)), miss) @ members
        )
        # This minimises a convex function, whose slope along the step is minus the excess.
        for _ in range(8):
            if excess(0.5, change) <= 0:
                break
            change /= 2
        mu = mu + change
    return mu
