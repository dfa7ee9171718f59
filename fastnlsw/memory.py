"""How much memory there is, so that a run too large for it is refused before it starts."""

import contextlib
import math
import os
from pathlib import Path


def _number(path: str, key: str = "") -> float:
    """Return the number on the line of a system file that starts with the key, if there is one."""
    with contextlib.suppress(OSError, ValueError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(key):
                return int(line.removeprefix(key).split()[0])
    return math.inf


def available() -> float:
    """Return the bytes that can still be had, within the limits of a container or a batch job."""
    limits = [1024 * _number("/proc/meminfo", "MemAvailable:")]
    limits.append(_number("/proc/self/limits", "Max address space"))
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            for level in (group, *group.parents):
                limits.append(_number(f"/sys/fs/cgroup{level}/memory.max"))
                limits.append(_number(f"/sys/fs/cgroup/memory{level}/memory.limit_in_bytes"))
    return min(limits)


def size_text(size: float) -> str:
    """Return a number of bytes in decimal units."""
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5 or unit == "TB":
            break
    return f"{size:.3g} {unit}"


def require(size: float, purpose: str) -> None:
    """Raise MemoryError, with the estimate, if this many bytes will not fit."""
    if size > 1 << 24 and size > (free := available()):
        raise MemoryError(
            f"{purpose} needs about {size_text(size)} of memory, but {size_text(free)} is "
            "available: use fewer cells, dtype=complex64, or MPI on more machines"
        )
