"""Which configurations are likely to matter, from the kinds of their vertices alone.

Lines mostly keep their orbital and flavour. So the vertices should fill each mode as often as they empty it.
And a mode that only one vertex touches needs a line from that vertex to itself, which the shift cancels.
"""

import numpy as np

from dagc.arrays import Array, Integers
from dagc.reference.layouts.folding import NO_MODE, FoldedKinds
from dagc.reference.vertices import IN, OUT


class Balance:
    """The test, for some kinds of vertex. It only guides the sampler, so it may be rough."""

    def __init__(self, kinds: FoldedKinds, has_legs: bool) -> None:
        """A diagram that ``has_legs`` may take the lines of one mode from them."""
        modes = kinds.legs[..., 3]
        is_there = (modes != NO_MODE).astype(np.uint64)
        marks = (
            np.random.default_rng(0).integers(2**64, size=modes.max() + 1, dtype=np.uint64)[modes] * is_there
        )
        self._gains = (marks[..., OUT] - marks[..., IN]).sum(axis=1)
        self._touched = np.bitwise_or.reduce(is_there << (modes % 64).astype(np.uint64), axis=(1, 2))
        self._most_alone = int(has_legs)

    def holds(self, kinds: Integers) -> Array:
        """For each row of ``kinds[sample, vertex]``."""
        gains, once, twice = np.zeros((3, len(kinds)), np.uint64)
        for column in kinds.T:
            touched = self._touched.take(column)
            gains += self._gains.take(column)
            twice |= once & touched
            once |= touched
        return np.asarray((gains == 0) & (np.bitwise_count(once ^ twice) <= self._most_alone))
