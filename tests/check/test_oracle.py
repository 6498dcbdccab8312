import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dagc
from dagc.check.modular import PRIMES, difference, times
from dagc.check.oracle import check_against_oracle, oracle
from tests.common import ALGOS, OUTPUTS, SUMS, case_name, compiled, graph_of


@given(st.sampled_from(PRIMES), st.integers(0, 2**50), st.integers(-3, 2**50))
def test_modular_products(prime, a, b):
    assert pow(3, prime - 1, prime) == 1
    assert times(np.array([a % prime]), b % prime, prime)[0] == a * b % prime


@pytest.mark.parametrize("case", SUMS, ids=case_name)
def test_the_oracle_gives_the_exact_cases(case):
    prime, options = PRIMES[0], {"flavors": 3, "types": 1, **case["options"]}
    point = {name: np.array(x) % prime for name, x in case["inputs"].items()}
    assert oracle(case["algo"], **options, point=point, prime=prime) == case["value"] % prime


@pytest.mark.parametrize("algo", ALGOS)
def test_one_wrong_edge_is_found(algo, rng):
    graph = compiled(algo, 4)
    assert check_against_oracle(graph, rng) is None
    assert difference(graph, compiled(algo, 4, opt=0), rng) is None
    operand = graph.levels[2].operand.copy()
    operand[-1] ^= 1
    levels = list(graph.levels)
    levels[2] = dataclasses.replace(levels[2], operand=operand)
    wrong = dataclasses.replace(graph, levels=levels)
    assert "values differ" in difference(graph, wrong, rng)
    with pytest.raises(dagc.DagcError, match="its value is not that of"):
        check_against_oracle(wrong, rng)


@pytest.mark.parametrize("case", OUTPUTS, ids=case_name)
def test_every_output_is_checked(case, rng):
    graph = graph_of(case)
    assert check_against_oracle(graph, rng) is None
    assert difference(graph, graph_of(case, opt=0), rng) is None
    last = graph.levels[-1]
    if last.width > 1:
        swapped = dataclasses.replace(last, child=(last.child + 1) % last.width, partitions=None)
        levels = [dataclasses.replace(level, partitions=None) for level in (*graph.levels[:-1], swapped)]
        wrong = dataclasses.replace(graph, levels=levels, shared_memory=None)
        assert "values differ" in difference(graph, wrong, rng)
        with pytest.raises(dagc.DagcError, match="its value is not that of"):
            check_against_oracle(wrong, rng)


@pytest.mark.parametrize(
    "make",
    [
        lambda: compiled("sigma", 6, 4),
        lambda: compiled("sigma", 4, 1),
        lambda: compiled("cos2", 3, loops="all", min_cycle=2),
        lambda: compiled("cos", 3, types=2, loops="all"),
        lambda: dagc.taylor(dagc.taylor(compiled("sigma", 2), 2), 1),
    ],
)
def test_other_graphs_with_several_outputs(make, rng):
    assert check_against_oracle(make(), rng) is None
    assert "outputs have shape" in difference(make(), compiled("cos", 2), rng)
