"""Inputs that are already on the device, by version 3 of ``__cuda_array_interface__``."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dagc.arguments.batches import Batch, with_plain_data
from dagc.arrays import Array
from dagc.backends.cuda import driver
from dagc.backends.cuda.plan import Buffer, Launch
from dagc.backends.cuda.sweep import Sweep
from dagc.errors import DagcError
from dagc.ir import Input

_KINDS = ("<f8", "<f4", "<i8", "<i4", "<c16", "<c8")  # as `gather` in kernels/rows.cu numbers them


class MixedBatch(Batch):
    """A batch in which device arrays stand as zeros, until `gathering` writes over them."""

    def __init__(self, specs: Sequence[Input], given: Mapping[str, object], broadcasts: bool = True) -> None:
        self.inputs = specs
        given = {name: with_plain_data(name, value) for name, value in given.items()}
        self._owners = given  # an interface holds only an address, whose memory must stay allocated
        interfaces = {name: getattr(x, "__cuda_array_interface__", None) for name, x in given.items()}
        self.on_device = {name: interface for name, interface in interfaces.items() if interface is not None}
        for name, interface in self.on_device.items():
            if interface["typestr"] not in _KINDS or interface.get("mask") is not None:
                raise DagcError(
                    f"{name} on the device is {np.dtype(interface['typestr'])}; "
                    "it must be float64, float32, int64, int32, complex128 or complex64, and have no mask"
                )
        zeros = {
            name: np.broadcast_to(np.zeros((), x["typestr"]), x["shape"])
            for name, x in self.on_device.items()
        }
        self.any_on_host = len(zeros) < len(given)
        super().__init__(specs, {**given, **zeros}, broadcasts=broadcasts)


def _layout(spec: Input, interface: Mapping[str, Any]) -> tuple[Array, int]:
    """The byte offset of each entry, and the bytes from one sample to the next."""
    shape = tuple(interface["shape"])
    itemsize = np.dtype(interface["typestr"]).itemsize
    strides = list(interface.get("strides") or itemsize * np.cumprod((1, *shape[:0:-1]))[::-1])
    step = strides.pop(0) if len(shape) > len(spec.shape) else 0
    strides += [0] * (len(spec.shape) - len(strides))
    return np.tensordot(np.array(strides, np.int64), np.indices(spec.shape), 1).ravel(), int(step)


@contextlib.contextmanager
def gathering(batch: MixedBatch, sweep: Sweep) -> Iterator[Callable[[int], None]]:
    """A function that copies the device's samples, from a given one on, into the sweep's rows."""
    device = sweep.device
    cuda = sweep.device.cuda
    sources = []
    column = 0
    with contextlib.ExitStack() as owned:
        if batch.on_device:
            owned.enter_context(device.lock)

        def upload(array: Array) -> int:
            allocation = cuda.to_device(array)
            owned.callback(allocation.free)
            return int(allocation)

        for spec in batch.inputs:
            if (interface := batch.on_device.get(spec.name)) is not None:
                if (holder := driver.device_of(interface["data"][0])) != device.ordinal:
                    raise DagcError(
                        f"{spec.name} is on GPU {holder}, and the evaluator on GPU {device.ordinal}"
                    )
                if interface.get("stream"):
                    driver.wait_for_stream(interface["stream"])
                offsets, step = _layout(spec, interface)
                sources.append((spec, column, upload(offsets), step, upload(np.zeros(1, np.int32))))
            column += spec.size
        if sources:
            cuda.Context.synchronize()  # the tables, and producers that name no stream

        def gather(start: int) -> None:
            for spec, first, table, step, flag in sources:
                interface = batch.on_device[spec.name]
                source = (
                    interface["data"][0] + start * step,
                    table,
                    step,
                    _KINDS.index(interface["typestr"]),
                )
                launch = Launch(
                    "gather",
                    "gather",
                    (spec.size, *source, Buffer("samples"), column, flag),
                    spec.size,
                    0,
                    True,
                )
                arguments = sweep.resolve(launch)
                arguments[-3] += first * device.dtype.itemsize
                device.launch(launch, device.default_shape(launch), sweep.capacity, arguments)

        yield gather
        for spec, *_, flag in sources:
            if cuda.from_device(flag, 1, np.int32)[0]:
                raise DagcError(
                    f"{spec.name} on the device has an entry that is not finite in {device.dtype}"
                )
