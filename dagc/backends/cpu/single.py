"""Lower tiles to the program for one sample at a time, in which a tile's children take the lanes.

A tile is then a sum of ``parent * panel`` over its parents. A panel is a vector of operands, filled once
for each call; it may hold more than the tile needs. The tile's vector is stored whole, and a child that
only one column writes is read from its lane. Other children are sums of lanes, stored after the vectors.
Every number is formed by the same operations as in a batch, so the value has the same bits.

The code has a parent's place and its panel's for each term of a tile, and a place and a coefficient for
each term of a sum. Places count from the start of their level.
"""

import enum
from typing import Generic, NamedTuple

import numpy as np

from dagc.arrays import Array, Count, Indices, Integers, Numbers
from dagc.arrays.grouping import distinct, offsets, order_by, owners, ranges, run_starts
from dagc.backends.cpu.program import Schedule
from dagc.backends.tiles import Operands

LANES = 8
_SPAN = 32  # the columns of a panel lie within so many operands
_RECENT = 64  # layouts that are tried for a set of columns


class Step(enum.IntEnum):
    TILES = 0
    SUMS = enum.auto()
    LEVEL = enum.auto()


class Run(NamedTuple, Generic[Count]):
    """A row of ``Single.runs``. A level's last has its count of places, and the room of the level before."""

    step: Count
    terms: Count
    repeats: Count


class Single(NamedTuple, Generic[Indices, Numbers, Count]):
    runs: Indices
    code: Indices
    panels: Indices  # the operand in each lane; a spare lane has the count of operands, and holds zero
    operands: Operands[Indices, Numbers]
    entries: Count
    results: Indices  # the place of each output in the last level
    widest: Count  # the size of a level, at most
    total: Count  # of all levels


def _layouts(masks: Array) -> Array:
    """For each set of columns, as bits, a superset that fits a vector. Sets share them where they can."""
    kinds, which = np.unique(masks, return_inverse=True)
    layouts: list[int] = []
    chosen = np.empty(len(kinds), int)
    for k in np.argsort(-np.bitwise_count(kinds).astype(int), kind="stable").tolist():
        mask = int(kinds[k])
        recent = range(max(len(layouts) - _RECENT, 0), len(layouts))
        fitting = [n for n in recent if (layouts[n] | mask).bit_count() <= LANES]
        chosen[k] = min(fitting, key=lambda n: (mask & ~layouts[n]).bit_count(), default=len(layouts))
        if not fitting:
            layouts.append(0)
        layouts[chosen[k]] |= mask
    return np.array(layouts, np.int64)[chosen[which]]


class _Vectors(NamedTuple):
    """Tiles cut into pieces that fit a vector."""

    tile: Integers
    layout: Integers  # of its panels, as bits
    base: Integers  # the operand of bit 0, less a parent's row
    of_column: Integers
    lane: Integers  # of each column


def _vectors(plan: Schedule, row_length: int) -> _Vectors:
    """Columns count from the start of a row of the first input, so that tiles can share panels."""
    tiles = plan.tiles
    tile = owners(plan.tiles.column_start)
    shift = tiles.row[tiles.parent_start[:-1]] % row_length
    span, bit = np.divmod(tiles.offset + shift[tile], _SPAN)
    # A tile's columns are sorted by offset, and those with one offset share a lane.
    lanes_before = np.cumsum(run_starts(tile, span, bit))
    starts = run_starts(tile, span)
    rank = lanes_before - lanes_before[starts][np.cumsum(starts) - 1]
    starts = run_starts(tile, span, rank // LANES)
    vector = np.cumsum(starts) - 1
    masks = np.zeros(starts.sum(), np.int64)
    np.bitwise_or.at(masks, vector, 1 << bit.astype(np.int64))
    layout = _layouts(masks)
    lane = np.bitwise_count(layout[vector] & ((1 << bit.astype(np.int64)) - 1))
    return _Vectors(tile[starts], layout, (span * _SPAN - shift[tile])[starts], vector, lane)


def _panels(first: Integers, layout: Integers, operands: int) -> tuple[Integers, Integers]:
    """The panel of each term, from the operand of its bit 0; and the operands in each panel."""
    leader, panel = distinct(first - first.min(initial=0), layout)
    bits = (layout[leader, None] >> np.arange(_SPAN)) & 1
    bit = np.argsort(1 - bits, axis=1, kind="stable")[:, :LANES]
    lanes = first[leader, None] + bit
    return panel, np.where(
        np.take_along_axis(bits, bit, 1) * (lanes >= 0) * (lanes < operands), lanes, operands
    )


def lower_single(plan: Schedule) -> Single:
    tiles = plan.tiles
    depth = len(plan.graph.levels) - 1
    vectors = _vectors(plan, plan.graph.inputs[0].shape[-1])
    node_level = owners(plan.tiles.node_start)
    height = np.diff(tiles.parent_start)[vectors.tile]
    level = tiles.level[vectors.tile] + 1

    # Items are all vectors and then all sums. They run level by level, sorted by kind and size.
    fan_in = np.bincount(tiles.child, minlength=len(node_level))
    direct = (fan_in[tiles.child] == 1) & (plan.operands.coefficients[tiles.coefficient] == 1)
    summed = np.setdiff1d(np.arange(tiles.node_start[1], len(node_level)), tiles.child[direct])
    step = np.repeat([Step.TILES, Step.SUMS], [len(level), len(summed)])
    keys = np.append(level, node_level[summed]), step, np.append(height, fan_in[summed])
    order = order_by(*keys)
    level, step, terms = (key[order] for key in keys)
    room = np.where(step == Step.TILES, LANES, 1)
    start = np.empty(len(order), np.int64)
    used = np.bincount(level, room, depth + 1).astype(np.int64)
    start[order] = offsets(room)[:-1] - offsets(used)[level]
    sizes = (used + LANES - 1) // LANES * LANES
    sizes[0] = LANES  # all sources are its place 0

    of_column = start[vectors.of_column] + vectors.lane
    place = np.zeros(len(node_level), np.int64)
    place[tiles.child[direct]] = of_column[direct]
    place[summed] = start[len(height) :]
    parent = ranges(tiles.parent_start[vectors.tile], height)
    first = tiles.row[parent] + np.repeat(vectors.base, height)
    panel, panels = _panels(first, np.repeat(vectors.layout, height), len(plan.graph.operands))
    column = plan.columns_in_turn[~direct[plan.columns_in_turn]]
    column = column[order_by(tiles.child[column])]
    pairs = np.hstack(
        [[place[tiles.parent[parent]], LANES * panel], [of_column[column], tiles.coefficient[column]]]
    )
    code = pairs.T[ranges(offsets(keys[2])[order], terms)].ravel()

    first_of_run = np.flatnonzero(run_starts(level, step, terms))
    runs = np.column_stack(
        [step[first_of_run], terms[first_of_run], np.diff(first_of_run, append=len(order))]
    )
    ends = np.column_stack([np.full(depth, Step.LEVEL), used[1:], sizes[:-1]])
    runs = np.insert(
        runs, np.searchsorted(level[first_of_run], np.arange(1, depth + 1), "right"), ends, axis=0
    )
    return Single(
        np.ascontiguousarray(runs, np.int32),
        code.astype(np.uint16 if code.max(initial=0) < 2**16 else np.uint32),
        panels.astype(np.int32).ravel(),
        plan.operands,
        plan.entries,
        place[tiles.node_start[-2] :].astype(np.int32),
        int(sizes.max()),
        int(sizes.sum()),
    )
