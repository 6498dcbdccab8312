"""One smooth function of mu and the temperature, fitted to some results with their bars.

It is a Gaussian process: the coefficients of `Basis` have independent priors, whose size and smoothness are
those that make the results likeliest. The fit weighs the results as if their errors were independent. But a
bar is mostly truncation error, which neighbouring points share, so the surface's bars are found for errors
that are correlated.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dagc.arrays import Array, Floats, Integers
from dagc.thermodynamics.basis import Basis, Domain, Smoothness

_LEAST_ERROR = 2e-6  # of a key's largest value; no smooth function of so few terms does better
_CONTRADICTS = 5.0  # joined bars, between a result and what all the others make of it
_MOST_CONTRADICTING = 0.2  # of the results
_SHARED, _REACH_IN_MU, _REACH_IN_LOG_T = 0.9, 3.0, 0.7  # of the variance; in temperatures; and a logarithm
_MOST_JUDGED = 450  # results, by which the smoothness is chosen
_MARGIN = 1.5  # on the part of a bar that is due to the gaps between the results


class Results(NamedTuple):
    """Some results, with an item for each."""

    keys: Array
    mu: Floats
    temperature: Floats
    values: Floats
    errors: Floats
    mu_errors: Floats  # of a run at a fixed density
    runs: Integers

    def take(self, chosen: Array) -> "Results":
        """The results with these indices."""
        fields: list[Array] = [field[chosen] for field in self]
        return Results(*fields)


class Estimate(NamedTuple):
    """Some values. Their errors are ``effects`` times independent numbers of variance 1."""

    values: Floats
    effects: Floats

    @property
    def errors(self) -> Floats:
        """The standard error of each value."""
        return np.asarray(np.linalg.norm(self.effects, axis=1))


def _likeliest(domain: Domain, results: Results) -> tuple[float, Smoothness]:
    """The size and the smoothness with the most evidence. A weak prior decides where the results are few."""
    count = len(results.keys)
    results = results.take(np.random.default_rng(0).permutation(count)[:_MOST_JUDGED])
    basis = Basis(domain, results.mu, results.temperature)
    scaled = results.values / results.errors
    usual = np.log(
        [np.abs(results.values).max() + results.errors.min(), basis.natural_rate(domain), 1.0, 0.6]
    )

    def surprise(logs: Floats) -> float:
        size, *rates = np.exp(logs)
        design = size * basis.functions(results.keys, Smoothness(*rates)) / results.errors[:, None]
        # The covariance is never formed, since that would lose the sharpest results to rounding.
        root = scipy.linalg.qr(np.vstack([design.T, np.eye(len(design))]), mode="r", check_finite=False)[0]
        root = root[: len(design)]
        misfit = scipy.linalg.solve_triangular(root, scaled, trans="T")
        prior = (((logs - usual) / [2.0, 0.6, 0.6, 0.5]) ** 2).sum()
        return float(misfit @ misfit + 2 * np.log(np.abs(root.diagonal())).sum() + prior)

    start = usual + np.vstack([np.zeros(4), -np.diag([1.0, 0.3, 0.3, 0.3])])
    options = {"initial_simplex": start, "xatol": 0.05, "fatol": 1.0, "maxfev": 80}
    size, *rates = np.exp(scipy.optimize.minimize(surprise, usual, method="Nelder-Mead", options=options).x)
    return size, Smoothness(*rates)


def _shared_errors(results: Results) -> Floats:
    """A root of the correlations that are assumed between the results' errors."""
    temperatures = np.sqrt(np.outer(results.temperature, results.temperature))
    in_mu = np.subtract.outer(results.mu, results.mu) / (_REACH_IN_MU * temperatures)
    in_temperature = np.log(np.divide.outer(results.temperature, results.temperature)) / _REACH_IN_LOG_T
    is_same_key = np.equal.outer(results.keys, results.keys)
    shared = np.exp(-(in_mu**2 + in_temperature**2) / 2) * is_same_key
    variances, modes = np.linalg.eigh(_SHARED * shared + (1 - _SHARED) * np.eye(len(shared)))
    return np.asarray(modes * np.sqrt(variances.clip(0)))


class Surface:
    """The function, or ``log_z`` with all its derivatives."""

    def __init__(self, domain: Domain, results: Results) -> None:
        self._domain = domain
        largest = {key: np.abs(results.values[results.keys == key]).max() for key in set(results.keys)}
        floors = np.array([_LEAST_ERROR * (largest[key] or 1) for key in results.keys])
        results = results._replace(errors=np.hypot(results.errors, floors))
        if results.mu_errors.any():
            results = self._with_errors_of_mu(results)
        self.contradicting: list[tuple[int, str, float]] = []
        """The results that were left out: the run, its key, and by how many bars it differs from the rest."""
        self.is_consistent = True
        for _ in range(3):  # a contradiction makes the function seem rougher than it is
            self._size, self._smoothness = _likeliest(domain, results)
            kept = self._without_contradictions(results)
            if len(kept.keys) == len(results.keys):
                break
            results = kept
        self.results = results

    def _with_errors_of_mu(self, results: Results) -> Results:
        """An error of mu adds to that of each key by its slope, which a first and rough surface gives."""
        rough = results.mu_errors / results.temperature * np.maximum(np.abs(results.values), 1)
        first = Surface(self._domain, results._replace(errors=results.errors + rough, mu_errors=0 * rough))
        above, below = (
            first.at(results.keys, results.mu + way * results.mu_errors, results.temperature)
            for way in (1, -1)
        )
        return results._replace(errors=np.hypot(results.errors, (above.values - below.values) / 2))

    def _functions(self, keys: Array, mu: Floats, temperature: Floats) -> Floats:
        return self._size * Basis(self._domain, mu, temperature).functions(keys, self._smoothness)

    def _without_contradictions(self, results: Results) -> Results:
        """Fit the results. The one that the others contradict most is left out, until none is."""
        design = self._functions(*results[:3]) / results.errors[:, None]
        left, sizes, _ = np.linalg.svd(design, full_matrices=len(design) > design.shape[1])
        sizes = np.pad(sizes, (0, len(left) - len(sizes)))
        precision = left / (1 + sizes**2) @ left.T
        scaled = results.values / results.errors
        is_kept = np.ones(len(scaled), bool)
        while True:
            misses = is_kept * (precision @ scaled) / np.sqrt(np.where(is_kept, precision.diagonal(), 1))
            if abs(misses[worst := np.abs(misses).argmax()]) < _CONTRADICTS:
                break
            if len(self.contradicting) >= _MOST_CONTRADICTING * (len(self.contradicting) + is_kept.sum()):
                self.is_consistent = False
                break
            self.contradicting.append(
                (int(results.runs[worst]), str(results.keys[worst]), abs(misses[worst]))
            )
            precision = precision - np.outer(precision[worst], precision[worst]) / precision[worst, worst]
            is_kept[worst] = False
        kept = results.take(is_kept)
        self._solve(design[is_kept], kept)
        return kept

    def _solve(self, design: Floats, results: Results) -> None:
        left, sizes, right = np.linalg.svd(design, full_matrices=False)
        gain = right.T * (sizes / (1 + sizes**2)) @ left.T
        self._coefficients = gain @ (results.values / results.errors)
        unresolved = np.eye(design.shape[1]) - right.T * (sizes**2 / (1 + sizes**2)) @ right
        self._effects = np.hstack([_MARGIN * unresolved, gain @ _shared_errors(results)])

    def values(self, keys: Array, mu: Floats, temperature: Floats) -> Floats:
        """The value of each point's key."""
        return self._functions(keys, mu, temperature) @ self._coefficients

    def at(self, keys: Array, mu: Floats, temperature: Floats) -> Estimate:
        """The same with its errors."""
        functions = self._functions(keys, mu, temperature)
        return Estimate(functions @ self._coefficients, functions @ self._effects)
