"""The equation of state of some runs: each key at any mu and temperature between theirs."""

import functools
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dagc.arguments.batches import as_array
from dagc.arguments.scalars import one_of
from dagc.arrays import Array, Floats
from dagc.errors import DagcError, DagcWarning
from dagc.files import PathLike
from dagc.native.threads import single_threaded_blas
from dagc.records.sums import ENTRY
from dagc.runs.results import Run
from dagc.series.entries import is_array
from dagc.thermodynamics.basis import DERIVATIVES, Domain
from dagc.thermodynamics.points import points_of
from dagc.thermodynamics.surface import Estimate, Results, Surface
from dagc.thermodynamics.trap import TrapFit, fit_trap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOG_Z, PARITY = "log_z", "parity"
_CONSTRAINING = (LOG_Z, "density", "energy", "entropy", "compressibility")
_FEWEST_RESULTS = 3
_AT_ONCE, _MOST_POINTS = 2048, 10**7
_NAMED = 8  # contradictions in a warning


def _real(name: str, given: object) -> Floats:
    array = as_array(name, given)
    if array.dtype.kind == "c" or not np.isfinite(array := array.astype(float)).all():
        raise DagcError(f"{name} must hold finite real numbers")
    return array


class EquationOfState:
    """What `dagc.equation_of_state` makes. Call it with a key, a ``mu`` and a ``temperature``."""

    def __init__(self, runs: object) -> None:
        self._points, self._notes = points_of(runs)
        mus, temperatures = (
            [getattr(point, name) for point in self._points] for name in ("mu", "temperature")
        )
        self._domain = Domain((min(mus), max(mus)), (min(temperatures), max(temperatures)))
        self._flavors = self._points[0].source.system["flavors"]
        self._surfaces: dict[str, Surface] = {}
        for text in self._notes:
            warnings.warn(text, DagcWarning, stacklevel=3)
        self._surface(LOG_Z)

    @property
    def notes(self) -> tuple[str, ...]:
        """The results that contradict the rest and are left out, for the keys that were asked for so far."""
        return tuple(self._notes)

    @functools.cached_property
    def _keys(self) -> list[str]:
        sources = [point.source for point in self._points]
        scalars = [key for source in sources for key, terms in source.series.items() if not is_array(terms)]
        return list(dict.fromkeys([*scalars, *DERIVATIVES, PARITY]))

    def _answer(self, number: int, key: str) -> tuple[float, float] | None:
        source = self._points[number].source
        if key != PARITY:
            value, error, _ = source.answer(key)
            return None if value is None else (value, error or 0.0)
        if "occupation" not in source.series:
            return None
        odd = source.resum("occupation")
        return None if np.isnan(odd.value[1::2]).any() else (odd.value[1::2].sum(), odd.error[1::2].sum())

    def _results(self, keys: Iterable[str]) -> Results | None:
        rows = [
            (key, point.mu, point.temperature, *answer, point.mu_error, number)
            for number, point in enumerate(self._points)
            for key in keys
            if (answer := self._answer(number, key))
        ]
        return (
            Results(*map(np.array, zip(*rows))) if len({row[-1] for row in rows}) >= _FEWEST_RESULTS else None
        )

    def _surface(self, name: str) -> Surface:
        if name not in self._surfaces:
            if (results := self._results(_CONSTRAINING if name == LOG_Z else [name])) is None:
                cure = (
                    'name "occupation" in measure.observables'
                    if name == PARITY
                    else "measure it, or see why by dagc resum"
                )
                raise DagcError(f"fewer than {_FEWEST_RESULTS} of the runs have an answer for {name}; {cure}")
            with single_threaded_blas():
                surface = Surface(self._domain, results)
            if not surface.is_consistent:
                raise DagcError(
                    f"no smooth surface of {name} passes through the runs' results; there may be a "
                    "transition "
                    "between them, so take a narrower range"
                )
            self._name_contradictions(surface)
            self._surfaces[name] = surface
        return self._surfaces[name]

    def _name_contradictions(self, surface: Surface) -> None:
        each = [
            f"{key} at {self._points[run]}, by {bars:.0f} bars" for run, key, bars in surface.contradicting
        ]
        self._notes += [f"{text}, contradicts the rest and is left out" for text in each]
        if each:
            more = f"; and {len(each) - _NAMED} more" * (len(each) > _NAMED)
            text = f"these results contradict the rest, and are left out: {'; '.join(each[:_NAMED])}{more}"
            warnings.warn(f"{text}. Sample those points longer", DagcWarning, stacklevel=5)

    @functools.cached_property
    def _pairs_give_parity(self) -> bool:
        written = self._points[0].source.record["model"]["model"]
        return (
            self._flavors == 2
            and bool(np.all(written["U"]) or not np.any(written["U"]))
            and "double_occupancy" in self._keys
        )

    def _parts(self, key: str) -> dict[str, float]:
        """The keys whose weighted sum is this one."""
        if key == PARITY and self._flavors == 1:
            return {"density": 1.0}
        return (
            {"density": 1.0, "double_occupancy": -2.0}
            if key == PARITY and self._pairs_give_parity
            else {key: 1.0}
        )

    def _values(self, key: str, mu: Floats, temperature: Floats) -> Floats:
        total = np.zeros(len(mu))
        for part, weight in self._parts(key).items():
            total += weight * self._surface(_surface_of(part)).values(np.full(len(mu), part), mu, temperature)
        return total

    def _estimates(self, keys: list[str], mu: Floats, temperature: Floats) -> list[Estimate]:
        """Those of several keys at the same points. Their effects share their columns."""
        parts = [
            (row, _surface_of(part), weight, np.full(len(mu), part))
            for row, key in enumerate(keys)
            for part, weight in self._parts(key).items()
        ]
        values = np.zeros((len(keys), len(mu)))
        effects: dict[str, Floats] = {}
        for row, name, weight, named in parts:
            estimate = self._surface(name).at(named, mu, temperature)
            values[row] += weight * estimate.values
            effects.setdefault(name, np.zeros((len(keys), *estimate.effects.shape)))[row] += (
                weight * estimate.effects
            )
        return list(map(Estimate, values, np.concatenate([*effects.values()], axis=2)))

    def _require_inside(self, name: str, points: Array) -> None:
        least, most = getattr(self._domain, name)
        slack = 1e-9 * max(abs(least), abs(most)) + 3 * max(x.mu_error for x in self._points) * (name == "mu")
        if (outside := points[(points < least - slack) | (points > most + slack)]).size:
            raise DagcError(
                f"{name} = {outside.flat[0]:g} is outside the runs' range, which is from {least:g} to "
                f"{most:g}"
            )

    def __call__(self, key: str, mu: ArrayLike, temperature: ArrayLike) -> tuple[Any, Any]:
        """The value and the error of a key, such as ``density``, ``parity`` or ``spin_correlation[1,0,0]``.
        Arrays broadcast. A point outside the runs' range is refused."""
        key = key if isinstance(key, str) and ENTRY.fullmatch(key) else one_of("key", key, self._keys)
        given = _real("mu", mu), _real("temperature", temperature)
        try:
            shape = np.broadcast_shapes(*(x.shape for x in given))
        except ValueError:
            raise DagcError(
                f"mu and temperature have the shapes {given[0].shape} and {given[1].shape}, which do not "
                "broadcast"
            ) from None
        if np.prod(shape) > _MOST_POINTS:
            raise DagcError(f"an equation of state takes at most {_MOST_POINTS:,} points at once")
        for name, points in zip(Domain._fields, given):
            self._require_inside(name, points)
        mus, temperatures = (np.broadcast_to(x, shape).ravel() for x in given)
        values, errors = np.empty((2, len(mus)))
        for part in (slice(start, start + _AT_ONCE) for start in range(0, len(mus), _AT_ONCE)):
            (estimate,) = self._estimates([key], mus[part], temperatures[part])
            values[part] = estimate.values
            errors[part] = estimate.errors
        return (values.reshape(shape), errors.reshape(shape)) if shape else (values.item(), errors.item())

    def fit(
        self,
        potential: ArrayLike,
        density: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        *,
        parity: ArrayLike | None = None,
        sites: ArrayLike = 1,
    ) -> TrapFit:
        """Find the temperature of a trapped gas, whose point ``i`` stands at ``mu - potential[i]``.

        Args:
            density: as it was measured at each point, for a site.
            errors: of the density or the parity.
            parity: in place of the density, the probability that a site holds an odd number.
            sites: how many each point stands for. It matters only for the entropy per particle.
        """
        if (density is None) == (parity is None):
            raise DagcError("give the profile as density= or as parity=, and not as both")
        if errors is None:
            raise DagcError("the fit needs the errors of the profile; give errors=")
        key, measured = ("density", density) if parity is None else (PARITY, parity)
        named = {"potential": potential, key: measured, "errors": errors, "sites": sites}
        columns = {name: _real(name, x) for name, x in named.items()}
        with single_threaded_blas():
            return fit_trap(self._values, self._estimates, self._domain, key, columns)

    def plot(self, *keys: str) -> "Figure":
        """A matplotlib figure of some keys against mu: a band for each temperature, and the runs' points."""
        from dagc.plots.thermodynamics import Isotherm, plot_isotherms

        mus = np.linspace(*self._domain.mu, 200)
        curves: dict[str, list[Isotherm]] = {}
        for key in keys or [x for x in ("density", "double_occupancy", "entropy") if x in self._keys]:
            for temperature in sorted({point.temperature for point in self._points}):
                band = self(key, mus, temperature)
                own = [
                    number for number, point in enumerate(self._points) if point.temperature == temperature
                ]
                rows = [(self._points[k].mu, *answer) for k in own if (answer := self._answer(k, key))]
                curves.setdefault(key, []).append(
                    Isotherm(temperature, mus, *band, np.reshape(rows, (-1, 3)))
                )
        return plot_isotherms(curves, [point.source for point in self._points])

    def __repr__(self) -> str:
        (low, high), (cold, warm) = self._domain
        return (
            f"<EquationOfState of {len(self._points)} runs: mu from {low:g} to {high:g}, temperature from "
            f"{cold:g} to {warm:g}>"
        )


def _surface_of(key: str) -> str:
    return LOG_Z if key in DERIVATIVES else key


def equation_of_state(runs: Iterable[Run | PathLike] | PathLike) -> EquationOfState:
    """One smooth surface through some runs that differ only in ``mu``, density or temperature.

    ``log_z``, the density, the energy, the entropy and the compressibility all constrain one function, and
    all follow from it. Each other key has a surface of its own. A folder stands for the runs in it.
    """
    return EquationOfState(runs)
