"""Fields that a case takes from files. Each is copied into the run's folder as a .npy file."""

import contextlib
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike

from ..aliases import Array, Quantity
from ..stepping.simulation import Simulation
from ..support import checks
from . import hdf5
from .files import Region, aside
from .pieces import PIECE

SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf")
#: The keys that a state can fill, and with what.
QUANTITIES: dict[str, Quantity] = {"psi0": "psi", "psi1": "dpsi_dt", "u0": "psi", "u1": "dpsi_dt"}


def _pick(path: Path, names: list[str], name: str | None, key: str) -> str:
    """Return the array asked for, or else the only one, or the one named like the key."""
    if name is not None:
        return checks.exact_choice(f"array in {path.name}:", name.lstrip("/"), names)
    for candidate in names if len(names) == 1 else (key, QUANTITIES.get(key)):
        if candidate in names:
            return str(candidate)
    raise ValueError(
        f'{path.name} holds the arrays {names}: choose with {{ file = "{path.name}", name = "…" }}'
    )


@contextlib.contextmanager
def _opened(path: Path, name: str | None, key: str) -> Iterator[Any]:
    """Yield an HDF5 dataset, or the bytes of a .npy file as a stream."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    suffix = checks.choice("file type", path.suffix.lower(), SUFFIXES)
    with contextlib.ExitStack() as stack:
        try:
            if suffix == ".npy":
                source: Any = stack.enter_context(path.open("rb"))
            elif suffix == ".npz":
                archive = stack.enter_context(zipfile.ZipFile(path))
                names = [member.removesuffix(".npy") for member in archive.namelist()]
                source = stack.enter_context(archive.open(_pick(path, names, name, key) + ".npy"))
            else:
                h5py = checks.extra("h5py", "runs")
                file, names = stack.enter_context(hdf5.opened(path)), []
                file.visititems(
                    lambda n, x: names.append(n) if isinstance(x, h5py.Dataset) else None
                )
                source = file[_pick(path, names, name, key)]
        except (OSError, KeyError, zipfile.BadZipFile) as error:
            raise ValueError(f"cannot read {path}: {error}") from None
        yield source


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    return shape, dtype


def outline(path: Path, name: str | None, key: str) -> Any:
    """Return zeros of the array's shape that take no memory, to check a case with."""
    with _opened(path, name, key) as source:
        shape, dtype = (source.shape, source.dtype) if hasattr(source, "shape") else _header(source)
    if dtype.kind not in "biufc":
        raise ValueError(f"{path} must hold numbers, not {dtype}")
    return np.broadcast_to(np.zeros((), dtype), shape)


def _new_header(shape: tuple[int, ...], dtype: DTypeLike) -> bytes:
    """Return the start of a .npy file in C order."""
    header = {"descr": npy.dtype_to_descr(np.dtype(dtype)), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def _as_npy(source: Any) -> Iterator[bytes]:
    if hasattr(source, "shape"):
        yield _new_header(source.shape, source.dtype)
        yield from (source[index].tobytes() for index in np.ndindex(source.shape[:-2]))
    else:
        yield from iter(lambda: source.read(PIECE), b"")


def copy(path: Path, name: str | None, key: str, target: Path) -> None:
    """Copy the array to a .npy file, a piece at a time."""
    with _opened(path, name, key) as source, aside(target) as writer:
        offset = 0
        for data in _as_npy(source):
            writer.write(data, offset)
            offset += len(data)


def save(values: Array, target: Path) -> None:
    """Write an array in C order to a .npy file."""
    header = _new_header(values.shape, values.dtype)
    with aside(target) as writer:
        writer.write(header, 0)
        Region(len(header), values.shape, values.dtype).write(writer, values, 0, 0)


def export(simulation: Simulation, t: float, quantity: Quantity, target: Path) -> None:
    """Write a simulation's "psi" or "dpsi_dt" to a .npy file, each rank its own planes."""
    space = simulation.layout.coarse
    header = _new_header(simulation.problem.shape, space.dtype)
    region = Region(len(header), (simulation.problem.components, *space.grid.shape), space.dtype)
    with aside(target, space.ranks) as writer:
        with space.ranks.together():
            if not space.ranks.rank:
                writer.write(header, 0)
        work = simulation.instant(t).work_array(quantity)
        space.unload(work, lambda planes, values: region.write(writer, values, 1, planes.start))
