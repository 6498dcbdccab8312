"""How much memory this process may use."""

import contextlib
import os
from pathlib import Path

from dagc.arguments.sizes import show_size
from dagc.errors import DagcError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Three quarters of the memory of the machine, or of the container or job if that is less."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # absent, or the word "max"
            sizes.append(int(Path(path).read_text()))
    return min(sizes) * 3 // 4


def require_memory(size: float, what: str, advice: str) -> None:
    if size > memory_limit():
        raise DagcError(
            f"{what} needs {show_size(size)}, and {show_size(memory_limit())} can be had here; {advice}"
        )
