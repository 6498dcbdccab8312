"""Order 3 of ln Z for a ring of four sites, by plain sampling. Diagonalisation gives 0.00171465."""

import math

import numba
import numpy as np

import dagc
from dagc import embed

ORDER, SITES, U, MU, BETA, ALPHA = 3, 4, -1.5, -1.0, 1.5, -0.6
K = 2 * np.pi * np.arange(SITES) / SITES
ENERGY = -2 * np.cos(K) - MU + ALPHA


@numba.njit
def line(r, tau):
    """Antiperiodic in time. Equal times mean just before, which gives the density."""
    sign, tau = (-1.0, tau) if tau > 0 else (1.0, tau + BETA)
    return sign * np.mean(np.cos(K * r) * np.exp(-ENERGY * tau) / (1 + np.exp(-BETA * ENERGY)))


@numba.njit
def values(kernel, sites, times):
    g, shift = np.empty((2, ORDER, ORDER)), np.full((2, ORDER), -ALPHA / U)
    results = np.empty(len(times))
    for s in range(len(times)):
        for i in range(ORDER):
            for j in range(ORDER):
                g[:, i, j] = line(sites[s, i] - sites[s, j], times[s, i] - times[s, j])
        results[s] = embed.value(kernel, g, shift)
    return results


rng, shape = np.random.default_rng(1), (200_000, ORDER)
kernel = embed.prepare(dagc.compile("sbcos", ORDER, flavors=2))
volume = BETA * (SITES * BETA) ** (ORDER - 1)  # per site
weights = values(kernel, rng.integers(SITES, size=shape), rng.uniform(0, BETA, shape))
weights *= (-U / 2) ** ORDER / math.factorial(ORDER) * volume
term, error = weights.mean(), weights.std() / len(weights) ** 0.5
print(f"{term:.6f} +- {error:.6f}")
