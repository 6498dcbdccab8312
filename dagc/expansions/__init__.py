"""The series that dagc can compute. Each is a subclass of `base.Expansion`, and is listed in
`dagc.catalog`."""

import pkgutil
from typing import TYPE_CHECKING

from dagc.catalog import BOTH, CLUSTERS, DEFAULT_EXPANSION, EXPANSIONS
from dagc.errors import DagcError
from dagc.model.problem import Problem

if TYPE_CHECKING:
    from dagc.expansions.exact import ExactExpansion
    from dagc.expansions.sampled import SampledExpansion


def is_exact(problem: Problem) -> bool:
    """Whether the model's ``run.expansion`` names one that samples nothing."""
    return EXPANSIONS[problem.run.expansion].is_exact


def sampled_kind(problem: Problem) -> type["SampledExpansion"]:
    """The sampled expansion that a model names, or else the default."""
    name = DEFAULT_EXPANSION if is_exact(problem) else problem.run.expansion
    kind: type[SampledExpansion] = pkgutil.resolve_name(EXPANSIONS[name].location)
    return kind


def exact_kind(problem: Problem) -> type["ExactExpansion"]:
    """The exact expansion that a model names, or else the clusters."""
    name = problem.run.expansion if is_exact(problem) else CLUSTERS
    kind: type[ExactExpansion] = pkgutil.resolve_name(EXPANSIONS[name].location)
    return kind


def has_companion(problem: Problem) -> bool:
    """Whether clusters go with the model's sampled series, to check it or to compete with it."""
    is_possible = problem.run.expansion in (DEFAULT_EXPANSION, BOTH) and not problem.is_ground_state
    return is_possible and exact_kind(problem).accompanies(problem)


def has_stand_in(problem: Problem) -> bool:
    """Whether the clusters answer alone, if the sampled series refuses the model."""
    return problem.run.expansion == BOTH and exact_kind(problem).accompanies(problem, without_series=True)


def require_possible(problem: Problem) -> None:
    """Refuse, quickly, a model that its run would refuse before it samples."""
    if is_exact(problem):
        return exact_kind(problem).check(problem)
    try:
        sampled_kind(problem).check(problem)
        if problem.density is not None:
            sampled_kind(problem).filling(problem, {})
    except DagcError:
        if not has_stand_in(problem):
            raise
