"""One file written by many ranks, on any file system, and the seal that shows it to be intact.

An NFS client writes whole pages back, so two machines that write neighbouring bytes erase each
other's. Locks would cure that, but some file systems have none. So a file is cut into pieces, each
a whole number of pages, and every piece is put together in memory and written by a single rank.
"""

import collections
import os
import threading
import zlib
from typing import Any, TypeAlias

import numpy as np

from ..domain.ranks import Ranks

PIECE = 1 << 22
_MARK = b"fastnlsw"

#: Bytes, and where they start within their piece.
Fragment: TypeAlias = tuple[int, bytes]


def _write_at(descriptor: int, data: Any, offset: int) -> None:
    view = memoryview(data)
    while view:
        done = os.pwrite(descriptor, view, offset)
        view = view[done:]
        offset = offset + done


def _assemble(fragments: list[Fragment], size: int) -> bytearray:
    piece = bytearray(size)
    for start, data in fragments:
        piece[start : start + len(data)] = data
    return piece


def _seal(checksums: list[int]) -> bytes:
    """Return the end of a sealed file: a mark, and the CRC-32 of its pieces' CRC-32s."""
    return _MARK + zlib.crc32(np.array(checksums, "<u4").tobytes()).to_bytes(4, "little")


class Writer:
    """Takes each byte of a file at most once, in any order, from any thread of any rank.

    A `sealed` file ends in a checksum of what was handed over, not of what reached the disk.
    """

    def __init__(self, descriptor: int, ranks: Ranks, sealed: bool) -> None:
        self._descriptor = descriptor
        self._ranks = ranks
        self._sealed = sealed
        self._in_pieces = sealed or ranks.size > 1
        self._lock = threading.Lock()
        self._size = 0
        self._fragments: dict[int, list[Fragment]] = collections.defaultdict(list)
        self._filled: collections.Counter[int] = collections.Counter()
        self._checksums: dict[int, int] = {}

    def extend(self, size: int) -> None:
        """Make the file at least this long."""
        with self._lock:
            self._size = max(self._size, size)

    def write(self, data: Any, offset: int) -> None:
        """Write a contiguous buffer, which the caller may reuse at once."""
        rest = memoryview(data).cast("B")
        self.extend(offset + len(rest))
        if not self._in_pieces:
            _write_at(self._descriptor, rest, offset)
            return
        while rest:
            number, start = divmod(offset, PIECE)
            part = bytes(rest[: PIECE - start])
            rest = rest[PIECE - start :]
            offset += len(part)
            with self._lock:
                self._fragments[number].append((start, part))
                self._filled[number] += len(part)
                whole = self._fragments.pop(number) if self._filled[number] == PIECE else None
            if whole:
                self._store(number, _assemble(whole, PIECE))

    def _store(self, number: int, piece: bytearray) -> None:
        self._checksums[number] = zlib.crc32(piece)
        _write_at(self._descriptor, piece, number * PIECE)

    def _owner(self, number: int) -> int:
        """Return the rank that writes a piece which no one rank could fill."""
        return number % self._ranks.size

    def _all_checksums(self) -> dict[int, int]:
        return {n: crc for each in self._ranks.everyone(self._checksums) for n, crc in each.items()}

    def _write_shared_pieces(self, size: int) -> None:
        outgoing: list[dict[int, list[Fragment]]] = [{} for _ in range(self._ranks.size)]
        for number, fragments in self._fragments.items():
            outgoing[self._owner(number)][number] = fragments
        incoming = self._ranks.deliver(outgoing)
        done = self._all_checksums()
        with self._ranks.together():
            for number, start in enumerate(range(0, size, PIECE)):
                if number not in done and self._owner(number) == self._ranks.rank:
                    fragments = [part for each in incoming for part in each.get(number, [])]
                    self._store(number, _assemble(fragments, min(PIECE, size - start)))

    def finish(self) -> None:
        """Write all that is left, and flush it to the disk. Every rank calls this."""
        ranks = self._ranks
        size = max(self._ranks.everyone(self._size))
        if self._in_pieces:
            self._write_shared_pieces(size)
        else:
            os.ftruncate(self._descriptor, size)
        checksums = [crc for _, crc in sorted(self._all_checksums().items())]
        with ranks.together():
            if self._sealed and self._owner(size // PIECE) == ranks.rank:
                _write_at(self._descriptor, _seal(checksums), size)
            os.fsync(self._descriptor)


def is_intact(descriptor: int, ranks: Ranks) -> bool:
    """Say whether a sealed file holds what was written to it. The ranks share the reading."""
    seal_size = len(_seal([]))
    size = max(0, ranks.first(os.fstat(descriptor).st_size) - seal_size)
    starts = range(0, size, PIECE)
    with ranks.together():
        mine = [
            zlib.crc32(os.pread(descriptor, min(PIECE, size - starts[n]), starts[n]))
            for n in ranks.shares(len(starts))[ranks.rank]
        ]
        found = os.pread(descriptor, seal_size, size)
    return not ranks.any(found != _seal([crc for each in ranks.everyone(mine) for crc in each]))
