"""NumPy's, HDF5 and MATLAB's files. Each reader keeps its file open on a stack.

MATLAB's A(i, j, k) is the value at (xᵢ, yⱼ, zₖ), as `ndgrid` has it.
"""

import zipfile
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...storage import hdf5
from ...storage.pieces import PIECE
from ...support import checks
from .wanted import StoredArray, Wanted

#: The names of the two fields in which other programs keep a complex number in HDF5.
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def _stream(stream: IO[bytes]) -> StoredArray:
    first = npy.read_magic(stream) == (1, 0)
    shape, is_fortran, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
        stream
    )
    return StoredArray(shape, dtype, iter(lambda: stream.read(PIECE), b""), is_fortran)


def read_npy(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read a single array."""
    return _stream(stack.enter_context(wanted.path.open("rb")))


def read_npz(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one array of an archive."""
    archive = stack.enter_context(zipfile.ZipFile(wanted.path))
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    return _stream(stack.enter_context(archive.open(wanted.pick(names) + ".npy")))


def _is_field(name: str, dataset: Any) -> bool:
    """Leave out MATLAB's strings, cells, empty arrays and the parts of its sparse ones."""
    is_other = (
        dataset.attrs.get("MATLAB_class") in (b"char", b"cell") or "MATLAB_empty" in dataset.attrs
    )
    return not (name.startswith("#") or is_other or "MATLAB_sparse" in dataset.parent.attrs)


def _without_matlabs_axes(shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """MATLAB gives even a number or a vector two axes."""
    if shape == (1, 1) or (ndim == 1 and len(shape) == 2 and 1 in shape):
        return tuple(size for size in shape if size > 1)
    return shape


def read_hdf5(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one dataset, of a plain file or of one from MATLAB's `save -v7.3`."""
    h5py = checks.extra("h5py", "runs")
    file = stack.enter_context(hdf5.opened(wanted.path))
    names = []
    file.visititems(
        lambda n, x: names.append(n) if isinstance(x, h5py.Dataset) and _is_field(n, x) else None
    )
    dataset = file[wanted.pick(names)]
    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    parts = next(
        ([fields[name] for name in pair] for pair in _PARTS if set(pair) == set(fields)), None
    )
    dtype = np.result_type(dataset.dtype[0], np.complex64) if parts else dataset.dtype

    def piece(index: tuple[int, ...]) -> bytes:
        values = dataset[index]
        return np.asarray(
            values[parts[0]] + 1j * values[parts[1]] if parts else values, dtype
        ).tobytes()

    pieces = map(piece, np.ndindex(dataset.shape[:-2]))
    if "MATLAB_class" not in dataset.attrs and wanted.path.suffix.lower() != ".mat":
        return StoredArray(dataset.shape, dtype, pieces)
    return StoredArray(
        _without_matlabs_axes(dataset.shape[::-1], wanted.grid.ndim), dtype, pieces, True
    )


def _numeric(name: str, value: Any) -> dict[str, Any]:
    """Return the arrays of numbers in a variable. Those in a struct are named as in HDF5."""
    value = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    if value.dtype.names and value.size == 1:
        inner = (_numeric(f"{name}/{field}", value[field].item()) for field in value.dtype.names)
        return {path: array for found in inner for path, array in found.items()}
    return {name: value} if value.dtype.kind in "biufc" and value.size else {}


def read_mat(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one variable of a MATLAB file of any version."""
    if checks.extra("h5py", "runs").is_hdf5(wanted.path):
        return read_hdf5(wanted, stack)
    io = checks.extra("scipy.io", "runs")
    try:
        variables = io.loadmat(wanted.path)
    except Exception as error:  # SciPy has no one class for all that it refuses.
        raise ValueError(f"cannot read {wanted.path} as a MATLAB file: {error}") from None
    arrays = {
        path: array
        for name, value in variables.items()
        if not name.startswith("__")
        for path, array in _numeric(name, value).items()
    }
    values = arrays[wanted.pick(list(arrays))]
    return StoredArray.of(values.reshape(_without_matlabs_axes(values.shape, wanted.grid.ndim)))
