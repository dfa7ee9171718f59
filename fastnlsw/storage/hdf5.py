"""HDF5 files. The library only lays one out, in memory, and the ranks then fill in their numbers.

So no parallel HDF5 is needed.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..domain.ranks import Ranks
from ..support import checks
from .files import Region, aside
from .pieces import Writer

Places = TypeVar("Places")


def opened(path: Path) -> Any:
    """Open a file to read, also where HDF5 cannot lock it."""
    h5py = checks.extra("h5py", "runs")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error).replace(str(path), ""):
            raise
        return h5py.File(path, "r", locking=False)


def reserve(group: Any, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Region:
    """Create a dataset that has its room in the file but no values yet."""
    h5py = checks.extra("h5py", "runs")
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = group.create_dataset(name, shape, dtype, dcpl=plan, fill_time="never")
    return Region(dataset.id.get_offset() or 0, shape, np.dtype(dtype))


class _Sparse(io.RawIOBase):
    """A file in memory that keeps only what is written to it."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self._writes.append((self._position, bytes(data)))
        self._position += len(self._writes[-1][1])
        self.size = max(self.size, self._position)
        return len(self._writes[-1][1])

    def readinto(self, buffer: Any) -> int:
        image = bytearray(len(buffer))
        for offset, data in self._writes:
            at = offset - self._position
            if -len(data) < at < len(image):
                part = data[max(0, -at) : len(image) - at]
                image[max(0, at) : max(0, at) + len(part)] = part
        memoryview(buffer)[:] = image
        self._position += len(image)
        return len(image)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def copy_to(self, writer: Writer) -> None:
        """Hand over each byte that was written, once and in its last state."""
        end = 0
        for start, stop in sorted((offset, offset + len(data)) for offset, data in self._writes):
            if stop > end:
                self.seek(start := max(start, end))
                writer.write(self.read(stop - start), start)
                end = stop
        writer.extend(self.size)


@contextlib.contextmanager
def created(
    path: Path, ranks: Ranks, lay_out: Callable[[Any], Places], sealed: bool = False
) -> Iterator[tuple[Writer, Places]]:
    """Write a file. Rank 0 runs `lay_out(file)`, and all get a writer and its result."""
    with aside(path, ranks, sealed) as writer:
        places = None
        with ranks.together():
            if ranks.is_root:
                image = _Sparse()
                with checks.extra("h5py", "runs").File(image, "w", track_order=True) as file:
                    places = lay_out(file)
                image.copy_to(writer)
        yield writer, ranks.first(places)
