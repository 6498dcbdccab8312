"""Spreads a batch over threads, each with working memory of a fixed size."""

import math
from functools import partial

import numpy as np

from dagc.arguments.batches import Batch, Result, bind
from dagc.arrays import Array
from dagc.backends.base import Evaluator
from dagc.backends.cpu import kernel
from dagc.backends.cpu.program import lower
from dagc.ir import Graph
from dagc.native.threads import WorkingMemory, chunk_size, run_tasks

_CHUNK_BYTES = 1 << 19
_LEAST_EDGES = 4_000_000  # in a task; less is not worth waking a thread for
_MOST_EDGES = 2_000_000_000  # more would keep Ctrl-C waiting


class CpuEvaluator(Evaluator):
    def __init__(self, graph: Graph, dtype: str, threads: int) -> None:
        super().__init__(graph, dtype)
        self._program = lower(graph, self._dtype)
        self._threads = threads
        cost = graph.num_edges + 20 * self._entries
        self._least = _LEAST_EDGES // cost
        self._most = min(_CHUNK_BYTES // (self._entries * self._dtype.itemsize), _MOST_EDGES // cost)
        self._memory = WorkingMemory(partial(kernel.working_memory, self._program))
        stops = np.cumsum([spec.size for spec in graph.inputs]).tolist()
        self._places = {s.name: (s.shape, slice(stop - s.size, stop)) for s, stop in zip(graph.inputs, stops)}

    def __call__(self, /, *inputs: object, **named: object) -> Result:
        value = self._single(bind(self._inputs, inputs, named))
        return value if math.isfinite(value) else super().__call__(*inputs, **named)

    def _single(self, given: dict[str, object]) -> float:
        """A short cut for one sample of plain arrays, where the general checks would cost as much as the
        sweep. It returns NaN to leave all else, and every error message, to them."""
        sample = np.zeros((1, self._entries), self._dtype)
        for name, array in given.items():
            shape, place = self._places[name]
            if type(array) is not np.ndarray or array.shape != shape or array.dtype != self._dtype:
                return math.nan
            sample[0, place] = array.ravel()
        value = np.empty(1, self._dtype)
        with self._memory.borrow(False, False) as work:
            kernel.values(self._program, sample, value, work, wide=False)
        return value.item()

    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]:
        values, gradients = self._results(batch, gradient)
        wide = batch.size > 1
        lanes = kernel.lanes_for(self._dtype, gradient, wide)
        chunk = chunk_size(batch.size, self._threads, lanes, self._least, self._most)

        def task(index: int) -> None:
            part = slice(index * chunk, (index + 1) * chunk)
            samples = np.empty((len(values[part]), self._entries), self._dtype)
            batch.fill(samples, part.start)
            with self._memory.borrow(gradient, wide) as work:
                if gradient:
                    kernel.gradients(self._program, samples, values[part], gradients[part], work, wide=wide)
                else:
                    kernel.values(self._program, samples, values[part], work, wide=wide)

        run_tasks(task, -(-batch.size // chunk), self._threads)
        return values, gradients
