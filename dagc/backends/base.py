"""What every back end offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from dagc.arguments.batches import Batch, Result, bind
from dagc.arrays import Array
from dagc.ir import Graph


class Evaluator(ABC):
    """Evaluates one graph. Make it with `dagc.evaluator`; it may be called from several threads.

    It can be copied and pickled, as for a pool of processes. A copy has working memory of its own.
    """

    def __init__(self, graph: Graph, dtype: str) -> None:
        self._graph = graph
        self._inputs = graph.inputs
        self._entries = sum(spec.size for spec in graph.inputs)
        self._dtype = np.dtype(dtype)

    def __call__(self, /, *inputs: object, **named: object) -> Result:
        """The value: a number, or an array if an input has a leading batch axis."""
        batch = self._batch(bind(self._inputs, inputs, named))
        values, _ = self._run(batch, gradient=False)
        batch.check_result("value", values)
        return batch.values(values)

    def gradient(self, /, *inputs: object, **named: object) -> tuple[Result, dict[str, Array]]:
        """The value, and for each sample its derivative by every entry of every input.

        A gradient has the full shape of its input, even one that was left out or given short.
        """
        batch = self._batch(bind(self._inputs, inputs, named))
        values, gradients = self._run(batch, gradient=True)
        batch.check_result("value", values)
        batch.check_result("gradient", gradients)
        return batch.values(values), batch.gradients(gradients)

    def _or_nan(self, inputs: Sequence[Array], gradient: bool) -> list[Array]:
        """The values of a batch, and perhaps the gradient by each input. Where a call would be refused for a
        sample that is not finite, or that overflows, that sample's results are NaN."""

        def is_finite(arrays: Sequence[Array]) -> Array:
            return np.all([np.isfinite(x).all(axis=tuple(range(1, x.ndim))) for x in arrays], axis=0)

        def where(chosen: Array, arrays: Sequence[Array], rest: float) -> list[Array]:
            if chosen.all():
                return list(arrays)
            return [np.where(chosen.reshape(-1, *[1] * (x.ndim - 1)), x, rest) for x in arrays]

        is_sound = is_finite(inputs)
        batch = self._batch(bind(self._inputs, where(is_sound, inputs, 0), {}))
        values, gradients = self._run(batch, gradient)
        results = [values, *(batch.gradients(gradients).values() if gradient else ())]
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

    def _batch(self, given: dict[str, object]) -> Batch:
        return self._checked(Batch(self._inputs, given))

    def _checked(self, batch: Batch) -> Batch:
        if self._dtype.kind != "c":
            batch.require_real(f"a {self._dtype} evaluator", 'make one with dtype="complex128"')
        return batch

    def _results(self, batch: Batch, gradient: bool) -> tuple[Array, Array]:
        """Room for the values, and for rows of gradients, which are empty if not wanted."""
        return np.empty(batch.size, self._dtype), np.empty(
            (batch.size, self._entries * gradient), self._dtype
        )

    @abstractmethod
    def _run(self, batch: Batch, gradient: bool) -> tuple[Array, Array]: ...
