"""Case files without a dt: their output across retries, and resuming at any moment."""

import shutil

import h5py
import numpy as np
import pytest

import cases
import fastnlsw as nl
from common import ROOT, gap, packet
from fastnlsw.cli import main
from fastnlsw.runs.cases import casefile
from fastnlsw.runs.output import index

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the grid is too coarse", "ignore:.*on this grid"),
]

#: A packet that meets a barrier, which the first steps are too long for.
BARRIER = {
    "grid": {"bounds": [[-25, 22]], "cells": [640], "boundary": "periodic"},
    "equation": {"eps": 0, "nonlinearity": "rho", "potential": "40*exp(-4*x^2)"},
    "initial": {"psi0": "exp(-(x + 12)^2/2 + 8j*x)"},
    "time": {"t_end": 1.0, "rtol": 1e-6},
    "output": {"snapshot_every": 0.1, "paraview": False, "diagnostics_steps": 3},
}
OSCILLATING = cases.LINE | {
    "equation": {"eps": 0.01, "nonlinearity": "-rho", "potential": "x^2/9*(1 + sign(t - 0.13))"},
    "initial": cases.LINE["initial"] | {"omega": "exp(-x^2)", "alpha": 0},
    "time": {"t_end": 0.2, "breaks": [0.05], "max_step": "1/100"},
    "output": {"snapshot_every": 0.07, "paraview": False},
}


def in_pieces(case, folder, monkeypatch, pauses):
    """Run a case with a stop at every so many pauses, and return the number of stops."""
    visits = []

    def visit(_):
        visits.append(None)
        return len(visits) % pauses == 0

    monkeypatch.setattr("fastnlsw.runs.interruption.Interruption.visit", visit)
    finished = nl.run(case, folder)
    while not finished:
        finished = nl.resume(folder)
    return len(visits) // pauses


def test_rtol_is_the_default_and_the_log_says_what_was_chosen(tmp_path, capsys):
    case = cases.LINE | {"time": {"t_end": 0.1}}
    nl.run(case, tmp_path, dry_run=True)
    assert "chosen for rtol = 1e-06" in capsys.readouterr().out
    assert nl.run(case, tmp_path, progress=True)
    assert "From t = 0 on, it uses the split method of order 6." in capsys.readouterr().err
    assert np.array_equal(nl.load(tmp_path).psi, nl.solve(packet(), 0.1).psi)
    assert casefile.read(tmp_path / "run.toml")["time"]["rtol"] == 1e-6
    assert set(index.read_series(tmp_path)["order"]) == {6}
    assert all(path.stat().st_size for path in nl.plot(tmp_path))
    assert nl.resume(tmp_path, t_end=0.25)
    assert gap(nl.load(tmp_path).psi, nl.solve(packet(), 0.25, 1e-4, order=4).psi) < 1e-5


def test_output_from_steps_that_were_retried_is_taken_back(tmp_path):
    nl.run(BARRIER, tmp_path / "out")
    series = index.read_series(tmp_path / "out")
    assert np.all(np.diff(series["t"]) > 0)
    assert np.any(np.diff(series["step"]) > 3)  # The steps in between were tried in vain.
    fixed = {"time.dt": 1e-3, "solver.method": "split", "solver.order": 6}
    nl.run(BARRIER, tmp_path / "exact", overrides=fixed)
    a, b = (h5py.File(tmp_path / name / "output.h5")["psi"][...] for name in ("out", "exact"))
    assert gap(a, b) < 1e-4


@pytest.mark.parametrize("case", [BARRIER, OSCILLATING], ids=["barrier", "oscillating"])
@pytest.mark.parametrize("goal", [{}, {"tol": 1e-4}], ids=str)
def test_resuming_at_any_moment_changes_no_bit(tmp_path, monkeypatch, case, goal):
    time = {key: value for key, value in case["time"].items() if not goal or key != "rtol"}
    case = case | {"time": time | goal}
    assert nl.run(case, tmp_path / "whole")
    assert in_pieces(case, tmp_path / "pieces", monkeypatch, 5 if goal else 3) > 5
    cases.assert_same(tmp_path / "pieces", tmp_path / "whole")
    assert not list(tmp_path.glob("*/checkpoints/pass_*"))


def test_a_tolerance_is_found_once_and_stored(tmp_path, monkeypatch):
    assert not nl.run(cases.LINE, tmp_path, overrides={"time.tol": 1e-7}, max_wall_time=1e-9)
    assert nl.load(tmp_path).t == 0
    assert nl.resume(tmp_path)
    solution = nl.solve(packet(), 0.1, tol=1e-7)
    assert np.array_equal(nl.load(tmp_path).psi, solution.psi)
    stored = casefile.read(tmp_path / "run.toml")["stored"]
    assert stored["error_estimate"] == solution.error_estimate
    monkeypatch.setattr("fastnlsw.runs.runner.search", None)
    assert nl.resume(tmp_path, t_end=0.2)
    assert nl.error(nl.load(tmp_path), nl.solve(packet(), 0.2, 1e-4, order=4)) < 1e-6


def test_a_tolerance_of_format_1_goes_on_with_its_step(tmp_path):
    shutil.copytree(ROOT / "tests/data/format1_tol", run := tmp_path / "run")
    assert nl.resume(run, t_end=0.3)
    assert gap(nl.load(run).psi, np.load(ROOT / "tests/data/format1_tol_resumed.npy")) < 1e-14


@pytest.mark.parametrize("name", ["rtol", "tol"])
def test_format_2_goes_on_from_within_a_segment(tmp_path, name):
    shutil.copytree(ROOT / "tests/data/format2" / name, run := tmp_path / "run")
    assert 0 < nl.load(run).t < 0.2
    assert nl.resume(run)
    nl.run(run / "run.toml", tmp_path / "again", overrides={"time.rtol": 1e-8})
    assert gap(nl.load(run).psi, nl.load(tmp_path / "again").psi) < 1e-5


def test_format_2_goes_on_with_its_search_for_a_tol(tmp_path):
    shutil.copytree(ROOT / "tests/data/format2/search", run := tmp_path / "run")
    assert list(run.glob("checkpoints/pass_0_*"))
    assert nl.resume(run)
    nl.run(run / "run.toml", tmp_path / "again", overrides={"time.rtol": 1e-10})
    assert nl.error(nl.load(run), nl.load(tmp_path / "again")) < 1e-5


@pytest.mark.parametrize("name", ["split", "harmonics", "tol"])
def test_format_3_goes_on_from_within_a_segment(tmp_path, name):
    shutil.copytree(ROOT / "tests/data/format3" / name, run := tmp_path / "run")
    stopped_at = nl.load(run).t
    assert nl.resume(run)
    assert 0 < stopped_at < nl.load(run).t
    nl.run(run / "run.toml", tmp_path / "again", overrides={"time.rtol": 1e-10})
    assert gap(nl.load(run).psi, nl.load(tmp_path / "again").psi) < 1e-5


def test_a_collapse_leaves_the_last_good_state(tmp_path, capsys):
    case = {
        "grid": {"bounds": [[-8, 8.3]], "cells": [2048]},
        "equation": {"eps": 0, "nonlinearity": "rho^2"},
        "initial": {"psi0": "1.8*exp(-x^2)"},
        "time": {"t_end": 1, "rtol": 1e-4},
    }
    (tmp_path / "case.toml").write_text(casefile.write(case))
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path), "--quiet"]) == 1
    last = nl.load(tmp_path)
    assert f"The last good state is at t = {last.t:.6g}" in capsys.readouterr().err
    assert abs(last.psi).max() ** 2 > 10 * 1.8**2
    assert index.read_series(tmp_path)["t"][-1] == last.t
