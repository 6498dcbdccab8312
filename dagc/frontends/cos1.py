"""CoS-1, the first algorithm of the family, which finds out that a diagram is connected as it goes."""

import math
from collections.abc import Iterator

import numpy as np

from dagc.frontends.base import Move
from dagc.frontends.ends import Ends
from dagc.frontends.states import Fields, State, States


class Cos1(Ends):
    """The polynomial of `Cos2`, with each cycle opened at the lowest end that is not visited.

    A state also has the set partition of the interactions that its lines have joined: ``block[i]`` is the
    lowest that ``i`` is joined to. So its edges grow faster than any power, as Bell's numbers do.
    """

    def fields(self) -> Fields:
        return {**super().fields(), "block": [self.order] * self.order}

    def sources(self, blank: States) -> Iterator[States]:
        return super().sources(blank.set(block=np.arange(self.order)[None]))

    def moves(self, states: States, level: int) -> Iterator[Move]:
        n = self.order
        # Extend the cycle to any end that is not yet visited, which joins two blocks.
        for s, w in self.visits(states):
            low, high = np.sort([s["block", s["current"] % n], s["block", w % n]], axis=0)[:, :, None]
            joined = np.where(s["block"] == high, low, s["block"])
            yield Move(s.set(current=w, block=joined), self.line(s["current"], w))
        # Close it, unless its block has no free end, by which the others could still be joined.
        own = states["block"] == states["block", states["head"] % n][:, None]
        s = states.where((np.tile(own, 2) & (states["visited"] == 0)).any(axis=1))
        head = s["visited"].argmin(axis=1)
        opened = s.set(head=head, current=head).put("visited", head, 1)
        yield Move(opened, self.line(s["current"], s["head"]), -self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        return super().finish(states.where(~states["block"].any(axis=1)))

    def estimate_edges(self) -> float:
        return 6.0 * 3.4**self.order * math.factorial(self.order) ** 0.62

    def label(self, state: State) -> str:
        return f"{super().label(state)}\nblocks {' '.join(map(str, state['block']))}"
