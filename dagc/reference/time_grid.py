"""The grid of imaginary time on which propagators are tabulated and integrated."""

import numpy as np

from dagc.arrays import Array, Floats

TERMS = 8  # of the polynomial on an interval
NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)  # Chebyshev's, at which it is exact
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
LANES = 8  # the numbers in each of its coefficients
_FIRST_WIDTH = 0.55  # of an interval, in units of one over the largest energy
_GROWTH = 0.17  # the width of a later interval, beside its distance from 0


def time_edges(beta: float, largest_energy: float) -> Floats:
    """The edges of the intervals, from 0 to beta / 2. The other half of the period is their mirror image."""
    edges = [0.0]
    while edges[-1] < beta / 2:
        edges.append(edges[-1] + max(_FIRST_WIDTH / max(largest_energy, 4 / beta), _GROWTH * edges[-1]))
    return np.array(edges) / edges[-1] * (beta / 2)


def quadrature(beta: float, largest_energy: float, count: int = 6) -> tuple[Floats, Floats]:
    """Gauss's times up to beta / 2 and their weights, with so many in each interval, for two lines."""
    edges = time_edges(beta, 1.5 * largest_energy)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def polynomials(values: Array, parts: int) -> Floats:
    """From values ``[*cell, node, a, b]`` at the `NODES` of an interval to the coefficients of their real and
    perhaps their imaginary parts, as ``[a, b, cell, part, term]``."""
    by_node = np.moveaxis(values.reshape(-1, *values.shape[3:]), (2, 3), (0, 1))
    return np.stack([part @ _TO_POWERS.T for part in (by_node.real, by_node.imag)[:parts]], axis=3)
