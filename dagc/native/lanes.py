"""Samples, which are the rows of an array, into the lanes of vectors and out again."""

from collections.abc import Iterator

from dagc.native.pointers import Pointer, Reals
from dagc.native.staging import Int, loop
from dagc.native.vectors import Vector


class Group:
    """As many samples as a vector has lanes; the last group of a batch may have fewer."""

    def __init__(self, first: Int, count: Int, lanes: int) -> None:
        self._first, self._count, self._lanes = first, count, lanes

    def load(self, samples: Reals, entries: Pointer[Vector]) -> None:
        """Entry ``k`` of each sample into vector ``k``. Spare lanes repeat the last sample."""
        for lane in loop(self._lanes):
            sample, target = samples.at(self._first + lane.at_most(self._count - 1)), entries.lanes() + lane
            for k in loop(sample.length):
                target[k * self._lanes] = sample[k]

    def store(self, entries: Pointer[Vector], results: Reals) -> None:
        """The reverse. With one axis, ``results`` has one number for each sample."""
        if len(results.shape) == 1:
            results = results.reshaped(results.length, 1)
        for lane in loop(self._count):
            row, source = results.at(self._first + lane), entries.lanes() + lane
            for k in loop(row.length):
                row[k] = source[k * self._lanes]


def groups(samples: Int, lanes: int) -> Iterator[Group]:
    """A loop over a batch."""
    for first in loop(0, samples, lanes):
        yield Group(first, (samples - first).at_most(lanes), lanes)
