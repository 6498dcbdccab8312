"""A graph as a function that JAX can differentiate, compile and map."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from dagc.backends.frameworks import Evaluators, no_second_derivative
from dagc.errors import DagcError, MissingExtraError
from dagc.ir import Graph

try:
    import jax
    from jax import numpy as jnp
except ImportError:
    raise MissingExtraError.of("dagc.jax", "JAX", "jax") from None

__all__ = ["function"]


def _as_array(name: str, value: object) -> Any:
    try:
        return jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise DagcError(f"{name} is not a rectangular array of numbers: {error}") from None


def function(dag: Graph, backend: str = "cpu", threads: int | None = None) -> Callable[..., Any]:
    """A function with the arguments of an `Evaluator`, for `jax.grad`, `jax.jvp`, `jax.jit` and `jax.vmap`.

    It computes in the type of its arguments, which is single precision unless ``jax_enable_x64`` is set.
    Derivatives are exact, and of first order only. ``backend`` and ``threads`` are as for `dagc.evaluator`.
    A sample that is not finite, or that overflows, gives NaN. With several outputs, a derivative costs one
    gradient for each.
    """
    evaluators = Evaluators(dag, backend, threads, gives_nan=True)  # JAX's callbacks must not raise

    def like_values(first: Any) -> Any:
        return jax.ShapeDtypeStruct(evaluators.leading(first.shape) + dag.output_shape, first.dtype)

    @jax.custom_jvp
    def values(*arrays: Any) -> Any:
        return jax.pure_callback(
            evaluators.values, like_values(arrays[0]), *arrays, vmap_method="broadcast_all"
        )

    @jax.custom_jvp
    def with_jacobians(*arrays: Any) -> Any:
        outputs = like_values(arrays[0])
        shapes = outputs, *(jax.ShapeDtypeStruct(outputs.shape + x.shape, outputs.dtype) for x in dag.inputs)
        return jax.pure_callback(evaluators.with_jacobians, shapes, *arrays, vmap_method="broadcast_all")

    @values.defjvp
    def forward(arrays: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        """This is linear in the tangents, so JAX transposes it, with its own convention for complex ones."""
        result, *jacobians = with_jacobians(*arrays)
        return result, evaluators.pushed_forward(jacobians, tangents)

    @with_jacobians.defjvp
    def refuse(*_: object) -> NoReturn:
        raise no_second_derivative()

    def call(*inputs: object, **named: object) -> Any:
        given = [
            _as_array(spec.name, x) for spec, x in zip(evaluators.inputs, evaluators.arguments(inputs, named))
        ]
        dtype = jnp.promote_types(jnp.result_type(*given, 1.0), jnp.float32)
        views = evaluators.broadcasts([x.shape for x in given])
        return values(
            *(jnp.broadcast_to(x.astype(dtype).reshape(view), full) for x, (view, full) in zip(given, views))
        )

    return call
