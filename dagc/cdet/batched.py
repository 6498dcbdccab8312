"""Checks CDet's arguments, and spreads a batch over threads."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dagc.arguments.batches import Batch, Result, as_array, is_complex
from dagc.arguments.scalars import one_of, whole_number
from dagc.arrays import Array
from dagc.cdet import kernel, order_one
from dagc.errors import DagcError
from dagc.native.threads import WorkingMemory, chunk_size, run_tasks, thread_count
from dagc.native.vectors import aligned_zeros, vector_bytes

PRECISIONS = {"double": 1, "double-double": 2}  # the words of a number
MAX_ORDER = 18
_LEAST_OPERATIONS, _MOST_OPERATIONS = 1e6, 3e8  # in a task
_CHUNK_BYTES = 1 << 19


class Spec(NamedTuple):
    """One input of a call."""

    name: str
    shape: tuple[int, ...]
    optional: bool


def in_chunks(
    batch: Batch,
    dtype: type,
    gradient: bool,
    operations: float,
    threads: int,
    sweep: Callable[[Array, Array, Array], None],
) -> tuple[Array, Array]:
    """The values and any gradients of a batch. ``sweep`` writes those of some rows of entries, each of which
    takes so many ``operations``."""
    entries = sum(math.prod(spec.shape) for spec in batch.specs)
    values: Array = np.empty(batch.size, dtype)
    gradients: Array = np.empty((batch.size, entries * gradient), dtype)
    cost = operations + 5 * entries
    most = min(int(_MOST_OPERATIONS / cost), _CHUNK_BYTES // (8 * entries))
    chunk = chunk_size(batch.size, threads, vector_bytes() // 8, int(_LEAST_OPERATIONS / cost), most)

    def task(index: int) -> None:
        part = slice(index * chunk, (index + 1) * chunk)
        samples: Array = np.empty((len(values[part]), entries), dtype)
        batch.fill(samples, part.start)
        sweep(samples, values[part], gradients[part])

    run_tasks(task, -(-batch.size // chunk), threads)
    batch.check_result("value", values)
    batch.check_result("gradient", gradients)
    return values, gradients


def swept(sweep: Callable[[Array, Array, Array], None], g: Array, gradient: bool) -> tuple[Array, Array]:
    """The values and any gradients of a contiguous batch that needs no checks, in this thread."""
    samples = g.reshape(len(g), math.prod(g.shape[1:]))
    values = np.empty(len(g), g.dtype)
    gradients = np.empty((len(g), samples.shape[1] * gradient), g.dtype)
    sweep(samples, values, gradients)
    return values, gradients.reshape(g.shape) if gradient else gradients


def _allocate(plan: kernel.Layout, words: int, gradient: bool, dtype: np.dtype) -> tuple[Array, Array]:
    sizes = kernel.working_sizes(plan, words, gradient)
    work, entries = (aligned_zeros(size * vector_bytes() // 8, dtype) for size in sizes)
    return work, entries


def checked_size(order: int, flavors: int, types: int) -> tuple[int, int, int]:
    order = whole_number("CDet's order", order, 1, MAX_ORDER)
    if whole_number("flavors", flavors, 0) < 2:
        raise DagcError("CDet needs at least two flavors; for one, use the sbcos graph")
    return order, int(flavors), whole_number("types", types, 1)


class Cdet:
    """CDet for one size of problem. It keeps its working memory, and may be called from several threads."""

    def __init__(
        self, order: int, flavors: int, types: int, precision: str, threads: int | None, alike: bool = False
    ) -> None:
        """With ``alike``, `unchecked` takes one matrix for all the flavours."""
        self._alike = alike
        self._words = PRECISIONS[one_of("precision", precision, PRECISIONS)]
        self._size = checked_size(order, flavors, types)
        rows = order * types
        self._specs = (Spec("g", (flavors, rows, rows), False), Spec("shift", (flavors, rows), True))
        self._threads = thread_count(threads)
        self._memory = WorkingMemory(
            lambda gradient, shifted, dtype: _allocate(
                self._plan(gradient, shifted), self._words, gradient, dtype
            )
        )

    def _plan(self, gradient: bool, shifted: bool) -> kernel.Layout:
        return kernel.layout(*self._size, gradient, self._alike and not shifted, shifted)

    def _sweep(self, samples: Array, values: Array, gradients: Array, shifted: bool) -> None:
        gradient = bool(gradients.shape[1])
        with self._memory.borrow(gradient, shifted, samples.dtype) as memory:
            plan = self._plan(gradient, shifted)
            kernel.run(
                plan,
                samples,
                values,
                gradients,
                *memory,
                words=self._words,
                gradient=gradient,
                lanes=vector_bytes() // 8,
            )

    def unchecked(self, g: Array, gradient: bool) -> tuple[Array, Array]:
        """Values and any gradients of a contiguous batch with no shifts, from order 2, in this thread."""
        return swept(functools.partial(self._sweep, shifted=False), g, gradient)

    def __call__(self, g: ArrayLike, shift: ArrayLike | None = None) -> Result:
        batch, values, _ = self._run(g, shift, gradient=False)
        return batch.values(values)

    def gradient(self, g: ArrayLike, shift: ArrayLike | None = None) -> tuple[Result, dict[str, Array]]:
        batch, values, gradients = self._run(g, shift, gradient=True)
        return batch.values(values), batch.gradients(gradients)

    def _run(self, g: ArrayLike, shift: ArrayLike | None, gradient: bool) -> tuple[Batch, Array, Array]:
        batch = Batch(self._specs, {"g": g} if shift is None else {"g": g, "shift": shift})
        dtype = complex if any(map(is_complex, batch.arrays.values())) else float
        plan = self._plan(gradient, True)

        def sweep(samples: Array, values: Array, gradients: Array) -> None:
            if plan.order > 1:
                return self._sweep(samples, values, gradients, shifted=True)
            with np.errstate(over="ignore", invalid="ignore"):
                values[:], rows = order_one.on_site(samples, plan.flavors)
                gradients[:] = rows[:, : gradients.shape[1]]

        return batch, *in_chunks(batch, dtype, gradient, kernel.operations(*self._size), self._threads, sweep)


def _for_shape(g: Array, types: int, precision: str, threads: int | None) -> Cdet:
    if g.ndim not in (3, 4) or g.shape[-1] != g.shape[-2]:
        raise DagcError(f"g has shape {g.shape}; expected (N_f, rows, rows) or (batch, N_f, rows, rows)")
    if g.shape[-1] % whole_number("types", types, 1):
        raise DagcError(f"g has {g.shape[-1]} rows, which is not a multiple of types = {types}")
    return Cdet(g.shape[-1] // types, g.shape[-3], int(types), precision, threads)


def connected_sum(
    g: ArrayLike,
    shift: ArrayLike | None = None,
    types: int = 1,
    precision: str = "double-double",
    *,
    threads: int | None = None,
) -> Result:
    """The value of ``sbcos``: a number, or an array if ``g`` has a leading batch axis.

    Args:
        g: shape ``(N_f, rows, rows)``, with N_f >= 2 and ``rows = order * types``.
        shift: optional; shape ``(N_f,)``, ``(N_f, rows)`` or ``(batch, N_f, rows)``.
        types: how many labels each interaction takes; all labellings are summed.
        precision: ``double-double`` or ``double``, for all the arithmetic. Results are float64,
            or complex128 if an input is complex.
        threads: by default, all the cores that this process may use.
    """
    g = as_array("g", g)
    return _for_shape(g, types, precision, threads)(g, shift)


def gradient(
    g: ArrayLike,
    shift: ArrayLike | None = None,
    types: int = 1,
    precision: str = "double-double",
    *,
    threads: int | None = None,
) -> tuple[Result, dict[str, Array]]:
    """`connected_sum`, and for each sample its derivatives by ``"g"`` and ``"shift"``, which
    are holomorphic."""
    g = as_array("g", g)
    return _for_shape(g, types, precision, threads).gradient(g, shift)
