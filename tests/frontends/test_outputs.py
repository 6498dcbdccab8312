"""Front ends with several outputs, and with a coefficient for each state."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import dagc
from tests.common import compiled, exact


class Elementary(dagc.Frontend):
    """Output k is the sum, over the choices of k entries from row 1 and the rest from row 0, of their product
    over k!."""

    def inputs(self):
        return [dagc.Input("g", (2, self.order))]

    def fields(self):
        return {"chosen": self.order + 1}

    def degree(self):
        return self.order

    def sources(self, blank):
        yield blank

    def moves(self, states, level):
        yield dagc.Move(states, level)
        shares = [Fraction(1, k + 1) for k in states["chosen"].tolist()]
        yield dagc.Move(states.set(chosen=states["chosen"] + 1), self.order + level, shares)

    def finish(self, states):
        return self.moves(states, self.order - 1)

    def output_shape(self):
        return (self.order + 1,)

    def output(self, states):
        return states["chosen"]


@pytest.mark.parametrize("opt", [0, 1])
def test_a_front_end_of_ones_own(opt, rng):
    g, expected = rng.integers(-9, 10, (2, 4)), [0] * 5
    for rows in itertools.product(range(2), repeat=4):
        expected[sum(rows)] += Fraction(int(g[rows, range(4)].prod()), math.factorial(sum(rows)))
    assert exact(dagc.compile(Elementary, 4, opt=opt, labels=True), g).tolist() == expected


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"output": lambda self, states: 9}, "out of range"),
        ({"output": dagc.Frontend.output}, "must define output"),
        ({"finish": lambda self, states: [dagc.Move(states, 0, [1] * 7)]}, "one number, or that many"),
        ({"finish": lambda self, states: [dagc.Move(states, 0, np.full(len(states), 0.5))]}, "fractions"),
    ],
)
def test_its_mistakes_are_named(method, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.compile(type("Wrong", (Elementary,), method), 3)


@pytest.mark.parametrize(("algo", "min_cycle"), [("cos", 1), ("cos", 2), ("cos2", 1)])
def test_each_output_is_the_sum_with_so_many_loops(algo, min_cycle, rng):
    graph = compiled(algo, 3, loops="all", min_cycle=min_cycle)
    g = rng.integers(-9, 10, graph.inputs[0].shape)
    each = [exact(compiled(algo, 3, loops=k, min_cycle=min_cycle), g) for k in range(1, 7)]
    assert exact(graph, g).tolist() == [0, *each]


@pytest.mark.slow
def test_the_self_energy_has_few_edges():
    assert compiled("sigma", 7).num_edges <= 10 * compiled("cos", 7).num_edges
