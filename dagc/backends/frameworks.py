"""What the functions for JAX and for PyTorch share: one graph, for any type of number and any batch axes."""

import math
from collections.abc import Mapping, Sequence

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

    def arguments(self, positional: Sequence[object], named: Mapping[str, object]) -> list[object]:
        """A call's arguments in the order of the inputs. One that is left out is zeros."""
        given = bind(self.inputs, positional, named)
        return [
            given[spec.name] if spec.name in given else np.zeros(spec.shape, np.int8) for spec in self.inputs
        ]

    def broadcasts(self, shapes: Sequence[Shape]) -> list[tuple[Shape, Shape]]:
        """For each argument: the shape to view it as, and the full one that it is then spread to."""
        size = batch_size(self.inputs, {spec.name: tuple(shape) for spec, shape in zip(self.inputs, shapes)})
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
        flat = [x.reshape(math.prod(leading), *spec.shape) for spec, x in zip(self.inputs, arrays)]
        with usual_mode():
            if dtype.name not in self._by_dtype:
                self._by_dtype[dtype.name] = evaluator(dag, backend, dtype.name, threads)
            evaluate = self._by_dtype[dtype.name]
            if self._gives_nan:
                results = evaluate._or_nan(flat, gradient)
            elif gradient:
                values, gradients = evaluate.gradient(*flat)
                results = [values, *gradients.values()]
            else:
                results = [evaluate(*flat)]
        return [np.asarray(x, dtype).reshape(leading + x.shape[1:]) for x in results]

    def values(self, *arrays: ArrayLike) -> Array:
        """The value of each sample."""
        return self._results(arrays, gradient=False)[0]

    def with_gradients(self, *arrays: ArrayLike) -> tuple[Array, ...]:
        """The values, and their holomorphic derivatives by each input."""
        return tuple(self._results(arrays, gradient=True))
