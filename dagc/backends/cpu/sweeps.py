"""The inner loops: one vector of samples through a program, forward and backward.

`program` describes the code. ``height`` is a constant in each copy of a run's loop, so its inner
loops unroll, and a tile's parents and row pointers stay in registers.
"""

from typing import Any

from dagc.arrays import Array
from dagc.backends.tiles import MAX_PARENTS
from dagc.native.jit import inline
from dagc.native.simd import address, advance, lane_count, muladd, opaque, prefetch, registers, scalars, splat

Pointer = Any
_TAPE_AHEAD = 32  # vectors
_TILES_AHEAD = 2
_CACHED_SLOTS = 10_000  # with more, many parents have left the cache when they are read, so ask ahead
_LINE_BYTES = 64


@inline
def _fetch(node: Pointer) -> None:
    """Ask for a node's cache lines, unless it is a single sample's and so fills none."""
    lines = (address(advance(node, 1)) - address(node)) // _LINE_BYTES
    for line in range(lines):
        prefetch(advance(scalars(node), line * (lane_count(node) // lines)))


@inline
def _dot(height: int, x: Pointer, rows: Pointer, offset: int) -> Any:
    total = x[0] * rows[0][offset]
    for p in range(1, height):
        total = muladd(x[p], rows[p][offset], total)
    return total


@inline
def _forward_run(height: int, run: Any, code: Pointer, memory: Any, tape: Pointer, taping: bool) -> None:
    plain, other, count, unfetched = run
    slots, table, coefficients = memory
    stride = 1 + taping  # when taping, each operand is followed by its derivative
    x, rows = registers(slots[0], MAX_PARENTS), registers(table, MAX_PARENTS)
    for left in range(count, 0, -1):
        if left > unfetched:
            later = advance(code, _TILES_AHEAD * 2 * (height + plain + 2 * other))
            for p in range(height):
                _fetch(advance(slots, later[2 * p]))
        for p in range(height):
            x[p] = slots[code[2 * p]]
            rows[p] = advance(table, stride * code[2 * p + 1])
        code = advance(code, 2 * height)
        if taping:
            for p in range(height):
                prefetch(advance(tape, p + _TAPE_AHEAD))
                tape[p] = x[p]
            tape = advance(tape, height)
        stop = address(advance(code, 2 * plain))
        while address(code) != stop:
            slots[code[1]] = _dot(height, x, rows, stride * code[0])
            code = opaque(advance(code, 2))
        stop = address(advance(code, 4 * other))
        while address(code) != stop:
            factor, so_far = splat(slots, coefficients[code[3]]), slots[code[2]]
            slots[code[1]] = muladd(factor, _dot(height, x, rows, stride * code[0]), so_far)
            code = opaque(advance(code, 4))


@inline
def _spread(height: int, flow: Any, x: Pointer, dx: Pointer, rows: Pointer, offset: int) -> None:
    """Pass a column's derivative on to the tile's parents, and to the operands that it read."""
    for p in range(height):
        operand = opaque(advance(rows[p], 2 * offset))
        dx[p] = muladd(flow, operand[0], dx[p])
        operand[1] = muladd(flow, x[p], operand[1])


@inline
def _backward_run(height: int, run: Any, end: Pointer, memory: Any, tape: Pointer) -> None:
    plain, other, count = run
    slots, table, coefficients = memory
    x, dx = registers(slots[0], MAX_PARENTS), registers(slots[0], MAX_PARENTS)
    rows = registers(table, MAX_PARENTS)
    for _ in range(count):
        end, tape = advance(end, -2 * height - 2 * plain - 4 * other), advance(tape, -height)
        for p in range(height):
            prefetch(advance(tape, p - _TAPE_AHEAD))
            x[p], dx[p] = tape[p], splat(slots, 0)
            rows[p] = advance(table, 2 * end[2 * p + 1])
        code = advance(end, 2 * height)
        stop = address(advance(code, 2 * plain))
        while address(code) != stop:
            _spread(height, slots[code[1]], x, dx, rows, code[0])
            code = opaque(advance(code, 2))
        stop = address(advance(code, 4 * other))
        while address(code) != stop:
            flow = splat(slots, coefficients[code[3]]) * slots[code[1]]
            _spread(height, flow, x, dx, rows, code[0])
            code = opaque(advance(code, 4))
        for p in range(height):
            slots[end[2 * p]] = dx[p]


@inline
def forward(runs: Array, code: Pointer, memory: Any, slot_count: int, tape: Pointer, taping: bool) -> None:
    """Leave the value in its slot. With ``taping``, every tile's parents are also put on ``tape``."""
    unfetched = _TILES_AHEAD if slot_count > _CACHED_SLOTS else 1 << 31  # the last tiles of each run, or all
    for r in range(len(runs)):
        height, run = runs[r, 0], (runs[r, 1], runs[r, 2], runs[r, 3], unfetched)
        if height == 1:
            _forward_run(1, run, code, memory, tape, taping)
        elif height == 2:
            _forward_run(2, run, code, memory, tape, taping)
        elif height == 3:
            _forward_run(3, run, code, memory, tape, taping)
        elif height == 4:
            _forward_run(4, run, code, memory, tape, taping)
        elif height == 5:
            _forward_run(5, run, code, memory, tape, taping)
        elif height == 6:
            _forward_run(6, run, code, memory, tape, taping)
        elif height == 7:
            _forward_run(7, run, code, memory, tape, taping)
        elif height == 8:
            _forward_run(8, run, code, memory, tape, taping)
        elif height == 9:
            _forward_run(9, run, code, memory, tape, taping)
        elif height == 10:
            _forward_run(10, run, code, memory, tape, taping)
        code = advance(code, 2 * run[2] * (height + run[0] + 2 * run[1]))
        tape = advance(tape, run[2] * height)


@inline
def backward(runs: Array, code: Pointer, memory: Any, tape: Pointer) -> None:
    """Undo `forward` from the ends of ``code`` and ``tape``; a node's slot now holds its derivative."""
    for r in range(len(runs) - 1, -1, -1):
        height, run = runs[r, 0], (runs[r, 1], runs[r, 2], runs[r, 3])
        if height == 1:
            _backward_run(1, run, code, memory, tape)
        elif height == 2:
            _backward_run(2, run, code, memory, tape)
        elif height == 3:
            _backward_run(3, run, code, memory, tape)
        elif height == 4:
            _backward_run(4, run, code, memory, tape)
        elif height == 5:
            _backward_run(5, run, code, memory, tape)
        elif height == 6:
            _backward_run(6, run, code, memory, tape)
        elif height == 7:
            _backward_run(7, run, code, memory, tape)
        elif height == 8:
            _backward_run(8, run, code, memory, tape)
        elif height == 9:
            _backward_run(9, run, code, memory, tape)
        elif height == 10:
            _backward_run(10, run, code, memory, tape)
        code = advance(code, -2 * run[2] * (height + run[0] + 2 * run[1]))
        tape = advance(tape, -run[2] * height)
