"""Compiled code on disk. A cache that is missing, full, stale or damaged only costs a compile.

Numba's own cache raises on a full disk, trusts whatever bytes it finds, and keeps an index that two
processes can garble. Here each compiled function is one file, named after all that shaped it and
headed by a digest of its contents.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from . import private
from .simd import VECTOR_BITS

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = hashlib.sha256().digest_size


def compiled_sources() -> list[Path]:
    """Return the files that hold compiled code: this folder's, and those that use it."""
    return [
        path
        for path in sorted(_PACKAGE.rglob("*.py"))
        if path.parent.name == "compiled"
        or re.search(rb"compiled\.(jit|records|threads|views) import", path.read_bytes())
    ]


def _fingerprint() -> str:
    """Digest all those files at once, since a kernel holds the code of its callees."""
    digest = hashlib.sha256(f"{VECTOR_BITS} {numba.__version__}".encode())
    for path in compiled_sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """Return the first writable home for compiled code, or None if there is none."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    homes = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    name = f"fastnlsw-{_fingerprint()}"
    for home in [*homes, _PACKAGE / "__pycache__", Path(user) / "fastnlsw"]:
        with contextlib.suppress(OSError):
            (home / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / name).close()
            return home / name
    return None


@functools.cache
def _announce_compiling() -> None:
    """Tell someone who waits at a terminal what takes so long. That is done once."""
    with contextlib.suppress(AttributeError, OSError, ValueError):  # There may be no such stream.
        if sys.stderr.isatty():
            kept = "Later runs load them" if cache_folder() else "No folder can keep them"
            print(f"fastnlsw is compiling its kernels. {kept}.", file=sys.stderr, flush=True)


class Cache:
    """The compiled forms of one function, behind the interface that Numba's compilers call.

    That interface is not public. Whatever goes wrong within it, the function is merely compiled.
    """

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        key = repr((str(signature), codegen.magic_tuple(), sys.version))
        name = f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return folder / name if folder else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function, or None if it has to be compiled."""
        found = None
        with contextlib.suppress(Exception):
            found = self._load(signature, context)
        if found is None:
            _announce_compiling()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a compiled function, if that can be done."""
        with contextlib.suppress(Exception):
            self._save(signature, result)

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        stored = path.read_bytes() if path else b""
        digest = stored[:_DIGEST_BYTES]
        payload = stored[_DIGEST_BYTES:]
        if digest != hashlib.sha256(payload).digest():
            return None
        return private.CompileResult._rebuild(context, *pickle.loads(payload))

    def _save(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:  # Addresses do not last.
            return
        payload = private.dumps(result._reduce())
        draft = path.with_name(uuid.uuid4().hex)
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
