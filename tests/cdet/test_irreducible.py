"""The self-energy of a configuration, against a list of its diagrams."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from dagc.cdet.irreducible import Irreducible


def by_diagrams(g, own):
    """Give each vertex two flavours, and each flavour a permutation of its vertices. Opening one line of
    the flavour ``own`` must leave a diagram that stays connected without any one other line."""
    flavors, n, sigma = len(g), len(g[0]), np.zeros(g.shape[1:], g.dtype)
    for pairs in itertools.product(itertools.combinations(range(flavors), 2), repeat=n):
        visited = [[i for i in range(n) if f in pairs[i]] for f in range(flavors)]
        for targets in itertools.product(*map(itertools.permutations, visited)):
            lines = [(f, i, j) for f in range(flavors) for i, j in zip(visited[f], targets[f])]
            sign = (-1) ** sum(a > b for one in targets for a, b in itertools.combinations(one, 2))
            for opened in (line for line in lines if line[0] == own):
                rest, diagram = [line for line in lines if line != opened], nx.MultiGraph()
                diagram.add_nodes_from(range(n))
                diagram.add_edges_from((i, j) for _, i, j in rest if i != j)
                if nx.is_connected(diagram) and not nx.has_bridges(diagram):
                    sigma[opened[2], opened[1]] += sign * math.prod(-g[line] for line in rest)
    return sigma


@pytest.mark.parametrize(
    ("classes", "order"), [([0, 1], 4), ([0, 0], 3), ([0, 1, 0], 3), ([0, 1, 2, 1], 2), ([0] * 5, 2)]
)
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_self_energy_has_just_the_irreducible_diagrams(classes, order, unit, rng):
    g = rng.uniform(-1, 1, (1, max(classes) + 1, order, order)) + unit * rng.uniform(-1, 1, (order, order))
    found = Irreducible(order, np.array(classes))(g)[0]
    for c, sigma in enumerate(found):
        assert np.allclose(sigma, by_diagrams(g[0, classes], classes.index(c)), rtol=0, atol=1e-11)


def test_nearly_disconnected_vertices_lose_no_digits(rng):
    g = rng.uniform(-1, 1, (1, 2, 4, 4))
    g[..., :2, 2:] *= 1e-8
    g[..., 2:, :2] *= 1e-8
    right = by_diagrams(g[0], 0)
    assert np.abs(Irreducible(4, np.arange(2))(g)[0, 0] - right).max() < 1e-12 * np.abs(right).max() < 1e-25
