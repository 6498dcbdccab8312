"""The ways to continue a series to 1. Each maps the terms linearly, fits a ratio, and sums that over nodes.

Pade approximants tend to agree with each other whether they are right or not. The other methods assume other
singularities: logarithms, none at all, or a cut along an axis.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats

PADE, SPLIT, DERIVATIVE, EXPONENTIAL, CONFORMAL = "pade", "split", "derivative", "exponential", "conformal"
_NODES = 64
# The contour around the exponents is an ellipse. Further to the right, it would lose digits.
_CENTRE, _HALF_WIDTH, _HALF_HEIGHT, _INSIDE = -9.0, 19.0, 28.0, 0.89
Nodes = tuple[Array, Array]  # with their weights


def _at_one() -> Nodes:
    return np.ones(1), np.ones(1)


def _along_the_path() -> Nodes:
    """Gauss's nodes, crowded towards 0, where a divergent series has its poles."""
    x, weights = np.polynomial.legendre.leggauss(_NODES)
    return ((1 + x) / 2) ** 2, weights * (1 + x) / 2


def _around_the_exponents() -> Nodes:
    """The inverse Laplace transform, on the upper half of its contour."""
    angle = np.pi * (np.arange(3 * _NODES) + 0.5) / (3 * _NODES)
    z = _CENTRE + _HALF_WIDTH * np.cos(angle) + 1j * _HALF_HEIGHT * np.sin(angle)
    step = (1j * _HALF_WIDTH * np.sin(angle) + _HALF_HEIGHT * np.cos(angle)) / (3 * _NODES)
    return 1 / z, np.exp(z) / z * step


def inside_contour(exponents: Array) -> Array:
    """Whether the inverse Laplace transform is accurate for each of these exponents."""
    return np.hypot((exponents.real - _CENTRE) / _HALF_WIDTH, exponents.imag / _HALF_HEIGHT) < _INSIDE


def _conformal(count: int, distance: float, cosine: float) -> Floats:
    """From the terms in xi to those in w, for ``xi = 2 distance w (1 - cosine) / (1 + 2 cosine w + w^2)``.

    That maps the unit disc onto a plane with cuts. For a cosine of -1 it has one, along the negative axis
    from ``-distance`` on. The terms are scaled so that their sum is the value at ``xi = 1``.
    """
    if cosine == -1:
        xi = 4 * distance * np.arange(count)
        root = np.sqrt(1 + 1 / distance)
        at_one = (root - 1) / (root + 1)
    else:
        xi = 2 * distance * (np.arange(count) % 2)
        at_one = np.hypot(1, distance) - distance
    xi = xi * at_one ** np.arange(count)
    powers = [np.eye(count)[0]]
    for _ in range(1, count):
        powers.append(np.convolve(powers[-1], xi)[:count])
    return np.transpose(powers)


class Method(NamedTuple):
    """One way to continue a series."""

    name: str
    mapping: Callable[[int], Floats]  # the matrix that takes so many terms to those which are fitted
    nodes: Callable[[], Nodes] = _at_one
    skipped: int = 0  # the first terms, which are added as they are
    least_poles: int | None = None  # if it is None, only polynomials are fitted


METHODS = (
    Method(PADE, np.eye, least_poles=0),
    Method(SPLIT, functools.partial(np.eye, k=1), skipped=1, least_poles=1),
    *(
        Method(CONFORMAL, functools.partial(_conformal, distance=distance, cosine=cosine))
        for distance, cosine in ((0.25, -1), (0.5, -1), (1.0, -1), (2.0, -1), (5.0, -1), (0.7, 0), (1.5, 0))
    ),
    Method(DERIVATIVE, lambda n: np.eye(n, k=1) * np.arange(n), _along_the_path, skipped=1, least_poles=1),
    Method(
        EXPONENTIAL,
        lambda n: np.diag(np.cumprod(np.arange(n).clip(1), dtype=float)),
        _around_the_exponents,
        least_poles=2,
    ),
)
"""``pade`` is a ratio P / Q; ``split`` is the constant plus xi P / Q; ``conformal`` is a polynomial in a
variable that maps a cut plane onto a disc; ``derivative`` is the constant plus the integral of P / Q; and
``exponential`` is a polynomial plus exponentials, which Prony's method finds from the ratio for ``n! *
terms[n]``. Those with the same nodes are neighbours."""
