"""Output: results on standard output, progress and notes on standard error."""

import contextlib
import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from dagc.errors import DagcError

FAILURE = 2  # the exit code; 1 is the answer "no" of `dagc diff`
_QUIET_SECONDS = 2.0
_LOG_SECONDS = 10.0


def _printable(text: str, stream: Any) -> str:
    """Text from a file must not steer the terminal, nor fail in its encoding."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def line(text: str = "") -> None:
    print(_printable(text, sys.stdout))


def note(text: str) -> None:
    print(_printable(text, sys.stderr), file=sys.stderr, flush=True)


def as_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Plain columns, never cut to the terminal's width: a shortened number would be a wrong one."""
    cells = [["-" if x is None else f"{x:,}" if isinstance(x, int) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(headings, *cells)]
    for first, *rest in (headings, *cells):
        line(
            "  ".join(
                [first.ljust(widths[0]), *(cell.rjust(w) for cell, w in zip(rest, widths[1:]))]
            ).rstrip()
        )


def measured(value: float, error: float) -> str:
    """A value to the digits that its error supports, with the error to two."""
    if not error:
        return f"{value:.12g}"
    place = math.floor(math.log10(max(error, 1e-15 * abs(value)))) - 1
    if -16 <= place <= 0:
        return f"{value:z.{-place}f} +- {error:.{-place}f}"
    digits = max(math.floor(math.log10(abs(value) or error)) - place, 0)
    return f"{value:z.{digits}e} +- {error:.1e}"


@contextlib.contextmanager
def progress(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """A reporter of (text, fraction done): a live bar on a terminal, and plain lines in a log.

    Work that ends within two seconds shows nothing.
    """
    due = time.monotonic() + _QUIET_SECONDS
    bar: Any = None

    def report(text: str, done: float) -> None:
        nonlocal due, bar
        if quiet or time.monotonic() < due:
            return
        if not sys.stderr.isatty():
            note(f"[{done:4.0%}] {text}")
            due = time.monotonic() + _LOG_SECONDS
            return
        if bar is None:
            from rich import console
            from rich import progress as bars

            label = bars.TextColumn("{task.description}", markup=False)
            columns = (bars.BarColumn(20), bars.TaskProgressColumn(), label)
            bar = stack.enter_context(
                bars.Progress(*columns, console=console.Console(stderr=True), transient=True)
            )
            bar.add_task(text, total=1)
        bar.update(bar.task_ids[0], description=text, completed=done)

    with contextlib.ExitStack() as stack:
        yield report


def whole_numbers(name: str, texts: Iterable[str]) -> list[int]:
    """The numbers of a flag that may be repeated, and written as ``4,6`` or ``4-8``."""
    numbers: list[int] = []
    for part in words(texts):
        found = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        if found is None or int(found[2] or found[1]) < int(found[1]):
            raise DagcError(f"{name} takes numbers such as 8, 4,6 or 4-8, not {part!r}")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def real_numbers(name: str, texts: Iterable[str]) -> list[float]:
    """The numbers of a flag that may be repeated, and written as ``0,1.5`` or ``start:stop:count``."""
    numbers: list[float] = []
    for part in words(texts):
        try:
            start, stop, count = part.split(":") if ":" in part else (part, part, "1")
            if not (0 < int(count) <= 1000 and math.isfinite(float(start) + float(stop))):
                raise ValueError
        except ValueError:
            raise DagcError(
                f"{name} takes numbers such as 1.5, 0,1.5 or start:stop:count, not {part!r}"
            ) from None
        step = (float(stop) - float(start)) / max(int(count) - 1, 1)
        numbers += [round(float(start) + k * step, 12) for k in range(int(count))]
    return numbers


def words(texts: Iterable[str]) -> list[str]:
    return [part.strip() for text in texts for part in text.split(",")]
