"""Sums that can be restricted by the number of their cycles, and by the length of each."""

import numpy as np

from dagc.frontends.base import Frontend
from dagc.frontends.states import Each, Fields, State, States

ALL_LOOPS = "all"


class Restrictable(Frontend):
    """A restricted state also counts its ``closed`` cycles, and the ends that its open one has gained, up
    to as many as are required."""

    loops: int | None = None
    by_loops = False  # whether each number of cycles has its own output
    min_cycle = 1

    @property
    def restrictions(self) -> dict[str, int | str]:
        options: dict[str, int | str] = {"min_cycle": self.min_cycle} if self.min_cycle > 1 else {}
        if self.by_loops or self.loops:
            options["loops"] = self.loops or ALL_LOOPS
        return options

    def output_shape(self) -> tuple[int, ...]:
        return (self.degree() + 1,) if self.by_loops else ()

    def output(self, states: States) -> Each:
        return states["closed"]

    def cycle_fields(self) -> Fields:
        closed = self.degree() + 1 if self.by_loops else min(self.loops or 1, self.degree())
        return {"closed": closed, "gained": min(self.min_cycle, self.degree())}

    def lengthened(self, states: States, level: int) -> States:
        """By one end. Those whose ends left are too few for their cycles are dropped."""
        if not self.restrictions:
            return states
        gained = np.minimum(states["gained"] + 1, self.min_cycle - 1)
        later = (self.loops or 1) - 1 - states["closed"]
        return states.set(gained=gained).where(
            (later + 1) * self.min_cycle - 1 - gained <= self.degree() - level - 2
        )

    def closed(self, states: States, last: bool) -> States:
        """Those that may close their cycle."""
        if not self.restrictions:
            return states
        s = states.where(states["gained"] == self.min_cycle - 1).set(gained=0)
        s = s.where((s["closed"] == self.loops - 1) == last) if self.loops else s
        return s.set(closed=s["closed"] + 1) if self.by_loops or (self.loops and not last) else s

    def cycle_label(self, state: State) -> str:
        return f"\n{state['closed']} closed, {state['gained']} gained" if self.restrictions else ""

    def cycle_factor(self) -> float:
        """On the edges, about."""
        return (self.order / 2 + 1 if self.by_loops else min(self.loops or 1, 2)) * min(self.min_cycle, 2)
