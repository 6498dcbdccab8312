"""The command that fits a measured profile."""

import math
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

import dagc
from dagc.arrays import Floats
from dagc.cli import show
from dagc.cli.graphs import Json, Picture
from dagc.display.tables import wrapped
from dagc.errors import DagcError, DagcWarning
from dagc.files.access import check_writable
from dagc.files.text import read_text

app = typer.Typer()

_MAX_TABLE = 1 << 22  # bytes


def _shell_volumes(radius: Floats, dimension: int) -> Floats:
    """The share of space that lies nearer to each radius than to any other."""
    radii, which, repeats = np.unique(np.abs(radius), return_inverse=True, return_counts=True)
    gaps = np.diff(radii) if len(radii) > 1 else np.ones(1)
    edges = np.concatenate([radii[:1] - gaps[0] / 2, radii[1:] - gaps / 2, radii[-1:] + gaps[-1] / 2]).clip(0)
    return np.asarray((np.diff(edges**dimension) / repeats)[which])


def _read(path: Path, trap: float | None) -> dict[str, Floats]:
    from dagc.tables.profile import parse_profile

    text = read_text(path, _MAX_TABLE)
    try:
        columns, notes = parse_profile(text)
        if "potential" not in columns and trap is None:
            raise DagcError("it has a radius and no potential, so --trap must give the trap's curvature")
        if trap is not None and ("potential" in columns or not 0 < trap < math.inf):
            raise DagcError(
                "--trap takes a curvature above 0, for a table with a column radius in place of potential"
            )
    except DagcError as error:
        raise DagcError(f"{path}: {error}") from None
    for note in notes:
        show.note(f"note: {note}")
    return columns if trap is None else columns | {"potential": trap * columns["radius"] ** 2 / 2}


@app.command()
def thermometry(
    profile: Annotated[
        Path, Argument(help="A table: potential or radius, density or parity, error, and perhaps sites.")
    ],
    runs: Annotated[
        list[Path], Argument(help="Runs over mu and the temperature, or the folder of such a scan.")
    ],
    trap: Annotated[
        float | None,
        Option(
            metavar="K",
            help="For a table with a radius r: the potential is K r^2 / 2, in units of the hopping.",
        ),
    ] = None,
    plot: Picture = None,
    json: Json = False,
) -> None:
    """Find a trapped gas's temperature and entropy per particle from its measured profile."""
    from dagc.plots.figure import check_picture, save_picture

    if plot:
        check_writable(plot, inputs=(profile, *runs))
        check_picture(plot)
    columns = _read(profile, trap)
    with warnings.catch_warnings(action="ignore", category=DagcWarning), show.progress() as report:
        report("fitting the equation of state", 0)
        state = dagc.equation_of_state(runs)
        if trap is not None and "sites" not in columns:
            dimension = len(state._points[0].source.system["size"])
            columns["sites"] = _shell_volumes(columns["radius"], dimension)
            show.note(f"note: each row stands for the sites around its radius, in {dimension} dimensions")
        report("fitting the profile", 0.8)
        fit = state.fit(
            columns["potential"],
            columns.get("density"),
            columns["error"],
            parity=columns.get("parity"),
            sites=columns.get("sites", 1),
        )
    for note in state.notes:
        show.note(f"warning: {note}")
    if plot:
        save_picture(fit.plot(), plot)
    if json:
        quality = {"chi_squared": fit.chi_squared, "degrees_of_freedom": fit.degrees_of_freedom}
        return show.as_json({key: answer._asdict() for key, answer in fit.items()} | quality)
    if reason := fit["temperature"].reason:
        return show.line(wrapped("no answer: ", reason))
    for key, answer in fit.items():
        show.line(f"{key:22}{show.measured(answer.value or 0, answer.error or 0)}")
    show.line(f"chi-squared is {fit.chi_squared:.1f} for {fit.degrees_of_freedom} degrees of freedom")
