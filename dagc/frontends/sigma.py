"""The irreducible self-energy for SU(N_f) with contact interactions."""

from collections.abc import Iterator

import numpy as np

from dagc.arrays import Array
from dagc.frontends.base import Move
from dagc.frontends.contact import HALF, Contact
from dagc.frontends.states import Each, Fields, State, States
from dagc.ir import Input


class Sigma(Contact):
    """Output j is the part of the derivative of `Cos` by ``g[0, j]`` that no cut of one more fermion line
    splits, in O(n^4 3^n) edges.

    That derivative is ``-N_f X``, where X has an open line from j to 0 and any closed cycles. The irreducible
    part is ``X - X g X + X g X g X - ...``, with the interactions shared out among the blocks X. The open
    line is walked backwards from 0. Where it leaves a block, that block's cycles follow, as in `Cos`. So a
    state also has its ``exit``, from which the line goes on into the next block; the last exit is j.
    """

    takes = ("flavors",)

    def degree(self) -> int:
        return 2 * self.order - 1

    def inputs(self) -> list[Input]:
        return [Input("g", (self.order, self.order))]

    def output_shape(self) -> tuple[int, ...]:
        return (self.order,)

    def output(self, states: States) -> Each:
        return states["exit"]

    def fields(self) -> Fields:
        return {"in_cycle": 2, "exit": self.order, **super().fields()}

    def _has_free_end(self, states: States) -> Array:
        return np.asarray((states["mask"] >= HALF).any(axis=1))

    def _in_next_cycle(self, states: States) -> States:
        s, head = self.next_head(states)
        return s.set(in_cycle=1, head=head, current=head)

    def _on_the_line(self, states: States, vertex: int) -> Iterator[States]:
        """The line has reached a vertex, and goes on or leaves its block. With no free end left, going on
        cancels against starting a new block, so neither is built."""
        s = states.where(self._has_free_end(states))
        yield s.set(current=vertex)
        yield self._in_next_cycle(s.set(exit=vertex))

    def sources(self, blank: States) -> Iterator[States]:
        return self._on_the_line(blank.put("mask", 0, HALF), 0)

    def moves(self, states: States, level: int) -> Iterator[Move]:
        on_line, in_cycle = (states.where(states["in_cycle"] == x) for x in range(2))
        for visited, w, first_visit in self.visits(on_line):
            s = visited.where(self._has_free_end(visited))
            for to in [*self._on_the_line(s, w)] * self.ends(first_visit):
                yield Move(to, self.line(w, s["current"]))
        for s, w, first_visit in self.visits(in_cycle):
            yield from [Move(s.set(current=w), self.line(s["current"], w))] * self.ends(first_visit)
        # Close the cycle, and open the next of its block; or else go on to a new block, with a minus sign.
        s = in_cycle.where(self._has_free_end(in_cycle))
        yield Move(self._in_next_cycle(s), self.line(s["current"], s["head"]), -self.flavors)
        s = in_cycle.where(~self._has_free_end(in_cycle))
        onward = s.set(in_cycle=0, head=0, current=s["exit"], exit=0)
        yield Move(onward, self.line(s["current"], s["head"]), self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        factor = -2 * self.flavors * self.deferred  # the line may end at either end of interaction 0
        for s, w, _ in self.visits(states.where(states["in_cycle"] == 0)):
            yield Move(s.set(exit=w), self.line(w, s["current"]), factor)
        s = states.where(states["in_cycle"] == 1)
        yield Move(s, self.line(s["current"], s["head"]), -self.flavors * factor)

    def estimate_edges(self) -> float:
        return self._estimate() * (1.5 if self.opt == 0 else 1) * (1 + 0.6 * self.order)

    def label(self, state: State) -> str:
        if state["in_cycle"]:
            return f"{super().label(state)}\nexit {state['exit']}"
        return "open line" + super().label(state).partition(",")[2]
