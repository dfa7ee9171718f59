"""HDF5 files: plain ones, those of netCDF-4, and those of MATLAB's `save -v7.3`."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...aliases import Array
from ...storage import hdf5
from ...support import checks
from .wanted import StoredArray, Wanted

#: The names of the two fields in which other programs keep a complex number.
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
#: MATLAB's classes of plain numbers.
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def without_matlabs_axes(shape: tuple[int, ...], wanted: Wanted) -> tuple[int, ...]:
    """Return a shape without the two axes that MATLAB gives even to a number or a vector."""
    is_vector = wanted.grid.ndim == 1 and len(shape) == 2 and 1 in shape
    if not wanted.is_indexed and (shape == (1, 1) or is_vector):
        return tuple(size for size in shape if size > 1)
    return shape


def _matlab_class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Contents:
    """All that a file holds by any of its names, but for text and empty arrays.

    Attributes:
        arrays: The datasets, and the groups that are MATLAB's sparse matrices.
        unreadable: For all else that might be a field, why it cannot be read.
    """

    def __init__(self, file: Any) -> None:
        self._h5py = checks.extra("h5py", "runs")
        self.arrays: dict[str, Any] = {}
        self.unreadable: dict[str, str] = {}
        self._add_members("", file, [file])

    def _add_members(self, prefix: str, group: Any, parents: list[Any]) -> None:
        for name in group:
            if name.startswith("#") and not prefix:  # There MATLAB keeps the entries of its cells.
                continue
            try:
                item = group[name]
            except (KeyError, OSError, RuntimeError):
                self.unreadable[prefix + name] = "it is a link to something that is not there"
            else:
                self._add(prefix + name, item, parents)

    def _add(self, name: str, item: Any, parents: list[Any]) -> None:
        h5py = self._h5py
        if item in parents or isinstance(item, h5py.Datatype):
            return
        kind = _matlab_class(item)
        if kind in ("char", "string") or "MATLAB_empty" in item.attrs:
            return
        if kind and not kind.startswith((*_NUMERIC_CLASSES, "cell", "struct")):
            self.unreadable[name] = f"it is a MATLAB {kind}: save its numbers as a plain array"
        elif "MATLAB_sparse" in item.attrs:
            self.arrays[name] = item
        elif isinstance(item, h5py.Group):
            self._add_members(f"{name}/", item, [*parents, item])
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            for number, reference in enumerate(np.ravel(item[()]), 1):
                if reference:
                    self._add(f"{name}{{{number}}}", item.file[reference], [*parents, item])
        else:
            self.arrays[name] = item

    def pick(self, wanted: Wanted) -> Any:
        """Return the array that is wanted. One that has several names is still the only one."""
        names = list(self.arrays)
        if wanted.name is None and len(set(self.arrays.values())) == 1 and not self.unreadable:
            names = names[:1]
        return self.arrays[wanted.pick(names, unreadable=self.unreadable)]


def _as_numbers(values: Array) -> Array:
    """Return pairs of a real and an imaginary part as complex numbers."""
    fields = {name.lower(): name for name in values.dtype.names or ()}
    for real, imaginary in _PARTS:
        if {real, imaginary} == set(fields):
            dtype = np.result_type(values.dtype[0], np.complex64)
            return np.asarray(values[fields[real]] + 1j * values[fields[imaginary]], dtype)
    return values


def _unpacking(attributes: Any) -> Callable[[Array], Array]:
    """Return what takes the stored numbers to those that netCDF's conventions mean by them."""
    given = {
        name: np.ravel(attributes[name])
        for name in ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
        if name in attributes
    }
    missing = [*given.get("_FillValue", []), *given.get("missing_value", [])]
    is_unsigned = "true" in str(given.get("_Unsigned", "")).lower()

    def unpack(stored: Array) -> Array:
        if not given or stored.dtype.kind not in "iuf":
            return stored
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if is_unsigned else stored
        values = numbers.astype(float) * given.get("scale_factor", [1])[0]
        values = values + given.get("add_offset", [0])[0]
        return np.where(np.isin(stored, missing), np.nan, values)

    return unpack


def _dense(group: Any) -> Array:
    """Return a sparse matrix of MATLAB's, which is stored by columns."""
    starts = group["jc"][()].astype(int)
    values = _as_numbers(group["data"][()]) if "data" in group else np.zeros(0)
    rows = group["ir"][()].astype(int) if "ir" in group else np.zeros(0, int)
    columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    matrix = np.zeros((int(group.attrs["MATLAB_sparse"]), len(starts) - 1), values.dtype)
    matrix[rows[: len(columns)], columns] = values[: len(columns)]
    return matrix


def read_hdf5(wanted: Wanted, stack: ExitStack) -> StoredArray:
    """Read one array. MATLAB stores its axes in reverse."""
    file = stack.enter_context(hdf5.opened(wanted.path))
    item = _Contents(file).pick(wanted)
    if "MATLAB_sparse" in item.attrs:
        matrix = _dense(item)
        return StoredArray.of(matrix.reshape(without_matlabs_axes(matrix.shape, wanted)))
    unpack = _unpacking(item.attrs)

    def numbers(stored: Any) -> Array:
        return unpack(_as_numbers(np.asarray(stored, item.dtype)))

    dtype = numbers(np.zeros(0, item.dtype)).dtype
    pieces = (numbers(item[index]).tobytes() for index in np.ndindex(item.shape[:-2]))
    if not _matlab_class(item) and wanted.path.suffix.lower() != ".mat":
        return StoredArray(item.shape, dtype, pieces)
    return StoredArray(without_matlabs_axes(item.shape[::-1], wanted), dtype, pieces, True)
