"""A run's folder: what lies where, who may write to it, and how it comes to be."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..version import __version__
from .case import INPUTS, STORED, Case
from .casefile import FORMAT
from .files import UNFINISHED, sync, write_text

SNAPSHOTS, PARAVIEW, CHECKPOINTS = "snapshots", "paraview", "checkpoints"
LOG, INDEX, DONE, LOCK = "diagnostics.csv", "output.h5", "done", ".lock"
PICTURES = "solution.png", "diagnostics.png", "animation.gif"
#: The case comes first: without it, what is left is no run.
_OURS = STORED, DONE, CHECKPOINTS, INDEX, LOG, SNAPSHOTS, PARAVIEW, INPUTS


def stamp(file: Any, case: Case) -> None:
    """Note in an HDF5 file what made it."""
    file.attrs.update(format=FORMAT, version=__version__, case=case.text)


def save_case(folder: Path, case: Case) -> None:
    """Store the resolved case."""
    case.tables["stored"] = {"format": FORMAT, "version": __version__}
    write_text(folder / STORED, case.text)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system drops the lock when the process ends in any way."""
    import fcntl

    with (folder / LOCK).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError(
                    f"{folder} is in use: another process is writing it"
                ) from None
            raise OSError(f"{folder} is on a file system without locks: {error}") from None
        yield


def sweep(folder: Path) -> None:
    """Remove what a killed writer left unfinished."""
    for name in _OURS:
        for draft in [folder / (name + UNFINISHED), *folder.glob(f"{name}/*{UNFINISHED}")]:
            draft.unlink(missing_ok=True)


def clear(folder: Path) -> None:
    """Remove a run, and leave any other files."""
    for path in (folder / name for name in _OURS + PICTURES):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def created(folder: Path, case: Case, overwrite: bool) -> Iterator[None]:
    """Begin a run in a folder, and hold its lock. A new folder can be resumed once it exists."""
    with contextlib.ExitStack() as stack:
        if not folder.exists():
            draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex}{UNFINISHED}")
            draft.mkdir(parents=True)
            stack.callback(shutil.rmtree, draft, ignore_errors=True)
            stack.enter_context(locked(draft))
            save_case(draft, case)
            try:
                os.rename(draft, folder)
            except OSError:
                raise BlockingIOError(f"{folder} is in use: another process just made it") from None
            sync(folder.parent)
        else:
            stack.enter_context(locked(folder))
            _make_room(folder, case, overwrite)
            save_case(folder, case)
        yield


def _make_room(folder: Path, case: Case, overwrite: bool) -> None:
    if not (folder / STORED).exists():
        if found := [name for name in _OURS if (folder / name).exists()]:
            raise FileExistsError(f"{folder} already has {found[0]}, which a run would overwrite")
        return
    if not overwrite:
        raise FileExistsError(
            f"{folder} already holds a run: continue it with `fastnlsw resume {folder}`, choose "
            "another folder, or pass --overwrite"
        )
    for key, source in case.sources:
        path = Path(source.get("run") or source["file"])
        if path == folder.resolve() or any(
            path.is_relative_to(folder.resolve() / n) for n in _OURS
        ):
            raise FileExistsError(f"{folder} cannot be overwritten, because {key} comes from it")
    clear(folder)
