"""A run's folder as an xarray dataset."""

import os
from pathlib import Path
from typing import Any

from ...support import checks
from ...support.memory import require
from ..cases.case import stored_case
from .folder import INDEX, LOG, SNAPSHOT_FILES
from .index import read_series
from .snapshots import field_names


def _from_snapshots(xarray: Any, paths: list[Path], names: list[str]) -> Any:
    require(2 * sum(path.stat().st_size for path in paths), f"joining {len(paths)} snapshots")
    parts = [xarray.load_dataset(path, engine="h5netcdf")[names] for path in paths]
    return xarray.concat(
        parts, "t", data_vars="all", coords="minimal", compat="equals", join="exact"
    )


def open_dataset(out: str | os.PathLike[str]) -> Any:
    """Return the run in a folder, finished or not, as an `xarray.Dataset`.

    It has `psi`, and `dpsi_dt` if that was stored, along t, any components, x, y and z. The
    diagnostics lie along `t_diagnostics`. Fields are read only as they are used, so close it, or
    use `with`. If output.h5 lacks any snapshot, they are all read into memory at once.

    Example:
        >>> case = {
        ...     "grid": {"bounds": [-20, 20], "cells": 256},
        ...     "equation": {"eps": 0, "nonlinearity": "2*rho"},
        ...     "initial": {"psi0": "sech(x)"},
        ...     "time": {"t_end": 1},
        ... }
        >>> nl.run(case, "soliton")
        True
        >>> with nl.open_dataset("soliton") as data:
        ...     print(f"{abs(data.psi.sel(t=1, x=0).item()):.4f}")
        1.0000
    """
    folder = Path(out)
    xarray = checks.extra("xarray", "all")
    checks.extra("h5netcdf", "all")
    case = stored_case(folder)
    paths = SNAPSHOT_FILES.within(folder)
    dataset = (
        xarray.open_dataset(folder / INDEX, engine="h5netcdf")
        if (folder / INDEX).exists()
        else None
    )
    count = int(paths[-1].stem.partition("_")[2]) + 1 if paths else 1
    if dataset is None or "psi" not in dataset or dataset.sizes["t"] < count:
        if dataset is not None:
            dataset.close()
        if not paths:
            raise FileNotFoundError(f"{folder} holds no snapshots")
        dataset = _from_snapshots(xarray, paths, list(field_names(case)))
    if (folder / LOG).exists():  # It may be ahead of output.h5.
        series = read_series(folder)
        opened = dataset
        columns = {name: ("t_diagnostics", series[name]) for name in list(series)[2:]}
        dataset = opened.drop_dims("t_diagnostics", errors="ignore").assign(columns)
        dataset = dataset.assign_coords(t_diagnostics=series["t"])
        dataset.set_close(opened.close)
    return dataset
