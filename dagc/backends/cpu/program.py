"""Lower tiles to the program that the kernel runs: an order, a slot for each node, and a code stream.

The code of a tile is, in turn:

- for each parent: its slot and its row;
- for each plain column: its offset and its child's slot;
- for each other column: its offset, its child's slot, the slot to add to (the child's own, or the
  slot of zeros the first time), and the index of its coefficient.

Tiles of one shape that follow each other make a run, so that the kernel's branches are predictable.
"""

from functools import partial
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Array, Count, Indices, Numbers
from dagc.arrays.grouping import distinct, offsets, order_by, owners, ranges, run_starts
from dagc.backends.tiles import MAX_PARENTS, Operands, Tiles, find_tiles, operand_tables
from dagc.ir import Graph
from dagc.native.jit import jit

_WINDOW_NODES = 12_000


class Run(NamedTuple, Generic[Count]):
    """A row of ``Program.runs``."""

    height: Count
    plain: Count  # columns
    other: Count
    tiles: Count


class Program(NamedTuple, Generic[Indices, Numbers, Count]):
    runs: Indices
    code: Indices
    operands: Operands[Indices, Numbers]
    sources: Count  # they have the slots from 1 on; slot 0 holds zeros
    results: Indices  # the slot of each output
    slots: Count
    tape: Count  # how many parent values the backward sweep needs
    entries: Count


class Schedule(NamedTuple):
    graph: Graph  # without dead states
    tiles: Tiles
    operands: Operands
    entries: int
    order: Array  # of the tiles
    plain: Array  # for each column
    runs: Array

    @property
    def columns(self) -> Array:
        """Each tile's, the plain ones first."""
        return order_by(owners(self.tiles.column_start), ~self.plain)

    @property
    def columns_in_turn(self) -> Array:
        start = self.tiles.column_start
        return self.columns[ranges(start[self.order], np.diff(start)[self.order])]


def schedule(graph: Graph, dtype: np.dtype) -> Schedule:
    graph, tiles = find_tiles(graph)
    operands = operand_tables(graph, np.finfo(dtype).dtype)
    height = np.diff(tiles.parent_start)
    tile = owners(tiles.column_start)
    step = _steps(tiles, height, tile)

    # A column is plain if it alone is the first to write its child, and has nothing to multiply by.
    first_step = np.full(tiles.node_start[-1], len(step))
    np.minimum.at(first_step, tiles.child, step[tile])
    first = step[tile] == first_step[tiles.child]
    alone = np.bincount(tiles.child[first], minlength=len(first_step))[tiles.child] == 1
    plain = first & alone & (operands.coefficients[tiles.coefficient] == 1)

    shape = (height, *(np.bincount(tile[kind], minlength=len(height)) for kind in (plain, ~plain)))
    order = order_by(step, *shape)
    starts = np.flatnonzero(run_starts(*(part[order] for part in shape)))
    runs = np.column_stack([*(part[order[starts]] for part in shape), np.diff(starts, append=len(order))])
    return Schedule(graph, tiles, operands, sum(spec.size for spec in graph.inputs), order, plain, runs)


def lower(plan: Schedule) -> Program:
    tiles, plain = plan.tiles, plan.plain
    code = np.empty(2 * (len(tiles.parent) + 2 * len(plain) - plain.sum()), np.uint32)
    slot, free = np.zeros((2, tiles.node_start[-1]), np.int64)
    slots = _assemble(tiles, plan.order, plan.columns, plain, code, slot, free)
    return Program(
        runs=plan.runs.astype(np.int32),
        code=code.astype(np.uint16) if code.max(initial=0) < 2**16 else code,
        operands=plan.operands,
        sources=plan.graph.levels[0].width,
        results=slot[tiles.node_start[-2] :].astype(np.int32),
        slots=slots,
        tape=len(tiles.parent),
        entries=plan.entries,
    )


def _steps(tiles: Tiles, height: Array, tile_of_column: Array) -> Array:
    """When each tile runs. Tiles of one step have one height, and may run in any order.

    Depth first, a node is read soon after it is made, but shapes alternate at random. Level by
    level, shapes can be sorted, but a large level outgrows the cache. So cut the depth-first order
    into windows that fit the cache, and run each window level by level, tall tiles first.
    """
    writer = tile_of_column[order_by(tiles.child)]
    writer_start = offsets(np.bincount(tiles.child, minlength=tiles.node_start[-1]))
    order, stack = np.empty(len(height), np.int64), np.empty(len(writer) + len(height), np.int64)
    _depth_first(tiles, writer_start, writer, order, np.zeros(len(height), bool), stack)
    window = np.empty_like(order)
    window[order] = np.cumsum(height[order]) // _WINDOW_NODES
    return distinct(window, tiles.level, MAX_PARENTS - height)[1]


@partial(jit, allocates=False)
def _depth_first(
    tiles: Tiles, writer_start: Array, writer: Array, order: Array, seen: Array, stack: Array
) -> None:
    """Fill ``order`` with the tiles, each after all that write its parents, as the outputs need them."""
    parent_start, parent = tiles.parent_start, tiles.parent
    # A tile is on the stack as itself until it is entered, and as its complement after that.
    top = placed = 0
    for k in range(writer_start[tiles.node_start[-2]], writer_start[-1]):
        stack[top] = writer[k]
        top += 1
    while top:
        top -= 1
        tile = stack[top]
        if tile < 0:
            order[placed] = ~tile
            placed += 1
        elif not seen[tile]:
            seen[tile] = True
            stack[top] = ~tile
            top += 1
            for p in range(parent_start[tile], parent_start[tile + 1]):
                for k in range(writer_start[parent[p]], writer_start[parent[p] + 1]):
                    stack[top] = writer[k]
                    top += 1


@partial(jit, allocates=False)
def _assemble(
    tiles: Tiles, order: Array, columns: Array, plain: Array, code: Array, slot: Array, free: Array
) -> int:
    """Write the code and each node's slot, and return the number of slots. ``free`` is room for a stack.

    A tile holds its parents in registers, so its children take over their slots, which are in cache.
    """
    slots = 1 + tiles.node_start[1]
    freed = 0
    for source in range(slots - 1):
        slot[source] = 1 + source
    at = 0
    for tile in order:
        for p in range(tiles.parent_start[tile], tiles.parent_start[tile + 1]):
            free[freed] = slot[tiles.parent[p]]
            code[at] = free[freed]
            code[at + 1] = tiles.row[p]
            freed += 1
            at += 2
        for k in range(tiles.column_start[tile], tiles.column_start[tile + 1]):
            c = columns[k]
            child = tiles.child[c]
            so_far = slot[child]
            if so_far == 0 and freed:
                freed -= 1
                slot[child] = free[freed]
            elif so_far == 0:
                slot[child] = slots
                slots += 1
            code[at] = tiles.offset[c]
            code[at + 1] = slot[child]
            at += 2
            if not plain[c]:
                code[at] = so_far
                code[at + 1] = tiles.coefficient[c]
                at += 2
    return slots
