"""What a run leaves, as the real readers see it."""

import json
import shutil
import tomllib

import h5py
import numpy as np
import pytest
import xarray
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

import cases
import fastnlsw as nl
from common import ROOT, coarse, gap, ignoring, python
from fastnlsw.cli import main

TIMES = [0, 0.03, 0.045, 0.06, 0.09, 0.1]
SELECTIONS = [
    ({}, np.s_[:, :, :]),
    ({"output.stride": [3, 2, 5]}, np.s_[::3, ::2, ::5]),
    ({"output.slice": {"y": 0.1}, "output.stride": 2}, np.s_[::2, 14:15, ::2]),
    ({"output.slice": {"x": 1}}, np.s_[18:19]),
    ({"output.slice": {"z": 0}}, np.s_[:, :, 16:17]),
    ({"output.slice": {"x": 1, "y": 0.1}}, np.s_[18:19, 14:15]),
    ({"output.slice": {"y": 0.1, "z": 0}}, np.s_[:, 14:15, 16:17]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("overrides", "index"), SELECTIONS, ids=str)
def test_snapshots_in_xarray_and_vtk(tmp_path, overrides, index):
    more = {"output.snapshot_at": [0.045, 0.06], "output.dpsi_dt": True}
    nl.run(cases.written(tmp_path), tmp_path, overrides=overrides | more)
    saved = nl.solve(cases.problem(), 0.1, 0.01, save_at=TIMES).saved
    points = [axis[index] for axis in np.broadcast_arrays(*saved[0].grid.coords)]

    with xarray.open_dataset(tmp_path / "output.h5", engine="h5netcdf") as data:
        assert data.psi.dims == ("t", "x", "y", "z")
        assert list(data.t) == TIMES
        assert gap(data.psi.values, [state.psi[index] for state in saved]) < 1e-14
        assert gap(data.dpsi_dt.values, [state.dpsi_dt[index] for state in saved]) < 1e-12
        assert list(data.t_diagnostics) == sorted([*TIMES, 0.04, 0.08])
        assert data.energy.sel(t_diagnostics=0.045) == pytest.approx(saved[2].energy(), 1e-13)
        assert (data.attrs["format"], data.attrs["version"]) == (3, nl.__version__)
        assert tomllib.loads(data.attrs["case"])["solver"]["order"] == 2
    with xarray.open_dataset(tmp_path / "snapshots/snapshot_000002.h5", engine="h5netcdf") as data:
        assert data.psi.t == 0.045
        assert gap(np.meshgrid(data.x, data.y, data.z, indexing="ij"), points) == 0

    listed = json.loads((tmp_path / "paraview/snapshots.vtkhdf.series").read_text())["files"]
    assert [entry["time"] for entry in listed] == TIMES
    reader = vtkHDFReader()
    reader.SetFileName(str(tmp_path / "paraview" / listed[-1]["name"]))
    reader.Update()
    image, psi = reader.GetOutput(), saved[-1].psi[index]
    assert image.GetNumberOfPoints() == psi.size
    positions = [image.GetPoint(n) for n in range(psi.size)]
    assert gap(np.transpose(positions), [axis.ravel("F") for axis in points]) < 1e-12
    density, phase = (vtk_to_numpy(image.GetPointData().GetArray(n)) for n in ("density", "phase"))
    assert gap(np.sqrt(density) * np.exp(1j * phase), psi.ravel("F")) < 1e-6


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.slow
def test_plots(tmp_path, capsys, ndim, components):
    psi0 = "exp(-(" + "+".join(f"({axis} - 0.5)^2" for axis in "xyz"[:ndim]) + ")/3)"
    case = {
        "grid": {"bounds": [[-7, 8], [-6, 7], [-7, 7.5]][:ndim], "cells": [36, 30, 32][:ndim]},
        "equation": {"eps": 0, "nonlinearity": "-rho" if components == 1 else ["rho2", "0"]},
        "initial": {"psi0": psi0 if components == 1 else [psi0, psi0 + "*x"]},
        "time": {"t_end": 0.1, "dt": 0.01},
        "output": {"snapshot_every": 0.05},
    }
    nl.run(case, tmp_path)
    assert main(["plot", str(tmp_path), "--animate"]) == 0
    pictures = [Image.open(path) for path in capsys.readouterr().out.splitlines()]
    assert [picture.format for picture in pictures] == ["PNG", "PNG", "GIF"]
    assert len(np.unique(np.array(pictures[0])[..., 2])) > 100
    assert pictures[2].n_frames == 3


WAVE = {
    "grid": {"bounds": [0, 1], "cells": 8, "boundary": "periodic"},
    "equation": {"eps": 0, "nonlinearity": 0},
    "initial": {"psi0": "exp(2*pi*i*x)"},
    "time": {"t_end": 0.04, "dt": 0.001},
    "output": {"snapshot_every": 0.001},
}


def wave_errors(folder):
    with xarray.open_dataset(folder / "output.h5", engine="h5netcdf") as data:
        return abs(data.psi.values[:, 0] - np.exp(-4j * np.pi**2 * data.t.values))


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_more_snapshots_than_a_process_may_open(tmp_path, monkeypatch, large):
    if large:
        monkeypatch.setattr("fastnlsw.runs.output.recorder._CHEAP_INDEX", 500)
    nl.run(WAVE, tmp_path)
    code = """
import resource, sys, h5py, numpy as np
file = h5py.File(sys.argv[1])
resource.setrlimit(resource.RLIMIT_NOFILE, (1, 1))
print(len(file["t"]), abs(file["psi"][:, 0] - np.exp(-4j * np.pi**2 * file["t"][...])).max())
"""
    count, error = python(code, tmp_path / "output.h5").split()
    assert count == "41"
    assert float(error) < 1e-12


@pytest.mark.slow
def test_deleted_snapshots_do_not_block_a_resume(tmp_path):
    nl.run(WAVE, tmp_path)
    for number in (0, 5, 6):
        (tmp_path / f"snapshots/snapshot_00000{number}.h5").unlink()
    shutil.rmtree(tmp_path / "paraview")
    assert nl.resume(tmp_path, t_end=0.042)
    assert wave_errors(tmp_path).max() < 1e-12  # The index had the last copies, and keeps them.
    (tmp_path / "output.h5").unlink()
    for t_end in (0.044, 0.045):
        assert nl.resume(tmp_path, t_end=t_end)
        errors = wave_errors(tmp_path)
        assert list(np.flatnonzero(np.isnan(errors))) == [0, 5, 6]
        assert np.nanmax(errors) < 1e-12
    listed = json.loads((tmp_path / "paraview/snapshots.vtkhdf.series").read_text())["files"]
    assert [entry["time"] for entry in listed] == [0.041, 0.042, 0.043, 0.044, 0.045]
    shutil.rmtree(tmp_path / "snapshots")
    (tmp_path / "output.h5").unlink()
    assert nl.resume(tmp_path)
    assert np.isnan(wave_errors(tmp_path)).all()


def test_no_room_for_the_index_does_not_stop_the_run(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage._replace(free=1000))
    with pytest.warns(nl.SolverWarning, match="output.h5 is not up to date.*No space.*joined"):
        assert nl.run(WAVE, tmp_path)
    assert nl.resume(tmp_path, overrides={"output.joined": False})
    with h5py.File(tmp_path / "output.h5") as file:
        assert "psi" not in file
        assert len(file["mass"]) == 41


@coarse
@ignoring("the run is unstable")
def test_blow_up_keeps_the_output_so_far(tmp_path, capsys):
    settings = ["equation.nonlinearity=40*rho^3", "equation.eps=0", "time.t_end=1"]
    arguments = ["run", str(cases.written(tmp_path)), "--out", str(tmp_path)]
    assert main(arguments + [f"--set={each}" for each in settings]) == 1
    assert "blew up at step" in capsys.readouterr().err
    with h5py.File(tmp_path / "output.h5") as file:
        assert len(file["t"]) >= 2
        assert np.isfinite(file["psi"][:2]).all()


def test_format_1_stays_readable(tmp_path):
    """The stored run is two-scale of order 3, with a potential from a file: it has every part."""
    shutil.copytree(ROOT / "tests/data/format1", run := tmp_path / "run")
    state = nl.load(run)
    with xarray.open_dataset(run / "output.h5", engine="h5netcdf") as data:
        assert state.t == data.t[-1] == 0.05
        assert gap(state.psi, data.psi.values[-1]) < 1e-13
    assert all(path.stat().st_size for path in nl.plot(run))
    assert nl.resume(run, t_end=0.1)
    problem = nl.Problem(
        state.grid,
        eps=0.05,
        psi0=lambda x, y: 1 + 0.1 * np.cos(x) * np.exp(1j * y),
        psi1=1.0,
        nonlinearity=nl.cubic(-1),
        potential=np.load(run / "inputs/0_potential.npy"),
    )
    assert gap(nl.load(run).psi, nl.solve(problem, 0.1, 1e-5, order=4).psi) < 1e-6
    # It goes on undamped, as it began. This is the result of the release that wrote it.
    assert gap(nl.load(run).psi, np.load(ROOT / "tests/data/format1_resumed.npy")) < 1e-14


@pytest.mark.parametrize("method", ["damped", "split"])
def test_format_2_stays_readable(tmp_path, method):
    shutil.copytree(ROOT / "tests/data/format2" / method, run := tmp_path / "run")
    with h5py.File(max(run.glob("checkpoints/*"))) as file:
        assert json.loads(file.attrs["record"])["stepper"]["method"] == method
    assert nl.resume(run, t_end=0.4)
    nl.run(run / "run.toml", tmp_path / "again")
    assert gap(nl.load(run).psi, nl.load(tmp_path / "again").psi) < 1e-12
