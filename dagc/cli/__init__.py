"""The command line. Each command parses, calls and shows, and imports what it needs when it runs."""

import gc
import sys
from typing import Annotated

import typer

from dagc._version import __version__
from dagc.cli import graphs, models, series, show, speed, thermometry
from dagc.errors import DagcError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _commands in (graphs.app, speed.app, models.app, series.app, thermometry.app):
    app.add_typer(_commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dagc {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compile sums of connected Feynman diagrams into fast graphs, and sample them."""


def program() -> None:
    """`main` as a process of its own. Most of its objects are those of its imports, which are never garbage,
    so the collector is kept from going through them again and again, and once more at the end."""
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    """Run the command that the arguments name."""
    try:
        app(prog_name="dagc")
    except DagcError as error:
        show.note(f"dagc: error: {error}")
        sys.exit(show.FAILURE)
    except MemoryError:
        show.note("dagc: error: out of memory; use a lower order, a smaller lattice or a smaller batch")
        sys.exit(show.FAILURE)
