"""The driver: options to states, states to a graph, and the graph through the passes."""

import dataclasses
import math
from collections.abc import Callable

from dagc.arguments.scalars import one_of, whole_number
from dagc.arguments.sizes import parse_size, show_size
from dagc.errors import DagcError
from dagc.frontends import FRONTENDS, Frontend
from dagc.frontends.cycles import ALL_LOOPS, Restrictable
from dagc.frontends.enumerator import enumerate_states
from dagc.ir import Graph, PassRecord
from dagc.ir.graph import require_graph
from dagc.ir.parts import MAX_INDEX, TAYLOR, series_degrees, series_option
from dagc.ir.verify import MAX_ENTRIES, MAX_LEVELS
from dagc.native.memory import memory_limit
from dagc.passes import pipeline
from dagc.passes.partition import DEFAULT_SHARED_MEMORY, check_budget
from dagc.passes.taylor import expand_in_series

DEFAULT_FLAVORS = 3
MAX_FLAVORS = 10_000
MAX_LABELLED_EDGES = 200_000
_BYTES_PER_EDGE = 100  # the peak of a compilation, measured at orders 10 to 12, with a margin
_BYTES_PER_TERM = 400  # an operand's term, as Python objects
_KEPT_EDGES = 2_000_000  # of all the graphs that a process keeps
_KEPT: dict[tuple[object, ...], Graph] = {}

Progress = Callable[[str, float], None]


def compile(
    algo: str | type[Frontend],
    order: int,
    flavors: int | None = None,
    types: int = 1,
    opt: int = 1,
    *,
    loops: int | str | None = None,
    min_cycle: int = 1,
    shared_memory: int | str = DEFAULT_SHARED_MEMORY,
    max_memory: int | str | None = None,
    labels: bool = False,
    progress: Progress | None = None,
) -> Graph:
    """Compile the sum of all connected diagrams of one order into a graph.

    Args:
        algo: ``det``, ``cos2``, ``cos``, ``su2``, ``sbcos``, ``cos1``, ``gw``, ``wick``, ``sigma``, or a
            subclass of `Frontend`.
        order: the number of interactions; for ``det``, the size of the matrix.
        flavors: N_f, 3 by default. ``su2`` always has two, and ``det`` and ``wick`` have none.
        types: how many labels each interaction takes; all labellings are summed.
        opt: 0 for the algorithm as printed, 1 for the smallest graph of the same polynomial.
        loops: for ``cos2`` and ``cos``, keep only the terms with so many cycles. With ``all``, output k
            has those with k.
        min_cycle: for the same, keep only those whose cycles each have at least so many ends: 2 drops
            tadpoles, and 3 bubbles too. If no term is left, the graph's value is 0.
        shared_memory: the budget that each partition of a level must fit.
        max_memory: refuse a compilation that needs more; by default 3/4 of the machine's memory.
        labels: keep a text for each state, for pictures of small graphs.
        progress: called now and then with the name of the stage and the fraction done.
    """
    budget = check_budget(parse_size("the shared-memory budget", shared_memory))
    limit = memory_limit() if max_memory is None else parse_size("the memory limit", max_memory)
    frontend = check_request(algo, order, flavors, types, opt, limit, labels, loops, min_cycle)
    report = progress or (lambda stage, done: None)
    passes = pipeline(frontend.opt, budget)
    stages = len(passes) + 1

    def watch(level: int, edges: int) -> None:
        _check_size(frontend, edges, limit, labels)
        report("enumerate", level / frontend.degree() / stages)

    graph = _recorded("enumerate", enumerate_states(frontend, labels, watch))
    for done, (name, run) in enumerate(passes.items(), 1):
        report(name, done / stages)
        graph = _recorded(name, run(graph))
    options = {name: getattr(frontend, name) for name in ("order", "opt", *frontend.takes)}
    options |= frontend.restrictions if isinstance(frontend, Restrictable) else {}
    return dataclasses.replace(graph, algo=frontend.name, options=dict(sorted(options.items())))


def reusable(
    algo: str | type[Frontend], order: int, flavors: int, types: int, progress: Progress | None
) -> Graph:
    """A graph for a run. Small ones are kept, since each stage of a run and each point of a scan asks
    for the same."""
    key = algo, order, flavors, types
    if (graph := _KEPT.get(key)) is None:
        graph = compile(*key, progress=progress)
        if graph.num_edges + sum(kept.num_edges for kept in list(_KEPT.values())) <= _KEPT_EDGES:
            _KEPT[key] = graph
    return graph


def _recorded(name: str, graph: Graph) -> Graph:
    """The graph, with a record of the step that has just made it."""
    record = PassRecord(name, graph.num_nodes, graph.num_edges)
    return dataclasses.replace(graph, passes=(*graph.passes, record))


def _through_passes(graph: Graph, opt: int, budget: int | None) -> Graph:
    for name, run in pipeline(opt, budget or DEFAULT_SHARED_MEMORY).items():
        graph = _recorded(name, run(graph))
    return graph


def optimize(dag: Graph) -> Graph:
    """The same polynomial after the passes of ``-O1``, for a graph from any source."""
    return _through_passes(require_graph(dag), 1, dag.shared_memory)


def taylor(dag: Graph, degree: int, *, max_memory: int | str | None = None) -> Graph:
    """The graph for power series in a parameter x, up to this ``degree``.

    Each input gains a last axis, which holds its coefficients of ``x^0`` to ``x^degree``; and so does the
    output. Inputs must have their full shapes. ``max_memory`` is as for `compile`.
    """
    count = whole_number("the degree", degree, 0, MAX_ENTRIES) + 1
    edges = require_graph(dag).num_edges * count * (count + 1) // 2
    terms = count * sum(map(len, dag.operands))
    limit = memory_limit() if max_memory is None else parse_size("the memory limit", max_memory)
    if (needed := edges * _BYTES_PER_EDGE + terms * _BYTES_PER_TERM) > limit or edges > MAX_INDEX:
        raise DagcError(
            f"a power series of degree {degree} would have {edges:.2g} edges and need an estimated "
            f"{show_size(needed)}; the limits are {MAX_INDEX:.2g} edges and {show_size(limit)}. Lower the "
            "degree or the order"
        )
    name = series_option(len(series_degrees(dag.options)))
    graph = _recorded(TAYLOR, expand_in_series(dag, count - 1))
    options = dict(sorted({**dag.options, name: count - 1}.items()))
    return _through_passes(dataclasses.replace(graph, options=options), 0, dag.shared_memory)


def check_request(
    algo: str | type[Frontend],
    order: int,
    flavors: int | None,
    types: int,
    opt: int,
    limit: int | None = None,
    labels: bool = False,
    loops: int | str | None = None,
    min_cycle: int = 1,
) -> Frontend:
    """The front end for some options, unless they are invalid or the graph could not fit."""
    if isinstance(algo, type) and issubclass(algo, Frontend):
        kind = algo
    else:
        kind = FRONTENDS[one_of("algorithm", algo, FRONTENDS)]
    order = whole_number("order", order, 1)
    types = whole_number("types", types, 1)
    count = DEFAULT_FLAVORS if flavors is None else whole_number("flavors", flavors, 1, MAX_FLAVORS)
    if types != 1 and "types" not in kind.takes:
        raise DagcError(f"{kind.name} has no vertex types; they apply to cos, su2 and sbcos")
    # The documented default, written out, is accepted like an argument left out.
    if kind.name == "su2" and count not in (2, DEFAULT_FLAVORS):
        raise DagcError(f"su2 always has two flavors; for {count}, use sbcos or cos")
    frontend = kind(order, count, types, whole_number("the optimisation level", opt, 0, 1))
    by_loops = isinstance(loops, str) and bool(one_of("word for loops", loops, [ALL_LOOPS]))
    exactly = None if loops is None or by_loops else whole_number("loops", loops, 1, MAX_LEVELS)
    min_cycle = whole_number("min_cycle", min_cycle, 1, MAX_LEVELS)
    if isinstance(frontend, Restrictable):
        frontend.loops = exactly
        frontend.by_loops = by_loops
        frontend.min_cycle = min_cycle
    elif loops or min_cycle > 1:
        raise DagcError(f"{'loops' if loops else 'min_cycle'} applies to cos2 and cos, not to {kind.name}")
    limit = limit or memory_limit()
    _check_size(frontend, _estimate(frontend), limit, labels)
    _check_tables(frontend, limit)
    return frontend


def _estimate(frontend: Frontend) -> float:
    try:
        return float(frontend.estimate_edges())
    except OverflowError:
        return math.inf


def _refuse(frontend: Frontend, size: str, needed: float, limit: int) -> DagcError:
    return DagcError(
        f"{frontend.name} at order {frontend.order} would have {size} and need an estimated "
        f"{show_size(needed)} to compile, over the limit of {show_size(limit)}; lower the order, flavors or "
        "types, or raise the limit with --max-memory (max_memory= in Python)"
    )


def _check_size(frontend: Frontend, edges: float, limit: int, labels: bool) -> None:
    if edges * _BYTES_PER_EDGE > limit:
        size = f"about {edges:.2g} edges" if edges < 1e300 else "over 1e300 edges"
        raise _refuse(frontend, size, edges * _BYTES_PER_EDGE, limit)
    if edges > MAX_INDEX:
        raise DagcError(f"the graph would have about {edges:.2g} edges, and the format holds {MAX_INDEX:,}")
    if labels and edges > MAX_LABELLED_EDGES:
        raise DagcError(f"labels are for graphs of up to {MAX_LABELLED_EDGES:,} edges; use a lower order")


def _check_tables(frontend: Frontend, limit: int) -> None:
    entries = sum(spec.size for spec in frontend.inputs())
    if entries * _BYTES_PER_TERM > limit:
        raise _refuse(frontend, f"{entries:,} input entries", entries * _BYTES_PER_TERM, limit)
    if entries > MAX_ENTRIES:
        raise DagcError(f"the inputs would have {entries:,} entries, and the format holds {MAX_ENTRIES:,}")
    whole_number("the number of levels", frontend.degree() + 1, 2, MAX_LEVELS)
