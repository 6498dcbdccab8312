"""A plan on a device: its memory, and its launches captured as one CUDA graph."""

import contextlib
from collections.abc import Mapping

import numpy as np

from dagc.arguments.sizes import show_size
from dagc.arrays import Array
from dagc.backends.cuda.device import Device, Shape
from dagc.backends.cuda.driver import CapturedGraph
from dagc.backends.cuda.plan import STRIDE, WARP, Argument, Buffer, Launch, Plan
from dagc.errors import DagcError

_STAGED = ("samples", "values", "gradients")
_MOST_STAGING = 256 << 20
_MOST_WORKING = 8 << 30  # enough to fill any GPU's cores; the rest is left to the caller


def capacity_for(device: Device, plan: Plan, wanted: int) -> int:
    """Samples for one replay: whole warps, within half of the free memory where that is possible."""
    tables = sum(
        {
            id(x): x.nbytes for launch in plan.launches for x in launch.arguments if isinstance(x, np.ndarray)
        }.values()
    )
    each = sum(plan.buffers.values()) * device.dtype.itemsize
    free = device.cuda.mem_get_info()[0]
    if tables + WARP * each > free:
        raise DagcError(
            f"the graph needs {show_size(tables + WARP * each)} on {device.name}, "
            f"which has {show_size(free)} free; "
            "use float32, a lower order, or the cpu back end"
        )
    staged = sum(plan.buffers.get(name, 0) for name in _STAGED) * device.dtype.itemsize
    most = min(min((free - tables) // 2, _MOST_WORKING) // each, _MOST_STAGING // staged)
    return max(min(1 << (wanted - 1).bit_length(), most) // WARP, 1) * WARP


class Sweep:
    """Make, use and free it with the device's context current."""

    def __init__(self, device: Device, plan: Plan, shapes: Mapping[str, Shape], wanted: int) -> None:
        self.device, self.plan = device, plan
        self.capacity = capacity_for(device, plan, wanted)
        self.serves = max(wanted, self.capacity) if self.capacity >= wanted else np.inf
        cuda = device.cuda
        itemsize = device.dtype.itemsize
        self._tables: dict[int, int] = {}
        with device.lock, contextlib.ExitStack() as self._owned:
            self._buffers = {
                name: self._allocate(rows * self.capacity * itemsize) for name, rows in plan.buffers.items()
            }
            self.staging = {
                name: cuda.pagelocked_empty((self.capacity, plan.buffers[name]), device.dtype)
                for name in _STAGED
                if name in plan.buffers
            }
            self._count = cuda.pagelocked_empty(1, np.int32)
            self._count_address = self._allocate(4)
            arguments = [self.resolve(launch) for launch in plan.launches]
            cuda.Context.synchronize()  # a copy from pageable memory may return before it has landed

            def record() -> None:
                for launch, resolved in zip(plan.launches, arguments):
                    device.launch(
                        launch,
                        shapes.get(launch.name) or device.default_shape(launch),
                        self.capacity,
                        resolved,
                    )

            self._graph = CapturedGraph(device.stream, record)
            self._owned.callback(self._graph.free)
            kept = self._owned.pop_all()
        self._owned = kept

    def _allocate(self, size: int) -> int:
        allocation = self.device.cuda.mem_alloc(max(size, 1))
        self._owned.callback(allocation.free)
        return int(allocation)

    def _address(self, argument: Argument) -> int:
        if isinstance(argument, Buffer):
            return self._buffers[argument.name] + argument.row * self.capacity * self.device.dtype.itemsize
        if not isinstance(argument, np.ndarray):
            return self.capacity if argument is STRIDE else int(argument)
        if id(argument) not in self._tables:  # the plan keeps each table alive, and launches share them
            self._tables[id(argument)] = self._allocate(argument.nbytes)
            if argument.size:
                self.device.cuda.memcpy_htod(self._tables[id(argument)], argument.tobytes())
        return self._tables[id(argument)]

    def resolve(self, launch: Launch) -> list[int]:
        self.device.function(launch.kernel)
        return [self._count_address, *map(self._address, launch.arguments)]

    def upload(self, count: int, samples: bool) -> None:
        """Start a replay of ``count`` samples: from ``staging``, or else zeros."""
        cuda = self.device.cuda
        stream = self.device.stream
        rows = self.staging["samples"][:count]
        self._count[0] = count
        cuda.memcpy_htod_async(self._count_address, self._count, stream)
        if samples:
            cuda.memcpy_htod_async(self._buffers["samples"], rows, stream)
        else:
            cuda.memset_d8_async(self._buffers["samples"], 0, rows.nbytes, stream)

    def replay(self, values: Array, gradients: Array) -> None:
        """Run the graph, wait for it, and copy out the results."""
        self._graph.replay()
        outputs = {
            name: out
            for name, out in (("values", values.reshape(len(values), -1)), ("gradients", gradients))
            if name in self.staging
        }
        for name in outputs:
            self.device.cuda.memcpy_dtoh_async(
                self.staging[name][: len(values)], self._buffers[name], self.device.stream
            )
        self.device.stream.synchronize()
        for name, out in outputs.items():
            out[:] = self.staging[name][: len(values)]

    def free(self) -> None:
        with self.device.lock, self._owned:
            self.device.stream.synchronize()
            for pinned in (*self.staging.values(), self._count):
                pinned.base.free()
