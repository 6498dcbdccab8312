"""Explicit vectors for Numba, with one sample in each lane.

`allocate` makes an array whose dtype names the lane type and count. In compiled code, `vectors`
turns it into a pointer to LLVM vectors, which index, add, subtract, multiply and divide as numbers
do. LLVM maps them to AVX-512, AVX2 or NEON registers. No operation here carries a fast-math flag.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dagc.arrays import Array

ALIGNMENT = 128  # the widest vector in use


@functools.cache
def vector_bytes() -> int:
    """One register with AVX-512 or AVX2, and two with NEON, which has 32 narrow ones."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in features.split(",") else 32


def allocate(count: int, dtype: Any, lanes: int) -> Array:
    """``count`` aligned vectors of zeros. ``result["lanes"]`` is their view as numbers."""
    vector = np.dtype([("lanes", dtype, (lanes,))])
    raw = np.zeros(count * vector.itemsize + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + count * vector.itemsize].view(vector)


class Vector(types.Type):
    def __init__(self, scalar: Any, lanes: int) -> None:
        self.scalar, self.lanes = scalar, lanes
        super().__init__(f"Vector({scalar}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.scalar).get_value_type(), kind.lanes)
        )


def _arithmetic(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def typer(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(symbol, Vector, Vector)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _emit(result: Any, arguments: tuple[Any, ...], build: Callable[..., Any]) -> Any:
    """An intrinsic's signature and code. ``build`` takes the context, the builder and the values."""
    return result(*arguments), lambda context, builder, _, values: build(context, builder, *values)


def _llvm(name: str, kind: Vector, count: int) -> Any:
    def build(context: Any, builder: Any, *values: Any) -> Any:
        vector = values[0].type
        full_name = f"llvm.{name}.v{kind.lanes}f{kind.scalar.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * count), full_name
        )
        return builder.call(function, values)

    return _emit(kind, (kind,) * count, build)


@intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""
    return _llvm("fmuladd", a, 3)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` with one rounding, on every processor."""
    return _llvm("fma", a, 3)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _llvm("fabs", a, 1)


@intrinsic
def negative(_: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda context, builder, value: builder.fneg(value))


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, ``then if a < b else otherwise``."""

    def build(context: Any, builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", x, y), yes, no)

    return _emit(a, (a,) * 4, build)


@intrinsic
def any_nonzero(_: Any, a: Any) -> Any:
    def build(context: Any, builder: Any, x: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", x, x.type(None)), ir.IntType(a.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _emit(types.boolean, (a,), build)


@intrinsic
def power_of_two_between(_: Any, a: Any, b: Any) -> Any:
    """A power of two within a factor 2 of ``sqrt(a * b)``, for positive float64, by halving exponents."""

    def build(context: Any, builder: Any, x: Any, y: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), a.lanes)
        total = builder.add(builder.bitcast(x, words), builder.bitcast(y, words))
        exponent = builder.lshr(total, words([53] * a.lanes))
        return builder.bitcast(builder.shl(exponent, words([52] * a.lanes)), x.type)

    return _emit(a, (a, a), build)


@intrinsic
def splat(_: Any, like: Any, number: Any) -> Any:
    """A number in every lane of the kind of vector that ``like`` is, or points to."""
    kind = like if isinstance(like, Vector) else like.dtype

    def build(context: Any, builder: Any, _: Any, value: Any) -> Any:
        blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
        first = builder.insert_element(
            blank, context.cast(builder, value, number, kind.scalar), ir.IntType(32)(0)
        )
        return builder.shuffle_vector(
            first, blank, ir.Constant(ir.VectorType(ir.IntType(32), kind.lanes), None)
        )

    return _emit(kind, (like, number), build)


def _pointer_to(element: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, value: Any) -> Any:
        data = context.make_array(array)(context, builder, value).data
        return builder.bitcast(data, context.get_value_type(types.CPointer(element)))

    return _emit(types.CPointer(element), (array,), build)


@intrinsic
def vectors(_: Any, array: Any) -> Any:
    """A pointer to the vectors of an array from `allocate`. The caller keeps the array alive."""
    lanes = array.dtype.typeof("lanes")
    return _pointer_to(Vector(lanes.dtype, lanes.shape[0]), array)


@intrinsic
def vector_pairs(_: Any, array: Any) -> Any:
    """The same, two vectors at a time."""
    lanes = array.dtype.typeof("lanes")
    return _pointer_to(types.UniTuple(Vector(lanes.dtype, lanes.shape[0]), 2), array)


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """A pointer to the first item of a contiguous array. The caller keeps the array alive."""
    return _pointer_to(array.dtype, array)


@intrinsic
def scalars(_: Any, start: Any) -> Any:
    """A pointer to vectors, as a pointer to their lanes."""
    result = types.CPointer(start.dtype.scalar)
    return _emit(
        result, (start,), lambda context, builder, p: builder.bitcast(p, context.get_value_type(result))
    )


@intrinsic
def lane_count(_: Any, start: Any) -> Any:
    return _emit(
        types.intp, (start,), lambda context, builder, p: context.get_constant(types.intp, start.dtype.lanes)
    )


@intrinsic
def advance(_: Any, start: Any, count: Any) -> Any:
    """A pointer moved by ``count`` items."""
    return _emit(start, (start, types.intp), lambda context, builder, p, step: builder.gep(p, [step]))


@intrinsic(prefer_literal=True)
def registers(_: Any, like: Any, count: Any) -> Any:
    """Room for ``count`` values of the type of ``like``, kept in registers if indexed by constants."""

    def build(context: Any, builder: Any, value: Any, _: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(value.type, count.literal_value))
        return builder.bitcast(room, value.type.as_pointer())

    return _emit(types.CPointer(types.unliteral(like)), (like, count), build)


@intrinsic
def prefetch(_: Any, start: Any) -> Any:
    """Ask for a cache line ahead of its use. Any address is safe."""

    def build(context: Any, builder: Any, p: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(p, cgutils.voidptr_t), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return _emit(types.none, (start,), build)


@intrinsic
def opaque(_: Any, value: Any) -> Any:
    """The same pointer or integer, with its origin hidden from the optimiser.

    A loop that steps through this has no known trip count, so LLVM does not wrap it in an unrolled
    copy, whose set-up costs more than a loop of three or four turns saves.
    """

    def build(context: Any, builder: Any, x: Any) -> Any:
        return builder.asm(ir.FunctionType(x.type, [x.type]), "", "=r,0", [x], side_effect=False)

    return _emit(value, (value,), build)


@intrinsic
def address(_: Any, start: Any) -> Any:
    return _emit(types.intp, (start,), lambda context, builder, p: builder.ptrtoint(p, cgutils.intp_t))
