"""CDet for equal flavours, in a time that does not depend on their number: the value of ``cos``."""

from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dagc.arguments.batches import Batch, Result, as_array, is_complex
from dagc.arguments.scalars import one_of, whole_number
from dagc.arrays import Array, Count, Indices
from dagc.cdet import power
from dagc.cdet.batched import PRECISIONS, Spec, in_chunks, swept
from dagc.cdet.minors import MATRIX, all_minors, back_minors, tree
from dagc.cdet.numbers import number_like
from dagc.cdet.subsets import back_disconnected, remove_disconnected
from dagc.errors import DagcError
from dagc.native.kernels import Kernel
from dagc.native.lanes import groups
from dagc.native.memory import require_memory
from dagc.native.pointers import Ints, Pointer, Reals
from dagc.native.staging import Index, Int, Variable, loop
from dagc.native.threads import WorkingMemory, thread_count
from dagc.native.vectors import Vector, aligned_zeros, vector_bytes

MAX_ORDER, MAX_FLAVORS = 14, 10**6
_MOST_CANCELLED = 1e4  # times the value; beyond this double precision may be wrong by over 1e-10
_MOST_CANCELLED_IN_A_SAMPLE, _MOST_CANCELLED_IN_SINGLE = 1e7, 2e4
_DISTANT = 0.015  # a row times its column, beside the largest; below this a gradient loses further digits
_SINGLE = 0  # in place of the words of a number
_CHECKED = 64  # one sample in so many


class Plan(NamedTuple, Generic[Indices, Count]):
    """Working memory is the tree of the minors and the derivatives by it, five numbers for each set, and
    Q."""

    order: Count
    flavors: Count
    nodes: Indices
    room: Count  # of the tree
    tables: power.Tables[Indices]


def operations(order: int) -> float:
    """About how many multiply-adds of the other kernels a value with its gradient is worth. These are
    quicker, and the gradient adds few."""
    return 0.1 * 5.0**order + (8 + order / 3) * 2.0**order + 3.0**order


def memory_bytes(order: int) -> int:
    """At most, for one thread and real numbers."""
    return 3 * vector_bytes() * (3**order + 24 * 2**order)


def _line_size(first: Pointer, order: Int, step: Index = 1) -> Vector:
    """About the largest entry of a row, or with a ``step`` that of a column, as a power of two."""
    largest = Variable(first.like.leading().filled(1e-100))
    for j in loop(order):
        largest.value = largest.value.at_least(first[j * step].magnitude())
    return largest.value.power_of_two_between(largest.value)


def _magnified(entries: Pointer, order: Int) -> Vector:
    """How much more cancels in the gradient than in the value.

    An interaction that is far from all others has a small row and a small column. The derivative by its
    diagonal entry takes one line of each out of every term, also of those that cancel.
    """
    least, largest = (Variable(entries.like.leading().filled(x)) for x in (1e300, 0))
    for i in loop(order):
        size = _line_size(entries + i * order, order) * _line_size(entries + i, order, order)
        least.value = least.value.at_most(size)
        largest.value = largest.value.at_least(size)
    return (largest.value / least.value * _DISTANT).at_least(1)


@Kernel
def _run(
    plan: Plan[Ints, Int],
    samples: Reals,
    results: tuple[Reals, Reals, Reals],
    work: Reals,
    scratch: Reals,
    *,
    words: int,
    gradient: bool,
) -> None:
    """The results are the values, the sizes of the terms that cancel in them, and the gradients. A number of
    `_SINGLE` words has single precision, and each row of g is then scaled to keep products in its range."""
    lanes = vector_bytes() // (8 if words else 4)
    order = plan.order
    sets = 1 << plan.order
    number, plain = (number_like(samples.start.like, own, lanes) for own in (words, 1))
    entries = scratch.start.holding(plain)
    room = work.start.holding(number)
    like = number.leading()
    deltas = (entries + order * order).holding(like)
    cancelled, row_scales = (Pointer.on_stack(plain.leading(), count) for count in (1, MAX_ORDER))
    by_room = room + plan.room
    minors, by_minors, every, by_every, connected, q = (by_room + plan.room + k * sets for k in range(6))
    own = power.Power(plan.tables, plan.flavors, minors, q)
    for group in groups(samples.length, lanes):
        group.load(samples, entries)
        magnified = _magnified(entries, order) if gradient else 1.0
        scale = Variable(
            plain.leading().filled(sets)
        )  # the factor on the value, in which each row stands twice
        for i in loop(order):
            row = entries + i * order
            size = plain.leading().filled(1) if words else _line_size(row, order)
            row_scales[i] = 1 / size
            scale.value = scale.value * size * size
            for j in loop(order):
                room[MATRIX + i * order + j] = -number.widened(row[j].scaled(row_scales[i]))
        all_minors(plan.nodes, room, minors, deltas)
        by_minors.fill(2 * sets, number)  # and the sums of all diagrams after them
        own.forward(every)
        remove_disconnected(order, every, connected)
        last = (sets >> 1) - 1
        total = Variable(own.largest_terms(order))
        for part in loop(last):
            total.value = connected[part].magnitude().mul_add(every[last - part].magnitude(), total.value)
        entries[0] = plain.widened(connected[last].rounded()).scaled(scale.value)
        cancelled[0] = scale.value * total.value * magnified
        group.store(entries, results[0])
        group.store(cancelled, results[1])
        if gradient:
            back_disconnected(order, every, connected, by_every)
            own.backward(by_every, by_minors)
            by_room.fill(plan.room, number)
            back_minors(plan.nodes, room, deltas, by_minors, by_room)
            for i in loop(order):
                factor = -scale.value * row_scales[i] * scale.value.filled(plan.flavors)
                for k in loop(i * order, (i + 1) * order):
                    entries[k] = plain.widened(by_room[MATRIX + k].rounded()).times_real(factor)
            group.store(entries, results[2])


class EqualCdet:
    """CDet for one order. It keeps its working memory, and may be called from several threads."""

    def __init__(self, order: int, flavors: int, precision: str) -> None:
        """With the precision ``adaptive``, only the samples in which much cancels are taken in
        double-double."""
        self._precision = one_of("precision", precision, ("adaptive", *PRECISIONS))
        order = whole_number("CDet's order", order, 1, MAX_ORDER)
        require_memory(2 * memory_bytes(order), f"CDet at order {order}", "lower the order")
        flavors = whole_number("flavors", flavors, 1, MAX_FLAVORS)
        self._plan = plan = Plan(order, flavors, *tree(order, 1, keep=True), power.tables(max(order, 2)))
        numbers = 2 * plan.room + 5 * 2**order + 3**order
        lanes = vector_bytes() // 8
        self._memory = WorkingMemory(
            lambda words, dtype: [
                aligned_zeros(x * lanes, dtype) for x in (numbers * max(words, 1), 2 * order**2 + 2**order)
            ]
        )

    def _sweep(self, samples: Array, values: Array, gradients: Array, words: int) -> Array:
        cancelled = np.empty(len(samples))
        with self._memory.borrow(words, samples.dtype) as memory:
            results = values, cancelled, gradients
            _run(self._plan, samples, results, *memory, words=words, gradient=bool(gradients.shape[1]))
        return cancelled

    def _is_lost(self, cancelled: Array, values: Array, gradients: Array) -> Array:
        return cancelled > _MOST_CANCELLED * np.abs(values)

    def sweep(self, samples: Array, values: Array, gradients: Array) -> None:
        """Write the values of some rows of entries, and their gradients if those have any columns."""
        if self._plan.order == 1:
            with np.errstate(over="ignore", invalid="ignore"):
                slopes = samples * float(self._plan.flavors * (self._plan.flavors - 1))
                values[:] = (slopes * samples)[:, 0]
                gradients[:] = 2 * slopes[:, : gradients.shape[1]]
            return
        cancelled = self._sweep(samples, values, gradients, PRECISIONS.get(self._precision, 1))
        if self._precision == "adaptive" and len(
            again := np.flatnonzero(self._is_lost(cancelled, values, gradients))
        ):
            better = values[again], gradients[again]
            self._sweep(samples[again], *better, words=2)
            values[again], gradients[again] = better

    def unchecked(self, g: Array, gradient: bool) -> tuple[Array, Array]:
        """The values and any gradients of a contiguous batch, in this thread."""
        return swept(self.sweep, g, gradient)


class SampledEqualCdet(EqualCdet):
    """The same for Monte Carlo, whose samples need fewer digits. A value may vanish by symmetry, so the
    derivatives by the diagonal count towards a sample's size."""

    def __init__(self, order: int, flavors: int, precision: str, dtype: type) -> None:
        super().__init__(order, flavors, precision)
        none: Array = np.empty((0, order**2), dtype)
        self._sweep(
            none, np.empty(0, dtype), none, words=2
        )  # so that it is not compiled in the midst of a run

    def _size(self, values: Array, gradients: Array) -> Array:
        return np.abs(values) + 0.1 * np.abs(gradients[:, :: self._plan.order + 1]).sum(axis=1)

    def _is_lost(self, cancelled: Array, values: Array, gradients: Array) -> Array:
        return cancelled > _MOST_CANCELLED_IN_A_SAMPLE * self._size(values, gradients)


class SingleEqualCdet(SampledEqualCdet):
    """The same in single precision, which is twice as fast, for samples that are drawn alike.

    Those in which much cancels are done again. So are a few of the others, whose errors are then subtracted
    for all that they stand for. So the rounding adds a trace of noise, and no bias.
    """

    def sweep(self, samples: Array, values: Array, gradients: Array) -> None:
        cancelled = self._sweep(samples, values, gradients, _SINGLE)
        sizes = self._size(values, gradients)
        is_kept = (cancelled < _MOST_CANCELLED_IN_SINGLE * sizes) & np.isfinite(sizes)
        checked = np.arange(len(samples)) % _CHECKED == 0
        again = np.flatnonzero(checked | ~is_kept)
        better = values[again], gradients[again]
        super().sweep(samples[again], *better)
        others = len(samples) / max(checked.sum(), 1) - 1  # that each checked sample stands for
        was_lost = ~is_kept[again]
        for own, right in zip((values, gradients), better):
            rounding = right - own[again]
            rounding[was_lost] = 0
            own[again] = right + others * rounding


def _evaluated(
    g: ArrayLike, flavors: int, precision: str, threads: int | None, gradient: bool
) -> tuple[Batch, Array, Array]:
    g = as_array("g", g)
    if g.ndim not in (2, 3) or g.shape[-1] != g.shape[-2]:
        raise DagcError(f"g has shape {g.shape}; expected (n, n) or (batch, n, n)")
    order = g.shape[-1]
    batch = Batch([Spec("g", g.shape[-2:], False)], {"g": g})
    sweep = EqualCdet(order, flavors, precision).sweep
    dtype = complex if is_complex(g) else float
    return batch, *in_chunks(batch, dtype, gradient, operations(order), thread_count(threads), sweep)


def equal_flavors(
    g: ArrayLike, flavors: int, precision: str = "adaptive", *, threads: int | None = None
) -> Result:
    """The value of ``cos``: a number, or an array if ``g`` has a leading batch axis. It takes 5^n
    multiply-adds, whatever the number of flavours.

    Args:
        g: shape ``(n, n)``, with n up to 14.
        flavors: N_f.
        precision: ``double``, ``double-double``, or ``adaptive``: double, and again in double-double for each
            sample whose value may have lost more than about six digits.
        threads: by default, all the cores that this process may use.
    """
    batch, values, _ = _evaluated(g, flavors, precision, threads, gradient=False)
    return batch.values(values)


def equal_flavors_gradient(
    g: ArrayLike, flavors: int, precision: str = "adaptive", *, threads: int | None = None
) -> tuple[Result, dict[str, Array]]:
    """`equal_flavors`, and for each sample its derivatives by ``"g"``, which are holomorphic and cost little
    more."""
    batch, values, gradients = _evaluated(g, flavors, precision, threads, gradient=True)
    return batch.values(values), batch.gradients(gradients)
