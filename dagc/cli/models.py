"""Commands that start from a model file."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from dagc.cli import show
from dagc.cli.graphs import Json, Picture
from dagc.cli.series import show_answers
from dagc.errors import DagcError
from dagc.files.access import check_writable
from dagc.series.runfile import Run
from dagc.series.sources import from_runs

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
    "acceptance": "acceptance",
    "autocorrelation_time": "autocorrelation (steps)",
}


@app.command()
def example(
    name: Annotated[str | None, Argument(help="Leave it out to list them.", metavar="NAME")] = None,
) -> None:
    """List the example models, or print one."""
    from dagc.hubbard import modelfile

    if name is not None:
        return print(modelfile.example(name), end="")
    for key, text in modelfile.examples().items():
        show.line(f"{key:16}{text.splitlines()[0].removeprefix('# ')}")


def _show_run(run: Run, output: Path) -> None:
    if run["diagnostics"]:
        keys = [key for key in _DIAGNOSTICS if key in run["diagnostics"][0]]
        show.table(
            ("order", "algo", "samples", "seconds", *(_DIAGNOSTICS[key] for key in keys)),
            (
                (
                    d["order"],
                    d["algo"],
                    d["samples"],
                    f"{d['seconds']:.1f}",
                    *(f"{d[key]:z.3g}" for key in keys),
                )
                for d in run["diagnostics"]
            ),
        )
        show.line()
    source, keys = from_runs([(output, run)]), ["log_z", "density", "double_occupancy", "energy"]
    columns = [[show.measured(*term) for term in zip(*source.series[key])] + [None] for key in keys]
    show.table(("order", *keys), zip(range(len(run["samples"])), *columns))
    show.line()
    show_answers(source, {key: source.resum(key) for key in source.series})


@app.command()
def sample(
    model: ModelFile,
    output: Annotated[Path, Option("--output", "-o", help="The run: both the result and its checkpoint.")],
    settings: Settings = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run, if it exists.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the run, if it exists.")] = False,
) -> None:
    """Sample a Hubbard model's series, with error bars. Runs under mpiexec too."""
    from dagc.hubbard.modelfile import read_sections
    from dagc.sampling.team import Team

    team = Team()
    try:
        if resume and force:
            raise DagcError("--resume keeps the run and --force replaces it; give one of them")
        team.lead(lambda: check_writable(output, inputs=(model,)))
        chosen = team.lead(lambda: read_sections(model, settings or ()))
        from dagc.sampling import run as runs

        with show.progress(quiet=not team.leads) as report:
            run, signal, unchanged = runs.sample(
                chosen, output, team, resume=resume, force=force, report=report
            )
    except DagcError:
        if team.leads:
            raise
        sys.exit(show.FAILURE)
    if team.leads:
        _show_run(run, output)
        if unchanged and not signal:
            show.note("the run had already used its budget; to extend it, raise run.seconds or run.samples")
        show.note(
            f"interrupted; {output} is saved, and --resume continues it" if signal else f"wrote {output}"
        )
    raise typer.Exit(signal and 128 + signal)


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
    orders = show.whole_numbers("--order", order or ["3,5,7,9"])
    if plot:
        check_picture(plot)
    with show.progress() as report:
        result = study(chosen, show.real_numbers("--mu", mu) if mu else None, orders, samples, report)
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
