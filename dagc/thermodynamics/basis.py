"""Smooth functions of mu and the temperature, from which a surface is made, and their thermodynamic
derivatives."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dagc.arrays import Array, Floats

_MARGIN = 1.1  # of the polynomials' interval beside the runs' range; at its very ends they are too supple
_MOST_IN_MU, _IN_TEMPERATURE = 120, 14  # polynomials
_COMPLEX_STEP = 1e-20


class Domain(NamedTuple):
    """The least and the most mu and temperature of some runs."""

    mu: tuple[float, float]
    temperature: tuple[float, float]


class Smoothness(NamedTuple):
    """How fast the coefficients of a function fall. Those of an analytic one fall geometrically, and in mu at
    a rate that grows with the temperature, since the singularities then lie further off."""

    in_mu: float  # the logarithm of the ratio of one to the next, at the lowest temperature
    in_temperature: float
    power: float  # of the temperature, in the rate for mu


class Basis:
    """Products of Chebyshev polynomials in mu and in the logarithm of the temperature, at some points."""

    def __init__(self, domain: Domain, mu: Floats, temperature: Floats) -> None:
        coldest, warmest = domain.temperature
        self._mu = mu
        self._beta = 1 / temperature
        self._half_width = _MARGIN * max(np.ptp(domain.mu), coldest) / 2
        count = int(np.clip(12 + 5 * self._half_width / coldest, 0, _MOST_IN_MU))
        values = chebyshev.chebvander((mu - np.mean(domain.mu)) / self._half_width, count - 1)
        slopes = (chebyshev.chebder(np.eye(count), k) / self._half_width**k for k in range(3))
        self._in_mu = [values[:, : len(matrix)] @ matrix for matrix in slopes]
        # The imaginary part of a function of this beta is its derivative, times the step.
        self._warmth = -np.log((self._beta + 1j * _COMPLEX_STEP) * coldest)
        half_span = max(np.log(warmest / coldest), 0.5) / 2
        self._in_temperature = chebyshev.chebvander(
            (self._warmth - half_span) / (_MARGIN * half_span), _IN_TEMPERATURE - 1
        )

    def natural_rate(self, domain: Domain) -> float:
        """The rate in mu of a Fermi function at the lowest temperature."""
        return float(np.arcsinh(np.pi * domain.temperature[0] / self._half_width))

    def functions(self, keys: Array, smoothness: Smoothness) -> Floats:
        """What each function gives each point's key if it is ``log_z``, as ``[point, function]``. For a key
        that is no derivative of that, it is the function itself. Each is scaled to its likely size."""
        beta = self._beta[:, None]
        # Each key is a sum of the function and its derivatives: by mu, by mu twice, and by beta.
        is_key = {key: (keys == key)[:, None] for key in DERIVATIVES}
        plain = ~np.isin(keys, DERIVATIVES)[:, None] | is_key["entropy"]
        by_mu = (is_key["density"] + is_key["energy"] * self._mu[:, None]) / beta
        in_mu = (
            plain * self._in_mu[0]
            + by_mu * self._in_mu[1]
            + is_key["compressibility"] / beta * self._in_mu[2]
        )
        by_beta = 1.0 * is_key["dlog_z_dbeta"] - is_key["energy"] - is_key["entropy"] * beta
        rates = smoothness.in_mu * np.exp(smoothness.power * self._warmth)
        damping = np.exp(-np.outer(rates, np.arange(in_mu.shape[1])))
        in_temperature = self._in_temperature * np.exp(
            -smoothness.in_temperature * np.arange(_IN_TEMPERATURE)
        )
        stepped = by_beta * self._in_mu[0] / _COMPLEX_STEP
        with_value = in_mu * damping.real + stepped * damping.imag
        left = np.stack([with_value, stepped * damping.real], axis=2)
        right = np.stack([in_temperature.real, in_temperature.imag], axis=1)
        return np.asarray((left @ right).reshape(len(keys), -1))


DERIVATIVES = ("density", "energy", "entropy", "compressibility", "dlog_z_dbeta")
"""The keys that follow from ``log_z``."""
