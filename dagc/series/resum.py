"""The sum of a series at 1, with an error bar and the evidence for it."""

import cmath
import dataclasses
import itertools
import math
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from dagc.arguments.batches import as_array
from dagc.arguments.scalars import one_of
from dagc.arrays import Array, Floats
from dagc.display.tables import concise
from dagc.errors import DagcError
from dagc.series.calibrated import calibration
from dagc.series.calibrated.consensus import Pool
from dagc.series.calibrated.evidence import distances
from dagc.series.calibrated.methods import PADE
from dagc.series.envelope import Envelope
from dagc.series.pade import ON_PATH
from dagc.series.refusals import REASONS
from dagc.series.sums import AUTO, CALIBRATED, METHODS, PARTIAL_SUM, Pools, pattern, sums

MAX_TERMS = 64
Answer = TypeVar("Answer", default=float | None)
Term = TypeVar("Term", default=float)
_ON_PATH = "a pole on the path from 0 to 1"


@dataclasses.dataclass(frozen=True)
class Approximant:
    """A ratio of polynomials of these ``degrees``, which ``method`` fits to the series (``pade``), to all
    but its constant (``split``), to its ``derivative``, or to its Laplace transform (``exponential``); or a
    polynomial in a ``conformal`` variable.

    ``weight`` is its share of the answer. ``set_aside`` says why it may have none, or is None.
    """

    degrees: tuple[int, int]
    value: float | None
    error: float | None
    poles: tuple[complex, ...]
    set_aside: str | None
    method: str = PADE
    weight: float = dataclasses.field(default=0.0, compare=False)


@dataclasses.dataclass(frozen=True)
class Resummation(Generic[Answer, Term]):
    """The sum of a series with its error bar, and the evidence for it.

    If the series supports no answer, ``value`` and ``error`` are None and ``reason`` says why.

    For an array they are arrays, with NaN where there is no answer, and no approximants are listed. The real
    part of a complex error belongs to the real part of the value.

    The result of a run names the ``expansion`` that it comes from, such as ``bare`` or ``linked_cluster``.
    Every result names its ``method``; and if it rests on the fitted weights, the digest of that
    ``calibration``.
    """

    value: Answer
    error: Answer
    reason: str | None
    last_order: int  # of those that the answer rests on
    terms: tuple[Term, ...]
    term_errors: tuple[Term, ...]
    partial_sums: tuple[Term, ...]
    partial_sum_errors: tuple[Term, ...]
    approximants: tuple[Approximant, ...]
    notes: tuple[str, ...]
    expansion: str | None = dataclasses.field(default=None, compare=False)
    method: str = dataclasses.field(default=AUTO, compare=False)
    calibration: str | None = dataclasses.field(default=None, compare=False)


Results = dict[str, Resummation[Any, Any]]


def _set_aside(judged: Pool) -> list[str | None]:
    """Why the answer does not rest on each approximant of one series."""
    nearest, uncancelled = (x[0] for x in distances(judged.fits))
    rules = {
        _ON_PATH: uncancelled <= ON_PATH,
        "a spurious pole-zero pair by the path from 0 to 1": nearest <= ON_PATH,
        "not defined for these terms": judged.evidence.presence[0] == 0,
        "not needed, since the terms are those of a ratio of polynomials": judged.weights[0] == 0,
    }
    return [next(itertools.compress(rules, holds), None) for holds in zip(*rules.values())]


def _members(judged: Pool | Envelope) -> tuple[list[Approximant], Array]:
    """The approximants of one series, as they are for the terms that were resummed; and their poles."""
    if isinstance(judged, Envelope):
        aside = [None if is_used else _ON_PATH for is_used in judged.is_used[0]]
        weights = judged.is_used[0] / max(judged.is_used[0].sum(), 1)
        degrees, names = judged.degrees, [PADE] * len(aside)
        values, poles = judged.values[0], judged.poles[0]
    else:
        aside, weights = _set_aside(judged), np.nan_to_num(judged.weights[0])
        degrees = [(member.top, member.bottom) for member in judged.approximants.members]
        names = judged.approximants.names.tolist()
        values, poles = judged.fits.values[0], judged.fits.poles[0]
    columns = (
        degrees,
        values.tolist(),
        judged.errors[0].tolist(),
        [()] * len(aside),
        aside,
        names,
        weights.tolist(),
    )
    return list(itertools.starmap(Approximant, zip(*columns))), poles


@np.errstate(all="ignore")
def _approximants(
    judged: Pool | Envelope, rest: float, rest_error: float, stride: int
) -> tuple[Approximant, ...]:
    """Those of one series. The terms that a stride skips add ``rest`` to each."""
    members, poles = _members(judged)
    if stride > 1:
        poles = (poles[..., None] ** (1 / stride) * np.exp(2j * np.pi * np.arange(stride) / stride)).reshape(
            len(poles), -1
        )
    listed = []
    for member, own_poles in zip(members, poles.tolist()):
        value, error = (member.value or 0.0) + rest, math.hypot(member.error or 0.0, rest_error)
        is_finite = math.isfinite(value + error)
        finite_poles = tuple(sorted(filter(cmath.isfinite, own_poles), key=abs))
        numbers: dict[str, Any] = (
            {"value": value, "error": error} if is_finite else {"value": None, "error": None}
        )
        listed.append(dataclasses.replace(member, poles=finite_poles, **numbers))
    return tuple(listed)


def _numbers(name: str, given: object, shape: tuple[int, ...] | None) -> Array:
    array = as_array(name, given)
    try:
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise DagcError(f"{name} must be real numbers") from None
    if shape is None and (array.ndim != 1 or not 0 < len(array) <= MAX_TERMS):
        raise DagcError(
            f"{name} must be a list of 1 to {MAX_TERMS} numbers, from order 0; its shape is {array.shape}"
        )
    if shape is not None and array.shape != shape:
        raise DagcError(f"{name} must have the shape {shape}, to match the terms, not {array.shape}")
    if not (np.abs(array) < 1e100**array.ndim).all():
        raise DagcError(f"{name} must be finite, and terms and errors below 1e100")
    return array


def _covariance(count: int, errors: ArrayLike | None, covariance: ArrayLike | None) -> Array:
    if covariance is None:
        errors = np.zeros(count) if errors is None else _numbers("errors", errors, (count,))
        if (errors < 0).any():
            raise DagcError("errors must not be negative")
        return np.diag(errors**2)
    if errors is not None:
        raise DagcError("give errors or covariance, not both")
    matrix = _numbers("covariance", covariance, (count, count))
    slack = 1e-10 * np.abs(matrix).max()
    if (
        np.abs(matrix - matrix.T).max() > slack
        or np.linalg.eigvalsh(matrix)[0] < -slack
        or np.diag(matrix).min() < 0
    ):
        raise DagcError("covariance must be symmetric and positive semi-definite")
    return matrix


def _overturned(terms: Floats, covariance: Floats, method: str) -> str:
    """What is to be said of the answer that fewer terms of a refused series have, if they have one."""
    for count in range(len(terms) - 1, max(3, len(terms) - 4), -1):
        shorter = sums(terms[None, :count], covariance[None, :count, :count], method=method)
        if not shorter.refusal.item():
            answer = concise(shorter.value.item(), shorter.error.item())
            return f". Orders up to {count - 1} alone give {answer}, which the later ones overturn"
    return ""


def resum(
    terms: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
    method: str = AUTO,
    large_lattice: bool = False,
) -> Resummation:
    """Sum ``terms[k] * xi**k`` at ``xi = 1``, given the terms' independent errors or their covariance.

    The ``method`` is ``auto``, the best that dagc has; ``pade``, the paper's envelope of Pade approximants;
    or ``sum``, the partial sum with its noise alone. With ``large_lattice``, ``auto`` takes the series to be
    that of dozens of sites or more, as a run on so many does.
    """
    method = one_of("method", method, METHODS)
    terms = _numbers("terms", terms, None)
    matrix = _covariance(len(terms), errors, covariance)
    return summed(terms, matrix, calibration.LARGE_LATTICE if large_lattice and method == AUTO else method)


def provenance(method: str) -> dict[str, Any]:
    """How a result names a method, and its calibration."""
    if method not in CALIBRATED:
        return {"method": method}
    return {"method": AUTO, "calibration": calibration.digest(CALIBRATED[method])}


def summed(terms: Floats, matrix: Floats, method: str) -> Resummation:
    """The same for terms and a covariance that have been checked."""
    pools = Pools()
    errors = np.sqrt(np.diag(matrix))
    answer = sums(terms[None], matrix[None], pools, method)
    count = answer.terms_used.item()
    reason = REASONS.get(answer.refusal.item())
    value, error = (None, None) if reason else (answer.value.item(), answer.error.item())
    layout = pattern(terms[:count], errors[:count])
    notes = []
    approximants: tuple[Approximant, ...] = ()
    if count < len(terms):
        notes.append(
            f"orders from {count} on are left out: their noise is too large for them to add anything"
        )
    if method == PARTIAL_SUM:
        notes.append("this is the partial sum, and its bar allows nothing for the later terms")
    elif layout.ended:
        notes.append("the last terms are zero within their errors, so the answer is the partial sum")
        degree = (count - 1 - layout.start) // layout.stride
        approximants = (Approximant((degree, 0), value, error, (), None, weight=1.0),)
    elif layout.stride > 1:
        notes.append(
            f"only one term in {layout.stride} differs from zero, so degrees count powers of "
            f"xi^{layout.stride}"
        )
    if count in pools:
        judged, rest, rest_error = pools[count]
        approximants = _approximants(judged, rest.item(), rest_error.item(), layout.stride)
        reason = reason and reason + (
            _overturned(terms[:count], matrix, method) if method in CALIBRATED else ""
        )
    sum_errors = np.sqrt(np.abs(np.diag(matrix.cumsum(axis=0).cumsum(axis=1))))
    a, b, c, d = (tuple(column.tolist()) for column in (terms, errors, np.cumsum(terms), sum_errors))
    names = provenance(method)
    if count not in pools:
        names["calibration"] = None
    return Resummation(value, error, reason, count - 1, a, b, c, d, approximants, tuple(notes), **names)
