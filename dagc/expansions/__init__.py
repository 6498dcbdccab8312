"""The series that dagc can sample. Each is a subclass of `base.Expansion`, and is listed in
`dagc.catalog`."""

import pkgutil
from typing import TYPE_CHECKING

from dagc.catalog import EXPANSIONS
from dagc.model.problem import Problem

if TYPE_CHECKING:
    from dagc.expansions.sampled import SampledExpansion


def named(problem: Problem) -> type["SampledExpansion"]:
    """The expansion that a model's ``run.expansion`` names."""
    kind: type[SampledExpansion] = pkgutil.resolve_name(EXPANSIONS[problem.run.expansion].location)
    return kind


def chosen(problem: Problem) -> type["SampledExpansion"]:
    """The named expansion, after a quick check that it can express the model and hold it in memory."""
    named(problem).check(problem)
    return named(problem)
