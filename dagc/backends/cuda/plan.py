"""A sweep as data: buffers, and kernel launches that use them. Nothing here touches a device.

A launch's arguments are in the order of its struct in kernels/. An array among them is a table to be
uploaded once, a `Buffer` is a place in working memory, and `STRIDE` stands for the buffers' capacity.
"""

import enum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dagc.arrays import Array
from dagc.arrays.grouping import offsets
from dagc.ir import Level

WARP = 32


class _Marker(enum.Enum):
    STRIDE = enum.auto()


STRIDE = _Marker.STRIDE


class Buffer(NamedTuple):
    name: str
    row: int = 0  # a row has one number for each sample


Argument = int | Array | Buffer | _Marker


class Launch(NamedTuple):
    name: str  # unique within a plan; tuning is kept under it
    kernel: str
    arguments: tuple[Argument, ...]  # all but the first, which is always the count of samples
    items: int  # what the grid's x spans
    traffic: int  # numbers read from and written to global memory, for each sample
    item_per_warp: bool = False  # else one for each block
    group: int = WARP  # the samples that a block takes at a time
    shared: int = 0  # bytes for each block
    shared_per_warp: int = 0
    tunable: bool = False

    def shared_bytes(self, block: int) -> int:
        return self.shared + self.shared_per_warp * block // WARP

    def default_block(self, usual_shared: int) -> int:
        block = 256
        while block > WARP and self.shared_per_warp and self.shared_bytes(block) > usual_shared:
            block //= 2
        return block


class Plan(NamedTuple):
    """Reads ``samples``, a row for each, of its entries and any weights of the outputs. Writes ``values``
    and maybe ``gradients``."""

    buffers: dict[str, int]  # rows
    launches: list[Launch]


class View(NamedTuple):
    """A buffer with its strides between items and between samples."""

    start: Buffer
    item: int | _Marker
    sample: int


def by_item(start: Buffer) -> View:
    return View(start, STRIDE, 1)


def by_sample(start: Buffer, width: int) -> View:
    return View(start, 1, width)


def indices(array: ArrayLike) -> Array:
    return np.asarray(array, np.int32)


def fill(name: str, out: View, items: int, number: int) -> Launch:
    return Launch(name, "fill", (items, number, *out), items, traffic=items, item_per_warp=True)


def combine(
    name: str, rows: tuple[Array, Array, Array], source: View, out: View, target: Array | None = None
) -> Launch:
    """``rows`` is a sparse matrix: where each row's terms start, their columns, and their weights."""
    start, column, weight = rows
    items = len(start) - 1
    tables = (
        indices(start),
        indices(column),
        indices(np.arange(items) if target is None else target),
        weight,
    )
    return Launch(
        name, "combine", (items, *tables, *source, *out), items, len(column) + items, item_per_warp=True
    )


def copy(name: str, places: Array, is_there: Array, source: View, out: View, dtype: np.dtype) -> Launch:
    """Item k is the source's item ``places[k]``, or 0 where there is none."""
    rows = offsets(is_there.astype(int)), places[is_there], np.ones(is_there.sum(), dtype)
    return combine(name, rows, source, out)


def keep_values(outputs: Level, last: View, dtype: np.dtype) -> Launch:
    """An output that no edge enters was never written."""
    is_written = np.bincount(outputs.child, minlength=outputs.width) > 0
    values = by_sample(Buffer("values"), outputs.width)
    return copy("value", np.arange(outputs.width), is_written, last, values, dtype)
