"""PyCUDA, and through ctypes the few driver calls that it lacks. Signatures are those of cuda.h."""

import contextlib
import ctypes
import functools
import gc
import importlib.util
from collections.abc import Callable
from typing import Any

from dagc.errors import DagcError

Foreign = Any
"""PyCUDA, or one of its objects. It has no types."""
_CAPTURE_THREAD_LOCAL = 1
_POINTER_DEVICE_ORDINAL = 9
NON_BLOCKING = 1  # CU_STREAM_NON_BLOCKING


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        return ctypes.CDLL("libcuda.so.1")
    except OSError:
        raise DagcError(
            "the cuda back end needs NVIDIA's driver, and libcuda.so.1 was not found; "
            "install the driver (nvidia-smi should then work), or run on a node with a GPU"
        ) from None


def pycuda() -> Foreign:
    """The initialised ``pycuda.driver``, or an error that says which part is missing."""
    if importlib.util.find_spec("pycuda") is None:
        raise DagcError("the cuda back end needs PyCUDA; in dagc's source folder, run: pip install '.[cuda]'")
    _library()
    try:
        import pycuda.driver as cuda
    except ImportError as error:
        raise DagcError(
            f"PyCUDA does not load ({error}); rebuild it for this CUDA toolkit and driver"
        ) from None
    try:
        cuda.init()
    except cuda.Error as error:
        raise DagcError(
            f"no CUDA device is usable ({error}); check nvidia-smi and CUDA_VISIBLE_DEVICES"
        ) from None
    return cuda


def _call(name: str, *arguments: object) -> None:
    try:
        status = getattr(_library(), name)(*arguments)
    except AttributeError:
        raise DagcError(f"the NVIDIA driver is too old: it lacks {name}") from None
    if status:
        text = ctypes.c_char_p()
        _library().cuGetErrorString(status, ctypes.byref(text))
        raise DagcError(f"CUDA failed in {name}: {(text.value or b'unknown error').decode()} ({status})")


def wait_for_stream(handle: int) -> None:
    """Wait for another library's stream. As in the array interface, 1 and 2 are the default streams."""
    _call("cuStreamSynchronize", ctypes.c_void_p(handle))


def device_of(pointer: int) -> int:
    ordinal = ctypes.c_int()
    _call("cuPointerGetAttribute", ctypes.byref(ordinal), _POINTER_DEVICE_ORDINAL, ctypes.c_uint64(pointer))
    return ordinal.value


class CapturedGraph:
    """All that ``record`` puts on ``stream``, as a CUDA graph."""

    def __init__(self, stream: Foreign, record: Callable[[], None]) -> None:
        self._stream = ctypes.c_void_p(stream.handle)
        self._executable, graph = ctypes.c_void_p(), ctypes.c_void_p()
        # The symbols without a suffix have older signatures.
        _call("cuStreamBeginCapture_v2", self._stream, _CAPTURE_THREAD_LOCAL)
        try:
            # Collecting another evaluator would free its memory, which this thread may not do now.
            collecting = gc.isenabled()
            gc.disable()
            with contextlib.ExitStack() as undo:
                undo.callback(gc.enable if collecting else gc.disable)
                undo.callback(_call, "cuStreamEndCapture", self._stream, ctypes.byref(graph))
                record()
            _call("cuGraphInstantiateWithFlags", ctypes.byref(self._executable), graph, ctypes.c_ulonglong(0))
        finally:
            if graph:
                _call("cuGraphDestroy", graph)

    def replay(self) -> None:
        _call("cuGraphLaunch", self._executable, self._stream)

    def free(self) -> None:
        _call("cuGraphExecDestroy", self._executable)
