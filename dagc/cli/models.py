"""Commands that start from a model file."""

import contextlib
import signal
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import dagc
from dagc.cli import flags, show
from dagc.cli.graphs import Json, Picture
from dagc.cli.series import Verbose, show_summary
from dagc.errors import DagcError, DagcWarning

if TYPE_CHECKING:
    from dagc.driver.communicator import Communicator
    from dagc.model.model import Model
    from dagc.runs.results import Run

app = typer.Typer()

ModelFile = Annotated[Path, Argument(help="A model, as `dagc example` prints them.", metavar="MODEL")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="SECTION.KEY=VALUE", help="Change the model, as in run.seconds=20. May be repeated."
    ),
]
_DIAGNOSTICS = {
    "average_sign": "sign",
    "weight_spread": "<w^2>/<|w|>^2",
    "acceptance": "accepted",
    "autocorrelation_time": "memory",
}


@app.command()
def example(
    name: Annotated[str | None, Argument(help="Leave it out to list them.", metavar="NAME")] = None,
) -> None:
    """List the example models, or print one."""
    from dagc.model import modelfile

    if name is not None:
        return show.line(modelfile.example(name).rstrip())
    for key, text in modelfile.examples().items():
        show.line(f"{key:22}{text.splitlines()[0].removeprefix('# ')}")


def _show_working(run: "Run") -> None:
    show.line()
    if diagnostics := run.diagnostics:
        keys = [key for key in _DIAGNOSTICS if key in diagnostics[0]]
        show.table(
            ("order", "algo", "method", "samples", "seconds", *(_DIAGNOSTICS[key] for key in keys)),
            (
                (
                    d["order"],
                    d["algo"],
                    d.get("method"),
                    d["samples"],
                    f"{d['seconds']:.1f}",
                    *(f"{d[k]:z.3g}" for k in keys),
                )
                for d in diagnostics
            ),
        )
        show.line()
    show.line(run._terms().text())


@contextlib.contextmanager
def _warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", DagcWarning)
        warnings.filterwarnings(
            "ignore", r"order \d|.*noise limits", DagcWarning
        )  # these are shown with the results
        warnings.showwarning = lambda message, *_, **__: show.note(f"warning: {message}")
        yield


@contextlib.contextmanager
def _on_every_rank(
    path: Path, settings: list[str], output: Path | None, resume: bool
) -> Iterator[tuple["Model", "Communicator"]]:
    """Each reads its own model, or takes the first rank's if it cannot see that file. One reports errors."""
    from dagc.driver.communicator import Communicator
    from dagc.runs.stored import read_model, works_alone

    read: Model | DagcError
    try:
        read = read_model(path, settings, output, resume)
    except DagcError as error:
        read = error
    communicator = Communicator(
        not works_alone(path, settings) if isinstance(read, DagcError) else read._problem.run.mpi
    )

    def model(first: "Model | None" = None) -> "Model":
        chosen = first if first is not None and isinstance(read, DagcError) else read
        if isinstance(chosen, DagcError):
            raise chosen
        return chosen

    try:
        given, first = communicator.lead(lambda: ((path, settings), model()))
        with _warnings_as_notes():
            yield communicator.each(lambda: model(first if given == (path, settings) else None)), communicator
    except DagcError:
        if communicator.leads:
            raise
        sys.exit(show.FAILURE)


def _exit_code(stop: BaseException) -> int:
    return getattr(stop, "code", 128 + signal.SIGINT)


@app.command()
def sample(
    model: ModelFile,
    output: Annotated[Path, Option("--output", "-o", help="The run: both the result and its checkpoint.")],
    settings: Settings = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run, if it exists.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the run, if it exists.")] = False,
    verbose: Verbose = False,
) -> None:
    """Sample a Hubbard model's series, with error bars. Runs under mpiexec too."""
    code = 0
    with _on_every_rank(model, settings or [], output, resume) as (chosen, communicator):
        try:
            run = dagc.sample(chosen, output=output, resume=resume, force=force)
        except (KeyboardInterrupt, SystemExit) as stop:
            if not hasattr(stop, "run"):
                raise
            run = stop.run
            code = _exit_code(stop)
    if communicator.leads and code and not (any(run.samples) or run.cluster_series):
        show.note("interrupted before anything was sampled")
    elif communicator.leads:
        show_summary(run._source)
        if verbose:
            _show_working(run)
        show.note(f"interrupted; {output} is saved, and --resume continues it" if code else f"wrote {output}")
    raise typer.Exit(code)


@app.command()
def scan(
    model: ModelFile,
    over: Annotated[
        list[str],
        Option(
            metavar="SECTION.KEY=VALUES",
            help="Such as model.mu=0,0.5,1, or start:stop:count. Give it twice for a map.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="A folder for the runs, scan.csv and scan.png.")],
    settings: Settings = None,
    key: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="What to show and draw, such as energy,spin_correlation[1,0,0]."),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the folder's runs. This is the default.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace the folder's runs.")] = False,
) -> None:
    """Sample a model at each value of one key, or of two. The results go into one table and one picture."""
    from dagc.runs.scans import Scanner

    keys = flags.words(key or ())
    with _on_every_rank(model, settings or [], None, False) as (chosen, communicator):
        if bare := [text for text in over if "=" not in text]:
            raise DagcError(f"--over takes section.key=values, such as model.mu=0,0.5,1, not {bare[0]!r}")
        if resume and force:
            raise DagcError("--resume keeps the runs and --force replaces them; give one of them")
        ranges = [
            (name, flags.values("--over", text)) for name, text in (setting.split("=", 1) for setting in over)
        ]
        whole = Scanner(chosen, ranges, output)
        try:
            runs = whole.run(True, force, progress=True, keys=keys)
        except (KeyboardInterrupt, SystemExit) as stop:
            if communicator.leads:
                show.note(
                    f"interrupted after {len(whole.runs)} runs; without --force, the same command goes on"
                )
            raise typer.Exit(_exit_code(stop)) from None
    if communicator.leads:
        runs._write(output, keys)
        show.line(runs._table(keys).text())
        for label, run in zip(whole.names, whole.runs):
            for warning in run.warnings:
                show.note(f"warning: {label}: {warning}")
        show.note(f"wrote {output / 'scan.csv'} and {output / 'scan.png'}")


@app.command()
def stability(
    model: ModelFile,
    mu: Annotated[
        list[str] | None,
        Option(
            metavar="LIST",
            help="Values such as 0,1.5, or start:stop:count.  [default: four, from 0 to near half filling]",
        ),
    ] = None,
    order: Annotated[
        list[str] | None,
        Option("--order", "--orders", metavar="LIST", help="Such as 8, 4,6 or 4-8.  [default: 3,5,7,9]"),
    ] = None,
    samples: Annotated[int, Option(min=1, max=100_000, help="Configurations for each mu and order.")] = 64,
    settings: Settings = None,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Measure the rounding errors of CDet and of the graph. The reference is exact arithmetic."""
    from dagc.expansions.coupling.stability import study
    from dagc.model.modelfile import read_sections
    from dagc.plots.figure import check_picture
    from dagc.plots.stability import plot_stability

    chosen = read_sections(model, settings or ()).problem
    orders = flags.whole_numbers("--order", order or ["3,5,7,9"])
    if plot:
        check_picture(plot)
    with show.progress() as report:
        result = study(chosen, flags.real_numbers("--mu", mu) if mu else None, orders, samples, report)
    if plot:
        plot_stability(result, plot)
    if json:
        return show.as_json(result)
    show.line(
        "Each cell: the error of the weights, sum |error| / sum |weight|; and of the worst single value.\n"
    )
    show.table(
        ("mu", "order", *result["methods"].values()),
        (
            (
                f"{row['mu']:.4g}",
                row["order"],
                *(f"{row[key]['weighted']:.0e} / {row[key]['worst']:.0e}" for key in result["methods"]),
            )
            for row in result["rows"]
        ),
    )
