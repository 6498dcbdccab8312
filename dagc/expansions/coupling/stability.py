"""How far rounding moves CDet and the graph from the exact sum, on configurations that a run would draw."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from dagc import cdet, compiler
from dagc.arguments.scalars import whole_number
from dagc.arrays import Array
from dagc.backends import evaluator
from dagc.cdet.exact import exact_sum
from dagc.errors import DagcError
from dagc.expansions.coupling.costs import check_size, costs
from dagc.expansions.coupling.integrand import CouplingIntegrand
from dagc.expansions.coupling.setup import Setup
from dagc.expansions.edge_profile import edge_profile
from dagc.ir import Graph
from dagc.model.measurement import Measurement
from dagc.model.problem import Problem
from dagc.montecarlo.proposals.edges import EdgeProfile
from dagc.montecarlo.proposals.trees import TreeProposal
from dagc.montecarlo.samplers.base import BLOCKS, Options
from dagc.montecarlo.samplers.independent import IndependentSampler
from dagc.montecarlo.term import Term
from dagc.montecarlo.workers import Workers
from dagc.reference.layouts.on_site import Propagators, tabulate
from dagc.reference.memory import check_tables
from dagc.reference.order_choice import definite
from dagc.reference.shifts import reference_system

Study = dict[str, Any]
"""With the keys of `dagc stability --json`, or of one of its rows."""
METHODS = {
    "cdet_double": "CDet, double",
    "cdet_double_double": "CDet, double-double",
    "graph_float64": "graph, float64",
    "graph_float32": "graph, float32",
}
_POWERS = {"power_double": "one power, double", "power_adaptive": "one power, adaptive"}
"""The methods of `dagc.cdet.equal_flavors`, which join the others where it applies."""
MAX_ORDER = 10
_MAX_TERMS = 1e7  # of the exact sum, which is in Python's integers


def _at(problem: Problem, mu: float) -> Setup:
    """The model with its mean chemical potential moved to ``mu``."""
    moved = problem.at_mu(problem.mu - problem.mu.mean() + mu).replace(measure=Measurement())
    moved = moved.with_settings(algo="cdet", precision="double-double", backend="cpu")
    return Setup.of(moved, reference_system(moved))


def _draw(
    setup: Setup, lines: Propagators, profile: EdgeProfile, order: int, count: int
) -> tuple[Array, Array]:
    """Matrices as a run would meet them, and the density that each was drawn with."""
    integrand = CouplingIntegrand(setup, lines, order, "cdet")
    sampler = IndependentSampler(Term(integrand, TreeProposal(profile, order)), Options(setup.run.seed))
    sampler.warm_up(Workers(), affordable=0)  # the shortest
    (drawn,), _ = sampler.term.proposal.propose(count, sampler.random(BLOCKS, 0))
    g = integrand.matrices(drawn.configurations)[0]
    return np.repeat(g, setup.system.flavors // g.shape[1], axis=1), 1 / drawn.factors


def _errors(values: Array, exact: list[Fraction], density: Array) -> dict[str, float]:
    errors = np.array([float(abs(Fraction(value) - right)) for value, right in zip(values, exact)])
    sizes = np.array([float(abs(right)) for right in exact]) + 1e-300
    return {
        "weighted": float((errors / density).sum() / (sizes / density).sum()),
        "median": float(np.median(errors / sizes)),
        "worst": float((errors / sizes).max()),
    }


def _compare(graph: Graph, g: Array, density: Array, types: int) -> Study:
    exact = [exact_sum(matrices, types) for matrices in g]
    values = []
    for precision in ("double", "double-double"):
        values.append(cdet.connected_sum(g, types=types, precision=precision))
    for dtype in ("float64", "float32"):
        with evaluator(graph, dtype=dtype) as f:
            value = f(g[:, 0] if graph.algo == "cos" else g).astype(float)
        values.append(value * 2.0 ** (g.shape[-1] // types) if graph.algo == "su2" else value)
    if graph.algo == "cos" and types == 1:
        values += [cdet.equal_flavors(g[:, 0], g.shape[1], precision) for precision in ("double", "adaptive")]
    return {key: _errors(rounded, exact, density) for key, rounded in zip(METHODS | _POWERS, values)}


def study(
    problem: Problem,
    mus: list[float] | None,
    orders: list[int],
    count: int,
    report: Callable[[str, float], None],
) -> Study:
    """Compare CDet and the graph with exact arithmetic, on ``count`` configurations at each mu and order."""
    if entry := problem.general_vertex:
        raise DagcError(f"this study compares the algorithms for an on-site U, which cannot express {entry}")
    if problem.lattice.is_complex:
        raise DagcError("the exact sums of this study take real numbers, and the model has complex hopping")
    check_tables(problem)
    problem = definite(problem)
    system = reference_system(problem)
    setup = Setup.of(problem.replace(measure=Measurement()), system)
    if not system.interacting:
        raise DagcError(
            "this model has no interaction, so there are no diagrams to sum; set U, and two or more flavors"
        )
    flavors = system.flavors
    types = setup.types
    algo = "su2" if flavors == 2 else "sbcos" if problem.unequal else "cos"
    for order in orders:
        whole_number("--order", order, 2, MAX_ORDER)
        if (flavors - 2) * (3 * types + 2) ** order > _MAX_TERMS:
            raise DagcError(
                f"the exact sum at order {order} is too slow for {flavors} flavors; use a lower --order"
            )
    check_size(setup, algo, max(orders), costs(setup, algo, max(orders)))
    graphs = {order: compiler.compile(algo, order, flavors, types) for order in orders}
    # Not quite half filling, where whole orders vanish and a relative error means nothing.
    mus = mus or [
        float(f"{problem.zero + x:.12g}")
        for x in np.linspace(0, 0.45 * system.interaction.strongest * (flavors - 1), 4)
    ]
    rows: list[Study] = []
    for mu in mus:
        moved = _at(problem, mu)
        lines = tabulate(moved.system)
        profile = edge_profile(moved.system, summed=types > 1)
        for order in graphs:
            report(f"mu = {mu:g}, order {order}", len(rows) / (len(mus) * len(graphs)))
            g, density = _draw(moved, lines, profile, order, count)
            rows.append({"mu": mu, "order": order, **_compare(graphs[order], g, density, types)})
    return {
        "model": problem.written,
        "graph": algo,
        "samples": count,
        "methods": {key: name for key, name in (METHODS | _POWERS).items() if key in rows[0]},
        "rows": rows,
    }
