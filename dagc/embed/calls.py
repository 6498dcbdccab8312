"""The functions that compiled code calls. They check shapes, and lay each sample's inputs out as a row."""

# Numba joins tuples with a plus sign, and cannot unpack one into another.

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from dagc.arguments.batches import Result
from dagc.arrays import Array
from dagc.embed.engines import IS_OPTIONAL, SHAPE, SIZE, START, Kernel, many_gradients, many_values, one_value
from dagc.errors import DagcError
from dagc.native.jit import jit


@jit
def _copy(slot: Array, array: Array, rows: Array, batch_axes: int) -> None:
    """Put one input of every sample in its place."""
    axes = array.ndim - batch_axes
    fits = 0 <= axes < len(slot) - SHAPE and slot[SHAPE + axes] == -1 and array.size == len(rows) * slot[SIZE]
    for axis in range(axes * fits):
        fits &= array.shape[batch_axes + axis] == slot[SHAPE + axis]
    if not fits:
        raise DagcError("an input does not have the shape that the graph takes; see dag.inputs")
    if np.iscomplexobj(array) and not np.iscomplexobj(rows):
        raise DagcError('an input is complex; prepare the graph with dtype="complex128"')
    parts = rows.view(rows.real.dtype)
    width = parts.shape[1] // rows.shape[1]
    entries = array.ravel().reshape(len(rows), slot[SIZE])
    start = slot[START]
    for sample in range(len(rows)):
        for k in range(entries.shape[1]):
            parts[sample, width * (start + k) + width - 1] = entries[sample, k].imag
            parts[sample, width * (start + k)] = entries[sample, k].real


def _fill(slots: Any, inputs: Any, rows: Any, batch_axes: Any) -> None:
    """Copy a tuple of inputs, each an array or None, and check that no others are needed."""


@overload(_fill)
def _fill_by_types(slots: Any, inputs: Any, rows: Any, batch_axes: Any) -> Callable[..., None]:
    def none_left(slots: Any, inputs: Any, rows: Any, batch_axes: Any) -> None:
        for k in range(len(slots)):
            if not slots[k, IS_OPTIONAL]:
                raise DagcError("an input of the graph is missing; see dag.inputs")

    def left_out(slots: Any, inputs: Any, rows: Any, batch_axes: Any) -> None:
        _fill(slots[:1], (), rows, batch_axes)
        _fill(slots[1:], inputs[1:], rows, batch_axes)

    def given(slots: Any, inputs: Any, rows: Any, batch_axes: Any) -> None:
        if not len(slots):
            raise DagcError("the graph has fewer inputs, or not of that shape; see dag.inputs")
        _copy(slots[0], inputs[0], rows, batch_axes)
        _fill(slots[1:], inputs[1:], rows, batch_axes)

    return none_left if not len(inputs) else given if isinstance(inputs[0], types.Array) else left_out


@jit
def _samples(kernel: Kernel, inputs: tuple[Any, ...], count: int, batch_axes: int, spare: int) -> Array:
    rows = np.zeros((count, kernel.slots[-1, START] + spare), kernel.like.dtype)
    _fill(kernel.slots[:-1], inputs, rows, batch_axes)
    return rows


@jit
def value(kernel: Kernel, g: Array, shift: Array | None = None, *more: Array | None) -> Result:
    """The value for one sample, or an array of the graph's outputs. The graph's inputs come in their
    order."""
    rows = _samples(kernel, (g, shift) + more, 1, 0, 0)
    out = np.empty(kernel.slots[-1, SIZE], rows.dtype)
    one_value(kernel.engine, rows, out, kernel.like)
    return out.reshape((1,) + kernel.output_shape)[0]


@jit
def values(kernel: Kernel, g: Array, shift: Array | None = None, *more: Array | None) -> Array:
    """The values for a batch. Every input has a leading batch axis."""
    rows = _samples(kernel, (g, shift) + more, len(g), 1, 0)
    out = np.empty(len(rows) * kernel.slots[-1, SIZE], rows.dtype)
    many_values(kernel.engine, rows, out, kernel.like)
    return out.reshape((len(rows),) + kernel.output_shape)


@jit
def _with_gradients(kernel: Kernel, rows: Array) -> tuple[Array, Array]:
    out = np.empty(len(rows) * kernel.slots[-1, SIZE], rows.dtype)
    derivatives = np.empty((len(rows), kernel.slots[-1, START]), rows.dtype)
    many_gradients(kernel.engine, rows, out, derivatives)
    return out.reshape((len(rows),) + kernel.output_shape), derivatives


@jit
def gradients(
    kernel: Kernel, g: Array, shift: Array | None = None, *more: Array | None
) -> tuple[Array, Array]:
    """The values for a batch, and a row for each sample: the derivatives by each input in turn, flat."""
    if len(kernel.output_shape):
        raise DagcError("the graph has several outputs, so its gradient needs embed.weighted_gradients")
    return _with_gradients(kernel, _samples(kernel, (g, shift) + more, len(g), 1, 0))


@jit
def weighted_gradients(
    kernel: Kernel, weights: Array, g: Array, shift: Array | None = None, *more: Array | None
) -> tuple[Array, Array]:
    """The same for ``sum(weights * outputs)``, of a graph with several. The weights have a batch axis too."""
    if not len(kernel.output_shape):
        raise DagcError("the graph has one value, which takes no weights; use embed.gradients")
    rows = _samples(kernel, (g, shift) + more, len(g), 1, kernel.slots[-1, SIZE])
    _copy(kernel.slots[-1], weights, rows, 1)
    return _with_gradients(kernel, rows)
