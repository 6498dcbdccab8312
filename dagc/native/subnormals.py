"""The floating-point mode in which dagc computes, whichever thread calls it.

JAX runs its callbacks with subnormal numbers flushed to zero, and a new thread inherits the mode of the one
that starts it. So the mode is saved when dagc is imported, by C's ``fegetenv``, and is put back where needed.
"""

import contextlib
import ctypes
import os
from collections.abc import Iterator

_BYTES = 256  # more than the fenv_t of any platform
_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else ctypes.CDLL("ucrtbase")


def _present_mode() -> ctypes.Array[ctypes.c_char]:
    mode = ctypes.create_string_buffer(_BYTES)
    _LIBRARY.fegetenv(mode)
    return mode


_USUAL_MODE = _present_mode()


def set_usual_mode() -> None:
    """Give this thread the mode that the process had when it imported dagc."""
    _LIBRARY.fesetenv(_USUAL_MODE)


@contextlib.contextmanager
def usual_mode() -> Iterator[None]:
    """Give this thread that mode for the length of a block."""
    before = _present_mode()
    set_usual_mode()
    try:
        yield
    finally:
        _LIBRARY.fesetenv(before)
