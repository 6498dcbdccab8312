"""CoS-2 with the visited set, for interactions that need not be local."""

from collections.abc import Iterator

from dagc.frontends.base import Frontend, Move
from dagc.frontends.states import Each, Fields, State, States
from dagc.ir import Input


class Cos2(Frontend):
    """The sum over connected permutations of ``(-N_f)^cycles * prod g[e, p(e)]``, in O(n^3 4^n) edges.

    Interaction ``i`` has the ends ``i`` and ``i + n``. A state is the head of the open cycle, the
    current end, and the ends visited. Each new head is the partner of a visited end, so only
    connected diagrams are ever built.
    """

    def inputs(self) -> list[Input]:
        return [Input("g", (2 * self.order, 2 * self.order))]

    def fields(self) -> Fields:
        ends = 2 * self.order
        return {"head": ends, "current": ends, "visited": [2] * ends}

    def line(self, start: Each, end: Each) -> Each:
        """The operand of the line between two ends."""
        return start * 2 * self.order + end

    def sources(self, blank: States) -> Iterator[States]:
        yield blank.put("visited", 0, 1)

    def moves(self, states: States, level: int) -> Iterator[Move]:
        n = self.order
        # Extend the cycle to any end that is not yet visited.
        for w in range(2 * n):
            s = states.where(states["visited", w] == 0)
            yield Move(s.set(current=w).put("visited", w, 1), self.line(s["current"], w))
        # Close it, and open the next at the free end of the first half-visited interaction.
        half = states["visited"][:, :n] != states["visited"][:, n:]
        s, first = states.where(half.any(axis=1)), half[half.any(axis=1)].argmax(axis=1)
        head = first + n * s["visited", first]
        opened = s.set(head=head, current=head).put("visited", head, 1)
        yield Move(opened, self.line(s["current"], s["head"]), -self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        yield Move(states, self.line(states["current"], states["head"]), -self.flavors)

    def estimate_edges(self) -> float:
        return 0.2 * self.order**3 * 4.0**self.order

    def label(self, state: State) -> str:
        return f"head {state['head']}, at {state['current']}\nvisited {''.join(map(str, state['visited']))}"
