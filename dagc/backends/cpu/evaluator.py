"""Spreads a batch over threads, each with working memory of a fixed size."""

import cmath
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dagc.arguments.batches import Batch, Result, split, unbatched
from dagc.arrays import Array
from dagc.backends.base import Evaluator
from dagc.backends.cpu import kernel, single_sweeps
from dagc.backends.cpu.program import Program, lower, schedule
from dagc.backends.cpu.single import Single, lower_single
from dagc.ir import Graph
from dagc.native.threads import WorkingMemory, chunk_size, run_tasks

_CHUNK_BYTES = 1 << 19
_LEAST_EDGES = 4_000_000  # in a task; less is not worth waking a thread for
_FEW = 256  # samples in a batch that takes the short cut, at most
_MOST_EDGES = 2_000_000_000  # more would keep Ctrl-C waiting


class _Bench(NamedTuple):
    """All that a call for one sample needs."""

    run: Callable[[], None]
    inputs: dict[str, Array]
    value: Array
    gradients: dict[str, Array]  # views of the row
    row: Array


class _Rack(NamedTuple):
    """All that a call for a small batch needs."""

    run: Callable[[tuple], None]
    program: object
    samples: Array
    inputs: dict[str, Array]  # views of the samples
    work: Array


class CpuEvaluator(Evaluator):
    """Runs a graph on the CPU."""

    def __init__(self, graph: Graph, dtype: str, threads: int) -> None:
        super().__init__(graph, dtype)
        self._threads = threads
        cost = graph.num_edges + 20 * self._entries
        self._least = _LEAST_EDGES // cost
        self._most = min(_CHUNK_BYTES // (self._width(True) * self._dtype.itemsize), _MOST_EDGES // cost)
        self._memory = WorkingMemory(self._allocate)
        self._benches = WorkingMemory(self._new_bench)
        self._shapes = {spec.name: spec.shape for spec in self._specs[True]}
        self._racks = WorkingMemory(self._new_rack)
        self._few = min(self._most, _FEW, self._least if threads > 1 else _FEW)
        self._lanes = [
            (kernel.batch_lanes(self._dtype, gradient), kernel.fewest_in_lanes(self._dtype, gradient))
            for gradient in (False, True)
        ]

    def _options(self) -> tuple[object, ...]:
        return (self._threads,)

    @functools.cached_property
    def _program(self) -> Program:
        return lower(schedule(self._graph, self._dtype))

    @functools.cached_property
    def _single(self) -> Single:
        return lower_single(schedule(self._graph, self._dtype))

    def _allocate(self, gradient: bool, in_lanes: bool) -> Array:
        if in_lanes:
            return kernel.working_memory(self._program, self._dtype, gradient)
        return single_sweeps.working_memory(self._single, self._dtype, gradient)

    def _new_bench(self, gradient: bool) -> _Bench:
        sample = np.zeros((1, self._width(gradient)), self._dtype)
        value, row = self._results(1, gradient=True)
        work = self._allocate(gradient, in_lanes=False)
        arguments = self._single, sample, value.reshape(-1), row, work
        run = single_sweeps.each_sample.for_types_of(*arguments, gradient=gradient)
        inputs = {name: x[0] for name, x in split(self._specs[gradient], sample).items()}
        gradients = {name: x[0] for name, x in split(self._inputs, row).items()}
        return _Bench(functools.partial(run, arguments), inputs, value, gradients, row)

    def _one_sample(self, given: dict[str, object], gradient: bool) -> tuple[Result, dict[str, Array]] | None:
        """A short cut for one sample of plain arrays, where the general checks would cost as much as the
        sweep. It returns None to leave all else, and every error message, to them."""
        for name, array in given.items():
            if (
                type(array) is not np.ndarray
                or array.shape != self._shapes[name]
                or array.dtype != self._dtype
            ):
                return None
        with self._benches.borrow(gradient) as bench:
            for name, place in bench.inputs.items():
                place[...] = given.get(name, 0)
            bench.run()
            value = unbatched(bench.value)
            is_finite = np.isfinite(value).all() if self._output_shape else cmath.isfinite(value)
            if not is_finite or (gradient and not np.isfinite(bench.row).all()):
                return None
            return value, {name: x.copy() for name, x in bench.gradients.items()} if gradient else {}

    def _new_rack(self, gradient: bool, in_lanes: bool) -> _Rack:
        samples = np.zeros((self._few, self._width(gradient)), self._dtype)
        work = self._allocate(gradient, in_lanes)
        sweep, program = (
            (kernel.in_lanes, self._program) if in_lanes else (single_sweeps.each_sample, self._single)
        )
        run = sweep.for_types_of(program, samples, samples[0], samples, work, gradient=gradient)
        return _Rack(run, program, samples, split(self._specs[gradient], samples), work)

    def _in_lanes(self, count: int, gradient: bool) -> int:
        """How many samples of a batch go through the lanes; the rest run one at a time. That way has a
        program of its own, which is not worth making for the end of a large batch."""
        lanes, fewest = self._lanes[gradient]
        spare = count % lanes if count < 2 * lanes else 0
        return count - spare if spare < fewest else count

    def _small_batch(self, given: dict[str, Any], gradient: bool) -> tuple[Result, dict[str, Array]] | None:
        """The same short cut for a batch of plain arrays that one thread would take in one piece."""
        count = 0
        for name, array in given.items():
            if (
                type(array) is not np.ndarray
                or array.shape[1:] != self._shapes[name]
                or array.dtype != self._dtype
            ):
                return None
            if not 0 < len(array) == (count := count or len(array)) <= self._few:
                return None
        values, rows = self._results(count, gradient)
        whole = self._in_lanes(count, gradient)
        for start, stop in ((0, whole), (whole, count)):
            if start < stop:
                with self._racks.borrow(gradient, start < whole) as (run, program, samples, places, work):
                    for name, place in places.items():
                        place[: stop - start] = given[name][start:stop] if name in given else 0
                    run(
                        (program, samples[: stop - start], values[start:stop].ravel(), rows[start:stop], work)
                    )
        if not (count and cmath.isfinite(sum(values.ravel().tolist()))) or (
            gradient and not np.isfinite(rows).all()
        ):
            return None
        return values, split(self._inputs, rows) if gradient else {}

    def _short_cut(
        self, inputs: tuple[object, ...], named: dict[str, object], gradient: bool
    ) -> tuple[Result, dict[str, Array]] | None:
        given = self._bound(inputs, named, gradient)
        return self._one_sample(given, gradient) or self._small_batch(given, gradient)

    def __call__(self, /, *inputs: object, **named: object) -> Result:
        quick = self._short_cut(inputs, named, gradient=False)
        return super().__call__(*inputs, **named) if quick is None else quick[0]

    def gradient(self, /, *inputs: object, **named: object) -> tuple[Result, dict[str, Array]]:
        return self._short_cut(inputs, named, gradient=True) or super().gradient(*inputs, **named)

    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]:
        values, gradients = self._results(batch.size, gradient)
        chunk = chunk_size(batch.size, self._threads, self._lanes[gradient][0], self._least, self._most)
        whole = self._in_lanes(batch.size, gradient)
        parts = [slice(start, min(start + chunk, whole)) for start in range(0, whole, chunk)]
        if whole < batch.size:
            parts.append(slice(whole, batch.size))
        program = self._program if whole else None

        def task(index: int) -> None:
            part = parts[index]
            samples = np.empty((part.stop - part.start, self._width(gradient)), self._dtype)
            batch.fill(samples, part.start)
            with self._memory.borrow(gradient, part.start < whole) as work:
                arrays = samples, values[part].ravel(), gradients[part], work
                if part.start < whole:
                    kernel.in_lanes(program, *arrays, gradient=gradient)
                else:
                    single_sweeps.each_sample(self._single, *arrays, gradient=gradient)

        run_tasks(task, len(parts), self._threads if batch.size > self._least else 1)
        return values, gradients
