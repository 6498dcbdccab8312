"""What the functions for JAX and for PyTorch share: one graph, for any type of number and any batch axes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dagc.arguments.batches import batch_size, bind
from dagc.arrays import Array
from dagc.backends import evaluator
from dagc.backends.base import Evaluator
from dagc.errors import DagcError
from dagc.ir import Graph
from dagc.native.subnormals import usual_mode

Shape = tuple[int, ...]


def no_second_derivative() -> DagcError:
    """The refusal to differentiate a gradient."""
    return DagcError("dagc gives first derivatives only; take a second one as a difference of gradients")


class Evaluators:
    """Evaluates a graph on arrays that all have their full shape, after the same leading axes."""

    def __init__(self, dag: Graph, backend: str, threads: int | None, gives_nan: bool = False) -> None:
        """With ``gives_nan``, a sample that is not finite, or that overflows, has NaN and is not refused."""
        self._gives_nan = gives_nan
        self._options = dag, backend, threads
        self._by_dtype: dict[str, Evaluator] = {"float64": evaluator(dag, backend, "float64", threads)}
        self.inputs = dag.inputs
        self.output_shape = dag.output_shape

    def arguments(self, positional: Sequence[object], named: Mapping[str, object]) -> list[object]:
        """A call's arguments in the order of the inputs. One that is left out is zeros."""
        given = bind(self.inputs, positional, named)
        return [
            given[spec.name] if spec.name in given else np.zeros(spec.shape, np.int8) for spec in self.inputs
        ]

    def broadcasts(self, shapes: Sequence[Shape]) -> list[tuple[Shape, Shape]]:
        """For each argument: the shape to view it as, and the full one that it is then spread to."""
        by_name = {spec.name: tuple(shape) for spec, shape in zip(self.inputs, shapes)}
        size = batch_size(self.inputs, by_name, self._options[0]._broadcasts)
        batch = () if size is None else (size,)
        return [
            ((*shape, *[1] * (len(spec.shape) - len(shape))), (*batch, *spec.shape))
            for spec, shape in zip(self.inputs, shapes)
        ]

    def leading(self, shape: Shape) -> Shape:
        """The batch axes of the first input."""
        return tuple(shape[: len(shape) - len(self.inputs[0].shape)])

    def _results(self, given: Sequence[ArrayLike], gradient: bool) -> list[Array]:
        # An operation on one of JAX's arrays, within its callback, can deadlock.
        arrays = [np.asarray(x) for x in given]
        dag, backend, threads = self._options
        dtype = arrays[0].dtype
        leading = self.leading(arrays[0].shape)
        flat = [x.reshape(math.prod(leading), *x.shape[len(leading) :]) for x in arrays]
        with usual_mode():
            if dtype.name not in self._by_dtype:
                self._by_dtype[dtype.name] = evaluator(dag, backend, dtype.name, threads)
            results = self._by_dtype[dtype.name]._of_full_batch(flat, gradient, self._gives_nan)
        return [np.asarray(x, dtype).reshape(leading + x.shape[1:]) for x in results]

    def values(self, *arrays: ArrayLike) -> Array:
        """The value of each sample."""
        return self._results(arrays, gradient=False)[0]

    def pulled_back(self, *arrays: ArrayLike) -> tuple[Array, ...]:
        """The holomorphic derivatives of a weighted sum of several outputs. The last array has the
        weights."""
        return tuple(self._results(arrays, gradient=True)[1:])

    def with_jacobians(self, *given: ArrayLike) -> tuple[Array, ...]:
        """The values, and their holomorphic derivatives by each input, whose axes follow the outputs'."""
        if not self.output_shape:
            return tuple(self._results(given, gradient=True))
        arrays = [np.asarray(x) for x in given]
        leading = self.leading(arrays[0].shape)
        count = math.prod(self.output_shape)
        choices = np.eye(count, dtype=arrays[0].dtype).reshape(count, *self.output_shape)
        each = [
            self._results([*arrays, np.broadcast_to(weights, leading + self.output_shape)], gradient=True)
            for weights in choices
        ]
        values, *jacobians = zip(*each)
        return values[0], *(
            np.stack(rows, len(leading)).reshape(*leading, *self.output_shape, *spec.shape)
            for spec, rows in zip(self.inputs, jacobians)
        )

    def pushed_forward(self, jacobians: Sequence[Any], tangents: Sequence[Any]) -> Any:
        """How the outputs change with the inputs, for the arrays of either framework."""
        changes = []
        for spec, jacobian, tangent in zip(self.inputs, jacobians, tangents):
            axes = tuple(range(-len(spec.shape), 0))
            spread = tangent.reshape(*tangent.shape[: axes[0]], *[1] * len(self.output_shape), *spec.shape)
            changes.append((jacobian * spread).sum(axes))
        return sum(changes)
