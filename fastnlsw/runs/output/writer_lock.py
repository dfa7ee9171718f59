"""One writer to a folder, on file systems with locks and without."""

import contextlib
import errno
import uuid
from collections.abc import Iterator
from pathlib import Path

from ...storage.files import write_text

LOCK = ".lock"
WRITER = ".writer"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out, if there are locks. They end with the process, however it ends."""
    import fcntl

    with (folder / LOCK).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                message = f"{folder} is in use: another process is writing it"
                raise BlockingIOError(message) from None
        yield


class WriterLock:
    """The place of a folder's writer, taken from whoever had it.

    Without locks, nothing tells a live writer from one that was killed. So the newest goes on, and
    an older one stops when it finds another name than its own in the folder.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / WRITER
        self._name = uuid.uuid4().hex
        write_text(self._path, self._name)

    def check(self) -> None:
        """Raise BlockingIOError if another process has taken the folder over."""
        with contextlib.suppress(FileNotFoundError):
            if self._path.read_text() != self._name:
                raise BlockingIOError(f"{self._path.parent} was taken over by another process")
