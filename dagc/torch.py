"""A graph as a function that PyTorch can differentiate."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from dagc.arguments.batches import as_array
from dagc.backends.frameworks import Evaluators, no_second_derivative
from dagc.errors import MissingExtraError
from dagc.ir import Graph

try:
    import torch
except ImportError:
    raise MissingExtraError.of("dagc.torch", "PyTorch", "torch") from None

__all__ = ["function"]


def _on_host(tensors: Sequence[Any]) -> list[Any]:
    return [tensor.numpy(force=True) for tensor in tensors]


def _in_front(size: int, axes: Sequence[int | None], tensors: Sequence[Any]) -> list[Any]:
    """The tensors with the axis that `torch.vmap` runs over as their first."""
    return [
        x.expand(size, *x.shape) if axis is None else x.movedim(axis, 0) for x, axis in zip(tensors, axes)
    ]


def _is_hidden_batch(tensor: Any) -> bool:
    """Whether it stands for many, as under ``is_grads_batched``, so that its numbers cannot be read."""
    test = getattr(torch._C._functorch, "is_legacy_batchedtensor", None)
    return test is None or bool(test(tensor))


class _Gradients(torch.autograd.Function):
    """It is a function of its own so that a second derivative is refused, and is not silently zero."""

    @staticmethod
    def forward(function: Callable[..., Sequence[Any]], *tensors: Any) -> tuple[Any, ...]:
        return tuple(torch.tensor(x, device=tensors[0].device) for x in function(*_on_host(tensors)))

    @staticmethod
    def setup_context(context: Any, inputs: object, output: object) -> None:
        """There is nothing to keep."""

    @staticmethod
    def backward(*_: object) -> NoReturn:
        raise no_second_derivative()

    jvp = backward

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], function: object, *tensors: Any) -> tuple[Any, Any]:
        results = _Gradients.apply(function, *_in_front(info.batch_size, axes[1:], tensors))
        return results, (0,) * len(results)


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(evaluators: Evaluators, *tensors: Any) -> Any:
        return torch.tensor(evaluators.values(*_on_host(tensors)), device=tensors[0].device)

    @staticmethod
    def setup_context(context: Any, inputs: Sequence[Any], output: Any) -> None:
        context.evaluators = inputs[0]
        context.save_for_backward(*inputs[1:])
        context.save_for_forward(*inputs[1:])

    @staticmethod
    def backward(context: Any, weights: Any) -> tuple[Any, ...]:
        """PyTorch passes back the conjugate of a holomorphic derivative."""
        evaluators, tensors = context.evaluators, context.saved_tensors
        if evaluators.output_shape and not _is_hidden_batch(weights):
            gradients = _Gradients.apply(evaluators.pulled_back, *tensors, weights.conj())
            return None, *(x.conj() for x in gradients)
        _, *jacobians = _Gradients.apply(evaluators.with_jacobians, *tensors)
        parts = [
            weights.reshape(*weights.shape, *[1] * (x.ndim - weights.ndim)) * x.conj() for x in jacobians
        ]
        axes = tuple(range(weights.ndim - len(evaluators.output_shape), weights.ndim))
        return None, *(part.sum(axes) if axes else part for part in parts)

    @staticmethod
    def jvp(context: Any, _: object, *tangents: Any) -> Any:
        _, *jacobians = _Gradients.apply(context.evaluators.with_jacobians, *context.saved_tensors)
        return context.evaluators.pushed_forward(jacobians, tangents)

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], evaluators: Evaluators, *tensors: Any) -> tuple[Any, int]:
        return _Values.apply(evaluators, *_in_front(info.batch_size, axes[1:], tensors)), 0


def _call(evaluators: Evaluators, /, *inputs: object, **named: object) -> Any:
    given = [
        x if isinstance(x, torch.Tensor) else torch.tensor(as_array(spec.name, x).copy())
        for spec, x in zip(evaluators.inputs, evaluators.arguments(inputs, named))
    ]
    dtype = functools.reduce(torch.promote_types, (x.dtype for x in given))
    dtype = torch.promote_types(
        dtype, torch.float32 if dtype.is_floating_point or dtype.is_complex else torch.float64
    )
    views = evaluators.broadcasts([x.shape for x in given])
    return _Values.apply(
        evaluators,
        *(x.to(given[0].device, dtype).reshape(view).expand(full) for x, (view, full) in zip(given, views)),
    )


def function(dag: Graph, backend: str = "cpu", threads: int | None = None) -> Callable[..., Any]:
    """A function with the arguments of an `Evaluator`, for autograd and for `torch.func`.

    It computes in the type of its arguments, and returns a tensor on their device. Derivatives are exact, and
    of first order only. ``backend`` and ``threads`` are as for `dagc.evaluator`.
    """
    return functools.partial(_call, Evaluators(dag, backend, threads))
