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
from dagc.cli.series import show_answers
from dagc.errors import DagcError, DagcWarning

if TYPE_CHECKING:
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
    from dagc.hubbard import modelfile

    if name is not None:
        return show.line(modelfile.example(name).rstrip())
    for key, text in modelfile.examples().items():
        show.line(f"{key:16}{text.splitlines()[0].removeprefix('# ')}")


def _show_run(run: "Run") -> None:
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
    show.line(run._terms().text() + "\n")
    show_answers(run._source, run.resum())


@contextlib.contextmanager
def _warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", DagcWarning)
        warnings.filterwarnings(
            "ignore", r"order \d|.*noise limits", DagcWarning
        )  # these are shown with the results
        warnings.showwarning = lambda message, *_, **__: show.note(f"warning: {message}")
        yield


@app.command()
def sample(
    model: ModelFile,
    output: Annotated[Path, Option("--output", "-o", help="The run: both the result and its checkpoint.")],
    settings: Settings = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run, if it exists.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the run, if it exists.")] = False,
) -> None:
    """Sample a Hubbard model's series, with error bars. Runs under mpiexec too."""
    from dagc.runs.stored import read_model
    from dagc.sampling.team import Team

    team, code = Team(), 0
    try:
        chosen = team.lead(lambda: read_model(model, settings or (), output, resume))
        with _warnings_as_notes():
            run = dagc.sample(chosen, output=output, resume=resume, force=force)
    except DagcError:
        if team.leads:
            raise
        sys.exit(show.FAILURE)
    except (KeyboardInterrupt, SystemExit) as stop:
        if not hasattr(stop, "run"):
            raise
        run, code = stop.run, getattr(stop, "code", 128 + signal.SIGINT)
    if team.leads and code and not any(run.samples):
        show.note("interrupted before anything was sampled")
    elif team.leads:
        _show_run(run)
        show.note(f"interrupted; {output} is saved, and --resume continues it" if code else f"wrote {output}")
    raise typer.Exit(code)


@app.command()
def stability(
    model: ModelFile,
    mu: Annotated[
        list[str] | None,
        Option(
            help="Values such as 0,1.5, or start:stop:count.  [default: four, from 0 to near half filling]"
        ),
    ] = None,
    order: Annotated[
        list[str] | None, Option("--order", "--orders", help="Such as 8, 4,6 or 4-8.  [default: 3,5,7,9]")
    ] = None,
    samples: Annotated[int, Option(min=1, max=100_000, help="Configurations for each mu and order.")] = 64,
    settings: Settings = None,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Measure the rounding errors of CDet and of the graph. The reference is exact arithmetic."""
    from dagc.hubbard.modelfile import read_sections
    from dagc.plots.figure import check_picture
    from dagc.plots.stability import plot_stability
    from dagc.sampling.stability import METHODS, study

    chosen = read_sections(model, settings or ())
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
        ("mu", "order", *METHODS.values()),
        (
            (
                f"{row['mu']:.4g}",
                row["order"],
                *(f"{row[key]['weighted']:.0e} / {row[key]['worst']:.0e}" for key in METHODS),
            )
            for row in result["rows"]
        ),
    )
