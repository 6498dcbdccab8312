"""Commands that start from a series."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, cast

import numpy as np
import typer
from typer import Argument, Option

import dagc
from dagc.arguments.scalars import one_of
from dagc.arrays import Array
from dagc.catalog import CLUSTERS
from dagc.cli import flags, show
from dagc.cli.graphs import Json, Method
from dagc.display.entries import entry_label, entry_value
from dagc.display.tables import WIDTH, wrapped
from dagc.errors import DagcError, DagcWarning
from dagc.files.access import check_writable
from dagc.records import nested
from dagc.records.reading import read_grouped, read_merged
from dagc.records.remarks import remarks
from dagc.records.sources import Source
from dagc.series.calibrated.methods import PADE
from dagc.series.entries import value_and_error
from dagc.series.resum import Resummation

app = typer.Typer()

Files = Annotated[list[Path], Argument(help="Runs from `dagc sample`, or tables of order, value and error.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also show the working behind the answers.")]
LastOrder = Annotated[int | None, Option("--max-order", min=0, help="Leave out the terms after this one.")]


_LISTED = 10  # approximants
_ENTRIES, _SUMMED_AT_ONCE = 4, 4096  # of an array: those that a summary shows, and the most that it resums


def _is_array(result: Resummation) -> bool:
    return isinstance(result.value, np.ndarray) and result.value.ndim > 0


def _size(array: Array) -> str:
    return " x ".join(f"{side:,}" for side in array.shape) + " entries"


def _answer(result: Resummation) -> str:
    if _is_array(result):
        return _size(np.asarray(result.value)) + (f"; no answer {result.reason}" if result.reason else "")
    if result.value is None or result.error is None or result.reason:
        return f"no answer: {result.reason}"
    return (entry_value if np.iscomplexobj(result.value) else show.measured)(
        result.value + 0, result.error + 0
    )


def _show_entries(source: Source, key: str, result: Resummation[Array, Array] | None, most: int) -> None:
    """Without a result for the whole array, just those that are shown are resummed."""
    axes = source.axes(key)
    shape = source.series[key].mean.shape[1:]
    for index in itertools.islice(np.ndindex(shape), most):
        whole, place = (result, index) if result else (source.resum(f"{key}{list(index)}"), ())
        value, error = (x.item(place) for x in value_and_error(whole))
        label = entry_label(axes, index)
        text = entry_value(value, error)
        show.line(f"    {label}  {text}" if len(label + text) <= WIDTH - 6 else f"    {label}\n      {text}")
    if math.prod(shape) > most:
        show.line(f"    and {math.prod(shape) - most:,} more, which dagc export writes out")


def show_answers(source: Source, results: Mapping[str, Resummation | None], entries: int = _ENTRIES) -> None:
    densities = ", ".join(f"{x:g}" for x in np.ravel(source.system.get("density", [])))
    at = f", and density {densities}" if densities else ""
    show.line(source.summation().title + at)
    before = ""
    for key, result in results.items():
        text = _answer(result) if result else _size(source.series[key].mean[0])
        before, text = (
            text,
            "no answer, for the same reason" if text == before and text.startswith("no") else text,
        )
        show.line(wrapped(f"  {key:{max(map(len, results))}}  ", text))
        if result is None or _is_array(result):
            _show_entries(source, key, cast(Resummation[Array, Array] | None, result), entries)
    for text in remarks(source):
        show.line(wrapped("", text))
    for text in source.notes:
        show.note(f"{'warning' if source.runs else 'note'}: {text}")


def show_summary(source: Source) -> None:
    """With no wait for large arrays."""
    large = [key for key, terms in source.series.items() if terms.mean[0].size > _SUMMED_AT_ONCE]
    show_answers(source, {key: None if key in large else source.resum(key) for key in source.keys})


def _show_details(key: str, result: Resummation) -> None:
    show.line("\n" + wrapped(f"{key}: ", _answer(result)))
    for text in result.notes:
        show.line(wrapped("(", f"{text})"))
    terms, sums = zip(result.terms, result.term_errors), zip(result.partial_sums, result.partial_sum_errors)
    show.table(
        ("order", "term", "partial sum"),
        ((k, show.measured(*a), show.measured(*b)) for k, (a, b) in enumerate(zip(terms, sums))),
    )
    heaviest = sorted((fit for fit in result.approximants if fit.weight), key=lambda fit: -fit.weight)
    aside = [fit for fit in result.approximants if fit.set_aside]
    # The highest Pade approximant on the diagonal is what most readers would have computed themselves.
    plain = [fit for fit in heaviest if fit.method == PADE]
    diagonal = sorted(plain, key=lambda fit: (-sum(fit.degrees), -min(fit.degrees)))[:1]
    listed = [fit for k, fit in enumerate(heaviest) if k < _LISTED or fit in diagonal]
    for fit in listed + aside[: _LISTED // 2]:
        # Of two conjugate poles, the upper stands for both.
        poles = [
            f"{z.real:z.3g}" + (f"+-{z.imag:.3g}i" if z.imag > 1e-9 * abs(z) else "")
            for z in fit.poles
            if z.imag > -1e-9 * abs(z)
        ]
        value = "-" if fit.value is None else show.measured(fit.value, fit.error or 0)
        name = f"{fit.method} [{fit.degrees[0]}/{fit.degrees[1]}]"
        show.line(wrapped(f"{name:19}{value:26}{fit.weight:4.0%}  ", f"poles: {', '.join(poles) or 'none'}"))
        if fit.set_aside:
            show.line(f"  SET ASIDE: {fit.set_aside}")
    if len(listed) < len(heaviest) or aside[_LISTED // 2 :]:
        rest = sum(fit.weight for fit in heaviest if fit not in listed)
        show.line(f"the other approximants have {rest:.0%} of the weight; --json lists all")


def _jsonable(source: Source, key: str, result: Resummation) -> dict[str, object]:
    if isinstance(result.value, np.ndarray):
        return {
            name: getattr(result, name)
            for name in (
                "value",
                "error",
                "reason",
                "last_order",
                "notes",
                "expansion",
                "method",
                "calibration",
            )
        } | {"axes": source.axes(key)}
    fields = dataclasses.asdict(result)
    for approximant in fields["approximants"]:
        approximant["poles"] = [[z.real, z.imag] for z in approximant["poles"]]
    return fields


@app.command()
def resum(
    files: Files,
    key: Annotated[
        list[str] | None,
        Option(
            metavar="LIST",
            help="Only these, with their terms and approximants: energy,density, or green[0,1,0,0,0].",
        ),
    ] = None,
    max_order: LastOrder = None,
    json: Json = False,
    method: Method = "auto",
    verbose: Verbose = False,
) -> None:
    """Sum a series by Pade and other approximants. Runs of one model with different seeds are merged."""
    source = read_merged(files).by_method(method)
    if json:
        results = source.resum_all(flags.words(key or ()), max_order)
        jsonable = {name: _jsonable(source, name, result) for name, result in results.items()}
        has_arrays = any(isinstance(result.value, np.ndarray) for result in results.values())
        return show.line(nested.dumps(jsonable)) if has_arrays else show.as_json(jsonable)
    names = source.checked(flags.words(key)) if key else source.keys if source.runs else source.series
    results = {name: source.resum(name, max_order) for name in names}
    show_answers(source, results, 64 if key else _ENTRIES)
    for name, result in results.items() if key or verbose else ():
        if result.terms and not isinstance(result.value, np.ndarray):
            origin = source.clusters if source.clusters and result.expansion == CLUSTERS else source
            _show_details(name, origin.sum_of_terms(name, max_order))


def _plot_bands(files: list[Path], output: Path, title: str | None) -> None:
    from dagc.model.modelfile import read_sections
    from dagc.plots.bands import plot_bands
    from dagc.plots.figure import save_picture
    from dagc.runs.results import load_run

    if len(files) > 1:
        raise DagcError(f"--kind bands draws one model file or run, not {len(files)}")
    is_run = files[0].suffix.lower() == ".json"
    problem = load_run(files[0]).model._problem if is_run else read_sections(files[0]).problem
    for text in problem.warnings:
        show.note(f"warning: {text}")
    if (read := problem.lattice.in_file) is not None and read.wsvec:
        show.note(f"the hoppings were moved to their nearest images, by {read.wsvec}")
    save_picture(plot_bands(problem, title), output)
    show.note(f"wrote {output}")


def _plot_state(files: list[Path], keys: list[str], output: Path, title: str | None) -> None:
    from dagc.plots.figure import plain, save_picture

    with warnings.catch_warnings(action="ignore", category=DagcWarning):
        state = dagc.equation_of_state(files)
        figure = state.plot(*keys)
    if title is not None:
        figure.suptitle(plain(title), fontsize=10)
    save_picture(figure, output)
    for text in state.notes:
        show.note(f"warning: {text}")
    show.note(f"wrote {output}")


@app.command()
def plot(
    files: Files,
    output: Annotated[Path, Option("--output", "-o", help="The picture: .png, .pdf or .svg.")],
    kind: Annotated[
        str | None,
        Option(
            help=flags.choices(
                "What to draw.  [default: by the key]",
                series="terms, partial sums and the answer",
                poles="the approximants' poles",
                scan="answers against one parameter",
                state="the equation of state, with bands",
                bands="the band structure of a model",
                frequency="an array against the frequency",
                zone="an array over the Brillouin zone",
                distance="a correlation against the distance",
                orbital="the density of each orbital",
                site="density and spin in the start's cell",
            )
        ),
    ] = None,
    key: Annotated[
        list[str] | None,
        Option(
            metavar="LIST",
            help="Which series, such as energy,density.  [default: log_z; energy in the ground state]",
        ),
    ] = None,
    against: Annotated[str | None, Option(help="Plot resummed values against this: mu, U, beta, ...")] = None,
    label: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="A name for each curve, in order.  [default: file names]"),
    ] = None,
    title: Annotated[str | None, Option(help="[default: the parameters that all runs share]")] = None,
    method: Method = "auto",
) -> None:
    """Draw series, poles, arrays, scans or bands."""
    from dagc.plots import choice
    from dagc.plots.figure import check_picture, save_picture
    from dagc.plots.scans import plot_scan

    kind = (
        one_of("kind", kind, (*choice.KINDS, "scan", "state", "bands"))
        if kind
        else "scan"
        if against
        else None
    )
    if against and kind != "scan":
        raise DagcError(f"--against applies only to --kind scan, not to {kind}")
    check_writable(output, inputs=tuple(files))
    check_picture(output)
    if kind == "bands":
        return _plot_bands(files, output, title)
    keys = flags.words(key or ())
    if kind == "state":
        return _plot_state(files, keys, output, title)
    sources = [source.by_method(method) for source in read_grouped(files)]
    if kind == "scan":
        figure = plot_scan(sources, keys or [choice.usual_key(sources)], against, label, title, show.note)
    else:
        figure = choice.plot(sources, keys, kind, label, title)
    save_picture(figure, output)
    for source in sources:
        for text in source.notes:
            show.note(f"warning: {source.name}: {text}")
    show.note(f"wrote {output}")
