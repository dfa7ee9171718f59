"""Nothing is lost: kills, signals, full disks and damage, with real processes."""

import errno
import os
import resource
import shutil
import signal
import time
import tracemalloc

import h5py
import numpy as np
import pytest

import cases
import fastnlsw as nl
from fastnlsw.cli import main

LONG = {"time.t_end": 1.5, "time.dt": 0.005, "output.snapshot_every": 0.1, "solver.order": 4}
SET_LONG = [f"--set={key}={value}" for key, value in LONG.items()]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the grid is too coarse", "ignore:the damping limits"),
]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Return the folder of a long run that nothing disturbed. Its case file is in it."""
    folder = tmp_path_factory.mktemp("whole")
    assert nl.run(cases.written(folder), folder, overrides=LONG)
    return folder


def begin(whole, out, *more, **options):
    return cases.start("run", whole / "case.toml", "--out", out, *SET_LONG, *more, **options)


def test_sigkill_at_random_moments(whole, tmp_path):
    rng, out = np.random.default_rng(1), tmp_path / "out"

    def writing():
        return any(path.stat().st_mtime > since for path in out.glob("*/"))

    process = begin(whole, out)
    cases.wait_for(out.exists, process)  # The first kill comes before anything is computed.
    for _ in range(5):
        process.kill()
        assert cases.finish(process)[0] == -signal.SIGKILL
        since, process = time.time(), cases.start("resume", out)
        cases.wait_for(writing, process)
        time.sleep(rng.choice([0, rng.uniform(0, 0.12)]))
    assert cases.finish(process)[0] == 0
    cases.assert_same(out, whole)
    assert not list(out.rglob("*.part"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_writes_a_checkpoint(whole, tmp_path, number):
    process = begin(whole, tmp_path, "--set=output.checkpoint_every=9")
    cases.wait_for((tmp_path / "snapshots/snapshot_000001.h5").exists, process)
    process.send_signal(signal.SIGSTOP)
    with h5py.File(tmp_path / "snapshots/snapshot_000001.h5") as file:  # Readable meanwhile.
        assert file["t"][()] == 0.1
    with pytest.raises(BlockingIOError, match="in use"):
        nl.resume(tmp_path)
    with pytest.raises(BlockingIOError, match="in use"):
        nl.run(whole / "case.toml", tmp_path, overwrite=True)
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    status, errors = cases.finish(process)
    assert status == 128 + number
    assert f"fastnlsw resume {tmp_path}" in errors
    assert "Traceback" not in errors
    assert 0.1 <= nl.load(tmp_path).t < 1.5
    assert nl.resume(tmp_path)
    cases.assert_same(tmp_path, whole)


@pytest.mark.parametrize("limit", [100_000, 1_000_000])  # A snapshot fails, or a checkpoint.
def test_a_full_disk(whole, tmp_path, limit):
    def shrink():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    assert not nl.run(whole / "case.toml", tmp_path, overrides=LONG, max_wall_time=1e-9)
    status, errors = cases.finish(cases.start("resume", tmp_path, "--quiet", preexec_fn=shrink))
    assert status == 1
    (line,) = errors.splitlines()
    assert "File too large" in line
    assert nl.resume(tmp_path)
    cases.assert_same(tmp_path, whole)


@pytest.mark.parametrize("place", [0, 700, 500_000, -1, "cut", "both"])
def test_a_damaged_checkpoint(whole, tmp_path, place):
    shutil.copytree(whole, out := tmp_path / "out")
    older, newest = sorted(out.glob("checkpoints/*"))
    data = bytearray(newest.read_bytes())
    if isinstance(place, int):
        data[place] ^= 1
    newest.write_bytes(data if isinstance(place, int) else data[:9000])
    if place == "both":
        older.write_bytes(b"")
    else:
        with pytest.warns(nl.SolverWarning, match=f"{newest.name} is damaged"):
            assert nl.load(out).t == pytest.approx(1.48)
    with pytest.warns(nl.SolverWarning, match="is damaged"):
        assert nl.resume(out)
    cases.assert_same(out, whole)


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"method": "two-scale", "order": 4},
        {"dealias": 1.5},
        {"method": "damped"},
        {"method": "split", "order": 4},
    ],
    ids=str,
)
def test_extending_continues_bit_for_bit(tmp_path, solver):
    overrides = {f"solver.{key}": value for key, value in solver.items()} | {"equation.eps": 0.1}
    case, first, second = cases.written(tmp_path), tmp_path / "first", tmp_path / "second"
    nl.run(case, first, overrides=overrides)
    assert main(["resume", str(first), "--t-end", "0.137"]) == 0  # Between two steps.
    assert nl.load(first).t == 0.137
    assert nl.resume(first, t_end=0.2, overrides={"solver.threads": 1})
    assert nl.resume(first)
    nl.run(
        case, second, overrides=overrides | {"time.t_end": 0.2, "output.snapshot_at": [0.1, 0.137]}
    )
    cases.assert_same(first, second)


def test_another_engine_resumes(tmp_path):
    nl.run(cases.written(tmp_path), tmp_path, overrides={"solver.engine": "fftw"})
    nl.resume(tmp_path, t_end=0.2, overrides={"solver.engine": "tiled"})
    assert nl.error(nl.load(tmp_path), nl.solve(cases.problem(), 0.2, 0.01), "max") < 1e-13


def test_checkpoints_by_wall_time(tmp_path):
    overrides = {"output.checkpoint_every": 9, "output.checkpoint_seconds": 1e-9}
    nl.run(cases.written(tmp_path), tmp_path, overrides=overrides)
    assert [path.stem[-2:] for path in sorted(tmp_path.glob("checkpoints/*"))] == ["09", "10"]


def test_a_run_is_never_overwritten_silently(tmp_path):
    case = cases.written(tmp_path)
    nl.run(case, tmp_path)
    with pytest.raises(FileExistsError, match="already holds a run"):
        nl.run(case, tmp_path)
    with pytest.raises(ValueError, match=r"cannot change equation\.eps"):
        nl.resume(tmp_path, overrides={"equation.eps": 1})
    with pytest.raises(ValueError, match=r"time\.t_end must be >= 0\.1"):
        nl.resume(tmp_path, t_end=0.05)
    assert nl.load(tmp_path).t == 0.1
    nl.run(case, tmp_path, overwrite=True, overrides={"time.t_end": 0.02})
    assert len(list(tmp_path.glob("snapshots/*"))) == 2
    assert case.exists()


def test_a_checkpoint_that_does_not_read_back_replaces_none(tmp_path, monkeypatch):
    nl.run(cases.written(tmp_path), tmp_path)
    before, pwrite = sorted(tmp_path.glob("checkpoints/*")), os.pwrite

    def lossy(descriptor, data, offset):
        if "step_" in os.readlink(f"/proc/self/fd/{descriptor}") and len(data) > 100_000:
            data = bytes(data[:50_000]) + bytes(4096) + bytes(data[54_096:])
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", lossy)
    with pytest.raises(OSError, match="did not give back what was written"):
        nl.resume(tmp_path, t_end=0.11)
    assert sorted(tmp_path.glob("checkpoints/*")) == before
    assert not (tmp_path / "done").exists()
    assert nl.load(tmp_path).t == 0.1


def test_without_locks_the_newest_writer_goes_on(whole, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    process = begin(whole, tmp_path)
    cases.wait_for((tmp_path / "snapshots/snapshot_000001.h5").exists, process)
    process.send_signal(signal.SIGSTOP)
    try:
        monkeypatch.setattr("fcntl.flock", no_locks)
        assert not nl.resume(tmp_path, max_wall_time=1e-9)
    finally:
        process.send_signal(signal.SIGCONT)
    status, errors = cases.finish(process)
    assert status == 1
    assert "taken over" in errors or "No such file" in errors  # Its draft may have been swept.
    assert nl.resume(tmp_path)
    cases.assert_same(tmp_path, whole)


def test_a_longer_run_needs_no_more_memory(whole, tmp_path):
    peaks = []
    for t_end in (0.1, 0.7):
        tracemalloc.start()
        nl.run(whole / "case.toml", tmp_path / str(t_end), overrides={"time.t_end": t_end})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 16 * cases.problem().grid.size  # Less than one field.
