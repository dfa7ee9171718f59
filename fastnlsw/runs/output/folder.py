"""A run's folder: which files in it are the run's, and how it comes to be or gives way to another.

Any other file is the user's and is never touched, in whichever subfolder it lies.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...aliases import Hdf5File
from ...model.fields import ROLES
from ...storage.files import DRAFT, draft_name, sync, write_text
from ...version import __version__
from ..cases.case import INPUTS, STORED, Case, holds_run
from ..cases.casefile import FORMAT
from .writer_lock import WRITER, locked

SNAPSHOTS = "snapshots"
PARAVIEW = "paraview"
CHECKPOINTS = "checkpoints"
LOG = "diagnostics.csv"
INDEX = "output.h5"
DONE = "done"
SERIES = "snapshots.vtkhdf.series"
PICTURES = "solution.png", "diagnostics.png", "animation.gif"
#: Our pictures have this near their start.
SIGNATURE = "Drawn by fastnlsw"


class Names(NamedTuple):
    """The files in a subfolder whose names match a regular expression."""

    subfolder: str
    pattern: str

    def within(self, folder: Path, suffix: str = "") -> list[Path]:
        """Return those in a run's folder, in order."""
        place = folder / self.subfolder
        names = os.listdir(place) if place.is_dir() else []
        return [place / n for n in sorted(names) if re.fullmatch(f"({self.pattern}){suffix}", n)]


SNAPSHOT_FILES = Names(SNAPSHOTS, r"snapshot_\d{6,7}\.h5")
IMAGE_FILES = Names(PARAVIEW, r"snapshot_\d{6,7}\.vtkhdf")
CHECKPOINT_FILES = Names(CHECKPOINTS, r"step_\d{12,}\.h5")
SEARCH_FILES = Names(CHECKPOINTS, r"pass_\d+_step_\d{12,}\.(h5|damaged)")
INPUT_FILES = Names(INPUTS, rf"\d+_({'|'.join(ROLES)})\.npy")
#: In the order of their removal. Whatever a kill leaves of them is a run that can be resumed.
_OUTPUT = (
    Names("", DONE),
    CHECKPOINT_FILES,
    SEARCH_FILES,
    Names(CHECKPOINTS, r"step_\d{12,}\.damaged"),
    Names("", re.escape(INDEX)),
    Names("", re.escape(LOG)),
    SNAPSHOT_FILES,
    Names(PARAVIEW, re.escape(SERIES)),
    IMAGE_FILES,
)


def stamp(file: Hdf5File, case: Case) -> None:
    """Note in an HDF5 file what made it."""
    file.attrs.update(format=FORMAT, version=__version__, case=case.text)


def save_case(folder: Path, case: Case) -> None:
    """Store the resolved case."""
    write_text(folder / STORED, case.text)


def _output(folder: Path) -> list[Path]:
    return [path for names in _OUTPUT for path in names.within(folder)]


def size_on_disk(folder: Path) -> int:
    """Return the bytes of a run's output and of its copies of the input."""
    total = 0
    for path in (*_output(folder), *INPUT_FILES.within(folder)):
        with contextlib.suppress(OSError):  # A snapshot may be deleted at any time.
            total += path.stat().st_size
    return total


def _is_our_picture(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return SIGNATURE.encode() in file.read(2048)
    return False


def _remove(folder: Path, paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
    for name in (SNAPSHOTS, PARAVIEW, CHECKPOINTS, INPUTS):
        with contextlib.suppress(OSError):  # It stays if it is a link, or holds anything.
            (folder / name).rmdir()


def sweep(folder: Path) -> None:
    """Remove what a killed writer left unfinished."""
    for names in (*_OUTPUT, INPUT_FILES, Names("", f"{re.escape(STORED)}|{re.escape(WRITER)}")):
        for draft in names.within(folder, DRAFT):
            draft.unlink(missing_ok=True)


def withdraw(folder: Path) -> None:
    """Remove a run that could not start."""
    _remove(folder, [*INPUT_FILES.within(folder), folder / STORED])


def drop_search(folder: Path) -> None:
    """Remove the checkpoints of the passes towards a tol."""
    for path in SEARCH_FILES.within(folder):
        path.unlink(missing_ok=True)


def drop_unused_inputs(folder: Path, used: Iterable[Path]) -> None:
    """Remove the copies of fields but for these."""
    _remove(folder, set(INPUT_FILES.within(folder)) - set(used))


def replace(folder: Path, case: Case) -> None:
    """Put a case in the place of the run in a folder. Its inputs must be there already."""
    pictures = [folder / name for name in PICTURES if _is_our_picture(folder / name)]
    _remove(folder, _output(folder) + pictures)
    save_case(folder, case)
    drop_unused_inputs(folder, (folder / source["file"] for _, source in case.sources))


@contextlib.contextmanager
def entered(folder: Path, case: Case, overwrite: bool) -> Iterator[bool]:
    """Hold a folder's lock for a new run, and say whether an old one is still to be replaced.

    If not, the case is stored. A new folder can be resumed from the moment that it exists.
    """
    if folder.exists():
        _check_room(folder, case, overwrite)  # A refusal leaves no lock file behind.
        with locked(folder):
            _check_room(folder, case, overwrite)
            occupied = holds_run(folder)
            if not occupied:
                save_case(folder, case)
            yield occupied
        return
    target = folder.resolve()
    draft = target.with_name(draft_name(f".{target.name}"))
    draft.mkdir(parents=True)
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, draft, ignore_errors=True)
        stack.enter_context(locked(draft))
        save_case(draft, case)
        try:
            os.rename(draft, target)
        except OSError:
            raise BlockingIOError(f"{folder} is in use: another process just made it") from None
        sync(target.parent)
        yield False


def _check_room(folder: Path, case: Case, overwrite: bool) -> None:
    if not holds_run(folder):
        for path in [folder / STORED, *_output(folder), *INPUT_FILES.within(folder)]:
            if os.path.lexists(path):
                raise FileExistsError(
                    f"{folder} holds no run, but has its own {path.relative_to(folder)}, which a "
                    "run would overwrite: choose another folder"
                )
        return
    if not overwrite:
        raise FileExistsError(
            f"{folder} already holds a run: continue it with `fastnlsw resume {folder}`, choose "
            "another folder, or pass --overwrite"
        )
    doomed = {path.resolve() for path in (folder, *_output(folder))}
    for key, source in case.sources:
        if Path(source.get("run") or source.get("file", "")) in doomed:
            raise FileExistsError(f"{folder} cannot be overwritten, because {key} comes from it")
