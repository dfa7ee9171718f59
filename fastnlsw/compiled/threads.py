"""Threads that are safe beside other threads and after a fork, and Ctrl-C held until it is safe."""

import collections
import contextlib
import functools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numba

from .jit import kernel, parallel_kernel, routine
from .records import Packed
from .views import call

Item = TypeVar("Item")
Result = TypeVar("Result")


def _pool_is_openmp() -> bool:
    try:
        return bool(numba.threading_layer() == "omp")
    except ValueError:  # The pool has not started.
        return False


# One caller at a time has Numba's pool, because its workqueue layer aborts on a second.
# A forked child never gets it if it is OpenMP, which would kill the child.
_pool = threading.Lock()


def _after_fork() -> None:
    if _pool_is_openmp():
        _pool.acquire(blocking=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
if multiprocessing.parent_process() is not None:
    _after_fork()


def available_cores() -> int:
    """Return how many cores this process may use, within `NUMBA_NUM_THREADS`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, numba.config.NUMBA_NUM_THREADS))


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return the threads that help in this process. Each starts when it is first needed."""
    return ThreadPoolExecutor(os.cpu_count(), "fastnlsw")


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """Apply a function that releases the GIL to every item, on up to this many threads.

    The calling thread works too, and waits for no helper that has not begun. So calls may nest.
    The error that is raised is that of the first item to have one.
    """
    items = list(items)
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    waiting = collections.deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def work() -> None:
        while not errors:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = function(item)
            except BaseException as error:
                errors[index] = error

    helpers = []
    try:
        with contextlib.suppress(RuntimeError):  # At exit, no thread may start.
            for _ in range(min(threads, len(items)) - 1):
                helpers.append(_helpers(os.getpid()).submit(work))
        work()
    finally:
        waiting.clear()
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]


@parallel_kernel
def _run_all(function: int, job: int, workers: int) -> None:
    for worker in numba.prange(workers):
        call(function, (job, numba.intp(worker)))


@kernel
def _run_one(function: int, job: int, worker: int) -> None:
    call(function, (job, worker))


@functools.cache
def _address(function: Callable[..., None], job_type: Any, integers: int) -> int:
    return int(routine(function, job_type, *[numba.intp] * integers).address)


class BoundKernel:
    """A function `(job, *integers)`, compiled and bound to its job, which it gets as a record.

    Calling it then takes two addresses, `function` and `job`, however many arrays it needs.
    """

    def __init__(self, function: Callable[..., None], job: tuple[Any, ...], integers: int) -> None:
        packed = Packed(job)
        self._owned: list[object] = [packed]
        self.job = packed.address
        self.function = _address(function, packed.record_type, integers)

    def keep_alive(self, other: "BoundKernel") -> None:
        """Hold on to another kernel, which this one calls by its addresses."""
        self._owned.append(other)


class Task(BoundKernel):
    """A bound function `(job, worker)`."""

    def __init__(self, function: Callable[..., None], job: tuple[Any, ...]) -> None:
        super().__init__(function, job, integers=1)

    def run(self, workers: int = 1, spawned: int = 1) -> None:
        """Run once per worker, as `run_workers` does."""
        run_workers(self.function, self.job, workers, spawned)


def run_workers(function: int, job: int, workers: int, spawned: int) -> None:
    """Call the routine `function(job, worker)` once per worker, in parallel.

    Numba's pool does it when it is free. Otherwise plain threads do, which start more slowly, and
    so there are then only `spawned` workers.
    """
    if workers == 1:
        _run_one(function, job, 0)
    elif not _pool.acquire(blocking=False):
        map_threads(lambda worker: _run_one(function, job, worker), range(spawned), spawned)
    else:
        try:
            _run_in_pool(function, job, workers)
        finally:
            _pool.release()


def _run_in_pool(function: int, job: int, workers: int) -> None:
    theirs = numba.get_num_threads()
    ours = min(workers, numba.config.NUMBA_NUM_THREADS)
    if ours == theirs:
        _run_all(function, job, workers)
        return
    try:
        numba.set_num_threads(ours)
        _run_all(function, job, workers)
    finally:
        numba.set_num_threads(theirs)


@contextlib.contextmanager
def held_signals(*numbers: int) -> Iterator[list[int]]:
    """Collect these signals in the yielded list, in place of their usual handling."""
    caught: list[int] = []
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if signal.getsignal(number) is not None:  # None: a handler that is not Python's.
                before[number] = signal.signal(number, lambda n, _: caught.append(n))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
