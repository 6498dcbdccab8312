"""Results on standard output, and progress and notes on standard error.

A reader that has gone away, as ``head`` does or a closed terminal, never stops the work.
"""

import contextlib
import errno
import os
import sys
from typing import TextIO

from dagc.errors import DagcError


def _printable(text: str, stream: TextIO) -> str:
    """Text from a file must not steer the terminal, nor fail in its encoding."""
    text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write(text: str, stream: TextIO | None) -> OSError | None:
    try:
        if stream is not None:
            print(_printable(text, stream), file=stream, flush=True)
    except OSError as error:
        # Or Python would fail again on what is in the buffer, as it exits.
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # type: ignore[union-attr]
        return error
    return None


def line(text: str = "") -> None:
    error = _write(text, sys.stdout)
    if error is not None and error.errno not in (errno.EPIPE, errno.EIO):
        raise DagcError(f"cannot write the output: {error.strerror or error}")


def note(text: str) -> None:
    _write(text, sys.stderr)
