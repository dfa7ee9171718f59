"""A run touches only its own files, and an old run goes only once a new one has started."""

import shutil

import numpy as np
import pytest

import fastnlsw as nl
from cases import LINE
from common import gap, packet
from fastnlsw.runs.cases import casefile


def tree(folder):
    """Return each file's bytes, but for the marks of who is writing."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
    return dict.fromkeys(names, b"mine")


def test_a_users_own_case_file_is_no_run(tmp_path):
    (tmp_path / "run.toml").write_text("# My notes\n" + casefile.write(LINE))
    before = tree(tmp_path)
    for overwrite in (False, True):
        with pytest.raises(FileExistsError, match=r"holds no run, but has its own run\.toml"):
            nl.run(tmp_path / "run.toml", tmp_path, overwrite=overwrite)
    with pytest.raises(FileNotFoundError, match="holds no run"):
        nl.resume(tmp_path, t_end=1)
    assert tree(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("name", ["output.h5", "done", "snapshots/snapshot_000003.h5"])
def test_a_users_file_with_one_of_our_names_is_not_overwritten(tmp_path, name):
    mine = put(tmp_path, [name])
    with pytest.raises(FileExistsError, match=name):
        nl.run(LINE, tmp_path, overwrite=True)
    assert tree(tmp_path) == mine


@pytest.mark.slow
def test_overwrite_removes_what_the_run_wrote_and_nothing_else(tmp_path):
    names = ["inputs/measured.csv", "inputs/notes.part", "snapshots/snapshot_000001_best.h5"]
    mine = put(tmp_path, [*names, "checkpoints/step_keep.h5", "paraview/view.pvsm"])
    np.save(tmp_path / "inputs/v.npy", np.ones(159))
    mine["inputs/v.npy"] = (tmp_path / "inputs/v.npy").read_bytes()
    changes = {"equation.potential": str(tmp_path / "inputs/v.npy"), "output.snapshot_every": 0.02}
    nl.run(LINE, tmp_path, overrides=changes | {"output.checkpoint_every": 0.02})
    nl.plot(tmp_path, animate=True)
    mine |= put(tmp_path, ["diagnostics.png"])
    nl.run(LINE, tmp_path, overwrite=True, overrides={"output.paraview": False})
    found = tree(tmp_path)
    assert {name: found.pop(name) for name in mine} == mine
    assert sorted(found) == [
        "checkpoints/step_000000000010.h5",
        "diagnostics.csv",
        "done",
        "output.h5",
        "run.toml",
        "snapshots/snapshot_000000.h5",
        "snapshots/snapshot_000001.h5",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "error"),
    [
        ("equation.nonlinearity", "log(rho - 0.1)", ValueError),
        ("initial.psi0", "nan.npy", ValueError),
        ("equation.nonlinearity", "exp(700*rho)", nl.BlowUpError),
    ],
)
@pytest.mark.filterwarnings("ignore::fastnlsw.AccuracyWarning")
def test_a_case_that_cannot_start_leaves_the_old_run(tmp_path, key, value, error):
    np.save(tmp_path / "v.npy", np.ones(159))
    nl.run(LINE, out := tmp_path / "out", overrides={"equation.potential": tmp_path / "v.npy"})
    np.save(out / "nan.npy", np.full(159, np.nan))
    before = tree(out)
    with pytest.raises(error):
        nl.run(out / "run.toml", out, overwrite=True, overrides={key: value})
    assert tree(out) == before


def test_a_run_can_be_repeated_from_its_own_case_and_inputs(tmp_path):
    np.save(tmp_path / "v.npy", potential := np.linspace(0, 1, 159))
    nl.run(LINE, out := tmp_path / "out", overrides={"equation.potential": tmp_path / "v.npy"})
    (tmp_path / "v.npy").unlink()
    for t_end in (0.05, 0.07):
        nl.run(out / "run.toml", out, overwrite=True, overrides={"time.t_end": t_end})
        assert gap(nl.load(out).psi, nl.solve(packet(potential=potential), t_end, 0.01).psi) < 1e-14
        assert len(list(out.glob("inputs/*"))) == 1


def test_linked_folders_stay_linked(tmp_path):
    (out := tmp_path / "out").symlink_to(tmp_path / "not yet made")
    nl.run(LINE, out, overrides={"output.snapshot_every": 0.02})
    shutil.move(out / "snapshots", scratch := tmp_path / "scratch")
    (out / "snapshots").symlink_to(scratch)
    put(scratch, ["other.dat"])
    nl.run(LINE, out, overwrite=True)
    assert sorted(tree(scratch)) == ["other.dat", "snapshot_000000.h5", "snapshot_000001.h5"]
    shutil.rmtree(scratch)  # Scratch space is purged now and then.
    assert nl.resume(out, t_end=0.2)
    assert list(tree(scratch)) == ["snapshot_000002.h5"]
    assert out.is_symlink()


def test_an_unfinished_run_as_initial_data(tmp_path, capsys):
    first, later = tmp_path / "first", {"initial.psi0": {"run": tmp_path / "first"}}
    assert not nl.run(LINE, first, max_wall_time=1e-9, overrides={"output.checkpoint_every": 0.06})
    nl.run(LINE, tmp_path / "second", overrides=later, dry_run=True)
    assert "first is unfinished" in capsys.readouterr().out
    for _ in ("with a checkpoint of the initial data", "with none"):
        with pytest.raises(ValueError, match=r"initial\.psi0: .* unfinished.*initial data"):
            nl.run(LINE, tmp_path / "second", overrides=later)
        shutil.rmtree(first / "checkpoints", ignore_errors=True)
    nl.resume(first)
    max(first.glob("checkpoints/*")).unlink()
    with pytest.warns(nl.AccuracyWarning, match=r"unfinished.* t = 0\.06, not at 0\.1"):
        nl.run(LINE, tmp_path / "second", overrides=later | {"time.t_end": 0})
    assert gap(nl.load(tmp_path / "second").psi, nl.solve(packet(), 0.06, 0.01).psi) < 1e-14
