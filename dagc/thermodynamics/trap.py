"""The temperature of a trapped gas from its profile, in the local density approximation."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from dagc.arrays import Floats
from dagc.display.tables import measured
from dagc.errors import DagcError, DagcWarning
from dagc.records.sources import Answer
from dagc.thermodynamics.basis import Domain
from dagc.thermodynamics.surface import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEYS = ("temperature", "mu", "entropy_per_particle")
FEWEST_POINTS, MOST_POINTS = 5, 20_000
_UNLIKELY = 1e-3  # the chance of so large a chi-squared
_RIVAL = 4.0  # in chi-squared, within which a distant minimum is as good
_GRID = (120, 24)  # values of mu and of the temperature, over which the best fit is sought
_OVERHANG = 0.02  # of the runs' range in mu, by which a fitted profile may stand out

Values = Callable[[str, Floats, Floats], Floats]
Estimates = Callable[[list[str], Floats, Floats], list[Estimate]]
"""They take keys, and the mu and the temperature of some points."""


class Profile(NamedTuple):
    """What was measured."""

    key: str
    potential: Floats
    values: Floats
    errors: Floats
    sites: Floats


class TrapFit(dict[str, Answer]):
    """The ``temperature``, the ``mu`` at a potential of 0, and the ``entropy_per_particle``. Each has a
    ``value`` and an ``error``, which are None if its ``reason`` says why the profile gives no answer."""

    def __init__(
        self, answers: dict[str, Answer], profile: Profile, fitted: Estimate, chi_squared: float
    ) -> None:
        super().__init__(answers)
        self._profile = profile
        self._fitted = fitted.values, fitted.errors
        self._chi_squared = chi_squared

    @property
    def chi_squared(self) -> float:
        """That of the best fit, with the errors of both the data and the surface."""
        return self._chi_squared

    @property
    def degrees_of_freedom(self) -> int:
        """The points, less the two parameters."""
        return len(self._profile.values) - 2

    def plot(self) -> "Figure":
        """A matplotlib figure of the fitted profile over the data, with the residuals."""
        from dagc.plots.thermodynamics import plot_profile

        shown = (
            f"{key.replace('_', ' ')} {measured(x.value, x.error or 0)}"
            for key, x in self.items()
            if x.value is not None
        )
        quality = f"$\\chi^2$ = {self.chi_squared:.1f} for {self.degrees_of_freedom} degrees of freedom"
        return plot_profile(
            *self._profile[:4], *self._fitted, f"{', '.join(shown) or 'no answer'}\n{quality}"
        )


def _checked(key: str, columns: dict[str, Floats]) -> Profile:
    shape = columns["potential"].shape
    for name, column in columns.items():
        if column.shape != shape and (column.ndim or name == key):
            raise DagcError(f"{name} has the shape {column.shape}, and potential {shape}")
    profile = Profile(key, *(np.broadcast_to(column, shape).ravel() for column in columns.values()))
    if not FEWEST_POINTS <= (count := len(profile.values)) <= MOST_POINTS:
        cure = "too few to test a fit" if count < FEWEST_POINTS else "too many; average over equal potentials"
        raise DagcError(
            f"a profile takes {FEWEST_POINTS} to {MOST_POINTS:,} points, and {count:,} are {cure}"
        )
    if profile.errors.min() <= 0:
        raise DagcError(
            f"every error must be above 0, and that of point {profile.errors.argmin() + 1} is not"
        )
    if profile.sites.min() < 0 or not profile.sites.any():
        raise DagcError("sites must not be negative, nor all 0")
    if not np.ptp(profile.potential):
        raise DagcError("all points have one potential, so they cannot tell the temperature from mu")
    return profile


def _limits(profile: Profile, domain: Domain) -> Floats:
    """The least and the most of mu and the temperature, at which all points lie within the runs' range."""
    if not np.ptp(domain.temperature):
        raise DagcError("the runs have one temperature, and a fit needs several")
    overhang = _OVERHANG * np.ptp(domain.mu)
    least, most = (
        domain.mu[0] + profile.potential.max() - overhang,
        domain.mu[1] + profile.potential.min() + overhang,
    )
    if least >= most:
        raise DagcError(
            f"the potential spans {np.ptp(profile.potential):g}, and the runs' mu only "
            f"{np.ptp(domain.mu):g}; "
            "add runs or leave out the outer points, and check that both are in units of the hopping"
        )
    return np.array([[least, domain.temperature[0]], [most, domain.temperature[1]]])


class _Problem:
    """The least squares of one profile. Its parameters are mu and the temperature."""

    def __init__(self, values: Values, estimates: Estimates, domain: Domain, profile: Profile) -> None:
        self._values = values
        self._estimates = estimates
        self._domain = domain
        self.profile = profile
        self.limits = _limits(profile, domain)

    def _points(self, parameters: Floats) -> tuple[Floats, Floats]:
        return parameters[0] - self.profile.potential, np.full(len(self.profile.values), parameters[1])

    def model(self, parameters: Floats, key: str | None = None) -> Floats:
        return self._values(key or self.profile.key, *self._points(parameters))

    def estimates(self, parameters: Floats) -> list[Estimate]:
        """Those of the measured key, the entropy and the density."""
        return self._estimates([self.profile.key, "entropy", "density"], *self._points(parameters))

    def starts(self) -> list[Floats]:
        """The best few local minima on a grid. A parity, for one, looks alike on both sides of its peak."""
        profile = self.profile
        mus, temperatures = (np.linspace(low, high, count) for low, high, count in zip(*self.limits, _GRID))
        fine = np.linspace(mus[0] - profile.potential.max(), mus[-1] - profile.potential.min(), 400)
        curves = (self._values(profile.key, fine, np.full(len(fine), x)) for x in temperatures)
        local = mus[:, None] - profile.potential
        squares = np.transpose(
            [
                (((np.interp(local, fine, x) - profile.values) / profile.errors) ** 2).sum(axis=1)
                for x in curves
            ]
        )
        minima = np.argwhere(squares == scipy.ndimage.minimum_filter(squares, 5, mode="nearest"))
        return [
            np.array([mus[i], temperatures[j]])
            for i, j in sorted(minima.tolist(), key=lambda x: squares[*x])[:3]
        ]

    def whitening(self, parameters: Floats) -> Callable[[Floats], Floats]:
        """The map after which residuals are independent, given the errors of the data and of the surface."""
        errors = self.profile.errors
        modes, sizes, _ = np.linalg.svd(
            self.estimates(parameters)[0].effects / errors[:, None], full_matrices=False
        )
        damped = modes * (1 - 1 / np.sqrt(1 + sizes**2))

        def whitened(residuals: Floats) -> Floats:
            scaled = (residuals.T / errors).T
            return np.asarray(scaled - damped @ (modes.T @ scaled))

        return whitened

    def solved(self, start: Floats) -> tuple[float, Floats]:
        """The least chi-squared near some parameters, and where it is."""
        for _ in range(2):
            whitened = self.whitening(start)
            best = scipy.optimize.least_squares(
                lambda x, whitened=whitened: whitened(self.model(x) - self.profile.values),
                start,
                bounds=self.limits,
                x_scale=start[1],
                method="dogbox",
            )
            start = best.x
        return 2 * float(best.cost), start

    def slopes(self, function: Callable[[Floats], Floats], parameters: Floats) -> Floats:
        """The derivatives of a function of the parameters, along a last axis."""
        steps = 1e-4 * parameters[1] * np.eye(2)
        return np.stack(
            [(function(parameters + x) - function(parameters - x)) / (2 * x.sum()) for x in steps], axis=-1
        )

    def answers(self, parameters: Floats) -> dict[str, Answer]:
        """The noise of the data moves the parameters. The errors of the surface move them and the entropy."""
        profile, whitened = self.profile, self.whitening(parameters)
        fitted, entropy, density = self.estimates(parameters)
        design = whitened(self.slopes(self.model, parameters))
        response = np.linalg.pinv(design, rcond=0)
        sites = profile.sites / (profile.sites @ density.values)
        per_particle = sites @ entropy.values
        rates = self.slopes(
            lambda x: sites @ self.model(x, "entropy") / (sites @ self.model(x, "density")), parameters
        )
        by_surface = -response @ whitened(fitted.effects)
        # What the surface does not explain of the parameters' covariance is due to the data.
        of_data = response @ response.T - by_surface @ by_surface.T
        direct = sites @ (entropy.effects - per_particle * density.effects)
        variance = abs(rates @ of_data @ rates) + ((direct + rates @ by_surface) ** 2).sum()
        bars = np.linalg.norm(response, axis=1)
        numbers = (parameters[1], bars[1]), (parameters[0], bars[0]), (per_particle, np.sqrt(variance))
        return {key: Answer(float(value), float(error), None) for key, (value, error) in zip(KEYS, numbers)}

    def doubt(self, fits: list[tuple[float, Floats]], answers: dict[str, Answer]) -> str | None:
        """Why the best of some fits is no answer."""
        (chi_squared, best), *others = fits
        bars = np.array([answers[key].error for key in ("mu", "temperature")], float)
        (low, high), (cold, warm) = self._domain
        freedom = len(self.profile.values) - 2
        is_poor = scipy.special.chdtrc(freedom, chi_squared) < _UNLIKELY
        quality = f"chi-squared is {chi_squared:.4g} for {freedom} degrees of freedom"
        also = f" ({quality})" * bool(is_poor)
        margins = np.minimum(best - self.limits[0], self.limits[1] - best)
        if margins[0] <= 1e-6 * (high - low):
            return (
                f"the best fit reaches past the edge of the runs' range of mu, from {low:g} to "
                f"{high:g}{also}; add runs beyond it"
            )
        if 2 * bars[1] > warm - cold:
            return (
                f"the profile does not determine the temperature within the runs' range, from {cold:g} to "
                f"{warm:g}{also}"
            )
        if margins[1] <= bars[1]:
            side = "colder" if best[1] - cold < warm - best[1] else "warmer"
            return (
                f"the temperature is at the edge of the runs' range, from {cold:g} to {warm:g}{also}; add "
                f"{side} runs"
            )
        if is_poor:
            return (
                f"the fit is poor: {quality}. Check the errors, the model, and that the potential is in "
                "units of the hopping"
            )
        for rival, other in others:
            if rival < chi_squared + _RIVAL and (np.abs(other - best) > 4 * bars).any():
                return (
                    f"two fits are as good, with mu = {best[0]:.3g} and {other[0]:.3g}; measure over a "
                    "wider range of the potential"
                )
        return None


def fit_trap(
    values: Values, estimates: Estimates, domain: Domain, key: str, columns: dict[str, Floats]
) -> TrapFit:
    """Fit the potential, the measurement, its errors and the sites, which are the ``columns`` in this
    order."""
    problem = _Problem(values, estimates, domain, _checked(key, columns))
    fits = sorted(map(problem.solved, problem.starts()), key=lambda fit: fit[0])
    chi_squared, best = fits[0]
    answers = problem.answers(best)
    if reason := problem.doubt(fits, answers):
        warnings.warn(f"the profile gives no answer: {reason}", DagcWarning, stacklevel=3)
        answers = dict.fromkeys(KEYS, Answer(None, None, reason))
    return TrapFit(answers, problem.profile, problem.estimates(best)[0], chi_squared)
