"""Snapshots: an HDF5 file each, and one more that joins them along time."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..equation import density
from ..instant import Instant
from ..ranks import Ranks
from ..stepper import Stepper
from . import files, paraview
from .case import Case
from .folder import INDEX, SNAPSHOTS, stamp


def path_of(folder: Path, number: int) -> Path:
    """Return the HDF5 file of a snapshot."""
    return folder / SNAPSHOTS / f"snapshot_{number:06d}.h5"


def _coordinates(case: Case) -> dict[str, Array]:
    problem = case.problem
    lead = (
        {"component": np.arange(1, problem.components + 1)}
        if problem.shape != case.grid.shape
        else {}
    )
    axes = zip("xyz", case.grid._bases, case.kept, strict=False)
    return lead | {name: basis.points[kept] for name, basis, kept in axes}


def _names(case: Case) -> list[str]:
    return ["psi", *["dpsi_dt"] * case.tables["output"]["dpsi_dt"]]


def _label(file: Any, name: str, coordinates: dict[str, Array]) -> None:
    """Name a dataset's axes with dimension scales, which xarray needs."""
    for axis, (key, values) in zip(file[name].dims, coordinates.items(), strict=True):
        if key not in file:
            file.create_dataset(key, data=values).make_scale(key)
        axis.attach_scale(file[key])


def write(folder: Path, case: Case, stepper: Stepper, instant: Instant, number: int) -> None:
    """Write one snapshot, a block of planes at a time."""
    space, coordinates = stepper._plain, _coordinates(case)
    shape, spectra = tuple(map(len, coordinates.values())), instant.sums.spectra
    mine = case.kept_within(space.planes)
    pictured = case.tables["output"]["paraview"]
    local = case.problem.components, len(mine) * pictured, *map(len, case.kept[1:])
    pictures = {name: np.empty(local, np.float32) for name in ("density", "phase")}

    def lay_out(file: Any) -> dict[str, files.Region]:
        stamp(file, case)
        file["t"] = case.snapshot_times[number]
        for axis, basis, power in zip("xyz", case.grid._bases, spectra, strict=False):
            file[f"spectrum_{axis}"] = power
            _label(file, f"spectrum_{axis}", {f"mu_{axis}": basis.mu})
        regions = {name: files.reserve(file, name, shape, space.dtype) for name in _names(case)}
        for name in regions:
            _label(file, name, coordinates)
            file[name].attrs["coordinates"] = "t"
        return regions

    def store(name: str, planes: slice, values: Array) -> None:
        places = case.kept_within(planes)
        rows = [case.kept[0][place] - planes.start for place in places]
        kept = values[:, :, *(slice(k.start, k.stop, k.step) for k in case.kept[1:])][:, rows]
        lead = len(shape) - case.grid.ndim
        regions[name].write(descriptor, kept if lead else kept[0], lead, places.start)
        if name == "psi" and pictured:
            here = np.s_[:, places.start - mine.start : places.stop - mine.start]
            pictures["density"][here], pictures["phase"][here] = density(kept), np.angle(kept)

    with files.hdf5(path_of(folder, number), space.ranks, lay_out) as (descriptor, regions):
        for name in regions:
            space.unload(instant.field(name), functools.partial(store, name))
    if pictured:
        paraview.write(folder, number, case, space.ranks, pictures)


def publish(folder: Path, case: Case, count: int, series: dict[str, Array]) -> None:
    """Write the files that join the first `count` snapshots, and the diagnostics, along time."""
    h5py, times = checks.extra("h5py", "runs"), case.snapshot_times[:count]
    coordinates = _coordinates(case)
    shape, dtype = tuple(map(len, coordinates.values())), checks.precision(case.options.dtype)

    # HDF5 keeps every file behind a virtual dataset open, and systems allow about a thousand.
    copied = count > 200 and count * np.prod(shape) * dtype.itemsize <= 1 << 30

    def lay_out(file: Any) -> dict[str, files.Region]:
        stamp(file, case)
        regions = {}
        for name in _names(case) if count else ():
            if copied:
                regions[name] = files.reserve(file, name, (count, *shape), dtype)
            else:
                whole = h5py.VirtualLayout((count, *shape), dtype)
                for number in range(count):
                    whole[number] = h5py.VirtualSource(str(path_of(Path(), number)), name, shape)
                file.create_virtual_dataset(name, whole, fillvalue=np.array(np.nan, dtype))
            _label(file, name, {"t": np.array(times), **coordinates})
        for name in list(series)[2:]:
            file[name] = series[name]
            _label(file, name, {"t_diagnostics": series["t"]})
        return regions

    with files.hdf5(folder / INDEX, Ranks(), lay_out) as (descriptor, regions):
        for number in range(count * copied):
            with h5py.File(path_of(folder, number), "r") as file:
                for name, region in regions.items():
                    region.write(descriptor, file[name][...][None], 0, number)
    if case.tables["output"]["paraview"]:
        paraview.publish(folder, times)
