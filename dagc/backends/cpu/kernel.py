"""Batches through a program: samples into vector lanes, the sweeps, and the results out again.

Working memory is one array of vectors: the entries, the operands (for gradients, each followed by its
derivative), the slots, and for gradients the tape.
"""

from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.backends.cpu.program import Program
from dagc.backends.cpu.sweeps import Pointer, backward, forward
from dagc.native.jit import inline, jit
from dagc.native.simd import (
    advance,
    allocate,
    lane_count,
    muladd,
    pointer,
    scalars,
    splat,
    vector_bytes,
    vectors,
)


def lanes_for(dtype: np.dtype, gradient: bool) -> int:
    """Two vectors to a node halve the index work. The backward sweep has no registers to spare."""
    return vector_bytes() // dtype.itemsize * (1 if gradient else 2)


def working_vectors(program: Program, gradient: bool) -> int:
    operands = len(program.operands.term_start) - 1
    return program.entries + 2 * operands + program.slots + program.tape * gradient


def working_memory(program: Program, lanes: int, gradient: bool) -> Array:
    return allocate(working_vectors(program, gradient), program.operands.weight.dtype, lanes)


@inline
def _layout(program: Program, work: Array) -> tuple[Pointer, Any]:
    entries = vectors(work)
    table = advance(entries, program.entries)
    slots = advance(table, 2 * (len(program.operands.term_start) - 1))
    return entries, (slots, table, pointer(program.operands.coefficients))


@inline
def _start(program: Program, samples: Array, first: int, entries: Pointer, memory: Any, stride: int) -> int:
    """Load a vector of samples, and return how many are real: spare lanes repeat the last one."""
    slots, table, _ = memory
    lanes = lane_count(entries)
    count = min(lanes, len(samples) - first)
    for lane in range(lanes):
        sample = pointer(samples[first + min(lane, count - 1)])
        for k in range(program.entries):
            scalars(entries)[k * lanes + lane] = sample[k]
    start, entry, weight, _ = program.operands
    for k in range(len(start) - 1):
        total = splat(table, 0)
        for term in range(start[k], start[k + 1]):
            total = muladd(splat(table, weight[term]), entries[entry[term]], total)
        table[stride * k] = total
    slots[0] = splat(slots, 0)
    for source in range(program.sources):
        slots[1 + source] = splat(slots, 1)
    return count


@jit
def values(program: Program, samples: Array, out: Array, work: Array) -> None:
    entries, memory = _layout(program, work)
    result = scalars(advance(memory[0], program.result))
    for first in range(0, len(samples), lane_count(entries)):
        count = _start(program, samples, first, entries, memory, 1)
        forward(program.runs, pointer(program.code), memory, program.slots, entries, False)
        for lane in range(count):
            out[first + lane] = result[lane]


@jit
def single(program: Program, sample: Array, work: Array) -> float:
    """The value for one row of entries; NaN if one of them is not finite."""
    for entry in sample.flat:
        if not np.isfinite(entry):
            return np.nan
    out = np.empty(1, sample.dtype)
    values(program, sample, out, work)
    return out[0]


@jit
def gradients(program: Program, samples: Array, out: Array, rows: Array, work: Array) -> None:
    entries, memory = _layout(program, work)
    slots, table, _ = memory
    start, entry, weight, _ = program.operands
    lanes, operands = lane_count(entries), len(start) - 1
    code, tape = pointer(program.code), advance(slots, program.slots)
    for first in range(0, len(samples), lanes):
        count = _start(program, samples, first, entries, memory, 2)
        forward(program.runs, code, memory, program.slots, tape, True)
        for lane in range(count):
            out[first + lane] = scalars(slots)[program.result * lanes + lane]

        slots[program.result] = splat(slots, 1)
        for k in range(operands):
            table[2 * k + 1] = splat(table, 0)
        backward(program.runs, advance(code, len(program.code)), memory, advance(tape, program.tape))
        for k in range(program.entries):
            entries[k] = splat(table, 0)
        for k in range(operands):
            for term in range(start[k], start[k + 1]):
                entries[entry[term]] = muladd(
                    splat(table, weight[term]), table[2 * k + 1], entries[entry[term]]
                )
        for lane in range(count):
            row = pointer(rows[first + lane])
            for k in range(program.entries):
                row[k] = scalars(entries)[k * lanes + lane]
