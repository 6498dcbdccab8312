"""The one way that dagc calls Numba: no GIL, no fast-math, and a cache that cannot go stale."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

# Left unset, fastmath would be inherited from whichever function calls first.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}


@functools.cache
def _digest(folder: Path) -> str:
    sources = [
        path.read_bytes() for path in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    ]
    compiled = [text for text in sources if b"dagc.native.jit" in text or b"import numba" in text]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where a folder can be written.

    Numba notices a change in the function's own file only. Its cache files are named after the
    function, so the name gets a digest of all it may call: compiled code beside it, and this folder.
    """
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile into each caller, so that LLVM unrolls the loops whose lengths are constant there.

    Such a function may not allocate or return arrays: it skips reference counting.
    """
    return numba.njit(
        forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )(function)


def by_types(choose: Callable[..., Any]) -> Any:
    """For compiled code only. ``choose`` sees the types of a call and returns the body to inline."""

    def function(*_: Any) -> None:
        raise TypeError(f"{choose.__name__} can only be called from compiled code")

    options = {**_OPTIONS, "forceinline": True, "_nrt": False}
    overload(function, jit_options=options, strict=False)(choose)
    return function
