"""Exact evaluation modulo a prime, and the comparison of two graphs that rests on it.

Two different polynomials of degree d agree at a random point with probability at most d / p
(Schwartz and Zippel), which is below 1e-11 for each prime here.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from dagc.arrays import Array
from dagc.errors import DagcError
from dagc.ir import Graph, Input

PRIMES = (2**50 - 27, 2**50 - 35)
Point = dict[str, Array]


def times(a: Array, b: Array | int, prime: int) -> Array:
    """``a * b % prime`` for residues below 2^50.

    Floats give the quotient to within one, so the remainder is exact in wrapping integers.
    """
    quotient = (a * (b / prime)).astype(np.int64)
    return (a * b - quotient * prime) % prime


def _residue(number: Fraction, prime: int) -> int:
    if number.denominator % prime == 0:
        raise DagcError(f"a coefficient's denominator is a multiple of the test prime {prime}")
    return number.numerator * pow(number.denominator, -1, prime) % prime


def random_point(inputs: Iterable[Input], prime: int, rng: np.random.Generator) -> Point:
    return {spec.name: rng.integers(0, prime, spec.shape) for spec in inputs}


def evaluate(graph: Graph, point: Point, prime: int) -> list[int]:
    """The outputs, flat."""
    entries = [entry for spec in graph.inputs for entry in point[spec.name].ravel().tolist()]
    operands = np.array(
        [sum(entries[k] * _residue(w, prime) for k, w in terms) % prime for terms in graph.operands], np.int64
    )
    coefficients = np.array([_residue(number, prime) for number in graph.coefficients], np.int64)
    values = np.ones(graph.levels[0].width, np.int64)
    for level in graph.levels[1:]:
        weights = times(coefficients[level.coefficient], operands[level.operand], prime)
        terms = times(weights, values[level.parent], prime)
        # Summed in two halves, a node's terms cannot overflow.
        high, low = np.zeros((2, level.width), np.int64)
        np.add.at(high, level.child, terms >> 25)
        np.add.at(low, level.child, terms & (2**25 - 1))
        values = (times(high % prime, 2**25, prime) + low) % prime
    return list(values.tolist())


def difference(a: Graph, b: Graph, rng: np.random.Generator) -> str | None:
    """Why two graphs are not the same polynomial, or None if they are."""
    if a.output_shape != b.output_shape:
        return f"the outputs have shape {a.output_shape} in one and {b.output_shape} in the other"
    inputs = {spec.name: spec for spec in a.inputs}
    for spec in b.inputs:
        if inputs.setdefault(spec.name, spec).shape != spec.shape:
            return f"{spec.name} has shape {inputs[spec.name].shape} in one and {spec.shape} in the other"
    for prime in PRIMES:
        point = random_point(inputs.values(), prime, rng)
        if evaluate(a, point, prime) != evaluate(b, point, prime):
            return "their values differ at a random point"
    return None
