"""All JIT policy: compiler options, and a cache that is never stale, racy or required."""

import contextlib
import ctypes
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .simd import VECTOR_BITS

# No fastmath: it would delete the checks for NaN. Kernels allocate nothing, so they can do
# without Numba's reference counts, whose atomic operations would make threads wait on each other.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_PACKAGE = Path(__file__).parents[1]
_lock_depth = 0


def _fingerprint() -> str:
    """Digest every source that holds compiled code: Numba misses edits to a callee's file."""
    digest = hashlib.sha256(f"{VECTOR_BITS} {numba.__version__}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        text = path.read_bytes()
        if path.parent.name == "compiled" or b"compiled.jit import" in text:
            digest.update(text)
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


@contextlib.contextmanager
def _own_cache() -> Iterator[bool]:
    """Point Numba at our cache while it wraps a function, and say whether there is one."""
    folder = cache_folder()
    with global_compiler_lock:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = theirs


@contextlib.contextmanager
def _one_compiler() -> Iterator[None]:
    """Let one process at a time use the cache, which Numba itself does not lock."""
    global _lock_depth
    with global_compiler_lock, contextlib.ExitStack() as stack:
        folder = cache_folder()
        if folder and not _lock_depth and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(stack.enter_context(open(folder / "lock", "w")), fcntl.LOCK_EX)
        _lock_depth += 1
        try:
            yield
        finally:
            _lock_depth -= 1


def piece(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a piece that must melt into its caller, so that vectors stay in registers."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**options, **_OPTIONS)(function)


def kernel(function: Callable[..., Any], parallel: bool = False) -> Any:
    """Compile a function that Python calls. It is cached, and releases the GIL."""
    options = {"parallel": True} if parallel else _OPTIONS
    with _own_cache() as cache:
        dispatcher = numba.njit(cache=cache, nogil=True, **options)(function)
    dispatcher.compile = _one_compiler()(dispatcher.compile)
    return dispatcher


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel with `@njit(parallel=True)`."""
    return kernel(function, parallel=True)


def pointer_to(dtype: Any) -> Any:
    """Return the type of a routine's argument that points to numbers of this NumPy dtype."""
    return numba.types.CPointer(numba.from_dtype(np.dtype(dtype)))


def routine(function: Callable[..., Any], *arguments: Any, cache: bool = True) -> Any:
    """Compile a function that compiled code calls through its `.address`.

    A caller that holds only an address is compiled once for every routine it may meet, so it
    stays cached. It also runs the very same machine code from any thread or driver.
    """
    signature = numba.void(*arguments)
    if not cache:
        return numba.cfunc(signature, error_model="numpy")(function)
    return _cached_routine(function, signature)


def invoke(address: int, *arguments: Any) -> None:
    """Call a routine from Python, without the GIL, on integers and on the data of arrays."""
    words = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
    ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * len(words))(address)(*words)


@functools.cache
def _cached_routine(function: Callable[..., Any], signature: Any) -> Any:
    with _one_compiler(), _own_cache() as cache:
        return numba.cfunc(signature, cache=cache, **_OPTIONS)(function)


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
