"""Cuts a batch to fit the device, and replays a captured sweep on each piece."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import numpy as np

from dagc.arguments.batches import Batch
from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.backends.base import Evaluator
from dagc.backends.cuda import tuning
from dagc.backends.cuda.arrays import MixedBatch, gathering
from dagc.backends.cuda.device import Device
from dagc.backends.cuda.plan import Plan
from dagc.backends.cuda.plan_paper import plan_paper
from dagc.backends.cuda.plan_tiles import plan_tiles
from dagc.backends.cuda.sweep import Sweep
from dagc.errors import DagcError
from dagc.ir import Graph
from dagc.ir.codec import content_hash

KERNELS = ("tiles", "paper")


def _release(device: Device, sweeps: dict[bool, Sweep]) -> None:
    if not device.forked:
        with device.current():
            while sweeps:
                sweeps.popitem()[1].free()
        device.close()


class CudaEvaluator(Evaluator):
    def __init__(
        self, graph: Graph, dtype: str, device: int | None, kernel: str | None, is_copy: bool = False
    ) -> None:
        """A copy takes its device at its first call, so that unpickling cannot fail and hang a pool."""
        super().__init__(graph, dtype)
        self._kernel = one_of("kernel", "tiles" if kernel is None else kernel, KERNELS)
        self._ordinal = 0 if device is None else device
        self._lock = threading.Lock()
        self._plans: dict[bool, Plan] = {}
        self._sweeps: dict[bool, Sweep] = {}  # without and with the gradient
        self._release: weakref.finalize | None = None
        self._closed = False
        if not is_copy:
            self._take_device()

    def _options(self) -> tuple[object, ...]:
        return self._ordinal, self._kernel, True

    def _take_device(self) -> None:
        self._device = Device(self._ordinal, self._dtype)
        self._tuning = tuning.tuning_file(self._device, content_hash(self._graph), self._kernel)
        self._release = weakref.finalize(self, _release, self._device, self._sweeps)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._release is not None:
                self._release()

    def _batch(self, given: dict[str, object], gradient: bool) -> Batch:
        return self._checked(MixedBatch(self._specs[gradient], given, self._graph._broadcasts))

    @contextlib.contextmanager
    def _using_device(self) -> Iterator[None]:
        if self._release is not None and self._device.forked:
            raise DagcError(
                "CUDA does not survive a fork; start workers with 'spawn', and make the evaluator there"
            )
        with self._lock:
            if self._closed:
                raise DagcError("the evaluator is closed")
            if self._release is None:
                self._take_device()
            with self._device.current():
                yield

    def _sweep(self, gradient: bool, samples: int) -> Sweep:
        device = self._device
        if gradient not in self._plans:
            self._plans[gradient] = (
                plan_paper(self._graph, self._dtype, device.usual_shared, device.most_shared)
                if self._kernel == "paper" and not gradient
                else plan_tiles(self._graph, self._dtype, device.most_shared, gradient)
            )
        if gradient in self._sweeps and self._sweeps[gradient].serves < samples:
            self._sweeps.pop(gradient).free()
        if gradient not in self._sweeps:
            plan = self._plans[gradient]
            own = self._kernel == "tiles" or not gradient
            self._sweeps[gradient] = Sweep(
                device, plan, tuning.load(self._tuning, device, plan) if own else {}, samples
            )
        return self._sweeps[gradient]

    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]:
        batch = cast(MixedBatch, batch)
        values, gradients = self._results(batch.size, gradient)
        with self._using_device():
            if not batch.size:
                return values, gradients
            sweep = self._sweep(gradient, batch.size)
            with gathering(batch, sweep) as gather:
                for start in range(0, batch.size, sweep.capacity):
                    part = slice(start, start + sweep.capacity)
                    count = len(values[part])
                    if batch.any_on_host:
                        batch.fill(sweep.staging["samples"][:count], start)
                    sweep.upload(count, batch.any_on_host)
                    gather(start)
                    sweep.replay(values[part], gradients[part])
        return values, gradients

    def _tune(self, samples: Array, report: Callable[[str, float], None]) -> tuple[list[tuning.Winner], Path]:
        gradient = self._kernel == "tiles"  # that plan has the launches of both sweeps
        others = {spec.name: np.ones(spec.shape) for spec in self._specs[gradient] if not spec.optional}
        self._run(self._batch(others | {self._inputs[0].name: samples}, gradient), gradient)
        with self._using_device():
            sweep = self._sweeps[gradient]
            sweep.upload(min(len(samples), sweep.capacity), True)  # the last piece may have been short
            winners = tuning.tune(sweep, report)
            tuning.save(self._tuning, winners)
            while self._sweeps:
                self._sweeps.popitem()[1].free()
        return winners, self._tuning
