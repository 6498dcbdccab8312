"""Independent sums, random graphs and other things that many tests use."""

import contextlib
import functools
import io
import itertools
import json
import math
import os
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

import dagc
from dagc import cli
from dagc.driver.communicator import Communicator
from dagc.driver.run import execute
from dagc.model.modelfile import make_sections

ROOT = Path(__file__).parents[1]
SUMS = json.loads((ROOT / "tests/data/connected_sums.json").read_text())
OUTPUTS = json.loads((ROOT / "tests/data/outputs.json").read_text())
SERIES = json.loads((ROOT / "tests/data/exact_series.json").read_text())
OBSERVABLES = json.loads((ROOT / "tests/data/observables.json").read_text())
ALGOS = ("det", "cos2", "cos", "su2", "sbcos", "wick")

compiled = functools.cache(dagc.compile)


def case_name(case):
    return "-".join([case["algo"], *(f"{key[0]}{value}" for key, value in case["options"].items())])


def graph_of(case, opt=1):
    graph = compiled(case["algo"], **case["options"], opt=opt)
    return dagc.taylor(graph, case["taylor"]) if "taylor" in case else graph


def exact(graph, *inputs, **named):
    return dagc.evaluator(graph, "reference")(*inputs, **named)


def random_inputs(graph, rng, batch=None):
    lead = () if batch is None else (batch,)
    return {spec.name: rng.uniform(-1, 1, lead + spec.shape) for spec in graph.inputs}


def integer_inputs(graph, rng):
    return {spec.name: rng.integers(-9, 10, spec.shape) for spec in graph.inputs}


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            unavailable(f"{program} is not installed")


def run(*arguments):
    """The command line, in this process."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["dagc", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def refused(*arguments):
    """The one-line message of a command that must fail."""
    result = run(*arguments)
    assert result.code == 2
    result.err = re.sub(r"(?m)^\[ *(\d+%|\.\.\.)\] .*\n", "", result.err)
    assert result.err.startswith("dagc: error: ") and result.err.count("\n") == 1, result.err
    return result.err


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | environment,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def _cycles(permutation):
    left = set(range(len(permutation)))
    while left:
        cycle = [min(left)]
        while permutation[cycle[-1]] != cycle[0]:
            cycle.append(permutation[cycle[-1]])
        left -= set(cycle)
        yield cycle


def _diagrams(n):
    for permutation in itertools.permutations(range(2 * n)):
        reached = {0}
        for _ in range(n):
            reached |= {permutation[end] % n for end in range(2 * n) if end % n in reached}
        if len(reached) == n:
            yield permutation, list(_cycles(permutation))


def brute_cos2(g, flavors):
    return sum(
        (-flavors) ** len(cycles) * math.prod(g[e][to] for e, to in enumerate(p))
        for p, cycles in _diagrams(len(g) // 2)
    )


def brute_sbcos(g, shift):
    """Every connected permutation, every flavour of every cycle, and every loop as a line or a shift."""
    n, total = len(g[0]), 0
    for p, cycles in _diagrams(n):
        for colors in itertools.product(range(len(g)), repeat=len(cycles)):
            flavor = {end: f for cycle, f in zip(cycles, colors) for end in cycle}
            term = (-1) ** len(cycles)
            for end, to in enumerate(p):
                # A shift is a loop that must have the flavour of its interaction's other end.
                tied = to == end and flavor[end] == flavor[(end + n) % (2 * n)]
                term *= g[flavor[end]][end % n][to % n] + (shift[flavor[end]][end % n] if tied else 0)
            total += term
    return total


@st.composite
def graphs(draw, shapes=((),)):
    """Small graphs of no structure, with copied nodes, parallel edges, zero coefficients and dead states."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from(shapes))
    widths = [*draw(st.lists(st.integers(1, 14), min_size=1, max_size=4)), math.prod(shape)]
    numbers = (1, 1, -1, 2, -2, Fraction(1, 3), 0)
    operands = [[(0, 1)], [(1, 1)], [(2, Fraction(-1, 2)), (3, 2)]]
    levels = [dagc.Level(widths[0])]
    for before, width in itertools.pairwise(widths):
        count = draw(st.integers(0, 3 * width + 2))
        edges = [tuple(rng.integers(0, [before, width, 3, len(numbers)]).tolist()) for _ in range(count)]
        if draw(st.booleans()):  # a dense block, which makes twins in both directions
            edges += [(p, c, p % 2, 2 + c % 3) for p in range(before) for c in range(width)]
        levels.append(dagc.Level(width, *zip(*edges)))
    return dagc.Graph([dagc.Input("g", (2, 2))], operands, numbers, levels, output_shape=shape)


several_outputs = graphs(shapes=((1,), (3,), (2, 5)))


def three_inputs():
    """Its outputs are ``a[0] b[1] c[0, 1]`` and ``2 a[0] b[1] a[1]``."""
    inputs = [dagc.Input("a", (2,)), dagc.Input("b", (3,)), dagc.Input("c", (1, 2), optional=True)]
    first, second = (dagc.Level(1, [0], [0], [k], [0]) for k in range(2))
    levels = [dagc.Level(1), first, second, dagc.Level(2, [0, 0], [0, 1], [2, 3], [0, 1])]
    return dagc.Graph(inputs, [[(k, 1)] for k in (0, 3, 6, 1)], [1, 2], levels, output_shape=(2,))


def model(data, **run):
    return make_sections({**data, "run": run}).problem


def sampled(data, output=None, resume=False, **run):
    return execute(model(data, **run), output, Communicator(), resume, False, lambda *_: None, print)[0]


def deviations(run, exact_series, rounding=1e-9):
    """Of every term from its exact value, in units of its error. Exact values are rounded."""
    found = []
    for key in sorted(run["series"].keys() & exact_series.keys() & {*run["covariance"]["keys"]}):
        series = run["series"][key]
        right = np.array(exact_series[key][: len(series["mean"])])
        found += ((series["mean"] - right) / np.hypot(series["error"], rounding * (1 + abs(right)))).tolist()
    return np.array(found)


def alpha_of(system):
    return np.array(system.parameters["alpha"])
