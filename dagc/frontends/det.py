"""The determinant by clow sequences (Mahajan and Vinay)."""

from collections.abc import Iterator

from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import Fields, States
from dagc.ir import Input


class Det(Frontend):
    """``det g`` without division, in O(n^4) edges.

    A clow is a closed walk whose head is its smallest vertex. Sequences of clows with rising heads
    are summed with a sign for each clow, and those that are not cycle covers cancel in pairs.
    A state is the head of the open clow and the current vertex.
    """

    takes = ()

    def degree(self) -> int:
        return self.order

    def inputs(self) -> list[Input]:
        return [Input("g", (self.order, self.order))]

    def fields(self) -> Fields:
        return {"head": self.order, "current": self.order}

    def sources(self, blank: States) -> Iterator[States]:
        yield blank

    def moves(self, states: States, level: int) -> Iterator[Move]:
        n = self.order
        for w in range(1, n):
            s = states.where(states["head"] < w)
            # Extend the clow to w.
            yield Move(s.set(current=w), s["current"] * n + w)
            # Close it and open the next at w. The prefix property: a head never passes its level.
            if w <= level + 1:
                yield Move(s.set(head=w, current=w), s["current"] * n + s["head"], -1)

    def finish(self, states: States) -> Iterator[Move]:
        yield Move(states, states["current"] * self.order + states["head"], (-1) ** (self.order + 1))

    def estimate_edges(self) -> float:
        return 0.3 * (self.order + 1.0) ** 4
