"""All JIT policy: the compiler's options, and when a function is compiled."""

import contextlib
import ctypes
import functools
import gc
import operator
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from . import pipelines, private
from .cache import Cache, cache_folder

# No fastmath: it would delete the checks for NaN. Kernels allocate nothing, so they can do
# without Numba's reference counts, whose atomic operations would make threads wait on each other.
_OPTIONS = {"error_model": "numpy", **private.known_options(_nrt=False)}
_NO_WRAPPERS = private.known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
_PIECE = {**pipelines.PIECE, **_NO_WRAPPERS, **_OPTIONS}
_KERNEL = {**pipelines.WHOLE, **private.known_options(no_cfunc_wrapper=True), **_OPTIONS}
_compiler_lock = private.global_compiler_lock or threading.RLock()
_is_compiling = False
_compile_seconds = 0.0
Kind = TypeVar("Kind", bound=type)


@contextlib.contextmanager
def jit_enabled() -> Iterator[None]:
    """Suspend `NUMBA_DISABLE_JIT`. Vector code has no form that Python could run."""
    with _compiler_lock:
        theirs = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = theirs


def compile_seconds() -> float:
    """Return the time that this process has spent on compiling kernels, and on loading them."""
    return _compile_seconds


@contextlib.contextmanager
def _one_process() -> Iterator[None]:
    """Let one process at a time compile, so that the others can load what it has made."""
    with contextlib.ExitStack() as stack:
        folder = cache_folder()
        if folder and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(stack.enter_context(open(folder / "lock", "w")), fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would search the compiler's objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Surround the compiling or loading of a kernel. That of its callees is nested within."""
    global _is_compiling, _compile_seconds
    with jit_enabled():
        if _is_compiling:
            yield
            return
        _is_compiling = True
        began = time.monotonic()
        try:
            with _one_process(), _without_collection():
                yield
        finally:
            _is_compiling = False
            _compile_seconds += time.monotonic() - began


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    with jit_enabled():
        return numba.njit(**options)(function)


def piece(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    return _njit(function, **_PIECE)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a piece that must melt into its caller, so that vectors stay in registers."""
    return _njit(function, forceinline=True, **_PIECE)


def fusing(function: Callable[..., Any]) -> Any:
    """Compile an inline piece on plain numbers, whose products may fuse with its sums."""
    return _njit(function, forceinline=True, fastmath={"contract"}, **_PIECE)


def indexed_by(function: Callable[..., Any]) -> Callable[[Kind], Kind]:
    """Let compiled code index a named tuple by a variable, through an inline piece."""
    piece = inline(function)

    def register(kind: Kind) -> Kind:
        @overload(operator.getitem, jit_options={"forceinline": True, **_PIECE})
        def _getitem(value, index):  # type: ignore[no-untyped-def]
            if getattr(value, "instance_class", None) is kind:
                return lambda value, index: piece(value, index)
            return None

        return kind

    return register


def guarded(function: Callable[..., Any]) -> Any:
    """Compile a user's function, in which an index out of range must raise, as in Python."""
    return _njit(function, error_model="numpy", boundscheck=True, forceinline=True)


def unlocked(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compile a loop over a user's function, to release the GIL. Return None if that fails."""
    dispatcher = _njit(function, nogil=True, error_model="numpy")
    try:
        with jit_enabled():
            dispatcher.compile(arguments)
    except Exception:  # Numba has no one class for all that it refuses.
        return None
    return dispatcher


def kernel(function: Callable[..., Any], parallel: bool = False) -> Any:
    """Compile a function that Python calls. It is cached, and releases the GIL."""
    options = {"parallel": True} if parallel else _KERNEL
    dispatcher = _njit(function, nogil=True, **options)
    dispatcher._cache = Cache(function)
    dispatcher.compile = _compiling()(dispatcher.compile)
    return dispatcher


def parallel_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel with `@njit(parallel=True)`."""
    return kernel(function, parallel=True)


@functools.cache
def pointer_to(dtype: type | np.dtype[Any]) -> Any:
    """Return the type of a routine's argument that points to numbers of this NumPy dtype."""
    return numba.types.CPointer(numba.from_dtype(np.dtype(dtype)))


def routine(function: Callable[..., Any], *arguments: Any, cache: bool = True) -> Any:
    """Compile a function that compiled code calls through its `.address`.

    A caller that holds only an address is compiled once for every routine it may meet, so it
    stays cached. It also runs the very same machine code from any thread or driver.
    """
    signature = numba.void(*arguments)
    if not cache:
        with jit_enabled():
            return numba.cfunc(signature, error_model="numpy")(function)
    return _cached_routine(function, signature)


def invoke(address: int, *arguments: Any) -> None:
    """Call a routine from Python, without the GIL, on integers and on the data of arrays."""
    words = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
    _c_function(address, len(words))(*words)


@functools.cache
def _c_function(address: int, arguments: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * arguments)(address)


@functools.cache
def _cached_routine(function: Callable[..., Any], signature: Any) -> Any:
    try:
        compiled = private.CFunc(
            function, (signature.args, signature.return_type), {}, dict(_OPTIONS), **pipelines.WHOLE
        )
    except TypeError:  # The class is gone, or has changed. The public way has no place for a cache.
        with jit_enabled():
            return numba.cfunc(signature, **_OPTIONS)(function)
    compiled._cache = Cache(function)
    with _compiling():
        compiled.compile()
    return compiled


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=_compiler_lock.acquire,
        after_in_parent=_compiler_lock.release,
        after_in_child=_compiler_lock.release,
    )
