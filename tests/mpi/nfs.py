"""A model of a Linux NFS client without locks, put in place of this process's file calls.

    python nfs.py FOLDER ARGUMENT ...      runs fastnlsw with FOLDER mounted so

A write changes the client's own copy of each page that it touches, and a flush sends those pages
back whole. Names that other clients made stay unseen until their folder is opened again.
"""

import builtins
import errno
import fcntl
import io
import os
import sys
import threading
from pathlib import Path

PAGE = 4096
REAL = {name: getattr(os, name) for name in ("open", "stat", "pwrite", "fsync")}
REAL_OPEN = io.open


class Client:
    def __init__(self, mount):
        self.mount, self.dirty, self.listings, self.lock = Path(mount), {}, {}, threading.Lock()

    def pwrite(self, descriptor, data, offset):
        """Pages are read when first touched, and this client's view of them never improves."""
        data, name = bytes(data), f"/proc/self/fd/{descriptor}"
        with self.lock, REAL_OPEN(name, "rb") as server:
            pages = self.dirty.setdefault(descriptor, {})
            for start in range(offset - offset % PAGE, offset + len(data), PAGE):
                if start not in pages:
                    pages[start] = bytearray(os.pread(server.fileno(), PAGE, start))
                at, part = (
                    max(0, offset - start),
                    data[max(0, start - offset) : start + PAGE - offset],
                )
                pages[start] = pages[start].ljust(at, b"\0")
                pages[start][at : at + len(part)] = part
        return len(data)

    def fsync(self, descriptor):
        for start, page in self.dirty.pop(descriptor, {}).items():
            REAL["pwrite"](descriptor, page, start)
        REAL["fsync"](descriptor)

    def look_up(self, path):
        if isinstance(path, int):
            return
        path = Path(path).absolute()
        for step in reversed([path, *path.parents]):
            if self.mount in step.parents and step.name not in self.listings.get(step.parent, ()):
                raise FileNotFoundError(errno.ENOENT, "not in this client's cache", str(path))

    def open(self, path, flags, *more):
        self.look_up(path)
        descriptor = REAL["open"](path, flags, *more)
        if os.path.isdir(descriptor):
            self.listings[Path(path).absolute()] = set(os.listdir(descriptor))
        return descriptor

    def after_look_up(self, call):
        def wrapped(path, *arguments, **options):
            self.look_up(path)
            return call(path, *arguments, **options)

        return wrapped


def no_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")


if __name__ == "__main__":
    from fastnlsw.cli import main

    client = Client(sys.argv[1])
    os.pwrite, os.fsync, fcntl.flock, fcntl.lockf = client.pwrite, client.fsync, no_locks, no_locks
    if os.environ["PMI_RANK"] != "0":  # Rank 0 makes all the names, so it knows them.
        os.open, os.stat = client.open, client.after_look_up(REAL["stat"])
        io.open = builtins.open = client.after_look_up(REAL_OPEN)
    sys.exit(main(sys.argv[2:]))
