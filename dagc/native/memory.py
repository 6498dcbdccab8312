"""How much memory this process may use."""

import ctypes
import functools
import math
import os
import sys

from dagc.arguments.sizes import show_size
from dagc.errors import DagcError
from dagc.native import cgroups


def _of_the_machine() -> float:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value if known else math.inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf


def _of_the_address_space() -> float:
    """As ``ulimit -v`` sets it."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


@functools.cache
def memory_limit() -> int:
    """Three quarters of the memory of the machine, or of the container or job if that is less."""
    least = min(_of_the_machine(), cgroups.memory(), _of_the_address_space())
    return int(16 << 30 if math.isinf(least) else least) * 3 // 4


def require_memory(size: float, what: str, advice: str) -> None:
    if size > memory_limit():
        raise DagcError(
            f"{what} needs {show_size(size)}, and {show_size(memory_limit())} can be had here; {advice}"
        )
