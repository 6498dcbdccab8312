"""Algorithm 2: the connected sum for SU(N_f) with contact interactions."""

from collections.abc import Iterator

from dagc.frontends.base import Move
from dagc.frontends.contact import Contact
from dagc.frontends.states import Fields, States
from dagc.ir import Input


class Cos(Contact):
    """The sum over connected permutations of ``(-N_f)^cycles * prod g``, in O(n^3 (m + 2)^n) edges.

    A state is the head, the current vertex and the interaction mask. As printed it also knows
    whether its cycle was just ``opened``; nothing depends on that, so -O1 leaves it at 0.
    """

    name = "cos"

    def inputs(self) -> list[Input]:
        return [Input("g", (self.rows, self.rows))]

    def fields(self) -> Fields:
        return {"opened": 2, **super().fields()}

    def sources(self, blank: States) -> Iterator[States]:
        return self.roots(blank.set(opened=self.opt == 0))

    def moves(self, states: States, level: int) -> Iterator[Move]:
        # Extend the cycle to any interaction that has a free end.
        for s, w, first_visit in self.visits(states):
            for _ in range(self.ends(first_visit)):
                yield Move(s.set(current=w, opened=0), self.line(s["current"], w))
        # Close it, and open the next.
        s, head = self.next_head(states)
        opened = s.set(head=head, current=head, opened=self.opt == 0)
        yield Move(opened, self.line(s["current"], s["head"]), -self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        yield Move(states, self.line(states["current"], states["head"]), -self.flavors * self.deferred)

    def estimate_edges(self) -> float:
        return self._estimate() * (1.5 if self.opt == 0 else 1)
