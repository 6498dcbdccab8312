from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings

import dagc
from dagc.arrays import grouping as arrays
from dagc.frontends import Cos2
from dagc.passes import pipeline
from dagc.passes.merge import merge_states
from tests.common import compiled, exact, graphs, integer_inputs, several_outputs

PASSES = pipeline(1, 64)
POINT = [[1009, -31], [Fraction(77, 5), 100003]]


@pytest.mark.parametrize("name", PASSES)
@settings(max_examples=120)
@given(graph=graphs())
def test_a_pass_keeps_the_polynomial(name, graph):
    after = PASSES[name](graph)
    assert exact(after, POINT) == exact(graph, POINT)
    assert after.num_edges <= graph.num_edges and after.num_nodes <= graph.num_nodes


@given(graphs())
def test_merging_reaches_a_fixed_point(graph):
    once = merge_states(graph)
    twice = merge_states(once)
    assert (twice.num_nodes, twice.num_edges) == (once.num_nodes, once.num_edges)


@given(graphs())
def test_merging_does_not_trust_hashes(graph):
    with pytest.MonkeyPatch.context() as patch:
        for module in (arrays, dagc.passes.merge):
            patch.setattr(module, "fingerprints", lambda count, *_: np.zeros(count, np.uint64))
        assert exact(merge_states(graph), POINT) == exact(graph, POINT)


def test_merging_finds_the_contact_graph_in_cos2(rng):
    class Tied(Cos2):
        def inputs(self):
            return [dagc.Input("g", (self.order, self.order))]

        def line(self, start, end):
            return start % self.order * self.order + end % self.order

    graph, contact = dagc.compile(Tied, 6), merge_states(compiled("cos", 6, opt=0))
    assert (graph.passes[0].edges, graph.num_edges) == (151_868, 11_998)
    assert [level.width for level in graph.levels] == [level.width for level in contact.levels]
    inputs = integer_inputs(graph, rng)
    assert exact(graph, **inputs) == exact(contact, **inputs)


@pytest.mark.parametrize("budget", [24, 1000, 48 * 1024])
def test_partitions_are_full_and_fit(budget):
    for level in dagc.compile("cos", 6, shared_memory=budget).levels[1:]:
        cuts = level.partitions.edge_offsets
        for start, stop in zip(cuts, cuts[1:]):  # noqa: RUF007
            sizes = [
                8 * (len(set(level.parent[start:end])) + len(set(level.child[start:end])) + end - start)
                for end in (stop, stop + 1)
            ]
            assert sizes[0] <= budget and (stop == level.num_edges or sizes[1] > budget)


def test_labels_follow_their_nodes():
    graph = dagc.compile("cos", 3, opt=0, labels=True)
    for before, level in zip(graph.levels[:-2], graph.levels[1:]):
        for parent, operand in zip(level.parent, level.operand):
            assert f"at {operand // 3}" in before.labels[parent]


@settings(max_examples=120)
@given(several_outputs)
def test_optimising_keeps_each_output_in_its_place(graph):
    after = dagc.optimize(graph)
    assert exact(after, POINT).tolist() == exact(graph, POINT).tolist()
    assert after.num_edges <= graph.num_edges and after.levels[1].partitions is not None


@given(graphs(shapes=((), (3,))))
def test_a_power_series_has_the_polynomials_coefficients(graph):
    """With a huge parameter, the coefficients are the value's digits."""
    series, x = np.arange(-5, 7).reshape(2, 2, 3).astype(object), 10**40
    coefficients = exact(dagc.taylor(graph, 2), series)
    rest = (exact(graph, series @ [1, x, x * x]) - coefficients @ [1, x, x * x]) * 6**8
    assert np.all(rest % x**3 == 0)


def test_a_series_in_two_parameters(rng):
    g = rng.integers(-9, 10, (2, 2, 2, 2))
    mixed = exact(dagc.taylor(dagc.taylor(compiled("det", 2), 1), 1), g)[1, 1]
    both = lambda a, b: (a * b[::-1, ::-1]).sum()  # noqa: E731
    assert mixed == both(g[0, 0], g[1, 1]) - both(g[0, 1], g[1, 0])


@pytest.mark.parametrize(
    ("degree", "message"), [(-1, "degree"), (1.5, "degree"), (10**5, "Lower the degree")]
)
def test_a_bad_degree(degree, message):
    with pytest.raises(dagc.DagcError, match=message):
        dagc.taylor(compiled("cos", 4), degree)
