"""Operands from the entries of the inputs, and their derivatives back to those."""

from dagc.backends.tiles import Operands
from dagc.native.pointers import Ints, Pointer, Reals
from dagc.native.staging import Int, Variable, loop
from dagc.native.vectors import N


def operand(tables: Operands[Ints, Reals], entries: Pointer[N], k: Int) -> N:
    total = Variable(entries.like.constant(0))
    for term in loop(tables.term_start[k], tables.term_start[k + 1]):
        total.value = entries[tables.entry[term]].times_real(tables.weight[term], total.value)
    return total.value


def pass_back(tables: Operands[Ints, Reals], by_entries: Pointer[N], k: Int, flow: N) -> None:
    for term in loop(tables.term_start[k], tables.term_start[k + 1]):
        entry = tables.entry[term]
        by_entries[entry] = flow.times_real(tables.weight[term], by_entries[entry])
