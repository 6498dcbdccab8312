"""Batches through a program: samples into vector lanes, the sweeps, and the results out again."""

import numpy as np

from dagc.arrays import Array
from dagc.backends.cpu.program import Program
from dagc.backends.cpu.sweeps import Memory, StagedProgram, backward, forward
from dagc.native.kernels import Kernel
from dagc.native.lanes import Group, groups
from dagc.native.pointers import Reals
from dagc.native.staging import Variable, loop, when
from dagc.native.vectors import Vector, aligned_zeros, vector_bytes


def lanes_for(dtype: np.dtype, gradient: bool, wide: bool = True) -> int:
    """Two vectors to a node halve the index work. The backward sweep has no registers to spare."""
    return vector_bytes() // dtype.itemsize * (1 if gradient else 2) if wide else 1


def working_size(program: Program, gradient: bool, wide: bool = True) -> int:
    """How many numbers the working memory holds."""
    operands = len(program.operands.term_start) - 1
    vectors = program.entries + 2 * operands + program.slots + program.tape * gradient
    return vectors * lanes_for(program.operands.weight.dtype, gradient, wide)


def working_memory(program: Program, gradient: bool, wide: bool) -> Array:
    return aligned_zeros(working_size(program, gradient, wide), program.operands.weight.dtype)


def _memory(program: StagedProgram, work: Reals, gradient: bool, wide: bool) -> Memory:
    dtype = work.start.like.dtype
    entries = work.start.holding(Vector.zero(dtype, lanes_for(dtype, gradient, wide)))
    operands = entries + program.entries
    slots = operands + 2 * (program.operands.term_start.length - 1)
    return Memory(entries, operands, slots, slots + program.slots if gradient else None)


def _value(program: StagedProgram, memory: Memory, group: Group, samples: Reals, out: Reals) -> None:
    start, entry, weight, _ = program.operands
    zero = memory.slots.like
    group.load(samples, memory.entries)
    for k in loop(start.length - 1):
        total = Variable(zero)
        for term in loop(start[k], start[k + 1]):
            total.value = memory.entries[entry[term]].mul_add(weight[term], total.value)
        memory.operands[memory.stride * k] = total.value
    memory.slots[0] = zero
    (memory.slots + 1).fill(program.sources, zero.constant(1))
    forward(program, memory)
    group.store(memory.slots + program.result, out)


@Kernel
def values(program: StagedProgram, samples: Reals, out: Reals, work: Reals, *, wide: bool) -> None:
    """Unless ``wide``, there is one sample, and its value is NaN if an entry is not finite."""
    memory = _memory(program, work, False, wide)
    for group in groups(samples.length, memory.slots.like.lanes):
        _value(program, memory, group, samples, out)
    if not wide:  # the caller has not checked the entries, and the value may not depend on them all
        for k in loop(program.entries):
            with when((memory.entries[k] * 0).nonzero()):
                out[0] = out[0].constant(np.nan)


@Kernel
def gradients(
    program: StagedProgram, samples: Reals, out: Reals, rows: Reals, work: Reals, *, wide: bool
) -> None:
    memory = _memory(program, work, True, wide)
    start, entry, weight, _ = program.operands
    zero, by_entries, by_operands = memory.slots.like, memory.entries, memory.operands + 1
    for group in groups(samples.length, zero.lanes):
        _value(program, memory, group, samples, out)
        memory.slots[program.result] = zero.constant(1)
        for k in loop(start.length - 1):
            by_operands[2 * k] = zero
        backward(program, memory, memory.slots + program.slots)
        by_entries.fill(program.entries, zero)
        for k in loop(start.length - 1):
            for term in loop(start[k], start[k + 1]):
                by_entries[entry[term]] = by_operands[2 * k].mul_add(weight[term], by_entries[entry[term]])
        group.store(by_entries, rows)
