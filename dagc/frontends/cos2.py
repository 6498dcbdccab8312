"""CoS-2 with the visited set, for interactions that need not be local."""

from collections.abc import Iterator

from dagc.frontends.base import Move
from dagc.frontends.cycles import Restrictable
from dagc.frontends.ends import Ends
from dagc.frontends.states import Fields, State, States


class Cos2(Ends, Restrictable):
    """The sum over connected permutations of ``(-N_f)^cycles * prod g[e, p(e)]``, in O(n^3 4^n) edges.

    A state is the head of the open cycle, the current end, and the ends visited. Each new head is the
    partner of a visited end, so only connected diagrams are ever built.
    """

    def fields(self) -> Fields:
        return {**super().fields(), **self.cycle_fields()}

    def moves(self, states: States, level: int) -> Iterator[Move]:
        # Extend the cycle to any end that is not yet visited.
        for s, w in self.visits(self.lengthened(states, level)):
            yield Move(s.set(current=w), self.line(s["current"], w))
        # Close it, and open the next at the free end of the first half-visited interaction.
        s, head = self.next_head(self.closed(states, last=False))
        yield Move(s.set(head=head, current=head), self.line(s["current"], s["head"]), -self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        return super().finish(self.closed(states, last=True))

    def estimate_edges(self) -> float:
        return 0.2 * self.order**3 * 4.0**self.order * self.cycle_factor()

    def label(self, state: State) -> str:
        return super().label(state) + self.cycle_label(state)
