"""Sizes in bytes: reading them, showing them, and how many this process may use."""

import contextlib
import math
import os
import re
from pathlib import Path

from dagc.errors import DagcError
from dagc.support.checks import whole_number

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def parse_size(name: str, size: int | str) -> int:
    """Bytes from a number, or from text such as ``48KiB`` or ``2.5 G``. Units are powers of 1024."""
    if not isinstance(size, str):
        return whole_number(name, size, 1)
    found = re.fullmatch(r"\s*(\d{1,30}(?:\.\d*)?)\s*(?:([kmgtp])i?)?b?\s*", size.lower())
    if found is None:
        raise DagcError(f"{name} must be a size such as 49152, 48KiB or 8GiB, not {size!r}")
    return whole_number(name, int(float(found[1]) * 1024 ** " kmgtp".index(found[2] or " ")), 1)


def show_size(size: float) -> str:
    if size >= 1024.0 ** len(_UNITS):
        return f"more than 1000 {_UNITS[-1]}"
    power = int(math.log(max(size, 1), 1024))
    return f"{size / 1024**power:.{1 if power else 0}f} {_UNITS[power]}"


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
