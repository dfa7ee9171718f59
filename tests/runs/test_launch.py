"""The command under Slurm's variables, and the batch script of the manual, with mock commands."""

import os
import re
import subprocess
import sys
import types

import pytest

import cases
from common import ROOT
from fastnlsw.cli import main
from fastnlsw.runs.cases import casefile
from fastnlsw.runs.launch import Launch

PTY = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "PMIX_RANK": "0"}


@pytest.fixture
def launched(tmp_path, monkeypatch):
    """Return a way to run the command under a launcher's variables, without mpi4py."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    cases.written(tmp_path, casefile.write(cases.LINE))

    def command(variables, text):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return main(text.split())

    return command


@pytest.mark.slow
def test_in_the_shell_of_srun_pty(launched, capsys):
    assert launched(PTY, "run case.toml --dry-run") == 0
    assert "8 rank(s)" in capsys.readouterr().out
    assert launched(PTY, "run case.toml --out out") == 1
    assert "--no-mpi" in capsys.readouterr().err
    assert launched(PTY, "run case.toml --out out --no-mpi") == 0
    assert launched(PTY, "resume out --t-end 0.2 --no-mpi") == 0
    assert launched(PTY, "plot out") == 0
    assert "solution.png" in capsys.readouterr().out


@pytest.mark.parametrize("variables", [PTY | {"SLURM_STEP_NUM_TASKS": "1"}, {"PMIX_RANK": "0"}])
def test_a_single_task_needs_no_mpi(launched, tmp_path, variables):
    assert launched(variables, "run case.toml --out out") == 0
    assert (tmp_path / "out/done").exists()


def named(prefix, size, rank):
    return {f"{prefix}_SIZE": str(size), f"{prefix}_RANK": str(rank)}


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        (named("PMI", 1, 0) | named("OMPI_COMM_WORLD", 2, 1), (2, 1)),
        (named("PMI", 3, 2) | named("OMPI_COMM_WORLD", 1, 0), (3, 2)),
        (PTY | named("PMI", 8, 0) | named("OMPI_COMM_WORLD", 1, 0), (1, 0)),
        (PTY | named("PMI", 8, 0) | named("OMPI_COMM_WORLD", 4, 3), (4, 3)),
        (PTY | named("PMI", 1, 0), (1, 0)),
        (PTY | named("PMI", 8, 0), (8, 0)),
        (named("PMI", 3, 2) | named("OMPI_COMM_WORLD", 2, 1), (None, 1)),
        ({"PMI_PORT": "127.0.0.1:1", "PMI_ID": "1"}, (None, 1)),
        (PTY | named("PMI", 1, 0) | {"PMI_PORT": "127.0.0.1:1", "PMI_ID": "2"}, (None, 2)),
    ],
)
def test_the_innermost_launcher_decides(monkeypatch, variables, launch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert Launch.from_environment() == launch


def test_tasks_that_mpi_does_not_join(launched, monkeypatch, capsys):
    world = types.SimpleNamespace(Get_size=lambda: 1)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", types.SimpleNamespace(COMM_WORLD=world))
    assert launched(PTY, "run case.toml --out out") == 1
    assert "srun --mpi=" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variables", "folder", "job"),
    [
        ({}, "collision", "70"),
        ({"SLURM_ARRAY_JOB_ID": "70", "SLURM_ARRAY_TASK_ID": "3"}, "collision-3", "70_3"),
    ],
)
def test_the_batch_script_requeues_only_its_own_task(tmp_path, variables, folder, job):
    script = re.search(r"```sh\n(#!.*?)```", (ROOT / "docs/cluster.md").read_text("utf-8"), re.S)[1]
    mocks = 'srun() { echo "$@"; }; scontrol() { echo "$@"; }\n'
    environment = os.environ | {"SCRATCH": str(tmp_path), "SLURM_JOB_ID": "70"} | variables
    printed = subprocess.check_output(["bash", "-c", mocks + script], env=environment, text=True)
    assert f"--out {tmp_path / folder} " in printed
    assert printed.endswith(f"requeue {job}\n")
