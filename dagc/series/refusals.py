"""Why a series may have no answer, and the tests for it that need no calibration."""

import enum

import numpy as np

from dagc.arrays import Array, Floats

_HARDLY_FALL = 0.9  # the ratio of one term to the one before
_FALLEN = 0.03  # the last term beside the largest, below which its sign says little


class Refusal(enum.IntEnum):
    """Why a series has no answer."""

    NONE = 0
    TOO_SHORT = enum.auto()
    ONLY_NOISE = enum.auto()
    ON_PATH = enum.auto()
    ONE_SIGN = enum.auto()
    NEAR_PATH = enum.auto()
    WIDE = enum.auto()
    IMPOSSIBLE = enum.auto()


_MOVE = "try another shift, a higher temperature or a weaker coupling"
REASONS = {
    Refusal.TOO_SHORT: "too few terms: it takes four, and three that are not zero by symmetry; add orders",
    Refusal.ONLY_NOISE: "the terms are lost in noise: fewer than three differ from zero; sample longer",
    Refusal.ON_PATH: "most approximants have a pole on the path from 0 to 1, so the series may be "
    f"singular there; {_MOVE}",
    Refusal.ONE_SIGN: "the last three terms share a sign and hardly fall, so much of the sum may be "
    f"still to come; add orders, or {_MOVE}",
    Refusal.NEAR_PATH: "most approximants have a pole near the path from 0 to 1, where they cannot be "
    f"trusted; add orders, or {_MOVE}",
    Refusal.WIDE: "the approximants' spread is wider than the leading terms of the series; add orders, "
    f"sample longer, or {_MOVE}",
    Refusal.IMPOSSIBLE: "the sum lies outside the range that this quantity can have, or its bar is wider "
    f"than that range; add orders, or {_MOVE}",
}


def shares_a_sign(terms: Floats, covariance: Floats) -> Array:
    """Whether the last three terms surely do, and are not yet negligible."""
    tail, sizes = terms[:, -3:], np.abs(terms)
    variances = np.einsum("sii->si", covariance)[:, -3:]
    has_fallen = sizes[:, -1] < _FALLEN * sizes[:, 2:].max(axis=1)
    return np.asarray((np.abs((np.sign(tail) * (tail**2 > 4 * variances)).sum(axis=1)) == 3) & ~has_fallen)


def hardly_falls(terms: Floats, covariance: Floats) -> Array:
    """Whether the last terms share a sign and hardly fall, so that much of the sum may be still to come."""
    return shares_a_sign(terms, covariance) & (np.abs(terms[:, -1]) > _HARDLY_FALL**2 * np.abs(terms[:, -3]))


def is_too_wide(value: Floats, error: Floats, terms: Floats) -> Array:
    """Whether a bar exceeds both the leading terms and half the value. Terms that are all exactly 0, as a
    symmetry makes them, set no scale for it."""
    scale = np.maximum(np.abs(value) / 2, np.abs(terms[:, :3]).max(axis=1))
    return np.asarray(~(error <= np.where(terms.any(axis=1), scale, np.inf)))
