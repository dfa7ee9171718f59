"""Snapshots: an HDF5 file each."""

import functools
from pathlib import Path

import numpy as np

from ...aliases import Array, Hdf5File, Quantity
from ...domain.grid import bases_of
from ...stepping.observables import Observables
from ...stepping.simulation import Simulation
from ...storage import files, hdf5
from ...terms.points import density
from ..cases.case import Case
from . import paraview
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
    axes = zip("xyz", bases_of(case.grid), case.kept, strict=False)
    return lead | {name: basis.points[kept] for name, basis, kept in axes}


def field_names(case: Case) -> list[Quantity]:
    """Return the fields that a snapshot holds."""
    return ["psi", "dpsi_dt"] if case.tables["output"]["dpsi_dt"] else ["psi"]


def label(file: Hdf5File, name: str, coordinates: dict[str, Array]) -> None:
    """Name a dataset's axes with dimension scales, which xarray needs."""
    for axis, (key, values) in zip(file[name].dims, coordinates.items(), strict=True):
        if key not in file:
            file.create_dataset(key, data=values).make_scale(key)
        axis.attach_scale(file[key])


def write(
    folder: Path, case: Case, simulation: Simulation, observed: Observables, number: int
) -> None:
    """Write one snapshot, a block of planes at a time."""
    space = simulation.equation.output_space
    axes = coordinates(case)
    shape = tuple(map(len, axes.values()))
    spectra = observed.state.integrals.spectra
    mine = case.kept_within(space.planes)
    pictured = case.tables["output"]["paraview"]
    local = case.problem.components, len(mine) if pictured else 0, *map(len, case.kept[1:])
    pictures = {name: np.empty(local, np.float32) for name in ("density", "phase")}

    def lay_out(file: Hdf5File) -> dict[Quantity, files.Region]:
        stamp(file, case)
        file["t"] = case.line.user_time(case.snapshot_times[number])
        for axis, basis, power in zip("xyz", bases_of(case.grid), spectra, strict=False):
            padded = np.pad(power, (0, basis.size - len(power)))
            # A run that goes backward steps the complex conjugate, whose k are the opposite.
            file[f"spectrum_{axis}"] = (
                padded if case.line.direction > 0 else padded[basis.opposites]
            )
            label(file, f"spectrum_{axis}", {f"mu_{axis}": basis.mu})
        regions = {name: hdf5.reserve(file, name, shape, space.dtype) for name in field_names(case)}
        for name in regions:
            label(file, name, axes)
            file[name].attrs["coordinates"] = "t"
        return regions

    def store(name: Quantity, planes: slice, values: Array) -> None:
        places = case.kept_within(planes)
        rows = [case.kept[0][place] - planes.start for place in places]
        kept = values[:, :, *(slice(k.start, k.stop, k.step) for k in case.kept[1:])][:, rows]
        lead = len(shape) - case.grid.ndim
        regions[name].write(writer, kept if lead else kept[0], lead, places.start)
        if name == "psi" and pictured:
            here = np.s_[:, places.start - mine.start : places.stop - mine.start]
            pictures["density"][here] = density(kept)
            pictures["phase"][here] = np.angle(kept)

    if "dpsi_dt" in field_names(case):
        simulation.check_velocity(observed.state)
    with hdf5.created(path_of(folder, number), space.ranks, lay_out) as (writer, regions):
        for name in regions:
            observed.visit(name, functools.partial(store, name))
    if pictured:
        paraview.write(folder, number, case, space.ranks, pictures)
