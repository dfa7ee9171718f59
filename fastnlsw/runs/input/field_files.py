"""Fields that a case takes from files. Each is copied into the run's folder as a .npy file."""

import contextlib
import io
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike

from ...aliases import Array, Quantity
from ...stepping.simulation import Simulation
from ...storage.files import Region, aside
from . import hdf5_files, matlab_files, numpy_files, selection, text
from .wanted import StoredArray, Wanted

_READERS: dict[str, Callable[[Wanted, contextlib.ExitStack], StoredArray]] = {
    ".npy": numpy_files.read_npy,
    ".npz": numpy_files.read_npz,
    ".mat": matlab_files.read_mat,
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".nc"], hdf5_files.read_hdf5),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat"], text.read_text),
}


def is_file_name(given: str, base: Path) -> bool:
    """Say whether a text names a file. A formula ends in a point and a word only in a comment."""
    is_known = given.lower().endswith(tuple(_READERS))
    if "#" in given:
        return is_known and os.path.isfile(base / given)
    is_other = re.fullmatch(r"[^(]*[^\d\s]\.(?!real|imag)[A-Za-z]{3,4}", given)
    return is_known or bool(is_other)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in whatever goes wrong. A ValueError is a reader's own, and does so already."""
    try:
        yield
    except (ValueError, ImportError):
        raise
    except MemoryError:
        raise MemoryError(
            f"there is not enough memory to read {path}: save the field as a .npy file of the "
            "grid's shape, which is read a piece at a time"
        ) from None
    except Exception as error:  # The libraries have no one class for a damaged file.
        raise ValueError(f"cannot read {path}: {error or type(error).__name__}") from None


def _checked_pieces(found: StoredArray, path: Path) -> Iterator[bytes]:
    """Yield the pieces as far as the array goes. Raise if they are damaged, or end too soon."""
    missing = math.prod(found.shape) * found.dtype.itemsize
    with _reading(path):
        for piece in found.pieces:
            needed = piece[:missing]
            missing -= len(needed)
            if len(needed) % found.dtype.itemsize:
                break
            yield needed
        if missing:
            raise EOFError("it ends before its array does")


@contextlib.contextmanager
def _opened(wanted: Wanted) -> Iterator[StoredArray]:
    path = wanted.path
    suffix = wanted.path.suffix.lower()
    if suffix not in _READERS:
        raise ValueError(f"unknown file type {suffix!r}: save it as one of {', '.join(_READERS)}")
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    name, index = selection.split_name(wanted.name)
    with contextlib.ExitStack() as stack:
        with _reading(path):
            found = _READERS[suffix](wanted._replace(name=name, is_indexed=bool(index)), stack)
        if found.dtype.kind not in "biufc":
            raise ValueError(f"{path} must hold numbers, not {found.dtype}")
        found = found._replace(pieces=_checked_pieces(found, path))
        if index:
            found = selection.selected(found, index)
        if wanted.transpose:
            found = selection.transposed(found, wanted.grid.ndim)
        yield found


def load(wanted: Wanted) -> Array:
    """Return the array in memory."""
    with _opened(wanted) as found, _reading(wanted.path):
        return found.loaded()


def outline(wanted: Wanted) -> Array:
    """Return zeros of the array's shape that take no memory, to check a case with."""
    with _opened(wanted) as found:
        return np.broadcast_to(np.zeros((), found.dtype), found.shape)


def _new_header(shape: tuple[int, ...], dtype: DTypeLike, is_fortran: bool = False) -> bytes:
    """Return the start of a .npy file."""
    header = {
        "descr": npy.dtype_to_descr(np.dtype(dtype)),
        "fortran_order": is_fortran,
        "shape": shape,
    }
    npy.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def _write(found: StoredArray, target: Path) -> None:
    with aside(target) as writer:
        writer.write(header := _new_header(found.shape, found.dtype, found.is_fortran), 0)
        offset = len(header)
        for data in found.pieces:
            writer.write(data, offset)
            offset += len(data)


def copy(wanted: Wanted, target: Path) -> None:
    """Copy the array to a .npy file, a piece at a time."""
    with _opened(wanted) as found:
        _write(found, target)


def save(values: Array, target: Path) -> None:
    """Write an array to a .npy file."""
    _write(StoredArray.of(values), target)


def export(simulation: Simulation, t: float, quantity: Quantity, target: Path) -> None:
    """Write a simulation's "psi" or "dpsi_dt" to a .npy file, each rank its own planes."""
    space = simulation.equation.output_space
    header = _new_header(simulation.problem.shape, space.dtype)
    region = Region(len(header), (simulation.problem.components, *space.grid.shape), space.dtype)
    with aside(target, space.ranks) as writer:
        with space.ranks.together():
            if space.ranks.is_root:
                writer.write(header, 0)
        simulation.observe(t).visit(
            quantity, lambda planes, values: region.write(writer, values, 1, planes.start)
        )
