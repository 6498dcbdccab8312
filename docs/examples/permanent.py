"""A front end of your own: the permanent, by the set of columns used so far."""

import dagc


class Permanent(dagc.Frontend):
    takes = ()  # neither flavors nor types

    def degree(self):
        return self.order

    def inputs(self):
        return [dagc.Input("g", (self.order, self.order))]

    def fields(self):
        return {"used": [2] * self.order}

    def sources(self, blank):
        yield blank

    def moves(self, states, level):
        for column in range(self.order):
            free = states.where(states["used", column] == 0)
            yield dagc.Move(free.put("used", column, 1), operand=level * self.order + column)

    def finish(self, states):
        return self.moves(states, self.order - 1)
