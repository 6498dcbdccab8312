"""What every back end offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from dagc.arguments.batches import Batch, Result, bind
from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.ir import Graph, Input

WEIGHTS = "weights"


def weights_of(graph: Graph) -> list[Input]:
    """The weights of a graph's outputs, if it has several. For a gradient they follow a sample's inputs."""
    name = WEIGHTS
    while any(spec.name == name for spec in graph.inputs):
        name = f"the outputs' {name}"
    return [Input(name, graph.output_shape)] if graph.output_shape else []


class Evaluator(ABC):
    """Evaluates one graph. Make it with `dagc.evaluator`; it may be called from several threads.

    It can be copied and pickled, as for a pool of processes. A copy has working memory of its own.
    """

    def __init__(self, graph: Graph, dtype: str) -> None:
        self._graph = graph
        self._inputs = graph.inputs
        self._entries = sum(spec.size for spec in graph.inputs)
        self._dtype = np.dtype(dtype)
        self._output_shape = graph.output_shape
        self._specs = self._inputs, (*self._inputs, *weights_of(graph))
        """What a sample holds, without and with the gradient."""

    def __call__(self, /, *inputs: object, **named: object) -> Result:
        """The value, or an array of the graph's ``output_shape``. If an input has a leading batch axis, so
        has the result."""
        batch = self._batch(self._bound(inputs, named, gradient=False), gradient=False)
        values, _ = self._run(batch, gradient=False)
        batch.check_result("value", values)
        return batch.values(values)

    def gradient(self, /, *inputs: object, **named: object) -> tuple[Result, dict[str, Array]]:
        """The value, and for each sample its derivative by every entry of every input.

        A gradient has the full shape of its input, even one that was left out or given short. A graph with
        several outputs requires ``weights=`` of their shape, perhaps after a batch axis. The gradient is then
        that of ``sum(weights * outputs)``, and the outputs are returned as they are.
        """
        batch = self._batch(self._bound(inputs, named, gradient=True), gradient=True)
        values, gradients = self._run(batch, gradient=True)
        batch.check_result("value", values)
        batch.check_result("gradient", gradients)
        return batch.values(values), batch.gradients(gradients, self._inputs)

    def _bound(self, inputs: Sequence[object], named: dict[str, object], gradient: bool) -> dict[str, object]:
        if not (gradient and self._output_shape):
            return bind(self._inputs, inputs, named)
        if named.get(WEIGHTS) is None:
            raise DagcError(
                f"the graph has several outputs, so its gradient needs weights= of shape {self._output_shape}"
            )
        others = {name: value for name, value in named.items() if name != WEIGHTS}
        return bind(self._inputs, inputs, others) | {self._specs[True][-1].name: named[WEIGHTS]}

    def _of_full_batch(self, arrays: Sequence[Array], gradient: bool, gives_nan: bool) -> list[Array]:
        """The values, and perhaps the gradient by each input, for a batch of all the specs. With
        ``gives_nan``, a sample that is not finite, or that overflows, has NaN and is not refused."""

        def is_finite(parts: Sequence[Array]) -> Array:
            return np.all([np.isfinite(x).all(axis=tuple(range(1, x.ndim))) for x in parts], axis=0)

        def where(chosen: Array, parts: Sequence[Array], rest: float) -> list[Array]:
            if not gives_nan or chosen.all():
                return list(parts)
            return [np.where(chosen.reshape(-1, *[1] * (x.ndim - 1)), x, rest) for x in parts]

        is_sound = is_finite(arrays)
        batch = self._batch(bind(self._specs[gradient], where(is_sound, arrays, 0), {}), gradient)
        values, gradients = self._run(batch, gradient)
        if not gives_nan:
            batch.check_result("value", values)
            batch.check_result("gradient", gradients)
        results = [values, *(batch.gradients(gradients, self._inputs).values() if gradient else ())]
        return where(is_sound & is_finite(results), results, np.nan)

    def close(self) -> None:  # noqa: B027
        """Free what the evaluator holds on a device. Leaving a ``with`` block does this too."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[..., "Evaluator"], tuple[object, ...]]:
        """A copy starts anew from the graph, since working memory and compiled code hold raw addresses."""
        return type(self), (self._graph, self._dtype.name, *self._options())

    def _options(self) -> tuple[object, ...]:
        """The constructor's arguments after the graph and the dtype."""
        return ()

    def _batch(self, given: dict[str, object], gradient: bool) -> Batch:
        return self._checked(Batch(self._specs[gradient], given, broadcasts=self._graph._broadcasts))

    def _checked(self, batch: Batch) -> Batch:
        if self._dtype.kind != "c":
            batch.require_real(f"a {self._dtype} evaluator", 'make one with dtype="complex128"')
        return batch

    def _width(self, gradient: bool) -> int:
        """The numbers in a sample."""
        return sum(spec.size for spec in self._specs[gradient])

    def _results(self, count: int, gradient: bool, dtype: np.dtype | None = None) -> tuple[Array, Array]:
        """Room for the values, and for rows of gradients, which are empty if not wanted."""
        kind = self._dtype if dtype is None else dtype
        return np.empty((count, *self._output_shape), kind), np.empty((count, self._entries * gradient), kind)

    @abstractmethod
    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]: ...
