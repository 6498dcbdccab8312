"""The figures in the docs: python -m tools.benchmark [PART ...]

The parts are compile, speed, outputs, cdet, sums, sampler, density, scaling, host and gpu; by default, all.

Whatever is compared is timed in turns, round after round. A time is the best of its rounds, and a ratio is
the median of the rounds' own ratios, which a neighbour's load disturbs least.
"""

import ctypes
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

import dagc
from dagc import embed
from dagc.arrays import Array
from dagc.backends.cuda import nvcc
from dagc.backends.cuda.plan_paper import plan_paper
from dagc.backends.cuda.plan_tiles import plan_tiles
from dagc.bench import baseline
from dagc.bench.throughput import default_batch, random_samples
from dagc.cdet import connected_sum, equal_flavors_gradient, gradient, wick_gradient
from dagc.cdet.batched import PRECISIONS, Cdet
from dagc.cli import show
from dagc.driver.runner import round_seconds
from dagc.expansions.coupling.expansion import CouplingExpansion
from dagc.expansions.coupling.integrand import CouplingIntegrand
from dagc.export import export
from dagc.montecarlo.methods.roulette import Guide
from dagc.montecarlo.proposals import trees
from dagc.montecarlo.reduction import Total
from dagc.montecarlo.samplers.base import Options
from dagc.montecarlo.samplers.independent import IndependentSampler
from dagc.montecarlo.term import Term
from dagc.montecarlo.workers import Workers
from tools.stored_runs import example_model
from tools.timing import ROUNDS, Case, batch, per_sample, ratio, repeated


def exported(graph: dagc.Graph) -> dict[str, Case]:
    with tempfile.TemporaryDirectory() as folder:
        export(graph, "c", Path(folder, "graph.c"), gradient=True)
        start = time.perf_counter()
        library = baseline.build_library(Path(folder, "graph.c"))
    show.line(f"the C export compiles in {time.perf_counter() - start:.1f} s")
    g = random_samples(graph, 512)
    values = np.empty(512)
    many = partial(library.dagc_eval_batch, ctypes.c_size_t(512), g.ctypes, None, values.ctypes)
    one = repeated(partial(library.dagc_eval, g.ctypes.data_as(ctypes.c_void_p)), None, 150)
    by_g = np.empty_like(g[0])
    both = repeated(partial(library.dagc_gradient, g.ctypes, None, by_g.ctypes), None, 50)
    return {
        "the C export, batched": (many, 512),
        "the C export, one matrix": one,
        "the C export, gradient": both,
    }


@numba.njit
def _embedded(kernel: object, g: Array, count: int) -> None:
    for _ in range(count):
        embed.value(kernel, g)  # type: ignore[arg-type]


def speed() -> None:
    graph = dagc.compile("cos", 8)
    g = random_samples(graph, 1)[0]
    times = per_sample(
        {
            "serial baseline": (partial(baseline.serial(dagc.compile("cos", 8, opt=0)), g, 40), 40),
            "one thread": batch(graph, 1024),
            "two threads": batch(graph, 1024, threads=2),
            "one thread, float32": batch(graph, 1024, dtype="float32"),
            "one thread, value and gradient": batch(graph, 256, gradient=True),
            "one thread, complex128": batch(graph, 256, dtype="complex128"),
            "one thread, complex128 with gradient": batch(graph, 64, dtype="complex128", gradient=True),
            "one matrix": repeated(dagc.evaluator(graph), g, 150),
            "one matrix, dagc.embed": (partial(_embedded, embed.prepare(graph), g, 150), 150),
            "one matrix, value and gradient": repeated(dagc.evaluator(graph).gradient, g, 50),
            "one matrix, complex128": repeated(dagc.evaluator(graph, dtype="complex128"), g + 0j, 80),
            **exported(graph),
        },
        rounds=3 * ROUNDS,
    )
    serial = times["serial baseline"]
    show.table(
        ("cos, order 8", "us/sample", "x baseline", "best over best"),
        (
            (name, f"{t.min():.1f}", f"{ratio(serial, t):.1f}", f"{serial.min() / t.min():.1f}")
            for name, t in times.items()
        ),
    )
    show.line(f"one core's peak: {2e-9 * baseline.peak_multiply_adds():.1f} GFLOP/s\n")
    sizes = (
        ("cos", 8, 1024),
        ("sbcos", 7, 1024),
        ("su2", 8, 512),
        ("cos", 9, 256),
        ("cos", 10, 64),
        ("cos", 11, 32),
    )
    graphs = {(algo, order): (dagc.compile(algo, order), count) for algo, order, count in sizes}
    times = per_sample({key: batch(*value) for key, value in graphs.items()})
    rates = {key: graphs[key][0].num_edges / t for key, t in times.items()}
    show.table(
        ("graph", "edges", "us/sample", "edges/s, of cos 8"),
        (
            (
                f"{key[0]} {key[1]}",
                graphs[key][0].num_edges,
                f"{times[key].min():.1f}",
                f"{ratio(rate, rates['cos', 8]):.2f}",
            )
            for key, rate in rates.items()
        ),
    )


def outputs() -> None:
    """Graphs with several outputs, and CDet from compiled code."""
    plain = dagc.compile("cos", 7)
    start = time.perf_counter()
    sigma = dagc.compile("sigma", 7)
    show.line(f"sigma 7 compiles in {time.perf_counter() - start:.1f} s")
    graphs = {"cos": plain, "taylor 2": dagc.taylor(plain, 2), "sigma": sigma}
    graphs |= {f"loops {k}": dagc.compile("cos", 7, loops=k) for k in ("all", *range(1, 9))}
    times = per_sample({name: batch(graph, 512) for name, graph in graphs.items()})
    rows = [
        (name, graphs[name].num_edges, f"{t.min():.1f}", f"{ratio(t, times['cos']):.1f}")
        for name, t in times.items()
    ]
    show.table(("order 7", "edges", "us/sample", "x cos"), rows)
    g = np.random.default_rng(0).uniform(-0.5, 0.5, (1024, 2, 6, 6))
    cases: dict[str, Case] = {"cdet.connected_sum, a batch": (partial(connected_sum, g, threads=1), len(g))}
    for precision in PRECISIONS:
        kernel = embed.prepare_cdet(6, precision=precision)
        cases[f"embed.value, {precision}"] = partial(_embedded, kernel, g[0], 500), 500
        cases[f"embed.values, {precision}"] = partial(embed.values, kernel, g), len(g)
    times = per_sample(cases)
    batched = next(iter(times.values()))
    show.table(
        ("CDet, order 6", "us/sample", "x batch"),
        ((name, f"{t.min():.2f}", f"{ratio(t, batched):.2f}") for name, t in times.items()),
    )


def process(*arguments: str) -> tuple[str, str]:
    """The best time of a fresh Python, and its peak memory."""
    found = []
    for _ in range(3):
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed")
        found.append((time.perf_counter() - start, usage.ru_maxrss / 1024))
    return f"{min(found)[0]:.1f}", f"{min(found)[1]:.0f}"


def compile() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for algo, order in (("sbcos", 7), ("cos", 9), ("cos", 10), ("cos", 11)):
            flags = (f"--algo={algo}", f"--order={order}", f"--output={folder}/{order}")
            rows.append((f"dagc compile, {algo} {order}", *process("-m", "dagc", "compile", *flags)))
        first = f"import dagc, numpy; dagc.evaluator(dagc.load('{folder}/7'))(numpy.ones((3, 7, 7)))"
        first += "; import os; os._exit(0)"
        rows.append(("start Python, load sbcos 7, first value", *process("-c", first)))
        rows.append(
            ("start Python, load and verify cos 10", *process("-c", f"import dagc; dagc.load('{folder}/10')"))
        )
    show.table(("whole process", "seconds", "peak MiB"), rows)


def cdet() -> None:
    rows = []
    for flavors, order in ((2, 4), (2, 6), (2, 8), (2, 10), (2, 12), (3, 4), (3, 6), (3, 8), (4, 6), (4, 8)):
        count = max(16, int(1e7 / (1.5 + flavors) ** order) // 16 * 16 if order > 4 else 8192)
        g = np.random.default_rng(0).uniform(-0.5, 0.5, (count, flavors, order, order))
        cases: dict[Any, Case] = {
            p: (partial(Cdet(order, flavors, 1, p, 1), g), count) for p in ("double", "double-double")
        }
        for name, algo in (("unequal", "su2" if flavors == 2 else "sbcos"), ("equal", "cos")) * (order <= 10):
            graph = dagc.compile(algo, order, flavors)
            cases[name] = batch(graph, default_batch(graph, "cpu") // 2)
        times = per_sample(cases, rounds=12)
        cells = [
            f"{times[name].min():.2f}" if name in times else None
            for name in ("double", "double-double", "unequal", "equal")
        ]
        rows.append((flavors, order, *cells, f"{ratio(times['double-double'], times['double']):.1f}"))
    show.table(
        ("N_f", "order", "CDet double, us", "double-double", "su2 or sbcos", "cos", "dd / double"), rows
    )


def sums() -> None:
    """The other connected sums with their gradients, and the cost of one call."""
    rows = []
    rng = np.random.default_rng(0)
    for order, count in ((6, 2048), (8, 256)):
        g = rng.uniform(-0.5, 0.5, (count, 2 * order, 2 * order))
        one = g[:, :order, :order].copy()
        two = np.stack([g[:, :order, :order], g[:, order:, order:]], axis=1)
        graph = dagc.evaluator(dagc.compile("cos", order, 6), threads=1)
        calls: dict[str, Callable[[], Any]] = {
            "cos": partial(graph.gradient, one),
            "equal_flavors, double": partial(equal_flavors_gradient, one, 6, "double", threads=1),
            "equal_flavors, adaptive": partial(equal_flavors_gradient, one, 6, threads=1),
            "CDet, two flavours": partial(gradient, two, threads=1),
            "cdet.wick": partial(wick_gradient, g, threads=1),
        }
        times = per_sample({name: (call, count) for name, call in calls.items()})
        rows += [
            (name, order, f"{t.min():.1f}", f"{ratio(times['cos'], t):.2f}") for name, t in times.items()
        ]
    show.table(("value and gradient", "order", "us/sample", "x cos"), rows)
    small = dagc.compile("cos", 2)
    terms = (-1.2) ** np.arange(10) / np.arange(1, 11)
    cases = {
        "a batch of 8 at order 2": repeated(dagc.evaluator(small), random_samples(small, 8), 200),
        "resumming 10 terms": repeated(partial(dagc.resum, errors=1e-6 * 3.0 ** np.arange(10)), terms, 5),
    }
    show.table(("one call", "us"), ((name, f"{t.min():.0f}") for name, t in per_sample(cases).items()))


def sampler() -> None:
    """The cost of an error bar: its square, times the seconds of one core."""
    rows = []
    keys = ("log_z", "energy", "density")
    for name in ("honeycomb", "square-beta8"):
        run = dagc.sample(example_model(name), samples=600_000, threads=1, progress=False)
        for one in run.diagnostics:
            order = int(one["order"])
            seconds = float(one["seconds"])
            costs = (f"{run.series[key].error[order] ** 2 * seconds:.1e}" for key in keys)
            rows.append((name, order, one["method"], f"{seconds / 0.6:.1f}", *costs))
    show.table(("example", "order", "method", "us/sample", *keys), rows)
    run = dagc.sample(example_model("self-energy"), samples=2_000_000, max_order=6, threads=1, progress=False)
    error = run.series["self_energy"].error[6].imag.item(0)
    seconds = float(run.diagnostics[-1]["seconds"])
    show.line(f"order 6 of Im self_energy: error x sqrt(seconds) = {error * seconds**0.5:.1e}")


def density() -> None:
    """The cost of the energy's bar at a fixed density, beside that at the mu which it finds."""
    rows = []
    for keys in ({"U": 2, "beta": 4, "density": 0.875}, {"U": 4, "beta": 4, "density": 0.6}):
        model = dagc.Model("square", size=[32, 32], **keys)  # type: ignore[arg-type]
        dagc.sample(model, seconds=2, progress=False)  # compiles the kernels
        costs = []
        for seed in (1, 2, 3):
            given = model
            for _ in range(2):
                start = time.process_time()
                results = dagc.sample(given, seconds=20, seed=seed, threads=1, progress=False).resum()
                costs.append(results["energy"].error ** 2 * (time.process_time() - start))
                if "mu" in results:
                    given = model.replace(mu=results["mu"].value)
        rows.append((*keys.values(), f"{ratio(np.array(costs[::2]), np.array(costs[1::2])):.2f}"))
    show.table(("U", "beta", "density", "cost, over that at a fixed mu"), rows)


def terms_of(model: dagc.Model) -> dict[int, Term]:
    expansion = CouplingExpansion(model._problem)
    return dict(zip(expansion.orders, expansion.terms(None, lambda _: None)))


def scaling() -> None:
    """A model of a round on many ranks of one thread, from its parts as they are timed on one.

    A round takes a reduction of the totals and two of the clock. Each goes up a tree and down again. The
    slowest rank is taken to be sqrt(2 ln ranks) standard deviations late, by the scatter of its blocks' work.
    """
    one = IndependentSampler(terms_of(example_model("honeycomb"))[8], Options(1))
    latency = 20e-6
    bandwidth = 1e9
    one.warm_up(Workers(), 1e9)
    blocks = [one.sample_block(k, one.block) for k in range(100)]
    seconds = baseline.fastest(lambda: [one.sample_block(k, one.block) for k in range(5)], rounds=5)[0] / 5
    work = np.array([block.counts[1] for block in blocks])
    rows = []
    for ranks in (64, 512, 4096):
        # Two halves of a round that start at an odd block, which makes the most subtrees.
        each = int(round_seconds(ranks) / seconds)
        half = ranks * each // 2
        left, right = (
            Total((k, 1, blocks[0]) for k in range(first, first + half)) for first in (1, 1 + half)
        )
        message = pickle.dumps(left + right)
        step = baseline.fastest(partial(_merge_step, left, pickle.dumps(right)), rounds=20)[0]
        own = baseline.fastest(partial(Total, [(k, 1, blocks[0]) for k in range(each)]), rounds=20)[0]
        merging = own + 2 * np.log2(ranks) * (step + len(message) / bandwidth + 3 * latency)
        late = np.sqrt(2 * np.log(ranks) * each) * seconds * work.std() / work.mean()
        efficiency = each * seconds / (each * seconds + merging + late)
        rows.append(
            (
                ranks,
                f"{each * seconds:.1f}",
                len(message),
                f"{1e3 * step:.2f}",
                f"{1e3 * merging:.1f}",
                f"{1e3 * late:.0f}",
                f"{efficiency:.1%}",
            )
        )
    show.table(
        ("workers", "round, s", "message, bytes", "a step, ms", "merging, ms", "waiting, ms", "efficiency"),
        rows,
    )


def _merge_step(left: Total, message: bytes) -> bytes:
    return pickle.dumps(left + pickle.loads(message))


def host() -> None:
    """What the host does for each sample of a run on a GPU, beside a model of the device."""
    model = example_model("square-beta8").replace(flavors=4, mu=1.0)
    terms = terms_of(model._changed({"algo": "cos"}, ["run"]))
    rows = []
    for order in (4, 6, 8):
        integrand = terms[order].integrand
        guide = Guide.of(terms[order])
        rng = np.random.default_rng(0)
        configurations, _ = trees.draw(guide.density, order, 512, rng)
        assert isinstance(integrand, CouplingIntegrand)
        cases: dict[str, Callable[[], object]] = {
            "grow": partial(trees.draw, guide.density, order, 512, rng),
            "density": partial(trees.tree_density, guide.density, configurations),
            "surrogate": partial(guide.surrogate.weigh, guide.density, configurations),
            "whole": partial(integrand, configurations),
            "kernel": partial(integrand.connected_sums, integrand.matrices(configurations)[0], True),
        }
        t = {
            name: x.min()
            for name, x in per_sample({name: (call, 512) for name, call in cases.items()}).items()
        }
        launches = plan_tiles(dagc.compile("cos", order, 4), np.dtype(float), 48 << 10, True).launches
        bus = 16 * order**2 / 25e3
        device = 8 * sum(launch.traffic for launch in launches) / 1.5e6
        drawing, lines = t["grow"] + t["density"], t["whole"] - t["kernel"]
        times = (drawing, lines, t["surrogate"], t["kernel"], bus, device)
        rows.append((order, *(f"{x:.2f}" for x in times), f"{(drawing + lines) / (bus + device):.1f}"))
    headings = (
        "drawing, us",
        "look-up, contraction",
        "surrogate weight",
        "CPU kernel",
        "bus",
        "device",
        "cores",
    )
    show.table(("order", *headings), rows)
    show.line("cores: to feed the device, with its bus at 25 GB/s and its memory at 1.5 TB/s")


def gpu() -> None:
    """Needs nvcc but no GPU: it counts, and times nothing."""
    registers: dict[str, list[str]] = {}
    for architecture in ("sm_75", "sm_80", "sm_90"):
        for source in sorted(set(nvcc.SOURCES.values())):
            report = nvcc.build(source, architecture)[1]
            for name, count in re.findall(r"entry function '(\w+)'.*?Used (\d+) registers", report, re.S):
                registers.setdefault(name, []).append(count)
    show.table(
        ("registers", "sm_75", "sm_80", "sm_90"), ((name, *counts) for name, counts in registers.items())
    )
    rows = []
    double = np.dtype(float)
    budget = 48 << 10
    for order in range(6, 10):
        graph = dagc.compile("cos", order)
        plans = [
            *(plan_tiles(graph, double, budget, gradient) for gradient in (False, True)),
            plan_paper(graph, double, budget, budget),
        ]
        traffic = (8 * sum(launch.traffic for launch in plan.launches) for plan in plans)
        shared = (max(launch.shared_bytes(128) for launch in plan.launches) for plan in plans)
        rows.append((order, *traffic, *shared))
    names = ("tiles", "with gradient", "paper")
    show.table(("cos order", *(f"{n}, bytes" for n in names), *(f"{n}, shared" for n in names)), rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (compile, speed, outputs, cdet, sums, sampler, density, scaling, host, gpu)
    }
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name, part in parts.items():  # compile comes first: a child's peak memory starts at its parent's
        if name in (sys.argv[1:] or parts):
            part()
            show.line()
