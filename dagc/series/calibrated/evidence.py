"""The signs by which approximants are weighed, and by which the error of their mean is judged.

All are pure numbers, which do not change when a series is scaled or negated. They vary smoothly with the
terms, and an approximant fades out as a pole nears the path, so that the bar does not jump.
"""

from typing import NamedTuple

import numpy as np

from dagc.arrays import Floats
from dagc.series.calibrated.approximants import Approximants, Fits
from dagc.series.calibrated.methods import EXPONENTIAL, METHODS
from dagc.series.pade import NEAR_PATH, ON_PATH, distance_from_path, propagated

_LAST = 5  # terms that are looked at one by one
_SMALLEST, _LARGEST = 0.02, 1e5  # beside the approximants' scatter; sizes beyond are not told apart
_CLEAR = 0.08  # the distance of its poles from the path, from which on an approximant counts in full
_MIDDLE = 0.3  # the share of the approximants that make up their median
_LONGEST = 14  # terms; longer series are judged as if they had so many


class Evidence(NamedTuple):
    """What is known of the approximants of some series. Sizes are in a ``unit``, which is their scatter."""

    centre: Floats
    unit: Floats
    deviations: Floats  # [series, member]: from the centre
    noises: Floats  # [series, member]
    presence: Floats  # [series, member]: from 0, for one that is set aside, to 1
    of_members: Floats  # [series, member, sign]
    of_series: Floats  # [series, sign]


def distances(fits: Fits) -> tuple[Floats, Floats]:
    """The distance from the path of each approximant's nearest pole, and of the nearest that no zero
    cancels."""
    away = distance_from_path(fits.poles)
    return away.min(axis=2), away.min(axis=2, initial=np.inf, where=fits.cancelled < 0.5)


def _median(values: Floats, weights: Floats) -> Floats:
    """The mean of the middle entries of each row. Unlike the middle one, it is continuous in the weights."""
    order = np.argsort(values, axis=1)
    shares = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    shares = (shares / shares[:, -1:]).clip(0.5 - _MIDDLE / 2, 0.5 + _MIDDLE / 2)
    parts = np.diff(shares, prepend=0.5 - _MIDDLE / 2) / _MIDDLE
    return np.asarray(np.sum(parts * np.take_along_axis(values, order, 1), axis=1, where=parts != 0))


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
    """The signs of a frozen state, which another one may overtake unseen. Its series is tiny beside its first
    terms, or is that of one Boltzmann factor, whose terms 2, 3 and 4 have a fixed cross-ratio."""
    first = np.pad(terms, ((0, 0), (0, 2)))[:, :5] / (
        np.abs(terms[:, 2:5]).max(axis=1, keepdims=True) + 1e-300
    )
    signs = np.tanh(3 * first[:, 1:4]) * np.tanh(3 * first[:, :3])
    cross = 4 * first[:, 2] * first[:, 4] / 3
    unlike = np.abs(cross - first[:, 3] ** 2) / (np.abs(cross) + 1e-9)
    sizes = np.column_stack([np.abs(first[:, :3]).clip(0.03, 1e8), unlike.clip(1e-3, 1) ** 2])
    return np.hstack([np.log(sizes) / 4, signs])


def gather(pool: Approximants, fits: Fits, terms: Floats, covariance: Floats) -> Evidence:
    """The evidence on ``terms[series, order]``."""
    noises = propagated(fits.sensitivities, terms, covariance)
    away = distance_from_path(fits.poles)
    nearest, uncancelled = away.min(axis=2), (away + 3 * fits.cancelled**2).min(axis=2)
    is_usable = np.isfinite(fits.values + noises) & (nearest > ON_PATH)
    presence = np.where(is_usable, ((nearest - ON_PATH) / (_CLEAR - ON_PATH)).clip(max=1) ** 2, 0)
    # The conformal maps stand in only where hardly any other approximant is left.
    central = presence * ((pool.bottoms > 0) | (pool.methods == 0))
    central += (presence - central) * (3 - central.sum(axis=1, keepdims=True)).clip(0, 1)
    centre = _median(fits.values, central)
    deviations = np.where(is_usable, fits.values - centre[:, None], 0)
    noises = np.where(is_usable, noises, 0)
    unit = _median(np.hypot(deviations, noises / 2), central)[:, None] + 1e-300
    deviations = deviations / unit
    noises = noises / unit
    own = terms / unit
    errors = np.sqrt(np.einsum("sii->si", covariance)) / unit
    of_terms, signs = _of_last_terms(own, errors)
    beyond = (centre[:, None] - terms.sum(axis=1, keepdims=True)) / unit

    surprises = np.abs(fits.surprises) / unit[..., None]
    # An approximant's forecast of a term has about as much noise as the term before it, and that term's own.
    doubts = errors + np.hstack([errors[:, :1], errors[:, :-1]])
    inverse = 1 / fits.poles
    pulls = np.abs(inverse).clip(max=1e6) ** 4 + 1e-300
    leading = (pulls * (inverse.real + 1j * np.abs(inverse.imag))).sum(axis=2) / pulls.sum(axis=2)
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
            *np.arcsinh(np.clip([leading.real, leading.imag], -10, 10)),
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
    closeness = np.array([uncancelled / NEAR_PATH, nearest / NEAR_PATH, nearest / _CLEAR])
    shares = np.nan_to_num(1 / (1 + closeness**4)) @ (groups / groups.sum(axis=0).clip(1))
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
    return Evidence(centre, unit[:, 0], deviations, noises, presence, of_members, of_series)
