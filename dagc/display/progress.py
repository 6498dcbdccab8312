"""What long work is doing: a live bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator

from dagc.display.streams import note

Report = Callable[[str, float], None]
"""Hears what is being done, and the fraction that is done. A fraction of 0 leaves the last one standing."""

_QUIET_SECONDS, _REFRESH_SECONDS, _LOG_SECONDS = 0.8, 0.25, 10.0


def _in_log(stack: contextlib.ExitStack) -> Report:
    """The lines come ever more rarely, so that a short run shows some and a long one not too many."""
    said, had_share, due, start = "", False, 0.0, time.monotonic()

    def show(text: str, done: float) -> None:
        nonlocal said, had_share, due
        now = time.monotonic()
        if (text != said and now >= due) or (done and not had_share):
            note(f"[{done:4.0%}] {text}" if done else f"[ ...] {text}")
            said, had_share = text, bool(done)
            due = now + min(1 + (now - start) / 2, _LOG_SECONDS if done else 2)

    return show


def _on_terminal(stack: contextlib.ExitStack) -> Report:
    from rich import console
    from rich import progress as bars

    label = bars.TextColumn("{task.description}", markup=False)
    columns = (bars.BarColumn(20), bars.TaskProgressColumn(), label)
    bar = bars.Progress(*columns, console=console.Console(stderr=True), transient=True, auto_refresh=False)
    task = stack.enter_context(bar).add_task("", total=None)  # it pulses until a share is known
    return lambda text, done: bar.update(
        task, description=text, total=1 if done else None, completed=done, refresh=True
    )


def _in_notebook(stack: contextlib.ExitStack) -> Report:
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
    stack.callback(handle.update, {"text/plain": ""}, raw=True)
    return lambda text, done: handle.update(
        {"text/plain": f"{'#' * round(20 * done):.<20} {done:4.0%} {text}"}, raw=True
    )


def _display() -> Callable[[contextlib.ExitStack], Report]:
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _in_notebook
    return _on_terminal if sys.stderr is not None and sys.stderr.isatty() else _in_log


@contextlib.contextmanager
def progress(shown: bool = True) -> Iterator[Report]:
    """A thread shows the last report, so that a long step is not silent. Short work shows nothing."""
    latest = [("starting", 0.0)]
    ended = threading.Event()

    def keep_showing() -> None:
        if not ended.wait(_QUIET_SECONDS):
            # rich exits when its pipe breaks, which here ends only this thread.
            with contextlib.suppress(OSError, SystemExit), contextlib.ExitStack() as stack:
                show = _display()(stack)
                show(*latest[0])
                while not ended.wait(_REFRESH_SECONDS):
                    show(*latest[0])

    thread = threading.Thread(target=contextvars.copy_context().run, args=(keep_showing,), daemon=True)
    if shown:
        thread.start()
    try:
        yield lambda text, done: latest.__setitem__(0, (text, done or latest[0][1]))
    finally:
        ended.set()
        if shown:
            thread.join()
