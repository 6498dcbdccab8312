"""CDet for interactions whose two ends each have a row of their own: the value of ``wick``."""

from numpy.typing import ArrayLike

from dagc.arguments.batches import Batch, Result, as_array, is_complex
from dagc.arguments.scalars import one_of, whole_number
from dagc.arrays import Array
from dagc.cdet import order_one
from dagc.cdet.batched import MAX_ORDER, PRECISIONS, Spec, in_chunks, swept
from dagc.cdet.block_minors import BlockMinors, numbers_needed
from dagc.cdet.numbers import number_like
from dagc.cdet.subsets import back_disconnected, remove_disconnected
from dagc.errors import DagcError
from dagc.native.kernels import Kernel
from dagc.native.lanes import groups
from dagc.native.pointers import Reals
from dagc.native.staging import Int, loop
from dagc.native.threads import WorkingMemory, thread_count
from dagc.native.vectors import aligned_zeros, vector_bytes


def operations(order: int) -> float:
    """About how many multiply-adds a value takes."""
    return 20 * (order - 1) * 2.0**order + 3.0 ** (order - 1)


@Kernel
def _run(
    order: Int,
    samples: Reals,
    values: Reals,
    gradients: Reals,
    work: Reals,
    scratch: Reals,
    *,
    words: int,
    gradient: bool,
) -> None:
    """Working memory is the tree, the minors, the derivatives by them, and the connected sums."""
    lanes = vector_bytes() // 8
    ends = 2 * order
    number = number_like(samples.start.like, words, lanes)
    entries = scratch.start.holding(number.rounded())
    start = work.start.holding(number)
    tree = BlockMinors(order, start)
    minors = start + 2 * numbers_needed(order)
    by_minors, connected = minors + (1 << order), minors + (2 << order)
    tree.clear()
    for group in groups(samples.length, lanes):
        group.load(samples, entries)
        for i in loop(ends):
            for j in loop(ends):  # every minor has an even size, so the sign of g does not matter
                tree.entry(tree.own, i, j)[0] = number.widened(entries[i * ends + j])
        tree.forward(minors)
        remove_disconnected(order, minors, connected)
        entries[0] = connected[(1 << (order - 1)) - 1].rounded()
        group.store(entries, values)
        if gradient:
            back_disconnected(order, minors, connected, by_minors)
            tree.backward(by_minors)
            for i in loop(ends):
                for j in loop(ends):
                    entries[i * ends + j] = tree.entry(tree.by, i, j)[0].rounded()
            group.store(entries, gradients)


class WickCdet:
    """CDet for one order. It keeps its working memory, and may be called from several threads."""

    def __init__(self, order: int, precision: str) -> None:
        self._words = PRECISIONS[one_of("precision", precision, PRECISIONS)]
        self._order = whole_number("CDet's order", order, 1, MAX_ORDER)
        sizes = (2 * numbers_needed(order) + (3 << order)) * self._words, 4 * order**2
        self._memory = WorkingMemory(
            lambda dtype: [aligned_zeros(size * vector_bytes() // 8, dtype) for size in sizes]
        )

    def sweep(self, samples: Array, values: Array, gradients: Array) -> None:
        """Write the values of some rows of entries, and their gradients if those have any columns."""
        if self._order == 1:
            values[:], rows = order_one.two_ended(samples)
            gradients[:] = rows[:, : gradients.shape[1]]
            return
        with self._memory.borrow(samples.dtype) as memory:
            wanted = bool(gradients.shape[1])
            _run(self._order, samples, values, gradients, *memory, words=self._words, gradient=wanted)

    def unchecked(self, g: Array, gradient: bool) -> tuple[Array, Array]:
        """The values and any gradients of a contiguous batch, in this thread."""
        return swept(self.sweep, g, gradient)


def _evaluated(
    g: ArrayLike, precision: str, threads: int | None, gradient: bool
) -> tuple[Batch, Array, Array]:
    g = as_array("g", g)
    if g.ndim not in (2, 3) or g.shape[-1] != g.shape[-2] or g.shape[-1] % 2:
        raise DagcError(f"g has shape {g.shape}; expected (2n, 2n) or (batch, 2n, 2n)")
    order = g.shape[-1] // 2
    batch = Batch([Spec("g", g.shape[-2:], False)], {"g": g})
    sweep = WickCdet(order, precision).sweep
    dtype = complex if is_complex(g) else float
    return batch, *in_chunks(batch, dtype, gradient, operations(order), thread_count(threads), sweep)


def wick(g: ArrayLike, precision: str = "double-double", *, threads: int | None = None) -> Result:
    """The value of ``wick``, which is the connected part of ``det(-g)``: a number, or an array if ``g`` has a
    leading batch axis.

    Args:
        g: shape ``(2n, 2n)``. Interaction ``i`` owns the rows and columns ``i`` and ``i + n``.
        precision: as for `connected_sum`.
        threads: by default, all the cores that this process may use.
    """
    batch, values, _ = _evaluated(g, precision, threads, gradient=False)
    return batch.values(values)


def wick_gradient(
    g: ArrayLike, precision: str = "double-double", *, threads: int | None = None
) -> tuple[Result, dict[str, Array]]:
    """`wick`, and for each sample its derivatives by ``"g"``, which are holomorphic."""
    batch, values, gradients = _evaluated(g, precision, threads, gradient=True)
    return batch.values(values), batch.gradients(gradients)
