"""The kernel behind functions that check shapes, for callers that are themselves compiled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dagc.arrays import Array
from dagc.backends import dtype_name
from dagc.backends.cpu import kernel as cpu
from dagc.backends.cpu.program import Program, lower
from dagc.errors import DagcError
from dagc.ir import Graph
from dagc.native.jit import jit
from dagc.native.vectors import ALIGNMENT


class Kernel(NamedTuple):
    """A graph in a form that can be passed to an ``@njit`` function. Its fields are private."""

    program: Program
    shapes: Array  # of g and of shift, padded with -1
    sizes: tuple[int, int]
    work: tuple[int, int, int]  # the sizes of the working memory of `value`, `values` and `gradients`


def prepare(dag: Graph, dtype: DTypeLike = "float64") -> Kernel:
    """Make the first argument of `value`, `values` and `gradients`. Threads may share it."""
    if not isinstance(dag, Graph) or len(dag.inputs) > 2:
        raise DagcError("dagc.embed takes a graph with one or two inputs")
    kind = np.dtype(dtype_name(dtype))
    program = lower(dag, kind)
    shapes = np.full((2, 9), -1)
    for row, spec in zip(shapes, dag.inputs):
        row[: len(spec.shape)] = spec.shape
    needed = dag.inputs[0].size if dag.inputs[-1].optional else program.entries
    return Kernel(
        program,
        shapes,
        (dag.inputs[0].size, needed),
        (
            cpu.working_size(program, False, False),
            cpu.working_size(program, False),
            cpu.working_size(program, True),
        ),
    )


_single, _wide = cpu.values.compiled(wide=False), cpu.values.compiled(wide=True)
_gradients = cpu.gradients.compiled(wide=True)


@jit
def _work(like: Array, count: int) -> Array:
    room = np.empty(count + ALIGNMENT // like.itemsize, like.dtype)
    return room[(ALIGNMENT - np.int64(room.ctypes.data) % ALIGNMENT) // like.itemsize :]


@jit
def _copy(expected: Array, array: Array, rows: Array, start: int) -> None:
    if array.ndim > len(expected) or expected[array.ndim - 1] != -1 or len(array) != len(rows):
        raise DagcError("an input does not have the shape that the graph takes; see dag.inputs")
    for axis in range(1, array.ndim):
        if array.shape[axis] != expected[axis - 1]:
            raise DagcError("an input does not have the shape that the graph takes; see dag.inputs")
    for sample in range(len(rows)):
        for k, entry in enumerate(array[sample].flat):
            rows[sample, start + k] = entry


@jit
def _samples(kernel: Kernel, g: Array, shift: Array | None) -> Array:
    rows = np.zeros((len(g), kernel.program.entries), kernel.program.operands.weight.dtype)
    _copy(kernel.shapes[0], g, rows, 0)
    if shift is not None:
        _copy(kernel.shapes[1], shift, rows, kernel.sizes[0])
    elif kernel.sizes[1] > kernel.sizes[0]:
        raise DagcError("the graph's second input is missing")
    return rows


@jit
def value(kernel: Kernel, g: Array, shift: Array | None = None) -> float:
    """The value for one sample."""
    if shift is None:
        rows = _samples(kernel, np.expand_dims(g, 0), None)
    else:
        rows = _samples(kernel, np.expand_dims(g, 0), np.expand_dims(shift, 0))
    out = np.empty(1, rows.dtype)
    _single(kernel.program, rows, out, _work(out, kernel.work[0]))
    return out[0]


@jit
def values(kernel: Kernel, g: Array, shift: Array | None = None) -> Array:
    """The values for a batch. Both inputs have a leading batch axis."""
    rows = _samples(kernel, g, shift)
    out = np.empty(len(rows), rows.dtype)
    _wide(kernel.program, rows, out, _work(out, kernel.work[1]))
    return out


@jit
def gradients(kernel: Kernel, g: Array, shift: Array | None = None) -> tuple[Array, Array]:
    """The values for a batch, and a row for each sample: the derivatives by g, then by shift, flat."""
    rows = _samples(kernel, g, shift)
    out, derivatives = np.empty(len(rows), rows.dtype), np.empty_like(rows)
    _gradients(kernel.program, rows, out, derivatives, _work(out, kernel.work[2]))
    return out, derivatives
