"""A batch through CDet: fold the shifts, take minors, multiply flavours, remove disconnected diagrams."""

import functools
from collections.abc import Iterator
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Count, Indices
from dagc.cdet.minors import MATRIX, all_minors, back_minors, tree
from dagc.cdet.numbers import number_like
from dagc.cdet.subsets import back_disconnected, back_multiply, multiply, product_terms, remove_disconnected
from dagc.native.kernels import Kernel
from dagc.native.lanes import groups
from dagc.native.memory import require_memory
from dagc.native.pointers import Buffer, Ints, Pointer, Reals
from dagc.native.staging import Index, Int, Variable, backwards, loop, when
from dagc.native.vectors import N, Number, vector_bytes


class Layout(NamedTuple, Generic[Indices, Count]):
    """Working memory is, for each flavour, its tree, its minors and the product up to it; then the
    connected sums. With the gradient, all of that is followed by the derivatives by it."""

    order: Count
    flavors: Count
    matrices: Count  # one if the flavours are alike
    shifts: Count  # how many flavours have one: all, or none
    rows: Count
    nodes: Indices
    terms: Indices  # of the products: two tables for each kind, one after another
    term_starts: Indices  # of the tables. The kind is 2 * first + last
    minors: Count  # where a flavour's minors start
    product: Count
    stride: Count  # from one flavour to the next
    size: Count


def operations(order: int, flavors: int, types: int, alike: bool = False) -> float:
    """About how many multiply-adds a value takes."""
    products = (types + 1.0) ** order
    if flavors > 2:
        products = (
            (3.0 * types + 1) ** order + (flavors - 3) * (3.0 * types + 2) ** order + (types + 2.0) ** order
        )
    return (
        (1 if alike else flavors) * (8 + order / 3) * (types + 1.0) ** order + products + 3.0 ** (order - 1)
    )


def memory_bytes(order: int, flavors: int, types: int) -> int:
    """At most, for one thread."""
    product = 2**order if flavors == 2 else (types + 2) ** order
    return int(8 * vector_bytes() * flavors * (9 * (types + 1) ** order + product + (order * types) ** 2))


@functools.lru_cache(maxsize=32)
def layout(order: int, flavors: int, types: int, gradient: bool, alike: bool, shifted: bool) -> Layout:
    product = 2**order if flavors == 2 else (types + 2) ** order
    require_memory(
        memory_bytes(order, flavors, types), f"CDet at order {order}", "lower the order, flavors or types"
    )
    nodes, room = tree(order, types, gradient)
    # A table that these flavours never use could be large, and is made for order 1.
    used = {(f == 1, f == flavors - 1) for f in range(1, flavors)}
    kinds = [(first, last) for first in (False, True) for last in (False, True)]
    tables = [table for kind in kinds for table in product_terms(order if kind in used else 1, types, *kind)]
    stride = room + len(nodes) + 1 + product
    return Layout(
        order,
        flavors,
        1 if alike else flavors,
        flavors * shifted,
        order * types,
        nodes,
        np.concatenate(tables),
        np.cumsum([0, *map(len, tables)]),
        room,
        stride - product,
        stride,
        flavors * stride + 2 ** (order - 1),
    )


def working_sizes(plan: Layout, words: int, gradient: bool) -> tuple[int, int]:
    """The numbers that `run` needs for each lane, as its work and as its scratch."""
    return plan.size * words * (1 + gradient), plan.flavors * (plan.rows * (plan.rows + 1) + len(plan.nodes))


class _Memory(Generic[N]):
    """The parts of a `Layout`: of the values, or of the derivatives by them."""

    def __init__(self, plan: Layout[Ints, Int], start: Pointer[N]) -> None:
        self._plan, self._start = plan, start
        self.every = self.product(plan.flavors - 1)
        self.connected = self.tree(plan.flavors)

    def tree(self, f: Index) -> Pointer[N]:
        return self._start + f * self._plan.stride

    def matrix(self, f: Int) -> Buffer[N]:
        return Buffer(self.tree(f) + MATRIX, (self._plan.rows, self._plan.rows))

    def minors(self, f: Index) -> Pointer[N]:
        return self.tree((self._plan.matrices - 1).at_most(f)) + self._plan.minors

    def product(self, f: Int) -> Pointer[N]:
        return self.tree(f) + self._plan.product

    def factors(self, f: Int) -> tuple[Pointer[N], Pointer[N]]:
        """The product of the flavours before ``f``, and the minors of ``f``."""
        return f.equals(1).select(self.minors(0), self.product(f - 1)), self.minors(f)


class _Cdet(Generic[N]):
    """One vector of samples. ``entries`` holds g and the shifts, and later the derivatives by them."""

    def __init__(self, plan: Layout[Ints, Int], work: Pointer[N], entries: Pointer[Number]) -> None:
        self.plan = plan
        self.own = _Memory(plan, work)
        self.by = _Memory(plan, work + plan.size)
        self.zero = work.like.constant(0)
        self.g = Buffer(entries, (plan.matrices, plan.rows, plan.rows))
        self.shift = Buffer(self.g.at(plan.matrices).start, (plan.shifts, plan.rows))
        self.deltas = Buffer(
            self.shift.at(plan.shifts).start.holding(entries.like.leading()),
            (plan.matrices, plan.nodes.length),
        )
        self.share = self.zero.widened(entries.like.leading().filled(plan.flavors - 1)).reciprocal()
        self.scale = entries.like.leading().filled(1 << plan.order)

    def _entries(self) -> Iterator[tuple[Int, Int, Int]]:
        for f in loop(self.plan.matrices):
            for i in loop(self.plan.rows):
                for j in loop(self.plan.rows):
                    yield f, i, j

    def _terms(self, f: Int) -> tuple[Ints, Ints]:
        kind = 2 * f.equals(1).count() + f.equals(self.plan.flavors - 1).count()
        high, low, end = (self.plan.term_starts[2 * kind + k] for k in range(3))
        return self.plan.terms.at(high).reshaped(low - high, 3), self.plan.terms.at(low).reshaped(
            end - low, 3
        )

    def load(self) -> None:
        """Each root gets ``-g[f]``, less ``sum(shift) / (N_f - 1) - shift[f]`` on its diagonal."""
        number = self.zero.widened
        for f, i, j in self._entries():
            self.own.matrix(f)[i, j] = -number(self.g[f, i, j])
        for i in loop(self.plan.rows):
            total = Variable(self.zero)
            for f in loop(self.plan.shifts):
                total.value += number(self.shift[f, i])
            for f in loop(self.plan.shifts):
                self.own.matrix(f)[i, i] += number(self.shift[f, i]) - total.value * self.share

    def back_load(self) -> None:
        for f, i, j in self._entries():
            self.g[f, i, j] = -self.by.matrix(f)[i, j].rounded().scaled(self.scale)
        for i in loop(self.plan.rows):
            total = Variable(self.zero)
            for f in loop(self.plan.shifts):
                total.value += self.by.matrix(f)[i, i]
            for f in loop(self.plan.shifts):
                self.shift[f, i] = (
                    (self.by.matrix(f)[i, i] - total.value * self.share).rounded().scaled(self.scale)
                )

    def forward(self) -> Number:
        plan, numbers = self.plan, self.own
        for f in loop(plan.flavors):
            with when(f < plan.matrices):
                all_minors(plan.nodes, numbers.tree(f), numbers.minors(f), self.deltas.at(f).start)
            with when(f > 0):
                last = f.equals(plan.flavors - 1)
                numbers.product(f).fill(last.select(1 << plan.order, plan.stride - plan.product), self.zero)
                multiply(*self._terms(f), *numbers.factors(f), numbers.product(f))
        remove_disconnected(plan.order, numbers.every, numbers.connected)
        return numbers.tree(0)[plan.size - 1].rounded().scaled(self.scale)

    def backward(self) -> None:
        plan, numbers, by = self.plan, self.own, self.by
        for f in loop(plan.flavors):
            with when(f < plan.matrices):
                by.minors(f).fill(plan.product - plan.minors, self.zero)
            with when((f > 0) & (f < plan.flavors - 1)):
                by.product(f).fill(plan.stride - plan.product, self.zero)
        back_disconnected(plan.order, numbers.every, numbers.connected, by.every)
        for f in backwards(plan.flavors):
            with when(f > 0):
                back_multiply(*self._terms(f), numbers.factors(f), by.factors(f), by.product(f))
            with when(f < plan.matrices):
                by.tree(f).fill(plan.minors, self.zero)
                back_minors(plan.nodes, numbers.tree(f), self.deltas.at(f).start, by.minors(f), by.tree(f))


@Kernel
def run(
    plan: Layout[Ints, Int],
    samples: Reals,
    values: Reals,
    gradients: Reals,
    work: Reals,
    scratch: Reals,
    *,
    words: int,
    gradient: bool,
    lanes: int,
) -> None:
    """A real number has one word or two. ``scratch`` holds the entries and the deltas."""
    number = number_like(samples.start.like, words, lanes)
    entries = scratch.start.holding(number.rounded())
    cdet = _Cdet(plan, work.start.holding(number), entries)
    for group in groups(samples.length, lanes):
        group.load(samples, entries)
        cdet.load()
        entries[0] = cdet.forward()
        group.store(entries, values)
        if gradient:
            cdet.backward()
            cdet.back_load()
            group.store(entries, gradients)
