"""NumPy's files. Each reader keeps its file open on a stack."""

import zipfile
from contextlib import ExitStack
from typing import IO

from numpy.lib import format as npy

from ...storage.pieces import PIECE
from .wanted import StoredArray, Wanted


def _stream(stream: IO[bytes]) -> StoredArray:
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
    except ValueError as error:
        raise OSError(f"it is no array of NumPy's: {error}") from None
    return StoredArray(shape, dtype, iter(lambda: stream.read(PIECE), b""), is_fortran)


def read_npy(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read a single array."""
    return _stream(stack.enter_context(wanted.path.open("rb")))


def read_npz(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one array of an archive."""
    archive = stack.enter_context(zipfile.ZipFile(wanted.path))
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    return _stream(stack.enter_context(archive.open(wanted.pick(names) + ".npy")))
