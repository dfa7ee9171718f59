"""Writing files that a kill or a full disk cannot leave half done, from any number of ranks.

A file is written aside, flushed to the disk, and renamed. HDF5 only lays it out, in memory. The
ranks then write their own numbers straight to their places, so no parallel HDF5 is needed.
"""

import contextlib
import io
import math
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..ranks import Ranks

UNFINISHED = ".part"
_PIECE, _SEAL = 1 << 22, b"fastnlsw"


def write_at(descriptor: int, data: Any, offset: int) -> None:
    """Write all of a buffer."""
    view = memoryview(data).cast("B")
    while view:
        done = os.pwrite(descriptor, view, offset)
        view, offset = view[done:], offset + done


def sync(path: Path) -> None:
    """Flush a file, or the names in a folder, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def aside(path: Path, ranks: Ranks | None = None) -> Iterator[int]:
    """Yield a descriptor of a new file, which takes the path only once every rank is done."""
    ranks, draft = ranks or Ranks(), path.with_name(path.name + UNFINISHED)
    try:
        with contextlib.ExitStack() as stack:
            with ranks.together():
                if not ranks.rank:
                    path.parent.mkdir(exist_ok=True)
                    draft.write_bytes(b"")
            with ranks.together():
                descriptor = stack.enter_context(draft.open("r+b", buffering=0)).fileno()
            yield descriptor
            with ranks.together():
                os.fsync(descriptor)
        with ranks.together():
            if not ranks.rank:
                draft.replace(path)
                sync(path.parent)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.filename is None:
            error.filename = str(path)
        raise


def write_text(path: Path, text: str) -> None:
    """Replace a small file."""
    with aside(path) as descriptor:
        write_at(descriptor, text.encode(), 0)


class Region(NamedTuple):
    """An array in C order within a file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def write(self, descriptor: int, values: Array, axis: int, start: int) -> None:
        """Write the values from index `start` on along an axis. They span all the other axes."""
        step = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        for run, index in enumerate(np.ndindex(self.shape[:axis]) if values.size else ()):
            data = np.ascontiguousarray(values[index], self.dtype).reshape(-1).view(np.uint8)
            write_at(descriptor, data, self.offset + (run * self.shape[axis] + start) * step)


def reserve(group: Any, name: str, shape: tuple[int, ...], dtype: Any) -> Region:
    """Create a dataset that has its room in the file but no values yet."""
    h5py = checks.extra("h5py", "runs")
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = group.create_dataset(name, shape, dtype, dcpl=plan, fill_time="never")
    return Region(dataset.id.get_offset() or 0, shape, np.dtype(dtype))


class _Sparse(io.RawIOBase):
    """A file in memory that keeps only what is written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(self.pieces[-1][1])
        self.size = max(self.size, self._position)
        return len(self.pieces[-1][1])

    def readinto(self, buffer: Any) -> int:
        image = bytearray(len(buffer))
        for offset, data in self.pieces:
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


@contextlib.contextmanager
def hdf5(path: Path, ranks: Ranks, lay_out: Callable[[Any], Any]) -> Iterator[tuple[int, Any]]:
    """Write an HDF5 file. Rank 0 runs `lay_out(file)`, and all get a descriptor and its result."""
    with aside(path, ranks) as descriptor:
        result = None
        with ranks.together():
            if not ranks.rank:
                image = _Sparse()
                with checks.extra("h5py", "runs").File(image, "w", track_order=True) as file:
                    result = lay_out(file)
                for offset, data in image.pieces:
                    write_at(descriptor, data, offset)
                os.ftruncate(descriptor, image.size)
        yield descriptor, ranks.first(result)


def _checksum(descriptor: int, size: int, ranks: Ranks) -> int:
    """Return the CRC-32 of the CRC-32s of the file's pieces, which the ranks share out."""
    with ranks.together():
        starts = (_PIECE * piece for piece in ranks.shares(-(-size // _PIECE))[ranks.rank])
        mine = [zlib.crc32(os.pread(descriptor, min(_PIECE, size - at), at)) for at in starts]
    return zlib.crc32(b"".join(ranks.everyone(np.array(mine, "<u4").tobytes())))


def seal(descriptor: int, ranks: Ranks) -> None:
    """Append a mark and a checksum of every byte before it. HDF5 ignores what follows its end."""
    with ranks.together():
        os.fsync(descriptor)
    size = ranks.first(os.fstat(descriptor).st_size)
    trailer = _SEAL + _checksum(descriptor, size, ranks).to_bytes(4, "little")
    with ranks.together():
        if not ranks.rank:
            write_at(descriptor, trailer, size)


def is_intact(descriptor: int, ranks: Ranks) -> bool:
    """Say whether a sealed file is as it was."""
    size = max(0, ranks.first(os.fstat(descriptor).st_size) - len(_SEAL) - 4)
    trailer = _SEAL + _checksum(descriptor, size, ranks).to_bytes(4, "little")
    return bool(ranks.first(os.pread(descriptor, len(trailer), size) == trailer))
