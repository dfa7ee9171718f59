"""MATLAB's files. A(i, j, k) is the value at (xᵢ, yⱼ, zₖ), as `ndgrid` has it."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...support import checks
from .hdf5_files import read_hdf5, without_matlabs_axes
from .wanted import StoredArray, Wanted


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield all that a variable holds, but for text and empty arrays. An object gives None.

    A struct's field is named s/u, and an entry of a cell c{1}, as in the files of HDF5's kind.
    """
    if hasattr(value, "toarray"):  # It is sparse.
        yield name, value
    elif type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        yield name, None
    elif value.dtype.names:
        for field in value.dtype.names:
            entries = value[field]
            yield from _arrays(f"{name}/{field}", entries.item() if value.size == 1 else entries)
    elif value.dtype.kind == "O":
        for number, entry in enumerate(value.ravel(order="F"), 1):
            if entry is not None:
                yield from _arrays(f"{name}{{{number}}}", entry)
    elif value.dtype.kind in "biufc" and value.size:
        yield name, value


def read_mat(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one variable of a MATLAB file of any version."""
    if checks.extra("h5py", "runs").is_hdf5(wanted.path):
        return read_hdf5(wanted, stack)
    io = checks.extra("scipy.io", "runs")
    try:
        variables = io.loadmat(wanted.path)
    except MemoryError:
        raise
    except Exception as error:  # SciPy has no one class for all that it refuses.
        raise ValueError(f"cannot read {wanted.path} as a MATLAB file: {error}") from None
    arrays = {}
    unreadable = {}
    for variable, value in variables.items():
        if variable.startswith("__"):
            continue
        for name, array in _arrays(variable, value):
            if array is None:
                unreadable[name] = "it is a MATLAB object: save its numbers as a plain array"
            else:
                arrays[name] = array
    array = arrays[wanted.pick(list(arrays), unreadable=unreadable)]
    values = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    return StoredArray.of(values.reshape(without_matlabs_axes(values.shape, wanted)))
