"""Algorithm 1: the connected sum for two flavours, with clows kept."""

from collections.abc import Iterator

from dagc.frontends.base import Move
from dagc.frontends.contact import Contact
from dagc.frontends.states import Fields, States
from dagc.ir import Input


class Su2(Contact):
    """The connected part of ``det(-g[0]) * det(-g[1])``, in O(n^3 (m + 2)^n) edges.

    The two ends of an interaction are its two flavours. A state is the head, the current vertex,
    their flavour and the interaction mask. The mask does not say which end was visited, so a walk
    may visit one end twice; such clow sequences cancel in pairs, as in `Det`.
    """

    takes = ("types",)

    def inputs(self) -> list[Input]:
        return [Input("g", (2, self.rows, self.rows))]

    def fields(self) -> Fields:
        return {"flavor": 2, **super().fields()}

    def sources(self, blank: States) -> Iterator[States]:
        return self.roots(blank)

    def moves(self, states: States, level: int) -> Iterator[Move]:
        # Extend the clow within its flavour, to anything but its own head.
        for visited, w, _ in self.visits(states):
            s = visited.where(visited["head"] != w)
            yield Move(s.set(current=w), self.line(s["current"], w, s["flavor"]))
        # Close it, and open the next at either end of the interaction, but never repeat a head.
        closing, head = self.next_head(states)
        for flavor in range(2):
            allowed = (closing["head"] != head) | (closing["flavor"] != flavor)
            s = closing.where(allowed)
            opened = s.set(head=head[allowed], current=head[allowed], flavor=flavor)
            yield Move(opened, self.line(s["current"], s["head"], s["flavor"]), -1)

    def finish(self, states: States) -> Iterator[Move]:
        yield Move(states, self.line(states["current"], states["head"], states["flavor"]), -1)

    def estimate_edges(self) -> float:
        return 1.6 * self._estimate()
