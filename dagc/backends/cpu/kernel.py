"""Batches through a program: samples into vector lanes, the sweeps, and the results out again."""

import numpy as np

from dagc.arrays import Array
from dagc.backends.cpu.operands import operand, pass_back
from dagc.backends.cpu.program import Program
from dagc.backends.cpu.sweeps import Memory, StagedProgram, backward, forward
from dagc.native.kernels import Kernel
from dagc.native.lanes import groups, with_lanes
from dagc.native.pointers import Reals
from dagc.native.staging import loop
from dagc.native.vectors import aligned_zeros, vector_bytes


def lanes_for(itemsize: int, parts: int, gradient: bool) -> int:
    """Two registers to a node halve the index work. The backward sweep has none to spare."""
    return vector_bytes() * (parts if gradient else 2) // itemsize


def batch_lanes(dtype: np.dtype, gradient: bool) -> int:
    return lanes_for(dtype.itemsize, 1 + (dtype.kind == "c"), gradient)


def fewest_in_lanes(dtype: np.dtype, gradient: bool) -> int:
    """Fewer samples run faster one at a time, which gains nothing from single precision."""
    return round(0.42 * batch_lanes(np.result_type(dtype, float), gradient))


def working_size(program: Program, dtype: np.dtype, gradient: bool) -> int:
    """How many numbers the working memory holds."""
    operands = len(program.operands.term_start) - 1
    return (
        program.entries + 2 * len(program.results) + 2 * operands + program.slots + program.tape * gradient
    ) * batch_lanes(dtype, gradient)


def working_memory(program: Program, dtype: np.dtype, gradient: bool) -> Array:
    return aligned_zeros(working_size(program, dtype, gradient), dtype)


@Kernel
def in_lanes(
    program: StagedProgram, samples: Reals, out: Reals, rows: Reals, work: Reals, *, gradient: bool
) -> None:
    """For the gradient of several outputs, a sample's entries are followed by their weights. ``out`` is
    flat."""
    outputs = program.results.length
    number = work.start.like
    count = program.operands.term_start.length - 1
    lanes = lanes_for(len(number.words) * number.leading().dtype.itemsize, len(number.words), gradient)
    zero = with_lanes(number, lanes)
    entries = work.start.holding(zero)
    weights = entries + program.entries
    results = weights + outputs
    operands = results + outputs
    slots = operands + 2 * count
    memory = Memory(operands, slots, slots + program.slots if gradient else None)
    for group in groups(samples.length, lanes):
        weights[0] = zero.constant(1)
        group.load(samples, entries)
        for k in loop(count):
            operands[memory.stride * k] = operand(program.operands, entries, k)
        slots[0] = zero
        (slots + 1).fill(program.sources, zero.constant(1))
        forward(program, memory)
        for k in loop(outputs):
            results[k] = slots[program.results[k]]
        group.store(results, out.reshaped(samples.length, outputs))
        if gradient:
            for k in loop(outputs):
                slots[program.results[k]] = weights[k]
            for k in loop(count):
                operands[2 * k + 1] = zero
            backward(program, memory, slots + program.slots)
            entries.fill(program.entries, zero)
            for k in loop(count):
                pass_back(program.operands, entries, k, operands[2 * k + 1])
            group.store(entries, rows)
