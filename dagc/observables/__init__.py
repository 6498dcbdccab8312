"""What a run measures. Each observable is one class in one file, and is listed in `dagc.catalog`."""

import pkgutil
from typing import TYPE_CHECKING

from dagc.catalog import OBSERVABLES
from dagc.model.problem import Problem

if TYPE_CHECKING:
    from dagc.observables.base import Observable
    from dagc.observables.estimators.base import DiagramEstimator


def wanted(problem: Problem) -> list[type["Observable"]]:
    """The classes of the observables that a run of this model has."""
    entries = (entry for key, entry in OBSERVABLES.items() if entry.always or key in problem.measure.keys)
    return [kind for entry in entries if (kind := pkgutil.resolve_name(entry.location).variant(problem))]


def estimators_for(problem: Problem) -> dict[type["DiagramEstimator"], list[str]]:
    """The classes of the estimators that a run of this model needs, each with the keys that it serves."""
    served: dict[type[DiagramEstimator], list[str]] = {}
    for kind in wanted(problem):
        if estimator := getattr(kind, "general_estimator" if problem.general_vertex else "estimator", None):
            served.setdefault(estimator, []).append(kind.key)
    return served
