"""Users' arrays, checked against the shapes that a computation takes."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dagc.arguments.scalars import suggestion
from dagc.arrays import Array
from dagc.errors import DagcError

Result = Any
"""An array for a batch, and otherwise one number, of the kind that the back end computes in."""


class Spec(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def optional(self) -> bool: ...


def with_plain_data(name: str, value: object) -> Any:
    """An argument whose memory holds its numbers as they are.

    PyTorch marks a tensor as conjugated or negated without changing its memory, so that is done here. It
    hands out no data of a tensor that its autograd follows, so such a tensor is refused.
    """
    if getattr(value, "requires_grad", False) is True:
        raise DagcError(
            f"{name} is a tensor that requires a gradient, and autograd cannot follow it into dagc; "
            f"use dagc.torch.function(dag), or pass {name}.detach() and take the evaluator's gradient()"
        )
    for resolve in ("resolve_conj", "resolve_neg"):
        value = getattr(value, resolve)() if hasattr(value, resolve) else value
    return value


def _items(value: object) -> Array:
    """Nested lists as an array of the objects that they hold. NumPy would unpack a polynomial."""
    if isinstance(value, np.ndarray):
        return value.astype(object)
    if isinstance(value, list | tuple):
        return np.stack([_items(item) for item in value]) if value else np.empty(0, object)
    return np.fromiter([value], object).reshape(())


def _is_algebraic(item: object) -> bool:
    return (
        hasattr(item, "__add__") and hasattr(item, "__mul__") and not isinstance(item, Sequence | np.ndarray)
    )


def _would_change(objects: Array) -> bool:
    """Whether NumPy might spoil some items: it unpacks polynomials, and rounds a mix of huge and negative
    integers. Rows that are tensors it reads well."""
    return all(isinstance(item, int) for item in objects.flat) or any(
        _is_algebraic(item) and not isinstance(item, numbers.Number) and not hasattr(item, "shape")
        for item in objects.flat
    )


def as_array(name: str, value: object, exact: bool = False) -> Array:
    """An array of numbers. With ``exact``, the items of a list stay the objects that they are, and may be
    anything that adds and multiplies."""
    value = with_plain_data(name, value)
    if np.ma.is_masked(value):
        raise DagcError(f"{name} has masked entries; fill them first")
    try:
        objects = _items(value) if exact and isinstance(value, list | tuple) else None
        array = objects if objects is not None and _would_change(objects) else np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise DagcError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        for item in array.flat:
            if not (isinstance(item, numbers.Number) or (exact and _is_algebraic(item))):
                raise DagcError(f"{name} must hold numbers, not {type(item).__name__}")
    elif array.dtype.kind not in "biufc":
        raise DagcError(
            f"{name} must hold numbers, not {'text' if array.dtype.kind in 'SU' else array.dtype}"
        )
    return array


def bind(
    specs: Sequence[Spec], positional: Sequence[object], named: Mapping[str, object]
) -> dict[str, object]:
    """Match a call's arguments to inputs by position and name, leaving out those that are None."""
    names = [spec.name for spec in specs]
    if len(positional) > len(names):
        raise DagcError(f"{len(positional)} inputs were given, but the graph takes only {', '.join(names)}")
    given = dict(zip(names, positional))
    for name, value in named.items():
        if name in given:
            raise DagcError(f"the input {name} was given twice")
        if name not in names and value is not None:
            hint = suggestion(name, names)
            raise DagcError(f"the graph has no input {name!r}{hint}; it takes {', '.join(names)}")
        given[name] = value
    for spec in specs:
        if given.get(spec.name) is None and not spec.optional:
            raise DagcError(f"the input {spec.name}, of shape {spec.shape}, is missing")
    return {name: value for name, value in given.items() if value is not None}


def batch_size(specs: Sequence[Spec], shapes: Mapping[str, tuple[int, ...]], broadcasts: bool) -> int | None:
    """The length of the leading batch axis, or None if no input has one.

    Where the graph ``broadcasts``, an optional input may also give one number for each index of its first
    axis.
    """
    sizes = {}
    for spec in specs:
        shape = shapes.get(spec.name, spec.shape)
        plain = (
            [spec.shape[:1], spec.shape] if broadcasts and spec.optional and spec.shape[1:] else [spec.shape]
        )
        if shape[1:] == spec.shape:
            sizes[spec.name] = shape[0]
        elif shape not in plain:
            batched = f"(batch, {', '.join(map(str, spec.shape))})"
            raise DagcError(
                f"{spec.name} has shape {shape}; expected {' or '.join(map(str, plain))} or {batched}"
            )
    if len(set(sizes.values())) > 1:
        raise DagcError(
            "the batch sizes differ: " + ", ".join(f"{name} has {n}" for name, n in sizes.items())
        )
    return next(iter(sizes.values()), None)


class Batch:
    """The inputs of one call. A sample is a row of all their entries, and rows are made on demand."""

    def __init__(
        self, specs: Sequence[Spec], given: Mapping[str, object], exact: bool = False, broadcasts: bool = True
    ) -> None:
        self.specs = specs
        self.arrays = {name: as_array(name, value, exact) for name, value in given.items()}
        size = batch_size(specs, {name: array.shape for name, array in self.arrays.items()}, broadcasts)
        self.batched = size is not None
        self.size = 1 if size is None else size

    def require_real(self, who: str, advice: str) -> None:
        for name, array in self.arrays.items():
            if is_complex(array):
                raise DagcError(f"{name} is complex, and {who} takes only real numbers; {advice}")

    def fill(self, rows: Array, start: int) -> None:
        """Write the samples from ``start`` on into ``rows``, and refuse any that is not finite."""
        for spec, part in zip(self.specs, split(self.specs, rows).values()):
            array = self.arrays.get(spec.name, np.zeros((), int))
            if array.ndim > len(spec.shape):
                array = array[start : start + len(rows)]
            elif array.ndim == 1:
                array = array.reshape(-1, *[1] * (len(spec.shape) - 1))
            try:
                with np.errstate(over="ignore"):
                    part[...] = array
            except OverflowError:
                raise DagcError(f"{spec.name} has an entry too large for {rows.dtype}") from None
            if rows.dtype.kind in "fc" and not np.isfinite(part).all():
                sample, *index = np.argwhere(~np.isfinite(part))[0].tolist()
                value = np.broadcast_to(array, part.shape)[(sample, *index)]
                problem = (
                    "inputs must be finite"
                    if value != value or abs(value) == np.inf
                    else f"too large for {rows.dtype}"
                )
                raise DagcError(f"{spec.name}{index}{self.where(start + sample)} is {value}: {problem}")

    def where(self, sample: int) -> str:
        return f" of sample {sample}" if self.batched else ""

    def check_result(self, what: str, result: Array, start: int = 0) -> None:
        """Inputs are finite, so a result that is not has overflowed: inf and NaN survive + and *."""
        if result.dtype.kind in "fc" and not np.isfinite(result).all():
            sample = start + int(np.argwhere(~np.isfinite(result))[0, 0])
            wider = {"float32": ", or use float64", "complex64": ", or use complex128"}.get(
                result.dtype.name, ""
            )
            raise DagcError(
                f"the {what}{self.where(sample)} overflows {result.dtype}; scale the inputs down{wider}"
            )

    def values(self, values: Array) -> Result:
        return values if self.batched else unbatched(values)

    def gradients(self, rows: Array, inputs: Sequence[Spec] | None = None) -> dict[str, Array]:
        """The derivatives by all the specs, or by the first few."""
        parts = split(inputs or self.specs, rows)
        return {name: part if self.batched else part[0] for name, part in parts.items()}


def unbatched(values: Array) -> Result:
    """The outputs of a batch's only sample. One value is a number of Python's own."""
    return values[0].copy() if values.ndim > 1 else values.tolist()[0]


def _is_complex(item: object) -> bool:
    return isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)


def is_complex(array: Array) -> bool:
    return array.dtype.kind == "c" or (array.dtype.kind == "O" and any(map(_is_complex, array.flat)))


def split(specs: Sequence[Spec], rows: Array) -> dict[str, Array]:
    """Views of rows of entries as the inputs, each with a batch axis."""
    parts = {}
    start = 0
    for spec in specs:
        stop = start + math.prod(spec.shape)
        parts[spec.name] = rows[:, start:stop].reshape(len(rows), *spec.shape)
        start = stop
    return parts
