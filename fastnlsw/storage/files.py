"""Files that a kill or a full disk cannot leave half done: written aside, flushed, and renamed."""

import contextlib
import errno
import math
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..domain.ranks import Ranks
from .pieces import Writer, is_intact

#: What follows the name of a file that is still being written, as a regular expression.
DRAFT = r"(\.[0-9a-f]{32})?\.part"
#: The seconds to wait for another machine's file. By default NFS trusts its caches for up to 60.
PATIENCE = 75.0


def draft_name(name: str) -> str:
    """Return a name to write under, which no machine can have in its caches."""
    return f"{name}.{uuid.uuid4().hex}.part"


@contextlib.contextmanager
def _descriptor(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def sync(path: Path) -> None:
    """Flush a file, or the names in a folder, to the disk."""
    with _descriptor(path, os.O_RDONLY) as descriptor:
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Not all can flush a folder.
                raise


def awaited(path: Path) -> Path:
    """Return the path of a file that another rank has made, once this machine can see it.

    NFS remembers that a name was missing until it looks at the folder again, as opening it does.
    """
    deadline = time.monotonic() + PATIENCE
    pause = 0.0
    while not path.exists():
        if time.monotonic() > deadline:
            cause = "another rank cannot see this file: use a file system that all ranks share"
            raise FileNotFoundError(errno.ENOENT, cause, str(path))
        time.sleep(pause)
        pause = min(2 * pause + 0.01, 1.0)
        for folder in reversed(path.absolute().parents):
            with contextlib.suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))
    return path


@contextlib.contextmanager
def opened_by_all(path: Path, flags: int, ranks: Ranks) -> Iterator[int]:
    """Yield each rank a descriptor of a file that rank 0 has made or found."""
    with contextlib.ExitStack() as stack:
        with ranks.together():
            if ranks.is_root:
                descriptor = stack.enter_context(_descriptor(path, flags))
        with ranks.together():
            if ranks.rank:
                descriptor = stack.enter_context(_descriptor(awaited(path), flags & ~os.O_CREAT))
        yield descriptor


def _read_back(path: Path, ranks: Ranks) -> None:
    with opened_by_all(path, os.O_RDONLY, ranks) as descriptor:
        if hasattr(os, "posix_fadvise"):  # Read the disk, not this machine's memory of it.
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        intact = is_intact(descriptor, ranks)
    with ranks.together():
        if not intact:
            raise OSError(errno.EIO, "the file system did not give back what was written to it")


@contextlib.contextmanager
def aside(path: Path, ranks: Ranks | None = None, sealed: bool = False) -> Iterator[Writer]:
    """Yield a writer of a new file, which takes the path only once every rank is done.

    A `sealed` one takes it only if it also reads back intact.
    """
    ranks = ranks or Ranks()
    draft = path.with_name(ranks.first(draft_name(path.name)))
    try:
        with ranks.together():
            if ranks.is_root:  # The folder may be a link to one that is gone.
                path.parent.resolve().mkdir(parents=True, exist_ok=True)
        with opened_by_all(draft, os.O_WRONLY | os.O_CREAT, ranks) as descriptor:
            writer = Writer(descriptor, ranks, sealed)
            yield writer
            writer.finish()
        if sealed:
            _read_back(draft, ranks)
        with ranks.together():
            if ranks.is_root:
                draft.replace(path)
                sync(path.parent)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.strerror and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise


def write_text(path: Path, text: str) -> None:
    """Replace a small file."""
    with aside(path) as writer:
        writer.write(text.encode(), 0)


class Region(NamedTuple):
    """An array in C order within a file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def at(self, *index: int) -> "Region":
        """Return the part with these leading indices."""
        lead = self.shape[: len(index)]
        rest = self.shape[len(index) :]
        before = int(np.ravel_multi_index(index, lead)) if index else 0
        return Region(
            self.offset + before * math.prod(rest) * self.dtype.itemsize, rest, self.dtype
        )

    def write(self, writer: Writer, values: Array, axis: int, start: int) -> None:
        """Write the values from index `start` on along an axis. They span all the other axes."""
        if not values.size:
            return
        for index in np.ndindex(self.shape[:axis]):
            data = np.ascontiguousarray(values[index], self.dtype).reshape(-1).view(np.uint8)
            writer.write(data, self.at(*index, start).offset)
