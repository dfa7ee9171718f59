"""Snapshots: an HDF5 file each."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import Array
from ..equation import density
from ..instant import Instant
from ..stepper import Stepper
from . import files, hdf5, paraview
from .case import Case
from .folder import SNAPSHOTS, stamp


def path_of(folder: Path, number: int) -> Path:
    """Return the HDF5 file of a snapshot."""
    return folder / SNAPSHOTS / f"snapshot_{number:06d}.h5"


def coordinates(case: Case) -> dict[str, Array]:
    """Return the values along each axis of a snapshot."""
    problem = case.problem
    lead = (
        {"component": np.arange(1, problem.components + 1)}
        if problem.shape != case.grid.shape
        else {}
    )
    axes = zip("xyz", case.grid._bases, case.kept, strict=False)
    return lead | {name: basis.points[kept] for name, basis, kept in axes}


def field_names(case: Case) -> list[str]:
    """Return the fields that a snapshot holds."""
    return ["psi", "dpsi_dt"] if case.tables["output"]["dpsi_dt"] else ["psi"]


def label(file: Any, name: str, coordinates: dict[str, Array]) -> None:
    """Name a dataset's axes with dimension scales, which xarray needs."""
    for axis, (key, values) in zip(file[name].dims, coordinates.items(), strict=True):
        if key not in file:
            file.create_dataset(key, data=values).make_scale(key)
        axis.attach_scale(file[key])


def write(folder: Path, case: Case, stepper: Stepper, instant: Instant, number: int) -> None:
    """Write one snapshot, a block of planes at a time."""
    space, axes = stepper._plain, coordinates(case)
    shape, spectra = tuple(map(len, axes.values())), instant.sums.spectra
    mine = case.kept_within(space.planes)
    pictured = case.tables["output"]["paraview"]
    local = case.problem.components, len(mine) * pictured, *map(len, case.kept[1:])
    pictures = {name: np.empty(local, np.float32) for name in ("density", "phase")}

    def lay_out(file: Any) -> dict[str, files.Region]:
        stamp(file, case)
        file["t"] = case.snapshot_times[number]
        for axis, basis, power in zip("xyz", case.grid._bases, spectra, strict=False):
            file[f"spectrum_{axis}"] = power
            label(file, f"spectrum_{axis}", {f"mu_{axis}": basis.mu})
        regions = {name: hdf5.reserve(file, name, shape, space.dtype) for name in field_names(case)}
        for name in regions:
            label(file, name, axes)
            file[name].attrs["coordinates"] = "t"
        return regions

    def store(name: str, planes: slice, values: Array) -> None:
        places = case.kept_within(planes)
        rows = [case.kept[0][place] - planes.start for place in places]
        kept = values[:, :, *(slice(k.start, k.stop, k.step) for k in case.kept[1:])][:, rows]
        lead = len(shape) - case.grid.ndim
        regions[name].write(writer, kept if lead else kept[0], lead, places.start)
        if name == "psi" and pictured:
            here = np.s_[:, places.start - mine.start : places.stop - mine.start]
            pictures["density"][here], pictures["phase"][here] = density(kept), np.angle(kept)

    with hdf5.created(path_of(folder, number), space.ranks, lay_out) as (writer, regions):
        for name in regions:
            space.unload(instant.field(name), functools.partial(store, name))
    if pictured:
        paraview.write(folder, number, case, space.ranks, pictures)
