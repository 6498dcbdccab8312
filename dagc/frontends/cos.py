"""Algorithm 2: the connected sum for SU(N_f) with contact interactions."""

from collections.abc import Iterator
from fractions import Fraction

from dagc.frontends.base import Move
from dagc.frontends.contact import DONE, UNVISITED, Contact
from dagc.frontends.cycles import Restrictable
from dagc.frontends.states import Fields, State, States
from dagc.ir import Input


class Cos(Contact, Restrictable):
    """The sum over connected permutations of ``(-N_f)^cycles * prod g``, in O(n^3 (m + 2)^n) edges.

    A state is the head, the current vertex and the interaction mask. As printed it also knows
    whether its cycle was just ``opened``; nothing depends on that, so -O1 leaves it at 0.
    -O1 also uses the symmetry of the two walks that leave interaction 0: see `_closings`.
    """

    def inputs(self) -> list[Input]:
        return [Input("g", (self.rows, self.rows))]

    def fields(self) -> Fields:
        return {"opened": 2, **super().fields(), **self.cycle_fields()}

    def sources(self, blank: States) -> Iterator[States]:
        return self.roots(blank.set(opened=self.opt == 0))

    def moves(self, states: States, level: int) -> Iterator[Move]:
        # Extend the cycle to any interaction that has a free end.
        for s, w, first_visit in self.visits(self.lengthened(states, level)):
            if self.symmetric and w < self.types:
                continue
            if self.symmetric:
                s = s.where((s["mask", 0] == DONE) | (s["mask", 1] != DONE))
            for _ in range(self.ends(first_visit)):
                yield Move(s.set(current=w, opened=0), self.line(s["current"], w))
        # Close it, and open the next.
        for closing, weight in self._closings(self.closed(states, last=False)):
            s, head = self.next_head(closing)
            opened = s.set(head=head, current=head, opened=self.opt == 0)
            yield Move(opened, self.line(s["current"], s["head"]), weight)

    def finish(self, states: States) -> Iterator[Move]:
        scale = Fraction(self.deferred, 6 if self.symmetric else 1)
        for s, weight in self._closings(self.closed(states, last=True)):
            yield Move(s, self.line(s["current"], s["head"]), weight * scale)

    @property
    def symmetric(self) -> bool:
        """A sum that drops terms by their cycles does without it."""
        return self.opt > 0 and self.order > 1 and not self.loops and self.min_cycle == 1

    def _closings(self, states: States) -> Iterator[tuple[States, int]]:
        """The states by the weight of closing their cycle, which as printed is always -N_f.

        Two walks leave interaction 0 and return to it. The first may pass through (1) or close
        (-N_f), to the same effect, so -O1 lets it only close, with 1 - N_f. The two walks can also
        be swapped. If they visit interaction 1 ``j`` and ``k - j`` times, the weights ``2 - j`` on the
        first and ``12 / (4 - k)`` on the second add up to 12 over both orders, as 6 on each would.
        The first walk then never visits interaction 1 twice, which saves a third of its states.
        """
        if not self.symmetric:
            yield states, -self.flavors
            return
        first = states["mask", 0] != DONE
        rooted = states["head"] < self.types
        visits = (states["mask", 1] != UNVISITED).astype(int) + (states["mask", 1] == DONE)
        for count in range(3):
            s = states.where(first & (visits == count))
            if self.by_loops:  # to pass through closes no cycle
                yield s.set(closed=s["closed"] - 1), 2 - count
            yield s, ((not self.by_loops) - self.flavors) * (2 - count)
            yield states.where(~first & rooted & (visits == count)), -self.flavors * 12 // (4 - count)
        yield states.where(~rooted), -self.flavors

    def estimate_edges(self) -> float:
        return self._estimate() * (1.5 if self.opt == 0 else 1) * self.cycle_factor()

    def label(self, state: State) -> str:
        return super().label(state) + self.cycle_label(state)
