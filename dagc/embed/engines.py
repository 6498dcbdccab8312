"""A graph or CDet as a value that compiled code can pass around, and the kernels that run each.

The type of a kernel's engine picks the code, when Numba compiles the caller.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import DTypeLike

from dagc import compiler
from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.backends import dtype_name
from dagc.backends.cpu import kernel as cpu
from dagc.backends.cpu import single_sweeps
from dagc.backends.cpu.program import Program, lower, schedule
from dagc.backends.cpu.single import Single, lower_single
from dagc.cdet import kernel as cdet
from dagc.cdet.batched import PRECISIONS, checked_size
from dagc.ir.graph import Graph, require_graph
from dagc.ir.parts import MAX_AXES, Input
from dagc.native.jit import jit
from dagc.native.vectors import ALIGNMENT, vector_bytes


class GraphEngine(NamedTuple):
    program: Program
    single: Single
    work: Array  # [gradient, in lanes]: the size of the working memory
    fewest: tuple[int, int]  # samples that are run in lanes, without and with the gradient


class CdetEngine(NamedTuple):
    """In double-double precision."""

    plan: cdet.Layout
    gradient_plan: cdet.Layout
    work: Array  # [gradient]: the sizes of the two working memories, for each lane


class DoubleCdetEngine(NamedTuple):
    plan: cdet.Layout
    gradient_plan: cdet.Layout
    work: Array


Engine = GraphEngine | CdetEngine | DoubleCdetEngine


class Kernel(NamedTuple):
    """A graph in a form that can be passed to an ``@njit`` function. Its fields are private."""

    engine: Engine
    like: Array  # no rows, of the type that it computes in
    slots: Array  # a row for each input, and one for the outputs' weights, with the columns below
    output_shape: tuple[int, ...]


START, SIZE, IS_OPTIONAL, SHAPE = range(4)
"""The columns of `Kernel.slots`. The shape is padded with -1."""


def _kernel(engine: Engine, dtype: np.dtype, inputs: Sequence[Input], outputs: tuple[int, ...]) -> Kernel:
    slots = np.full((len(inputs) + 1, SHAPE + MAX_AXES + 1), -1)
    start = 0
    for row, (shape, is_optional) in zip(slots, [*((x.shape, x.optional) for x in inputs), (outputs, False)]):
        row[: SHAPE + len(shape)] = start, math.prod(shape), is_optional, *shape
        start += math.prod(shape)
    return Kernel(engine, np.empty((0, 0), dtype), slots, outputs)


def prepare(dag: Graph, dtype: DTypeLike = "float64") -> Kernel:
    """Make the first argument of `value`, `values` and `gradients`. Threads may share it."""
    kind = np.dtype(dtype_name(dtype))
    plan = schedule(require_graph(dag), kind)
    program = lower(plan)
    single = lower_single(plan)
    work = [
        (single_sweeps.working_size(single, x), cpu.working_size(program, kind, x)) for x in (False, True)
    ]
    fewest = cpu.fewest_in_lanes(kind, False), cpu.fewest_in_lanes(kind, True)
    return _kernel(GraphEngine(program, single, np.array(work), fewest), kind, dag.inputs, dag.output_shape)


def prepare_cdet(
    order: int,
    flavors: int = 2,
    types: int = 1,
    precision: str = "double-double",
    dtype: DTypeLike = "float64",
) -> Kernel:
    """The same for `dagc.cdet.connected_sum`, in ``float64`` or ``complex128``."""
    size = checked_size(order, flavors, types)
    words = PRECISIONS[one_of("precision", precision, PRECISIONS)]
    kind = np.dtype(one_of("dtype for CDet", dtype_name(dtype), ("float64", "complex128")))
    if order == 1:  # it has no minors
        return prepare(compiler.compile("sbcos", *size), kind)
    plans = [cdet.layout(*size, gradient, False, True) for gradient in (False, True)]
    work = np.array([cdet.working_sizes(plan, words, bool(x)) for x, plan in enumerate(plans)])
    engine = (DoubleCdetEngine if words == 1 else CdetEngine)(plans[0], plans[1], work)
    rows = plans[0].rows
    return _kernel(
        engine, kind, [Input("g", (flavors, rows, rows)), Input("shift", (flavors, rows), True)], ()
    )


@jit
def _work(like: Array, count: int) -> Array:
    room = np.empty(count + ALIGNMENT // like.itemsize, like.dtype)
    return room[(ALIGNMENT - np.int64(room.ctypes.data) % ALIGNMENT) // like.itemsize :]


def _graph_sweep(gradient: bool, is_single: bool) -> Callable[..., None]:
    each_sample, in_lanes = (x.compiled(gradient=gradient) for x in (single_sweeps.each_sample, cpu.in_lanes))
    row = int(gradient)

    def sweep(engine: Any, samples: Any, out: Any, derivatives: Any) -> None:
        if is_single or len(samples) < engine.fewest[row]:
            each_sample(engine.single, samples, out, derivatives, _work(out, engine.work[row, 0]))
        else:
            in_lanes(engine.program, samples, out, derivatives, _work(out, engine.work[row, 1]))

    return sweep


def _cdet_sweep(gradient: bool, is_single: bool, words: int) -> Callable[..., None]:
    lanes = 1 if is_single else vector_bytes() // 8
    run = cdet.run.compiled(words=words, gradient=gradient, lanes=lanes)
    row = int(gradient)

    def sweep(engine: Any, samples: Any, out: Any, derivatives: Any) -> None:
        work = _work(out, lanes * engine.work[row, 0])
        run(engine[row], samples, out, derivatives, work, _work(out, lanes * engine.work[row, 1]))

    return sweep


def _by_engine(gradient: bool, is_single: bool) -> Callable[[Engine, Array, Array, Array], None]:
    """A function for compiled code alone, which writes the outputs and any derivatives of some samples."""

    def sweep(engine: Any, samples: Any, out: Any, derivatives: Any) -> None:
        raise TypeError("dagc.embed needs Numba's compiler, which NUMBA_DISABLE_JIT turns off")

    @overload(sweep, jit_options={"fastmath": False})
    def choose(engine: Any, samples: Any, out: Any, derivatives: Any) -> Callable[..., None]:
        if engine.instance_class is GraphEngine:
            return _graph_sweep(gradient, is_single)
        return _cdet_sweep(gradient, is_single, 1 if engine.instance_class is DoubleCdetEngine else 2)

    return sweep


one_value = _by_engine(gradient=False, is_single=True)
many_values = _by_engine(gradient=False, is_single=False)
many_gradients = _by_engine(gradient=True, is_single=False)
