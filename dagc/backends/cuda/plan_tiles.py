"""The plan for the tile kernels, with or without the gradient."""

import numpy as np

from dagc.arrays import Integers
from dagc.arrays.grouping import offsets, order_by, owners, run_starts
from dagc.backends.cuda.plan import (
    STRIDE,
    WARP,
    Buffer,
    Launch,
    Plan,
    View,
    by_item,
    by_sample,
    combine,
    copy,
    fill,
    indices,
    keep_values,
)
from dagc.backends.tiles import Tiles, find_tiles, operand_tables
from dagc.ir import Graph

# Fixed, not tuned: it sets the order of the gradient's sums, and so its bits.
CHUNK_TILES = 64
_BAND_BYTES = 8 << 10  # of shared memory for a warp: sm_80 then has room for a quarter of its warps, and more


def _bands(tiles: Tiles, operands: int, most: int) -> Integers:
    """Where ranges of up to ``most`` operands start, and the last ends. No parent reads from two, so a
    range may have to be longer."""
    last = tiles.row + np.repeat(tiles.offset[tiles.column_start[1:] - 1], np.diff(tiles.parent_start))
    entering, leaving = (np.bincount(ends + 1, minlength=operands + 1) for ends in (tiles.row, last))
    allowed = np.flatnonzero(np.cumsum(entering - leaving) == 0)
    starts = [0]
    while starts[-1] < operands:
        later = allowed[allowed > starts[-1]]
        starts.append(later[later <= starts[-1] + most].max(initial=later[0]))
    return indices(starts if operands else [0, 0])


class _Planner:
    def __init__(self, graph: Graph, dtype: np.dtype, shared: int, gradient: bool) -> None:
        self.graph, tiles = find_tiles(graph)
        self.tiles, self.dtype, self.gradient = tiles, dtype, gradient
        self.tables = operand_tables(self.graph, dtype)
        self.operands = len(graph.operands)
        self.widths = np.diff(tiles.node_start).tolist()
        self.chunks = (-(-np.diff(tiles.level_start) // CHUNK_TILES)).tolist()
        staging = self.operands * WARP * dtype.itemsize
        self.staging = staging if staging <= shared else 0
        # Kernels number a node within its level.
        level = tiles.level
        self.child = indices(tiles.child - tiles.node_start[level + 1][owners(tiles.column_start)])
        self.target = self.child.copy()
        parent = tiles.parent - tiles.node_start[level][owners(tiles.parent_start)]
        self.shape = tuple(
            map(indices, (tiles.parent_start, parent, tiles.row, tiles.column_start, tiles.offset))
        )
        self.coefficient = self.tables.coefficients[tiles.coefficient]
        self.partials = 0
        self.bands = _bands(tiles, self.operands, _BAND_BYTES // (WARP * dtype.itemsize))
        count = len(self.bands) - 1
        widest = int(np.diff(self.bands).max())
        self.band_operands = widest if widest * WARP * dtype.itemsize <= shared else 0
        # A tile's parents are sorted by row, and so by band.
        band = owners(tiles.parent_start) * count + np.searchsorted(self.bands, tiles.row, "right") - 1
        self.band_parent = indices(np.searchsorted(band, np.arange(len(level) * count + 1)))

    def nodes(self, depth: int) -> Buffer:
        """Only the backward sweep needs more than two levels."""
        return Buffer(
            "nodes", int(self.tiles.node_start[depth]) if self.gradient else depth % 2 * max(self.widths)
        )

    def by_node(self, depth: int) -> Buffer:
        return Buffer("by_node", depth % 2 * max(self.widths))

    def columns(self, depth: int) -> slice:
        return slice(*self.tiles.column_start[self.tiles.level_start[depth : depth + 2]].tolist())

    def launch(self, depth: int, backward: bool) -> Launch:
        first, end = self.tiles.level_start[depth : depth + 2].tolist()
        arguments = (
            *(STRIDE, first, end, CHUNK_TILES, *self.shape, self.child if backward else self.target),
            *(
                self.coefficient,
                Buffer("operands"),
                self.operands,
                self.band_operands if backward else int(self.staging > 0),
                self.nodes(depth),
            ),
        )
        columns = len(self.child[self.columns(depth)])
        chunks = self.chunks[depth]
        if not backward:
            arguments += (self.nodes(depth + 1), Buffer("partials"), 0, 0, 0, 0)
            traffic = self.widths[depth] + columns + chunks * self.operands
            return Launch(
                f"level {depth + 1}",
                "forward_tiles",
                arguments,
                chunks,
                traffic,
                shared=self.staging,
                tunable=True,
            )
        arguments += (self.by_node(depth + 1), Buffer("by_operand"), self.by_node(depth))
        bands = len(self.bands) - 1
        arguments += (bands, self.bands, self.band_parent)
        # Each band that has a parent of a tile reads its children.
        reading = (
            (np.diff(self.band_parent[first * bands : end * bands + 1]) > 0).reshape(-1, bands).sum(axis=1)
        )
        children = int(reading @ np.diff(self.tiles.column_start[first : end + 1]))
        traffic = 2 * self.widths[depth] + children + 3 * chunks * self.operands
        return Launch(
            f"back {depth + 1}",
            "backward_tiles",
            arguments,
            chunks * bands,
            traffic,
            item_per_warp=True,
            shared_per_warp=self.band_operands * WARP * self.dtype.itemsize,
            tunable=True,
        )

    def forward(self, depth: int) -> list[Launch]:
        """A child with several columns gets a partial sum from each, and a second launch adds them."""
        child = self.child[self.columns(depth)]
        target = self.target[self.columns(depth)]
        shared = np.flatnonzero(np.bincount(child)[child] > 1)
        shared = shared[order_by(child[shared])]
        target[shared] = ~np.arange(len(shared))
        self.partials = max(self.partials, len(shared))
        starts = np.flatnonzero(run_starts(child[shared]))
        rows = (np.append(starts, len(shared)), np.arange(len(shared)), np.ones(len(shared), self.dtype))
        out = by_item(self.nodes(depth + 1))
        adding = combine(f"sums {depth + 1}", rows, by_item(Buffer("partials")), out, child[shared][starts])
        # A graph of the zero polynomial has no column to write its value.
        return (
            [self.launch(depth, False), adding]
            if len(child)
            else [fill(f"zero {depth + 1}", out, self.widths[depth + 1], 0)]
        )

    def backward(self, entries: int, samples: View) -> list[Launch]:
        last = len(self.widths) - 1
        chunks = max(self.chunks)
        # An entry's derivative sums over the operands that read it, and over the chunks.
        order = order_by(self.tables.entry)
        source = owners(self.tables.term_start)[order, None] + self.operands * np.arange(chunks)
        starts = offsets(np.bincount(self.tables.entry, minlength=entries) * chunks)
        rows = (starts, source.ravel(), np.repeat(self.tables.weight[order], chunks))
        seeds = by_item(self.by_node(last))
        weights = entries + np.arange(self.widths[last])
        return [
            fill("clear", by_item(Buffer("by_operand")), chunks * self.operands, 0),
            copy("seed", weights, weights > 0, samples, seeds, self.dtype)
            if self.graph.output_shape
            else fill("seed", seeds, 1, 1),
            *(self.launch(depth, True) for depth in reversed(range(last))),
            combine("gradient", rows, by_item(Buffer("by_operand")), by_sample(Buffer("gradients"), entries)),
        ]


def plan_tiles(graph: Graph, dtype: np.dtype, shared: int, gradient: bool) -> Plan:
    """``shared`` is the most shared memory that a block can have."""
    planner = _Planner(graph, dtype, shared, gradient)
    entries = sum(spec.size for spec in graph.inputs)
    widths = planner.widths
    last = len(graph.levels) - 1
    width = entries + widths[-1] * (gradient and bool(graph.output_shape))
    samples = by_sample(Buffer("samples"), width)
    launches = [
        combine("operands", planner.tables[:3], samples, by_item(Buffer("operands"))),
        fill("sources", by_item(planner.nodes(0)), widths[0], 1),
        *(launch for depth in range(last) for launch in planner.forward(depth)),
        keep_values(planner.graph.levels[-1], by_item(planner.nodes(last)), dtype),
    ]
    buffers = {
        "samples": width,
        "values": widths[-1],
        "operands": planner.operands,
        "partials": planner.partials,
    }
    if not gradient:
        return Plan({**buffers, "nodes": 2 * max(widths)}, launches)
    buffers |= {"nodes": sum(widths), "by_node": 2 * max(widths), "gradients": entries}
    buffers["by_operand"] = max(planner.chunks) * planner.operands
    return Plan(buffers, launches + planner.backward(entries, samples))
