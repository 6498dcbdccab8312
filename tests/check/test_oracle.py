import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dagc
from dagc.check.modular import PRIMES, difference, times
from dagc.check.oracle import check_against_oracle, oracle
from tests.common import ALGOS, SUMS, case_name, compiled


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
