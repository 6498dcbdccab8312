"""The inner loops: one vector of samples through a program, forward and backward.

`program` describes the code. There is a copy of a run's loop for each height, so that a tile's parents
and row pointers stay in registers.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dagc.backends.cpu.program import Program, Run
from dagc.backends.tiles import MAX_PARENTS
from dagc.native.pointers import Ints, Pointer, Reals
from dagc.native.staging import Int, Variable, backwards, cases, integer, loop, when

StagedProgram = Program[Ints, Reals, Int]

_HEIGHTS = range(1, MAX_PARENTS + 1)
_TAPE_AHEAD = 32  # vectors
_TILES_AHEAD = 2
_CACHED_SLOTS = 10_000  # with more, many parents have left the cache when they are read, so ask ahead
_LINE_BYTES = 64


class Memory(NamedTuple):
    """The parts of the working memory, in their order there."""

    operands: Pointer  # with a tape, each is followed by its derivative
    slots: Pointer
    tape: Pointer | None  # for gradients: every tile's parents

    @property
    def stride(self) -> int:
        return 1 if self.tape is None else 2


class _Column(NamedTuple):
    offset: Int
    child: Int  # a slot, as is the next
    so_far: Int | None = None
    coefficient: Int | None = None


def _tile_size(run: Run[Int]) -> Int:
    return 2 * (run.height + run.plain + 2 * run.other)


def _columns(tile: Pointer[Int], height: int, run: Run[Int]) -> Iterator[_Column]:
    """A loop over the plain columns, and then one over the others."""
    code = tile + 2 * height
    for count, size in ((run.plain, 2), (run.other, 4)):
        for column in code.walk(count, size):
            yield _Column(*(column[k] for k in range(size)))
        code += count * size


def _fetch(node: Pointer) -> None:
    """Ask for a node's cache lines."""
    word = node.like.leading()
    per_line = _LINE_BYTES // word.dtype.itemsize
    for line in range(max(len(node.like.words) * word.lanes // per_line, 1)):
        (node.lanes() + line * per_line).prefetch()


def _forward_tile(
    tile: Pointer[Int], height: int, run: Run[Int], coefficients: Reals, memory: Memory
) -> None:
    slots, stride = memory.slots, memory.stride
    parents = [slots[tile[2 * p]] for p in range(height)]
    rows = [memory.operands + stride * tile[2 * p + 1] for p in range(height)]
    if memory.tape is not None:
        for p, parent in enumerate(parents):
            _fetch(memory.tape + (p + _TAPE_AHEAD))
            memory.tape[p] = parent
    for column in _columns(tile, height, run):
        total = parents[0] * rows[0][stride * column.offset]
        for parent, row in zip(parents[1:], rows[1:]):
            total = parent.mul_add(row[stride * column.offset], total)
        if column.so_far is not None and column.coefficient is not None:
            total = total.times_real(coefficients[column.coefficient], slots[column.so_far])
        slots[column.child] = total


def forward(program: StagedProgram, memory: Memory) -> None:
    """Leave the outputs in their slots."""
    code, taped = Variable(program.code.start), Variable(integer(0))
    # The last tiles of each run, or all.
    unfetched = (program.slots > _CACHED_SLOTS).select(integer(_TILES_AHEAD), integer(1 << 31))
    for r in loop(program.runs.length):
        run = Run(*program.runs.at(r).items(4))
        size = _tile_size(run)
        for height in cases(run.height, _HEIGHTS):
            for left in loop(run.tiles, 0, -1):
                with when(left > unfetched):
                    for p in range(height):
                        _fetch(memory.slots + (code.value + _TILES_AHEAD * size)[2 * p])
                tape = None if memory.tape is None else memory.tape + taped.value
                _forward_tile(
                    code.value, height, run, program.operands.coefficients, memory._replace(tape=tape)
                )
                code.value += size
                taped.value += height


def _backward_tile(
    tile: Pointer[Int], height: int, run: Run[Int], coefficients: Reals, memory: Memory, tape: Pointer
) -> None:
    """Pass each column's derivative on to the tile's parents, and to the operands that it read."""
    slots = memory.slots
    for p in range(height):
        _fetch(tape + (p - _TAPE_AHEAD))
    parents = [tape[p] for p in range(height)]
    by_parents = [Variable(slots.like.constant(0)) for _ in parents]
    rows = [memory.operands + 2 * tile[2 * p + 1] for p in range(height)]
    for column in _columns(tile, height, run):
        flow = slots[column.child]
        if column.coefficient is not None:
            flow = flow.times_real(coefficients[column.coefficient])
        for parent, by_parent, row in zip(parents, by_parents, rows):
            operand = (row + 2 * column.offset).opaque()
            by_parent.value = flow.mul_add(operand[0], by_parent.value)
            operand[1] = flow.mul_add(parent, operand[1])
    for p, by_parent in enumerate(by_parents):
        slots[tile[2 * p]] = by_parent.value


def backward(program: StagedProgram, memory: Memory, tape: Pointer) -> None:
    """Undo `forward` from the ends of the code and the tape; a node's slot now holds its derivative."""
    code, taped = Variable(program.code.start + program.code.length), Variable(tape + program.tape)
    for r in backwards(program.runs.length):
        run = Run(*program.runs.at(r).items(4))
        size = _tile_size(run)
        for height in cases(run.height, _HEIGHTS):
            for _ in loop(run.tiles):
                code.value -= size
                taped.value -= height
                _backward_tile(code.value, height, run, program.operands.coefficients, memory, taped.value)
