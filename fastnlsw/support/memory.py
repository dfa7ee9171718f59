"""How much memory there is, so that a run too large for it is refused, and giving some back."""

import contextlib
import ctypes
import functools
import math
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

#: For each version of cgroups: where it is mounted, the files of a group's limit and of its use,
#: and the entries of memory.stat for the file cache, which counts as used but gives way.
_CGROUPS = (
    ("sys/fs/cgroup", "memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)
#: The limits of `ulimit -v` and `ulimit -d`, and the use that each is set against.
_PROCESS_LIMITS = {"Max address space": "VmSize:", "Max data size": "VmData:"}


def _number(path: Path, key: str = "", default: float = math.inf) -> float:
    """Return the number on the line of a system file that starts with the key, if there is one."""
    with contextlib.suppress(OSError, ValueError):
        for line in path.read_text().splitlines():
            if line.startswith(key):
                return int(line.removeprefix(key).split()[0])
    return default


def _room_in_cgroups(root: Path) -> Iterator[float]:
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    groups = [Path(line.split(":", 2)[2].lstrip("/")) for line in lines]
    for level in {level for group in groups for level in (group, *group.parents)}:
        for mount, limit, usage, cached in _CGROUPS:
            folder = root / mount / level
            if not math.isfinite(allowed := _number(folder / limit)):
                continue
            cache = sum(_number(folder / "memory.stat", f"{key} ", 0) for key in cached)
            yield allowed - (_number(folder / usage, default=0) - cache)


def available(processes: int = 1, root: Path = Path("/")) -> float:
    """Return the bytes that this many like processes on this machine can still have in all.

    That is within the limits of a container or a batch job, which they share, and of `ulimit`,
    which each has to itself. `root` holds the system's proc and sys.
    """
    room = [1024 * _number(root / "proc/meminfo", "MemAvailable:"), *_room_in_cgroups(root)]
    for limit, usage in _PROCESS_LIMITS.items():
        used = 1024 * _number(root / "proc/self/status", usage, 0)
        room.append(processes * (_number(root / "proc/self/limits", limit) - used))
    with contextlib.suppress(AttributeError, OSError, ValueError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return max(0, min(room))


def size_text(size: float) -> str:
    """Return a number of bytes in decimal units."""
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5 or unit == "TB":
            break
    return f"{size:.3g} {unit}"


def shortage(size: float, free: float, purpose: str) -> MemoryError:
    """Return the error for a purpose that needs more bytes than are free."""
    return MemoryError(
        f"{purpose} needs about {size_text(size)} of memory, but {size_text(free)} is "
        "available: use fewer cells, dtype=complex64, or MPI on more machines"
    )


def require(size: float, purpose: str, processes: int = 1, held: float = 0.0) -> None:
    """Raise MemoryError if these processes lack this many bytes in all, counting those `held`."""
    if size > 1 << 24 and size > (free := available(processes) + held):
        raise shortage(size, free, purpose)


def release(array: np.ndarray) -> None:
    """Give the whole pages of a contiguous array back to the system. Its values are then void."""
    first = -(-array.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    size = (array.ctypes.data + array.nbytes - first) // mmap.PAGESIZE * mmap.PAGESIZE
    if sys.platform == "linux" and size > 0:
        _libc().madvise(ctypes.c_void_p(first), ctypes.c_size_t(size), mmap.MADV_DONTNEED)


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
