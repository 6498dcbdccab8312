"""Commands that make, run and examine graphs."""

import numbers
import os
import re
import runpy
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from dagc import compiler
from dagc.arguments.scalars import one_of, whole_number
from dagc.arguments.sizes import show_size
from dagc.arrays import Array
from dagc.backends import evaluator
from dagc.backends.base import weights_of
from dagc.cli import flags, show
from dagc.errors import DagcError
from dagc.files.access import check_writable, reading
from dagc.frontends import Frontend
from dagc.ir.graph import load

app = typer.Typer()

GraphFile = Annotated[Path, Argument(help="A file from `dagc compile`.", metavar="GRAPH")]
Method = Annotated[
    str,
    Option(
        help=flags.choices(
            "How to sum.",
            auto="the best that dagc has",
            pade="the paper's envelope of approximants",
            sum="the partial sum",
        )
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]
Flavors = Annotated[int | None, Option(help="The number of flavors, N_f.  [default: 3]")]
Types = Annotated[int, Option(help="Labels of an interaction, all summed.")]
Device = Annotated[int | None, Option(help="Which GPU, for the cuda back end.  [default: 0]")]
Dtype = Annotated[str, Option(help=flags.choices("The type of the numbers.", **flags.DTYPES))]
Picture = Annotated[Path | None, Option(help="Also draw a picture: .png, .pdf or .svg.")]


def _algorithm(name: str) -> str | type[Frontend]:
    if not name.endswith(".py"):
        return name
    with reading(name):
        defined = runpy.run_path(name, run_name="variant").values()
    frontends = [
        x for x in defined if isinstance(x, type) and issubclass(x, Frontend) and x.__module__ == "variant"
    ]
    if len(frontends) != 1:
        raise DagcError(f"{name} must define exactly one subclass of dagc.Frontend, and has {len(frontends)}")
    return frontends[0]


@app.command("compile")
def compile_graph(
    algo: Annotated[
        str, Option(help=flags.choices("A .py file with a sum of your own, or:", **flags.ALGORITHMS))
    ],
    order: Annotated[int, Option(help="The number of interactions.")],
    output: Output,
    flavors: Flavors = None,
    types: Types = 1,
    opt: Annotated[int, Option("--opt", "-O", help="0: as the paper prints it. 1: the smallest graph.")] = 1,
    loops: Annotated[
        str | None,
        Option(
            help="For cos2 and cos: only the terms with so many cycles. With all, an output for each number."
        ),
    ] = None,
    min_cycle: Annotated[int, Option(help="For the same: the fewest ends on a cycle. 2 drops tadpoles.")] = 1,
    taylor: Annotated[
        int | None, Option(help="Make inputs and outputs power series, up to this degree, on a last axis.")
    ] = None,
    shared_memory: Annotated[str, Option(help="The budget for each partition of a level.")] = "48KiB",
    max_memory: Annotated[
        str | None, Option(help="Refuse a build that needs more, e.g. 8GiB.  [default: 3/4 of memory]")
    ] = None,
    labels: Annotated[
        bool, Option("--labels", help="Keep the states' names, for `export --format dot`.")
    ] = False,
) -> None:
    """Compile one order's connected diagrams into a graph."""
    check_writable(output)
    if taylor is not None:
        whole_number("the degree", taylor, 0)
    start = time.perf_counter()
    with show.progress() as report:
        graph = compiler.compile(
            _algorithm(algo),
            order,
            flavors,
            types,
            opt,
            loops=int(loops) if loops and re.fullmatch(r"\s*[-+]?\d{1,18}\s*", loops) else loops,
            min_cycle=min_cycle,
            labels=labels,
            progress=report,
            shared_memory=shared_memory,
            max_memory=max_memory,
        )
        if taylor is not None:
            report("taylor", 1.0)
            graph = compiler.taylor(graph, taylor, max_memory=max_memory)
        graph.save(output)
    show.line(
        f"{graph.algo} order {order}: {graph.num_nodes:,} nodes, {graph.num_edges:,} edges, "
        f"{len(graph.levels)} levels ({graph.passes[0].edges:,} edges before the passes)"
    )
    show.line(", ".join(f"{name} = {value}" for name, value in graph.options.items()))
    shapes = [f"{spec.name} {spec.shape}" for spec in graph.inputs]
    show.line(f"takes {', '.join(shapes)}; gives {graph.output_shape or 'one value'}")
    show.line(f"wrote {output}, {show_size(output.stat().st_size)}, in {time.perf_counter() - start:.1f} s")


def _jsonable(value: Array | list[complex] | complex) -> object:
    """Whole numbers stay exact, and a complex number becomes its two parts."""
    if isinstance(value, np.ndarray | list):
        return [_jsonable(item) for item in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, numbers.Rational) and value.denominator == 1:
        return int(value.numerator)
    return (
        float(value)
        if isinstance(value, numbers.Real)
        else {"real": float(value.real), "imag": float(value.imag)}
    )


@app.command("eval")
def evaluate(
    file: GraphFile,
    inputs: Annotated[Path, Argument(help="The inputs: .npz, .npy or .json.")],
    backend: Annotated[str, Option(help=flags.choices("What runs the graph.", **flags.BACKENDS))] = "cpu",
    dtype: Dtype = "float64",
    threads: Annotated[int | None, Option(help="CPU threads.  [default: all cores]")] = None,
    device: Device = None,
    kernel: Annotated[
        str | None, Option(help="For the cuda back end: tiles or paper.  [default: tiles]")
    ] = None,
    gradient: Annotated[
        bool,
        Option(
            "--gradient",
            help="Also the gradient; implies --json. Several outputs need weights among the inputs.",
        ),
    ] = False,
    json: Json = False,
) -> None:
    """Evaluate a graph on one sample or a batch."""
    from dagc.cli.inputs import read_inputs

    graph = load(file)
    weights = weights_of(graph)
    given = read_inputs(inputs, (*graph.inputs, *weights))
    if weights and not gradient:
        given.pop(weights[0].name, None)
    with evaluator(graph, backend, dtype, threads, device=device, kernel=kernel) as f:
        value, gradients = f.gradient(**given) if gradient else (f(**given), {})
    if gradient:
        show.as_json({"value": _jsonable(value), "gradient": {k: _jsonable(v) for k, v in gradients.items()}})
    elif json:
        show.as_json({"value": _jsonable(value)})
    else:
        for sample in np.asarray(value).reshape(-1, graph.levels[-1].width):
            show.line(" ".join(map(str, sample)))


@app.command()
def inspect(
    file: GraphFile,
    full: Annotated[
        bool, Option("--full", help="Read a large file's arrays too, for tiles and memory.")
    ] = False,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Show what a graph computes, its levels, and what it costs."""
    from dagc.check.summary import OPTIONS, inspect_file

    summary = inspect_file(file, full)
    if plot:
        from dagc.plots.graphs import plot_levels

        plot_levels(summary, plot)
    if json:
        return show.as_json(summary)
    options = "".join(f", {key} {summary[key]}" for key in OPTIONS if summary[key] is not None)
    show.line(f"{summary['algo']}{options}\ncomputes {summary['computes']}")
    for spec in summary["inputs"]:
        show.line(f"input {spec['name']} {tuple(spec['shape'])}{', optional' * spec['optional']}")
    if summary["output_shape"]:
        show.line(f"outputs {tuple(summary['output_shape'])}")
    show.line(f"{summary['nodes']:,} nodes, {summary['edges']:,} edges, {summary['flops']:,} flops a sample")
    if summary["header_only"]:
        show.line("only the header was read; --full adds tiles and working memory")
    else:
        sizes = {key: show_size(size) for key, size in summary["working_memory"].items()}
        show.line(
            f"working memory of a CPU thread: {sizes['value']}, or {sizes['gradient']} with the gradient"
        )
    if summary["shared_memory"]:
        show.line(f"partitions cut for {show_size(summary['shared_memory'])} of shared memory")
    show.line(f"hash {summary['hash']}\n")
    show.table(
        ("level", "nodes", "edges", "mean fan-in", "max fan-in", "tiles", "partitions", "fill"),
        (
            (v["level"], v["nodes"], v["edges"], f"{v['mean_fan_in']:.1f}", v["max_fan_in"], v.get("tiles"),
             v["partitions"], v["partition_fill"] and f"{v['partition_fill']:.0%}")
            for v in summary["levels"]
        ),
    )  # fmt: skip
    show.line()
    show.table(
        ("pass", "nodes", "edges", "nodes saved", "edges saved"),
        (list(p.values()) for p in summary["passes"]),
    )


@app.command()
def verify(file: GraphFile) -> None:
    """Check a graph's hashes, its invariants, and its value."""
    from dagc.check.oracle import check_against_oracle

    unchecked = check_against_oracle(load(file), np.random.default_rng())
    show.line("hashes: ok\ninvariants: ok")
    show.line(
        f"value: not checked; {unchecked}" if unchecked else "value: ok, equal to an independent exact sum"
    )


@app.command()
def diff(
    first: Annotated[Path, Argument(help="A graph.")],
    second: Annotated[Path, Argument(help="Another.")],
    json: Json = False,
) -> None:
    """Say whether two graphs are the same polynomial. Exits with 0 if so, and 1 if not."""
    from dagc.check.modular import difference

    a, b = load(first), load(second)
    reason = difference(a, b, np.random.default_rng())
    sizes = {
        "nodes": (a.num_nodes, b.num_nodes),
        "edges": (a.num_edges, b.num_edges),
        "levels": (len(a.levels), len(b.levels)),
    }
    if json:
        show.as_json({"same": reason is None, "reason": reason, **sizes})
    else:
        show.line("the same polynomial" if reason is None else f"different polynomials: {reason}")
        show.table(
            ("", first.name, second.name, "change"),
            ((key, x, y, f"{y - x:+,}") for key, (x, y) in sizes.items()),
        )
    raise typer.Exit(reason is not None)


@app.command()
def export(
    file: Annotated[Path, Argument(help="A graph from `dagc compile`, or a run from `dagc sample`.")],
    format: Annotated[
        str,
        Option(
            help=flags.choices(
                "The last two are for runs.",
                c="source code that evaluates the graph",
                bdag="the binary format of the paper's code",
                dot="a drawing, for Graphviz",
                graphml="for NetworkX and Gephi",
                json="the whole graph, as text",
                csv="a row for each number",
                hdf5="arrays with their axes",
            )
        ),
    ],
    output: Output,
    prefix: Annotated[
        str | None, Option(help="For C: name the functions PREFIX_eval.  [default: dagc]")
    ] = None,
    dtype: Annotated[
        str | None, Option(help=flags.choices("For C.  [default: float64]", **flags.DTYPES))
    ] = None,
    gradient: Annotated[bool, Option("--gradient", help="For C: also define PREFIX_gradient.")] = False,
    method: Method = "auto",
) -> None:
    """Write a graph or a run for another tool or language."""
    from dagc import export as graphs
    from dagc.records.record import NamedRun
    from dagc.records.runfile import read_run
    from dagc.records.sources import from_runs
    from dagc.runs import export as runs

    one_of("format", format, graphs.FORMATS + runs.FORMATS)
    given = {"prefix": prefix, "dtype": dtype, "gradient": gradient or None}
    options = {name: value for name, value in given.items() if value is not None}
    if options and format != "c":
        raise DagcError(f"--{next(iter(options))} applies only to --format c")
    if method != "auto" and format not in runs.FORMATS:
        raise DagcError("--method applies only to a run, as csv or hdf5")
    check_writable(output, inputs=(file,))
    if format in runs.FORMATS:
        with reading(file) as opened:
            if os.path.isfile(file) and b"\xa6format\xa4dagc" in opened.read(64):
                raise DagcError(
                    f"{file} is a graph, and {format} is for runs; use {', '.join(graphs.FORMATS)}"
                )
        runs.export(from_runs([NamedRun(file, read_run(file))]).by_method(method), format, output)
    else:
        graphs.export(load(file), format, output, **options)
    show.note(f"wrote {output}")
