"""Real ranks on this machine, launched by `mpiexec`."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import cases
import fastnlsw as nl
import nfs
from common import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the grid is too coarse")]
SEARCH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
# Shared memory and loopback only.
LOCAL = os.environ | {"PATH": SEARCH, "PYTHONPATH": str(ROOT / "tests"), "UCX_TLS": "self,sm"}
LOCAL |= {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "HYDRA_IFACE": "lo"}


def launch(ranks, *arguments, wrapper=(), env=LOCAL):
    return cases.start(*arguments, launcher=["mpiexec", "-n", str(ranks), *wrapper], env=env)


@pytest.mark.parametrize(
    ("ranks", "checks"),
    [
        (1, "agreement"),
        (2, "agreement long_steps same_warnings real_fields failures no_leaks cores_are_shared"),
        (3, "agreement adaptive_grid failures host_solver open_walls"),
        (3, "further_terms"),
        (4, "agreement host_solver"),
    ],
)
def test_library(ranks, checks):
    script = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("on_ranks.py"))]
    command = ["mpiexec", "-n", str(ranks), *script, *checks.split()]
    done = subprocess.run(command, env=LOCAL, capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr


def test_the_script_in_the_manual_prints_what_it_says(tmp_path):
    page = (ROOT / "docs/cluster.md").read_text("utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", page, re.S).groups()
    (script := tmp_path / "cloud.py").write_text(code, "utf-8")
    command = ["mpiexec", "-n", "2", sys.executable, "-m", "mpi4py", script]
    done = subprocess.run(command, env=LOCAL, capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stdout) == (0, printed), done.stderr


def test_a_run_reads_the_same_and_resumes_on_any_number_of_ranks(tmp_path):
    case, shared, alone = cases.written(tmp_path), tmp_path / "shared", tmp_path / "alone"
    nl.run(case, tmp_path / "coarse", overrides={"grid.cells": [32, 27, 30]})
    start = {"initial.psi0": {"run": "coarse"}, "output.stride": [2, 1, 3]}
    settings = ["--set=initial.psi0={run='coarse'}", "--set=output.stride=[2, 1, 3]"]
    start["equation.potential"] = noise = "1e-6*randn()"
    settings.append(f"--set=equation.potential={noise}")
    status, errors = cases.finish(launch(3, "run", case, "--out", shared, *settings))
    assert status == 0, errors
    assert errors.count("steps in") == 1
    assert cases.finish(launch(2, "resume", shared, "--t-end", 0.12))[0] == 0
    nl.resume(shared, t_end=0.15)
    assert cases.finish(launch(4, "resume", shared, "--t-end", 0.18))[0] == 0
    nl.run(case, alone, overrides=start | {"time.t_end": 0.18, "output.snapshot_at": [0.1]})
    cases.assert_same(shared, alone, 1e-12)
    for number in (1, 7):
        paths = (folder / f"paraview/snapshot_00000{number}.vtkhdf" for folder in (shared, alone))
        a, b = (h5py.File(path)["VTKHDF/PointData/density"][...] for path in paths)
        np.testing.assert_allclose(a, b, atol=1e-6)
    assert len(nl.plot(shared)) == 2


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_signal_to_one_rank_in_mid_checkpoint(tmp_path, number):
    case, out = cases.written(tmp_path), tmp_path / "out"
    note_pid = ["sh", "-c", f'echo $$ > {tmp_path}/pid$PMI_RANK; exec "$@"', "sh"]
    process = launch(
        2, "run", case, "--out", out, "--set=time.t_end=1", "--quiet", wrapper=note_pid
    )
    cases.wait_for(lambda: len(list(out.glob("checkpoints/*"))) > 1, process)
    os.kill(int((tmp_path / "pid1").read_text()), number)
    status, errors = cases.finish(process)
    assert status != 0
    assert errors.count("stopped by SIGTERM") == (number == signal.SIGTERM)
    assert nl.load(out).t < 1
    assert cases.finish(launch(2, "resume", out))[0] == 0
    nl.run(case, tmp_path / "alone", overrides={"time.t_end": 1})
    cases.assert_same(out, tmp_path / "alone", 1e-12)


def test_step_control_resumes_bit_for_bit_after_a_kill(tmp_path):
    note_pid = ["sh", "-c", f'echo $$ > {tmp_path}/pid$PMI_RANK; exec "$@"', "sh"]
    settings = ["time.t_end=1", "time.rtol=1e-5", "equation.eps=0.01", "output.snapshot_every=0.5"]
    arguments = ["run", cases.written(tmp_path), "--quiet", *(f"--set={s}" for s in settings)]
    whole, out = tmp_path / "whole", tmp_path / "out"
    assert cases.finish(launch(2, *arguments, "--out", whole))[0] == 0
    process = launch(2, *arguments, "--out", out, wrapper=note_pid)
    cases.wait_for(lambda: len(list(out.glob("checkpoints/*"))) > 2, process)
    os.kill(int((tmp_path / "pid1").read_text()), signal.SIGKILL)
    assert cases.finish(process)[0] != 0
    assert 0 < nl.load(out).t < 1
    assert cases.finish(launch(2, "resume", out))[0] == 0
    cases.assert_same(out, whole)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["time.dt=-1"], "time.dt must be"),
        (["grid.cells=[90, 60, 64]", "initial.psi0=sqrt(7.5 - x)"], "NaN"),  # On the last rank.
        (["equation.nonlinearity=40*rho^3", "equation.eps=0", "time.t_end=1"], "blew up"),
    ],
)
def test_an_error_ends_all_ranks_with_one_message(tmp_path, settings, message):
    arguments = ["run", cases.written(tmp_path), "--out", tmp_path, "--quiet"]
    status, errors = cases.finish(launch(3, *arguments, *(f"--set={each}" for each in settings)))
    assert status == 1
    assert errors.count("fastnlsw:") == errors.count(message) == 1
    assert "Traceback" not in errors and "Abort" not in errors  # An abort can lose the message.


def test_an_error_on_one_rank_alone_ends_all_with_its_message(tmp_path):
    script = """
import os, sys
from fastnlsw import cli
from fastnlsw.runs.output.recorder import Recorder
if os.environ["PMI_RANK"] == "1":
    Recorder.visit = lambda self: int("only here")
sys.exit(cli.main())
"""
    arguments = ["run", cases.written(tmp_path), "--out", tmp_path, "--quiet"]
    command = ["mpiexec", "-n", "2", sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, env=LOCAL, capture_output=True, text=True, timeout=180)
    assert done.returncode == 1
    assert done.stderr.count("fastnlsw:") == done.stderr.count("only here") == 1


def test_mpiexec_without_mpi4py_is_an_error(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError")
    hidden = LOCAL | {"PYTHONPATH": str(tmp_path)}
    process = launch(2, "run", cases.written(tmp_path), "--out", tmp_path / "out", env=hidden)
    status, errors = cases.finish(process)
    assert (status, errors.count("needs mpi4py")) == (1, 1)
    assert not (tmp_path / "out").exists()


def test_the_model_of_nfs_loses_neighbouring_writes(tmp_path):
    (path := tmp_path / "file").write_bytes(b"....")
    first, second = nfs.Client(tmp_path), nfs.Client(tmp_path)
    with path.open("r+b") as file:
        first.pwrite(file.fileno(), b"aa", 0), second.pwrite(file.fileno(), b"bb", 2)
        first.fsync(file.fileno()), second.fsync(file.fileno())
    assert path.read_bytes() == b"..bb"
    with pytest.raises(FileNotFoundError):
        first.look_up(path)


def test_output_is_right_on_nfs_without_locks(tmp_path):
    def on_nfs(ranks, *arguments):
        command = ["mpiexec", "-n", ranks, sys.executable, nfs.__file__, mount, *arguments]
        done = subprocess.run(list(map(str, command)), env=LOCAL, capture_output=True, timeout=300)
        assert done.returncode == 0, done.stderr
        assert b"damaged" not in done.stderr and b"up to date" not in done.stderr

    case, mount, alone = cases.written(tmp_path), tmp_path / "mount", tmp_path / "alone"
    mount.mkdir()
    nl.run(case, tmp_path / "first")
    # Each checkpoint spans several pieces: some that one rank fills, and some that ranks share.
    changes = {"grid.cells": [90, 80, 81], "time.t_end": 0.04, "output.dpsi_dt": True}
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    on_nfs(3, "run", case, "--out", mount / "out", "--set=initial.psi0={run='first'}", *settings)
    on_nfs(2, "resume", mount / "out", "--t-end", 0.06)
    changes |= {"initial.psi0": {"run": "first"}, "time.t_end": 0.06, "output.snapshot_at": [0.04]}
    nl.run(case, alone, overrides=changes)
    cases.assert_same(mount / "out", alone, 1e-11)
    images = (folder / "paraview/snapshot_000001.vtkhdf" for folder in (mount / "out", alone))
    a, b = (h5py.File(path)["VTKHDF/PointData/density"][...] for path in images)
    np.testing.assert_allclose(a, b, atol=1e-6)
