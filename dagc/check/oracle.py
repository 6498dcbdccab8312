"""The sums modulo a prime, by determinants and a subset recursion: no state machine, no folding."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dagc.arrays import Array
from dagc.check.modular import PRIMES, Point, evaluate, random_point, times
from dagc.check.self_energy import self_energy
from dagc.check.set_polynomials import connected_part, determinant, flavor_polynomial, power, product
from dagc.check.skeletons import skeleton_sum
from dagc.errors import DagcError
from dagc.frontends import FRONTENDS
from dagc.frontends.cycles import ALL_LOOPS
from dagc.ir import Graph
from dagc.ir.parts import series_degrees

_MAX_STEPS = 80_000  # array operations: a few seconds


def _by_cycles(single: Array, visits: Array, flavors: int, min_cycle: int, prime: int) -> list[Array]:
    """All diagrams with 0, 1, 2, ... cycles. The logarithm of a flavour's polynomial has the single ones.
    ``visits`` has the ends that each digit stands for."""
    ends = visits[np.indices(single.shape)].sum(axis=0)
    rest = single * (ends > 0)
    most = int(ends.max())
    cycles = np.zeros_like(single)
    raised = rest
    diagrams = [single * (ends == 0)]
    for k in range(1, most + 1):
        cycles = (cycles + times(raised, -flavors * (-1) ** k * pow(k, -1, prime) % prime, prime)) % prime
        raised = product(raised, rest, prime)
    for k in range(1, most // min_cycle + 1):
        diagrams.append(
            times(product(cycles * (ends >= min_cycle), diagrams[-1], prime), pow(k, -1, prime), prime)
        )
    return diagrams


def restricted(algo: str, options: Mapping[str, Any], g: Array, prime: int) -> list[int]:
    """With a large number as the weight of a cycle, each count of them has its own digits."""
    order = options["order"]
    types = options.get("types", 1)
    local = algo == "cos"
    single = (
        flavor_polynomial(g, None, types, prime)
        if local
        else flavor_polynomial(g, None, 1, prime)[(slice(2),) * 2 * order]
    )
    visits = np.array([0, *[1] * types, 2])
    diagrams = _by_cycles(single, visits, options.get("flavors", 1), options.get("min_cycle", 1), prime)
    subsets = [
        tuple(-bit for bit in bits) * (1 if local else 2)
        for bits in itertools.product(range(2), repeat=order)
    ]
    base = (order * 2 * len(diagrams) * prime) ** (order + 1)
    every = [sum(int(one[subset]) * base**k for k, one in enumerate(diagrams)) for subset in subsets]
    number = connected_part(every, base ** (order + 2))
    by_cycles = []
    for _ in range(order + 2):
        number, digit = divmod(number + base // 2, base)
        by_cycles.append(digit - base // 2)
    by_cycles = [count * 2 ** (order * local) % prime for count in by_cycles] + [0] * (order - 1)
    loops = options.get("loops")
    if loops == ALL_LOOPS:
        return by_cycles
    return [sum(by_cycles[loops : loops + 1] if loops else by_cycles) % prime]


def oracle(algo: str, order: int, flavors: int, types: int, point: Point, prime: int) -> int:
    g = point["g"]
    shift = point.get("shift")
    if algo == "det":
        return determinant(g, prime)
    if algo == "gw":
        return skeleton_sum(g, flavors, prime)
    subsets = list(itertools.product(range(2), repeat=order))
    if algo == "wick":
        ends = (np.flatnonzero(subset * 2) for subset in subsets)
        return connected_part([determinant(-g[np.ix_(own, own)], prime) for own in ends], prime)
    if algo in ("cos1", "cos2"):  # every end is a vertex of its own, visited at most once
        single = flavor_polynomial(g, None, 1, prime)[(slice(2),) * 2 * order]
        total = power(single, flavors, prime)
        return connected_part([int(total[subset * 2]) for subset in subsets], prime)
    if algo == "cos":
        total = power(flavor_polynomial(g, None, types, prime), flavors, prime)
    else:
        each = [
            flavor_polynomial(g[f], None if shift is None else shift[f], types, prime) for f in range(len(g))
        ]
        total = functools.reduce(lambda a, b: product(a, b, prime), each)
    value = connected_part([int(total[tuple(-bit for bit in subset)]) for subset in subsets], prime)
    if shift is not None and order == 1:  # both ends are shifts
        return (2 * value + sum(x * x for x in shift.ravel().tolist())) % prime
    return value * (1 if algo == "su2" else 2**order) % prime


def _in_series(
    outputs: Callable[[Point], list[int]], degrees: Sequence[int], factors: int, point: Point, prime: int
) -> list[int]:
    """The coefficients of the outputs, for inputs that are power series of these degrees on their last axes.
    A term has so many ``factors``. The outputs are a polynomial in the parameter, which is interpolated."""
    if not degrees:
        return outputs(point)
    count = degrees[-1] + 1
    nodes = range(factors * degrees[-1] + 1)
    total: Any = 0
    for x in nodes:
        powers = np.array([pow(x, k, prime) for k in range(count)], object)
        at_x = {
            name: (series.astype(object) @ powers % prime).astype(np.int64) for name, series in point.items()
        }
        lagrange = np.array([1] + [0] * degrees[-1], object)
        for other in set(nodes) - {x}:
            lagrange = (np.append(0, lagrange[:-1]) - other * lagrange) * pow(x - other, -1, prime) % prime
        values = np.array(_in_series(outputs, degrees[:-1], factors, at_x, prime), object)
        total = (total + np.outer(values, lagrange)) % prime
    return list(total.ravel().tolist())


def check_against_oracle(graph: Graph, rng: np.random.Generator) -> str | None:
    """Raise if the graph is not the sum that it claims to be. Return why, if that cannot be checked."""
    algo = graph.algo
    options: dict[str, Any] = {"order": 1, "flavors": 1, "types": 1, **graph.options}
    order, flavors, types = options["order"], options["flavors"], options["types"]
    if algo not in FRONTENDS:
        return f"there is no oracle for {algo!r}"
    degrees = series_degrees(options)
    limits = [options[name] for name in ("loops", "min_cycle") if name in options]
    numbers = [order, flavors, types, *(x for x in limits if x != ALL_LOOPS), *degrees]
    if any(isinstance(x, str) for x in [*numbers, options.get("min_cycle")]) or min(degrees, default=0) < 0:
        raise DagcError(f"the graph's options are not those of {algo}")
    rows = order * types
    by_algo: dict[str, dict[str, tuple[int, ...]]] = {
        **{name: {"g": (order, order)} for name in ("det", "sigma")},
        **{name: {"g": (2 * order, 2 * order)} for name in ("cos1", "cos2", "gw", "wick")},
        "cos": {"g": (rows, rows)},
        "su2": {"g": (2, rows, rows)},
        "sbcos": {"g": (flavors, rows, rows), "shift": (flavors, rows)},
    }
    axes = tuple(degree + 1 for degree in degrees)
    expected = {name: shape + axes for name, shape in by_algo[algo].items()}
    if min(order, flavors, types) < 1 or expected != {spec.name: spec.shape for spec in graph.inputs}:
        raise DagcError(f"the graph's inputs are not those of {algo} with its options")
    if limits and (algo not in ("cos", "cos2") or any(x != ALL_LOOPS and x < 1 for x in limits)):
        raise DagcError(f"the graph's restrictions are not those of {algo}")
    products = flavors if algo == "sbcos" else 2 if algo == "su2" else flavors.bit_length()
    products = 2 * order if limits or algo == "sigma" else products
    steps = (
        order**3 // 500 + 1
        if algo == "det"
        else products * (4 if algo in ("cos1", "cos2") else types + 2) ** order
    )
    factors = order if algo == "det" else 2 * order
    repeats = math.prod(factors * degree + 1 for degree in degrees)
    if order > (6 if repeats == 1 else 4) if algo == "gw" else steps * repeats > _MAX_STEPS:
        return "the order is too high for the oracle"
    prime = PRIMES[0]

    def outputs(point: Point) -> list[int]:
        if algo == "sigma":
            return self_energy(point["g"], flavors, prime)
        if limits:
            return restricted(algo, options, point["g"], prime)
        return [oracle(algo, order, flavors, types, point, prime)]

    point = random_point(graph.inputs, prime, rng)
    if evaluate(graph, point, prime) != _in_series(outputs, degrees, factors, point, prime):
        raise DagcError(f"the graph is well formed, but its value is not that of {algo} at order {order}")
    return None
