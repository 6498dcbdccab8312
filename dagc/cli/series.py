"""Commands that start from a series."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from dagc.arguments.scalars import one_of
from dagc.cli import flags, show
from dagc.cli.graphs import Json
from dagc.display.tables import wrapped
from dagc.errors import DagcError
from dagc.files.access import check_writable
from dagc.series.resum import Resummation
from dagc.series.sources import Source, read_grouped, read_merged

app = typer.Typer()

Files = Annotated[list[Path], Argument(help="Runs from `dagc sample`, or tables of order, value and error.")]
LastOrder = Annotated[int | None, Option("--max-order", min=0, help="Leave out the terms after this one.")]


def _answer(result: Resummation) -> str:
    return (
        f"no answer: {result.reason}"
        if result.value is None
        else show.measured(result.value, result.error or 0)
    )


def show_answers(source: Source, results: dict[str, Resummation]) -> None:
    show.line("resummed at xi = 1")
    for key, result in results.items():
        show.line(wrapped(f"  {key:{max(map(len, results))}}  ", _answer(result)))
    for text in source.notes:
        show.note(f"{'warning' if source.runs else 'note'}: {text}")


def _show_details(key: str, result: Resummation) -> None:
    show.line(f"{key}: {_answer(result)}")
    for text in result.notes:
        show.line(f"({text})")
    terms, sums = zip(result.terms, result.term_errors), zip(result.partial_sums, result.partial_sum_errors)
    show.table(
        ("order", "term", "partial sum"),
        ((k, show.measured(*a), show.measured(*b)) for k, (a, b) in enumerate(zip(terms, sums))),
    )
    for one in result.approximants:
        # Of two conjugate poles, the upper stands for both.
        poles = [
            f"{z.real:z.3g}" + f"+-{z.imag:.3g}i" * (z.imag > 1e-9 * abs(z))
            for z in one.poles
            if z.imag > -1e-9 * abs(z)
        ]
        value = "-" if one.value is None else show.measured(one.value, one.error or 0)
        aside = f"  SET ASIDE: {one.set_aside}" if one.set_aside else ""
        name = f"{one.method} [{one.degrees[0]}/{one.degrees[1]}]"
        show.line(f"{name:19}{value:26} poles: {', '.join(poles) or 'none'}{aside}")
    show.line()


def _jsonable(result: Resummation) -> dict[str, object]:
    fields = dataclasses.asdict(result)
    for one in fields["approximants"]:
        one["poles"] = [[z.real, z.imag] for z in one["poles"]]
    return fields


@app.command()
def resum(
    files: Files,
    key: Annotated[list[str] | None, Option(help="Only these series, such as energy,density.")] = None,
    max_order: LastOrder = None,
    json: Json = False,
) -> None:
    """Sum a series by Pade and other approximants. Runs of one model with different seeds are merged."""
    source = read_merged(files)
    if json:
        results = source.resum_all(flags.words(key or ()), max_order)
        return show.as_json({name: _jsonable(result) for name, result in results.items()})
    names = [one_of("series", name, source.keys) for name in flags.words(key)] if key else source.series
    results = {name: source.resum(name, max_order) for name in names}
    for name, result in results.items():
        _show_details(name, result)
    show_answers(source, results)


def _plot_bands(files: list[Path], output: Path, title: str | None) -> None:
    from dagc.hubbard.modelfile import read_sections
    from dagc.plots.bands import plot_bands
    from dagc.plots.figure import save_picture
    from dagc.runs.results import load_run

    if len(files) > 1:
        raise DagcError(f"--kind bands draws one model file or run, not {len(files)}")
    model = (
        load_run(files[0]).model._sections if files[0].suffix.lower() == ".json" else read_sections(files[0])
    )
    save_picture(plot_bands(model, title), output)
    show.note(f"wrote {output}")


@app.command()
def plot(
    files: Files,
    output: Annotated[Path, Option("--output", "-o", help="The picture: .png, .pdf or .svg.")],
    kind: Annotated[
        str | None,
        Option(
            help="series: terms, partial sums and Pade bands. poles. scan: see --against. "
            "bands: of a model file.  [default: series]"
        ),
    ] = None,
    key: Annotated[
        list[str] | None, Option(help="Which series, such as energy,density.  [default: log_z]")
    ] = None,
    against: Annotated[str | None, Option(help="Plot resummed values against this: mu, U, beta, ...")] = None,
    label: Annotated[
        list[str] | None, Option(help="A name for each curve, in order.  [default: file names]")
    ] = None,
    title: Annotated[str | None, Option(help="[default: the parameters that all runs share]")] = None,
) -> None:
    """Draw series, their poles, an observable over many runs, or a model's bands."""
    from dagc.plots import series as pictures
    from dagc.plots.figure import check_picture, save_picture

    kind = one_of("kind", kind or ("scan" if against else "series"), ("series", "poles", "scan", "bands"))
    if against and kind != "scan":
        raise DagcError(f"--against applies only to --kind scan, not to {kind}")
    check_writable(output, inputs=tuple(files))
    check_picture(output)
    if kind == "bands":
        return _plot_bands(files, output, title)
    sources = read_grouped(files)
    keys = flags.words(key or ["log_z" if any(source.runs for source in sources) else "series"])
    if kind == "scan":
        figure = pictures.plot_scan(sources, keys, against, label, title, show.note)
    else:
        draw = pictures.plot_series if kind == "series" else pictures.plot_poles
        figure = draw(sources, keys, label, title)
    save_picture(figure, output)
    for source in sources:
        for text in source.notes:
            show.note(f"warning: {source.name}: {text}")
    show.note(f"wrote {output}")
