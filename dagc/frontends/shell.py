"""The connected sum for vertices that sum over the orbitals of a shell. The sampler uses it."""

from collections.abc import Iterator

from dagc.frontends.base import Move
from dagc.frontends.contact import DONE, HALF, UNVISITED, Contact
from dagc.frontends.states import Each, Fields, States
from dagc.ir import Input


class Shell(Contact):
    """The sum of `Cos`, where each end of an interaction has a label of its own, and all labels are summed.

    A line is then a matrix between m labels, and a cycle is a trace. The mask need not remember a label, so
    there are O(m^3 n^3 3^n) edges. Interaction ``i`` with label ``s`` has row ``s * n + i`` of ``g``.
    """

    keeps_labels = False
    """Whether the lines between different labels are left out, as zero."""

    def inputs(self) -> list[Input]:
        return [Input("g", (self.rows, self.rows))]

    def fields(self) -> Fields:
        return {"head": self.rows, "current": self.rows, "mask": [HALF + 1] * self.order}

    def _opened(self, states: States, interaction: Each) -> Iterator[States]:
        for label in range(self.types):
            row = label * self.order + interaction
            yield states.set(head=row, current=row)

    def sources(self, blank: States) -> Iterator[States]:
        return self._opened(blank.put("mask", 0, HALF), 0)

    def moves(self, states: States, level: int) -> Iterator[Move]:
        for row in range(self.rows):
            label, i = divmod(row, self.order)
            joined = states.where(states["current"] // self.order == label) if self.keeps_labels else states
            for before, after in ((UNVISITED, HALF), (HALF, DONE)):
                s = joined.where(joined["mask", i] == before).put("mask", i, after)
                yield from [Move(s.set(current=row), self.line(s["current"], row))] * self.ends(after == HALF)
        s, first_row = self.next_head(states)
        for opened in self._opened(s, first_row // self.types):
            yield Move(opened, self.line(s["current"], s["head"]), -self.flavors)

    def finish(self, states: States) -> Iterator[Move]:
        yield Move(states, self.line(states["current"], states["head"]), -self.flavors * self.deferred)

    def estimate_edges(self) -> float:
        plain = type(self)(self.order, self.flavors, 1, self.opt)._estimate()
        return float(plain * self.types ** (1.4 if self.keeps_labels else 2.85))


class DiagonalShell(Shell):
    """The same where no line changes the label, in about O(m n^3 3^n) edges."""

    keeps_labels = True
