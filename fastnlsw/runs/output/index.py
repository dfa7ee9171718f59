"""output.h5, which joins the snapshots and the diagnostics along time.

It holds copies. A virtual dataset would need none, but HDF5 keeps every file behind one open, and
quietly reads the fill value for those beyond the process's limit on open files.
"""

import contextlib
import errno
import itertools
import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...aliases import Array, Hdf5File
from ...domain.ranks import Ranks
from ...storage import files, hdf5
from ...storage.pieces import Writer
from ...support import checks
from ...support.memory import size_text
from ..cases.case import Case
from . import snapshots
from .folder import INDEX, LOG, SNAPSHOT_FILES, stamp

#: The numbers that are copied at once.
_BLOCK = 1 << 18


class _Source(NamedTuple):
    """Where a snapshot's fields are: in which file, and at which leading index, if any."""

    path: Path
    lead: tuple[int, ...]


def columns(path: Path) -> list[str]:
    """Return the names of the diagnostics in a file of them."""
    with path.open() as stream:
        return stream.readline().strip().split(",")


def read_series(folder: Path) -> dict[str, Array]:
    """Return the diagnostics by column. A last line that is still being written is left out."""
    names = columns(folder / LOG)
    with (folder / LOG).open() as stream:
        lines = itertools.islice(stream, 1, None)
        rows = (value for line in lines if line.endswith("\n") for value in line.split(","))
        series = np.fromiter(map(float, rows), float).reshape(-1, len(names)).T
    return dict(zip(names, series, strict=True))


def _fields(case: Case) -> Sequence[str]:
    return snapshots.field_names(case) if case.tables["output"].get("joined", True) else []


def copied_bytes(case: Case, count: int) -> int:
    """Return the size of the copies of this many snapshots."""
    points = case.problem.components * math.prod(map(len, case.kept))
    return count * len(_fields(case)) * points * case.dtype.itemsize


def _sources(folder: Path, times: list[float]) -> dict[int, _Source]:
    """Find each snapshot. The old index may hold the last copy of one that was deleted."""
    present = set(SNAPSHOT_FILES.within(folder))
    paths = {number: snapshots.path_of(folder, number) for number in range(len(times))}
    found = {number: _Source(path, ()) for number, path in paths.items() if path in present}
    if len(found) < len(times):
        with contextlib.suppress(OSError, KeyError), hdf5.opened(folder / INDEX) as old:
            psi = old["psi"]
            for number, (t, old_t) in enumerate(zip(times, old["t"][...], strict=False)):
                corner = number, *[0] * (psi.ndim - 1)
                if number not in found and t == old_t and not np.isnan(psi[corner]):
                    found[number] = _Source(folder / INDEX, (number,))
    return dict(sorted(found.items()))


def _reserve(
    file: Hdf5File, name: str, shape: tuple[int, ...], dtype: DTypeLike, numbers: list[int]
) -> files.Region:
    """Make room for these snapshots in a dataset of this shape. The others read as NaN."""
    if len(numbers) == shape[0]:
        return hdf5.reserve(file, name, shape, dtype)
    h5py = checks.extra("h5py", "runs")
    held_shape = (len(numbers), *shape[1:])
    region = hdf5.reserve(file, f"held/{name}", held_shape, dtype)
    whole = h5py.VirtualLayout(shape, dtype)
    held = h5py.VirtualSource(".", f"held/{name}", held_shape)
    for gap, run in itertools.groupby(range(len(numbers)), lambda slot: numbers[slot] - slot):
        slots = list(run)
        first = slots[0]
        stop = slots[-1] + 1
        whole[first + gap : stop + gap] = held[first:stop]
    file.create_virtual_dataset(name, whole, fillvalue=np.array(np.nan, dtype))
    return region


def _copy(
    sources: list[_Source],
    regions: dict[str, files.Region],
    case: Case,
    writer: Writer,
    ranks: Ranks,
) -> None:
    """Copy this rank's part of the snapshots, a few planes at a time."""
    planes, *others = map(len, case.kept)
    step = max(1, _BLOCK // math.prod(others))
    blocks = list(itertools.product(range(len(sources)), range(0, planes, step)))
    mine = (blocks[n] for n in ranks.shares(len(blocks))[ranks.rank])
    axis = len(case.problem.shape) - case.grid.ndim
    for slot, run in itertools.groupby(mine, lambda block: block[0]):
        path, lead = sources[slot]
        with hdf5.opened(files.awaited(path) if ranks.rank else path) as file:
            for (_, start), name in itertools.product(run, regions):
                values = file[name][*lead, *[slice(None)] * axis, start : start + step]
                regions[name].at(slot).write(writer, values, axis, start)


def write(folder: Path, case: Case, count: int, ranks: Ranks) -> None:
    """Join the first `count` snapshots, and the diagnostics. Every rank calls this."""
    times = list(map(case.line.user_time, case.snapshot_times[:count]))
    coordinates = snapshots.coordinates(case)
    shape = (count, *map(len, coordinates.values()))
    dtype = case.dtype
    sources: dict[int, _Source] = {}
    with ranks.together():
        if ranks.is_root and _fields(case):
            sources = _sources(folder, times)
            if (size := copied_bytes(case, len(sources))) > shutil.disk_usage(folder).free:
                cause = f"{os.strerror(errno.ENOSPC)} for {size_text(size)} of copies"
                raise OSError(errno.ENOSPC, cause, str(folder / INDEX))
    sources = ranks.first(sources)

    def lay_out(file: Hdf5File) -> dict[str, files.Region]:
        stamp(file, case)
        regions = {}
        series = read_series(folder)
        names = _fields(case) if count else []
        for name in names:
            regions[name] = _reserve(file, name, shape, dtype, list(sources))
            snapshots.label(file, name, {"t": np.array(times), **coordinates})
        for name in list(series)[2:]:
            file[name] = series[name]
            snapshots.label(file, name, {"t_diagnostics": series["t"]})
        return regions

    with hdf5.created(folder / INDEX, ranks, lay_out) as (writer, regions), ranks.together():
        _copy(list(sources.values()), regions, case, writer, ranks)
