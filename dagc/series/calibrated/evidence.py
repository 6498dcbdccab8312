"""The signs by which approximants are weighed, and by which the error of their mean is judged.

All are pure numbers, which do not change when a series is scaled or negated.
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Array, Floats
from dagc.series.calibrated.approximants import Approximants, Fits
from dagc.series.calibrated.methods import EXPONENTIAL, METHODS
from dagc.series.pade import NEAR_PATH, ON_PATH, distance_from_path, propagated

_LAST = 5  # terms that are looked at one by one
_SMALLEST, _LARGEST = 0.02, 1e5  # beside the approximants' scatter; sizes beyond are not told apart
_USUALLY_WIDENED, _RARELY_WIDENED, _TINY, _ALIKE = 9.0, 1000.0, 70.0, 0.03
_LONGEST = 14  # terms; longer series are judged as if they had so many


class Evidence(NamedTuple):
    """What is known of the approximants of some series. Sizes are in a ``unit``, which is their scatter."""

    centre: Floats
    unit: Floats
    deviations: Floats  # [series, member]: from the centre
    noises: Floats  # [series, member]
    is_usable: Array  # [series, member]
    of_members: Floats  # [series, member, sign]
    of_series: Floats  # [series, sign]
    most_widened: Floats  # times their scatter, that the truncation error may be


def distances(fits: Fits) -> tuple[Floats, Floats]:
    """The distance from the path of each approximant's nearest pole, and of the nearest that no zero
    cancels."""
    away = distance_from_path(fits.poles)
    return away.min(axis=2), away.min(axis=2, initial=np.inf, where=~fits.spurious)


def median(values: Floats, is_counted: Array) -> Floats:
    """The median of the chosen entries of each row."""
    ranked = np.sort(np.where(is_counted, values, np.nan), axis=1)
    count = is_counted.sum(axis=1)
    rows = np.arange(len(values))
    return np.asarray(ranked[rows, (count - 1) // 2] + ranked[rows, count // 2]) / 2


def _logarithm(sizes: Floats) -> Floats:
    return np.log(np.minimum(np.abs(sizes), _LARGEST) + _SMALLEST) / 3


def _fixed_signs(pool: Approximants) -> Floats:
    """What an approximant is, whatever the terms."""
    is_ratio = pool.bottoms > 0
    shape = [
        pool.ages / 2,
        pool.ages == 0,
        is_ratio,
        is_ratio * (pool.tops - pool.bottoms) / 2,
        pool.tops < 2,
    ]
    return np.column_stack([*shape, np.eye(len(METHODS))[pool.methods]])


def _of_last_terms(terms: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The sizes, errors and sign pattern of the last terms; and their signs, which fade with the noise."""
    last = np.maximum(terms.shape[1] - 1 - np.arange(_LAST), 1)
    own = terms[:, last]
    own_errors = errors[:, last]
    signs = own / np.sqrt(own**2 + 4 * own_errors**2 + _SMALLEST**2)
    patterns = np.hstack([signs[:, 1:] * signs[:, :-1], signs[:, 2:] * signs[:, :-2]])
    sizes = [own, own_errors[:, :2], terms[:, 1:3], np.abs(terms[:, 2:]).max(axis=1, keepdims=True)]
    return np.hstack([_logarithm(np.hstack(sizes)), patterns]), signs


def _of_first_terms(terms: Floats) -> Floats:
    """How the first terms stand to the others. A series that is tiny beside them is that of a frozen state,
    which another one may overtake unseen."""
    first = terms[:, :4] / (np.abs(terms[:, 2:5]).max(axis=1, keepdims=True) + 1e-300)
    signs = np.tanh(3 * first[:, 1:]) * np.tanh(3 * first[:, :-1])
    return np.hstack([np.log(np.abs(first[:, :3]).clip(0.03, 1e8)) / 4, signs[:, [0, 1, -1]]])


def _most_widened(terms: Floats) -> Floats:
    """An error far beyond the approximants' scatter means that another state overtakes a frozen one. A frozen
    state's series is tiny beside its first terms, or is that of one Boltzmann factor."""
    size = np.abs(terms[:, 2:]).max(axis=1) + 1e-300
    tiny = np.minimum(np.abs(terms[:, :2]).max(axis=1) / size / _TINY, 1e8)
    unlike = np.full(len(terms), np.inf)
    if terms.shape[1] > 4:  # the terms 2, 3 and 4 of an exponential have a fixed cross-ratio
        unlike = np.nan_to_num(4 * terms[:, 4] / terms[:, 3] * terms[:, 2] / terms[:, 3] / 3 - 1, nan=np.inf)
    return np.asarray(_USUALLY_WIDENED * (1 + tiny**2) + _RARELY_WIDENED / (1 + (unlike / _ALIKE) ** 4))


def gather(
    pool: Approximants, fits: Fits, terms: Floats, covariance: Floats, nearness: tuple[Floats, Floats]
) -> Evidence:
    """The evidence on ``terms[series, order]``. ``nearness`` is what `distances` gives."""
    noises = propagated(fits.sensitivities, terms, covariance)
    nearest, uncancelled = nearness
    is_usable = np.isfinite(fits.values + noises) & (nearest > ON_PATH)
    is_central = is_usable & ((pool.bottoms > 0) | (pool.methods == 0))
    is_central |= is_usable & (is_central.sum(axis=1, keepdims=True) < 3)
    centre = median(fits.values, is_central)
    deviations = np.where(is_usable, fits.values - centre[:, None], 0)
    unit = median(np.hypot(deviations, noises / 2), is_central)[:, None] + 1e-300
    deviations = deviations / unit
    noises = np.where(is_usable, noises / unit, 0)
    own = terms / unit
    errors = np.sqrt(np.einsum("sii->si", covariance)) / unit
    of_terms, signs = _of_last_terms(own, errors)
    beyond = (centre[:, None] - terms.sum(axis=1, keepdims=True)) / unit

    surprises = np.abs(fits.surprises) / unit[..., None]
    # An approximant's forecast of a term has about as much noise as the term before it, and that term's own.
    doubts = errors + np.hstack([errors[:, :1], errors[:, :-1]])
    inverse = 1 / fits.poles
    leading = np.take_along_axis(inverse, np.abs(inverse).argmax(axis=2)[..., None], 2)[..., 0]
    sizes = [
        deviations,
        noises,
        surprises.max(axis=2),
        np.maximum(surprises - 2 * doubts[:, None], 0).max(axis=2),
        deviations + beyond,
    ]
    leaning = np.arcsinh(deviations.clip(-50, 50)) / 2
    measured = np.stack(
        [
            *_logarithm(np.array(sizes)),
            *np.log(np.clip([nearest, uncancelled], ON_PATH, 3)) / 2,
            *np.arcsinh(np.clip([leading.real, np.abs(leading.imag)], -10, 10)),
            leaning * signs[:, :1],
            leaning * signs[:, 1:2],
            leaning * np.tanh(beyond),
        ],
        axis=2,
    )
    measured[~is_usable] = 0
    fixed = np.broadcast_to(signs_of := _fixed_signs(pool), (len(terms), *signs_of.shape))

    is_ratio = (pool.bottoms > 0) & (pool.names != EXPONENTIAL)
    groups = np.transpose([is_ratio & (pool.ages == 0), is_ratio & (pool.ages > 0)])
    shares = np.array([uncancelled < NEAR_PATH, nearest < NEAR_PATH, nearest < ON_PATH]) @ (
        groups / groups.sum(axis=0).clip(1)
    )
    length = np.full((len(terms), 1), 8 / min(terms.shape[1], _LONGEST) - 1)
    of_series = np.hstack(
        [
            of_terms,
            _of_first_terms(terms),
            _logarithm(beyond),
            np.tanh(beyond) * signs[:, :1],
            *shares,
            length,
        ]
    )
    of_members = np.concatenate([measured, fixed], axis=2)
    return Evidence(
        centre,
        unit[:, 0],
        deviations,
        noises,
        is_usable,
        of_members,
        of_series,
        _most_widened(terms),
    )
