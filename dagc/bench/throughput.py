"""Throughput by back end, order, precision and configuration, beside the serial baseline."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.backends import evaluator
from dagc.backends.base import weights_of
from dagc.bench import baseline
from dagc.ir import Graph
from dagc.native.memory import require_memory

Row = dict[str, Any]
"""With the keys of `dagc bench --json`."""
_EDGES_PER_CALL = {"cpu": 2e8, "cuda": 1e10, "reference": 2e5, "baseline": 1e7}


def random_samples(graph: Graph, count: int) -> Array:
    """Entries small enough that no order overflows float32."""
    spec = graph.inputs[0]
    require_memory(24.0 * count * spec.size, f"a batch of {count:,}", "use a smaller one")
    scale = 2 / spec.shape[-1] ** 0.5
    return np.random.default_rng(0).uniform(-scale, scale, (count, *spec.shape))


def default_batch(graph: Graph, backend: str) -> int:
    wanted = _EDGES_PER_CALL[backend] / (graph.num_edges + 100 * graph.inputs[0].size)
    return (
        max(1, int(wanted)) if backend in ("reference", "baseline") else max(64, 2 ** round(np.log2(wanted)))
    )


def measure(
    graph: Graph,
    printed: Graph | None,
    *,
    backends: Sequence[str],
    dtypes: Sequence[str],
    threads: Sequence[int],
    device: int | None = None,
    batch: int | None = None,
    gradient: bool = False,
    rounds: int = 5,
) -> list[Row]:
    """One row for each configuration, timed in turns. ``printed`` is the -O0 graph for the baseline."""
    rows: list[Row] = []
    calls = []

    def add(
        backend: str, dtype: str, configuration: str, samples: int, edges: int, call: Callable[[], object]
    ) -> None:
        call()  # compile, allocate and warm the cache
        calls.append(call)
        rows.append(
            {"algo": graph.algo, "order": graph.options.get("order"), "backend": backend, "dtype": dtype}
            | {"configuration": configuration, "batch": samples, "edges": edges}
        )

    if printed is not None:
        loop = baseline.serial(printed)
        count = default_batch(printed, "baseline")
        entries = np.resize(random_samples(printed, 1), sum(spec.size for spec in printed.inputs))
        add(
            "baseline",
            "float64",
            "serial C, -O0",
            count,
            printed.num_edges,
            partial(loop, entries, count),
        )
    configurations: dict[str, dict[str, Row]] = {
        "cpu": {f"{count} thread{'s' * (count > 1)}": {"threads": count} for count in threads},
        "cuda": {f"{name} kernel": {"kernel": name, "device": device} for name in ("tiles", "paper")},
        "reference": {"NumPy": {}},
    }
    with contextlib.ExitStack() as stack:
        for backend in backends:
            kinds = ["float64"] if backend == "reference" else dtypes
            for dtype, (name, options) in itertools.product(kinds, configurations[backend].items()):
                f = stack.enter_context(evaluator(graph, backend, dtype, **options))
                g = random_samples(graph, batch or default_batch(graph, backend)).astype(dtype)
                weights = {spec.name: np.ones((len(g), *spec.shape), dtype) for spec in weights_of(graph)}
                call = partial(f.gradient, g, **weights) if gradient else partial(f, g)
                add(backend, dtype, name, len(g), graph.num_edges, call)
        times = baseline.fastest(*calls, rounds=rounds)
    for row, seconds in zip(rows, times):
        row["seconds_per_sample"] = seconds / row["batch"]
        row["gflops"] = 2e-9 * row["edges"] / row["seconds_per_sample"]
        row["speedup"] = (
            None if printed is None else rows[0]["seconds_per_sample"] / row["seconds_per_sample"]
        )
    return rows
