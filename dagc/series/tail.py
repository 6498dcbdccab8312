"""The sum of a series whose terms have the slow tail of spin waves, which ring diagrams give a known shape.

The ratio of a series' terms to the rings' varies slowly. It is fitted by ``a + b / n^p`` on the last three
terms, and that fit sums the tail. docs/orders.md gives the rules in words, and tools/ordered.py their tests.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.refusals import Refusal, is_too_wide
from dagc.series.sums import Sums

ORDERS = np.concatenate([np.arange(1.0, 32), np.rint(32 * 1.15 ** np.arange(110))])
"""The orders at which the rings are stored. Each of the later ones stands for its neighbours."""
_SPANS = np.gradient(ORDERS)
_LEAST_SIDE = 6  # in sites
_WINDOW = 3  # terms in the fit
FIRST_ORDER = 5  # that a fit may end at; before it the diagrams are not yet mostly rings
_MOST_PASSES = 3  # of smoothing
_TRUSTED_ORDER = 9  # from which on the doubt is no wider for want of orders
_EARLY_DRIFT = 0.3  # how fast the doubt of the drift grows for want of orders
_SMOOTH = 0.01  # how closely the terms of a tail follow the fit, as a part of themselves
_LEAST_DOUBT, _MOST_DOUBT = 0.1, 0.6  # of the tail
_FLOOR = 0.75  # of the tail that the sizes of the last terms would have
# The part of the order parameter that its tail takes away, up to which the doubt is least. The series sees
# only a little of what heat does near a transition: at the Neel temperature of the cubic lattice that part is
# 0.4.
_MILD, _MILD_IF_WARM = 1 / 3, 1 / 8


def is_cluster(size: Sequence[int], orbitals: int) -> bool:
    """Whether a lattice is too small to have soft modes to speak of."""
    dimension = max(sum(side > 1 for side in size), 1)
    return bool(max(size) * orbitals ** (1 / dimension) < _LEAST_SIDE)


class Drift(NamedTuple):
    """How the ratio to the rings is carried beyond the last term."""

    power: float  # of 1 / n
    doubt: float  # the relative error of what the drift adds to a tail


# Both were chosen on the ground state of the square lattice. The order parameter's tail is the slower by a
# factor of n, so more of it comes from orders far beyond the fit.
DRIFT, ORDER_PARAMETER_DRIFT = Drift(0.8, 0.0), Drift(1.0, 0.2)


class Rings(NamedTuple):
    """The moments of the ring diagrams at each of the `ORDERS`, as lists for a run's file."""

    moments: list[float]  # of the infinite lattice; over -n, they are the terms of the free energy
    energy: list[float]  # the same for the energy, which differs above zero temperature
    finite: list[float]  # as ``moments``, but of the lattice itself
    reach: float  # the order beyond which the lattice's size shows in the rings
    size_effect: float  # the part of the terms from order 3 on that may be due to the lattice's size


class Fit(NamedTuple):
    """What a fit that ends at one order makes of each of several series."""

    weights: Floats  # [series, term]: the sum is linear in the terms
    head: Floats  # the sum of the known terms, as they were smoothed
    tail: Floats
    drift: Floats  # the part of the tail that a constant ratio would miss
    noise: Floats  # widened if the terms do not follow the fit


def _fading(last: int, cutoff: float) -> Floats:
    """The weight of each of the `ORDERS` in the sum of a tail that starts after the order ``last``."""
    return _SPANS * np.exp((last - ORDERS).clip(max=0) / cutoff) * (last < ORDERS)


def _smoothed(shapes: Floats, passes: int) -> Floats:
    """Some shapes ``[order, shape]``, each averaged so many times with itself at the order before."""
    for _ in range(passes):
        before = np.transpose([np.interp(ORDERS - 1, ORDERS, shape) for shape in shapes.T])
        shapes = (shapes + before) / 2
    return shapes


def smoothing(count: int, passes: int) -> Floats:
    """The matrix that multiplies a series by ``((1 + xi) / 2)^passes``. That keeps its sum, and damps the
    alternation that a singularity near ``xi = -1`` gives its terms."""
    return np.linalg.matrix_power((np.eye(count) + np.eye(count, k=-1)) / 2, passes)


def fit(
    terms: Floats, errors: Floats, shape: Floats, lag: int, power: float, cutoff: float, passes: int = 0
) -> Fit:
    """Fit the last terms of ``terms[series, term]`` to a ``shape``, which is given at the `ORDERS`.

    Term k comes from the diagrams of order ``k + lag``. The tail fades over ``cutoff`` orders. Both the terms
    and the shape first get so many ``passes`` of `smoothing`.
    """
    last = terms.shape[1] - 1 + lag
    averages = smoothing(terms.shape[1], passes)
    smooth = terms @ averages.T
    fitted_terms = smooth[:, -_WINDOW:]
    fitted_errors = np.sqrt(errors**2 @ averages.T**2)[:, -_WINDOW:]
    basis = _smoothed(np.column_stack([shape, shape / ORDERS**power]), passes)
    beyond = _fading(last, cutoff) @ basis
    window = basis[last - _WINDOW : last]
    slack = np.hypot(fitted_errors, _SMOOTH * np.abs(fitted_terms).max(axis=1, keepdims=True)) + 1e-300
    relative = slack / slack.max(axis=1, keepdims=True)
    solver = np.linalg.pinv(window / relative[..., None]) / relative[:, None]  # [series, parameter, term]
    fitted = np.einsum("tp,spk,sk->st", window, solver, fitted_terms)
    weights = np.ones(terms.shape)
    weights[:, -_WINDOW:] += beyond @ solver
    tail = (weights[:, -_WINDOW:] * fitted_terms).sum(axis=1) - fitted_terms.sum(axis=1)
    misfit = np.sqrt((np.linalg.norm((fitted_terms - fitted) / slack, axis=1) ** 2 - 4).clip(0))
    noise = np.hypot(
        np.linalg.norm(weights @ averages * errors, axis=1),
        misfit * np.linalg.norm(weights[:, -_WINDOW:] * slack, axis=1),
    )
    drift = tail - fitted[:, -1] * beyond[0] / window[-1, 0]
    return Fit(weights @ averages, smooth.sum(axis=1), tail, drift, noise)


def _alternates(terms: Floats, errors: Floats) -> Array:
    """Whether the last five terms of each series zigzag about a smooth curve, by more than their noise."""
    bends = np.diff(terms[:, -5:], 2)
    noise = np.sqrt(errors[:, -5:-2] ** 2 + 4 * errors[:, -4:-1] ** 2 + errors[:, -3:] ** 2)
    return np.asarray((bends[:, 1:] * bends[:, :-1] < 0).all(axis=1) & (np.abs(bends) > noise).all(axis=1))


def _passes(last: int) -> range:
    """The smoothings that a fit may have, if it ends at this order."""
    return range(0, min(_MOST_PASSES, last - FIRST_ORDER) + 1)


class Fluctuations(NamedTuple):
    """How strongly the spin waves disturb the order, which decides how far their rings can be trusted."""

    doubt: float = 2 * _LEAST_DOUBT  # the relative error of a tail
    cutoff: float = np.inf  # the orders over which tails fade, where the order does not survive
    size_effect: float = 0.0  # as in `Rings`

    @classmethod
    def of(
        cls, terms: Floats, errors: Floats, moments: Floats, vanishes: bool, is_warm: bool
    ) -> "Fluctuations":
        """Judge by the series of the order parameter. Its tail cannot take away more than all of it, and
        takes just that if a theorem says that it ``vanishes``."""
        count = max(FIRST_ORDER, np.flatnonzero(np.abs(terms) > 20 * errors).max(initial=0)) + 1
        if len(terms) < count or not abs(terms[:count].sum()) > 0:
            return cls()
        known = terms[None, :count], errors[None, :count]
        choices = _passes(count - 1) if _alternates(*known).item() else [0]
        passes = min(choices, key=lambda k: fit(*known, moments, 0, DRIFT.power, np.inf, k).noise[0] * 2**k)
        whole = (smoothing(count, passes) @ terms[:count]).sum()

        def taken(log_cutoff: float) -> float:
            return float(-fit(*known, moments, 0, DRIFT.power, np.exp(log_cutoff), passes).tail[0] / whole)

        vanishes = vanishes or (is_warm and taken(np.inf) > _MILD)
        # In the ground state the chain, whose tail takes all of the order, misses by about 0.3 of that tail.
        growth = (taken(np.inf) / _MILD_IF_WARM) ** 2 if is_warm else taken(np.inf) / _MILD
        doubt = float(np.clip(_LEAST_DOUBT * growth, _LEAST_DOUBT, _MOST_DOUBT))
        from scipy import optimize  # on demand, since reading any run imports this module

        for longer in np.arange(1.0, 20):
            if taken(longer) > 1:
                shorter = longer - 1 if taken(longer - 1) < 1 else -20
                return cls(
                    _MOST_DOUBT, float(np.exp(optimize.brentq(lambda x: taken(x) - 1, shorter, longer)))
                )
        return cls(_MOST_DOUBT, 3.0 * count) if vanishes or whole * terms[0] < 0 else cls(doubt)


def tail_sums(
    terms: Floats,
    errors: Floats,
    shapes: list[Floats],
    plain: Floats,
    lag: int,
    strength: Fluctuations,
    drift: Drift = DRIFT,
) -> Sums:
    """Sum ``terms[series, term]`` with the tail of the first shape. The others add to the error if they
    differ.

    ``plain`` is a shape that keeps its sign. Of the fits that end at different orders, each series takes the
    one with the smallest error.
    """
    count, length = terms.shape
    value, error, noise = np.full((3, count), np.inf)
    weights = np.ones(terms.shape)
    used = np.full(count, length)
    ends = range(length, FIRST_ORDER - lag, -1)
    for kept, passes in [(end, k) for end in ends for k in _passes(end - 1 + lag)]:
        may_end = _alternates(terms[:, :kept], errors[:, :kept]) if passes else np.ones(count, bool)
        if not may_end.any():
            continue
        main, *others = (
            fit(terms[:, :kept], errors[:, :kept], shape, lag, drift.power, strength.cutoff, passes)
            for shape in shapes
        )
        last = kept - 1 + lag
        shortness = max(_TRUSTED_ORDER / (last - passes / 2), 1) ** 2
        # A fit may give a small tail by chance. The sizes of the last terms set a floor under it.
        smooth, level = terms[:, :kept] @ smoothing(kept, passes).T, _smoothed(plain[:, None], passes)[:, 0]
        sizes = (np.abs(smooth[:, -2:]) / np.abs(level[last - 2 : last])).mean(axis=1)
        size = np.maximum(
            np.hypot(main.tail, main.drift), _FLOOR * sizes * (_fading(last, strength.cutoff) @ level)
        )
        parts = [
            main.noise,
            shortness * strength.doubt * size,
            (drift.doubt + _EARLY_DRIFT * (shortness - 1)) * main.drift,
            strength.size_effect * np.abs(terms[:, 3 - lag : kept]).sum(axis=1),
            *(other.tail - main.tail for other in others),
        ]
        total = np.linalg.norm(parts, axis=0)
        sums = main.head + main.tail
        # A shorter fit must agree with the longer ones, whose last terms it leaves out.
        better = may_end & (total < error) & ~(np.abs(sums - value) > 2 * error)
        value[better] = sums[better]
        error[better] = total[better]
        noise[better] = main.noise[better]
        used[better] = kept
        if kept == length:
            weights[better] = main.weights[better]
    too_wide = is_too_wide(value, error, terms)
    refusal = np.select([np.isinf(value), too_wide & (error > 0)], [Refusal.TOO_SHORT, Refusal.WIDE])
    value[refusal > 0] = error[refusal > 0] = np.nan
    return Sums(value, error, noise, weights, refusal, used)
