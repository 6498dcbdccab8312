"""Commands that measure speed."""

from typing import Annotated

import typer
from typer import Option

from dagc import compiler
from dagc.arguments.scalars import one_of, whole_number
from dagc.backends import BACKENDS, dtype_name
from dagc.cli import flags, show
from dagc.cli.graphs import Device, Dtype, Flavors, GraphFile, Json, Picture, Types
from dagc.ir.graph import load
from dagc.native.threads import thread_count

app = typer.Typer()

Batch = Annotated[int | None, Option(min=1, help="Samples in a call.  [default: by the graph's size]")]


@app.command()
def bench(
    algo: Annotated[str, Option(help=flags.choices("The sum.", **flags.ALGORITHMS))] = "cos",
    order: Annotated[
        list[str] | None,
        Option("--order", "--orders", metavar="LIST", help="Such as 8, 4,6 or 4-8.  [default: 5-8]"),
    ] = None,
    flavors: Flavors = None,
    types: Types = 1,
    backend: Annotated[
        list[str] | None,
        Option(metavar="LIST", help=flags.choices("Any of these.  [default: cpu]", **flags.BACKENDS)),
    ] = None,
    dtype: Annotated[
        list[str] | None,
        Option(metavar="LIST", help=flags.choices("Any of these.  [default: the first two]", **flags.DTYPES)),
    ] = None,
    threads: Annotated[
        list[str] | None, Option(metavar="LIST", help="CPU thread counts.  [default: 1 and all cores]")
    ] = None,
    device: Device = None,
    batch: Batch = None,
    gradient: Annotated[bool, Option("--gradient", help="Time value and gradient together.")] = False,
    baseline: Annotated[
        bool, Option(help="Also time the serial C loop and the peak; needs a C compiler.")
    ] = True,
    rounds: Annotated[int, Option(min=1, help="Keep the best of this many timings.")] = 5,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Measure throughput. The paper's serial loop and the machine's peak are timed beside it."""
    from dagc.bench.baseline import peak_multiply_adds
    from dagc.bench.throughput import measure
    from dagc.plots.figure import check_picture
    from dagc.plots.graphs import plot_bench

    orders = [whole_number("order", n, 1) for n in flags.whole_numbers("--order", order or ["5-8"])]
    counts = flags.whole_numbers("--threads", threads) if threads else sorted({1, thread_count(None)})
    backends = [one_of("backend", name, BACKENDS) for name in flags.words(backend or ["cpu"])]
    dtypes = [dtype_name(name) for name in flags.words(dtype or ["float64,float32"])]
    counts = [thread_count(count) for count in counts]
    if plot:
        check_picture(plot)
    compiler.check_request(algo, max(orders), flavors, types, 0 if baseline else 1)
    rows = []
    with show.progress() as report:
        for done, n in enumerate(orders):
            report(f"order {n}", done / len(orders))
            graph = compiler.compile(algo, n, flavors, types)
            printed = compiler.compile(algo, n, flavors, types, opt=0) if baseline else None
            rows += measure(
                graph,
                printed,
                backends=backends,
                dtypes=dtypes,
                threads=counts,
                device=device,
                batch=batch,
                gradient=gradient,
                rounds=rounds,
            )
    peak = 2e-9 * peak_multiply_adds() if baseline else None
    result = {"peak_gflops": peak, "gradient": gradient, "rows": rows}
    if plot:
        plot_bench(rows, peak, plot)
    if json:
        return show.as_json(result)
    show.table(
        ("order", "back end", "dtype", "configuration", "batch", "us/sample", "GFLOP/s", "x baseline"),
        (
            (r["order"], r["backend"], r["dtype"], r["configuration"], r["batch"],
             f"{1e6 * r['seconds_per_sample']:.3f}", f"{r['gflops']:.2f}",
             r["speedup"] and f"{r['speedup']:.1f}")
            for r in rows
        ),
    )  # fmt: skip
    if peak:
        show.line(f"one core's float64 multiply-add peak: {peak:.1f} GFLOP/s")


@app.command()
def tune(
    file: GraphFile,
    dtype: Dtype = "float64",
    kernel: Annotated[
        str,
        Option(
            help=flags.choices(
                "The form of the kernels.",
                tiles="a sample in each lane of a warp",
                paper="partitions in shared memory",
            )
        ),
    ] = "tiles",
    device: Device = None,
    batch: Batch = None,
    json: Json = False,
) -> None:
    """Find and keep each level's fastest launch shape on a GPU."""
    from dagc.backends.cuda.evaluator import CudaEvaluator
    from dagc.bench.throughput import default_batch, random_samples

    graph = load(file)
    with CudaEvaluator(graph, dtype_name(dtype), device, kernel) as f, show.progress() as report:
        winners, path = f._tune(random_samples(graph, batch or default_batch(graph, "cuda")), report)
    if json:
        return show.as_json({"file": str(path), "launches": winners})
    show.table(
        ("launch", "block", "N_d", "N_g", "us", "default us"),
        (
            (
                w["name"],
                w["block"],
                w["n_d"],
                w["n_g"],
                f"{1e6 * w['seconds']:.1f}",
                f"{1e6 * w['default_seconds']:.1f}",
            )
            for w in winners
        ),
    )
    show.line(f"kept in {path}")
