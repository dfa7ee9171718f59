"""Running a cycle of passes again and again, without a return to Python if that can be done."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numba
import numpy as np

from ..aliases import IndexArray
from ..compiled import team
from ..compiled.jit import inline, pointer_to, routine
from ..compiled.threads import Task, run_workers
from ..compiled.views import View, address, call, pointer
from .layout import zeros
from .loop import COUNTER_PITCH, Pass, SerialPass

# The job of a compiled loop is a row of integers: those of its team, these, and then its passes.
_CYCLES, _PASSES, _WORKERS, _IS_FINITE = range(team.TEAM_SIZE, team.TEAM_SIZE + 4)
#: The addresses of the clock, and of a watch's function, job and flag, which are 0 if it has none.
_CLOCK, _WATCH_FUNCTION, _WATCH_JOB, _WATCH_STOP = range(team.TEAM_SIZE + 4, team.TEAM_SIZE + 8)
#: How many cycles take turns.
_PERIOD = team.TEAM_SIZE + 8
_FIRST_PASS = team.TEAM_SIZE + 9
#: Each pass has the addresses of these, and the number of its cycle. A serial one has 0 for its
#: counters and its fault.
_FUNCTION, _JOB, _COUNTERS, _FAULT, _CYCLE = range(5)
_PER_PASS = 5

#: Passes that follow each other. Each is a `Pass`, or a function that says whether all is finite.
Cycle: TypeAlias = Sequence[Callable[[], bool]]


class Watch(ABC):
    """A task that looks at the result of each cycle of a loop, and may stop it by `stop[0]`."""

    def __init__(self, task: Task, stop: IndexArray) -> None:
        self.task = task
        self.stop = stop
        self.addresses = np.array([task.function, task.job, stop.ctypes.data])

    @abstractmethod
    def __call__(self) -> None:
        """Run the task from Python, on however many ranks."""


@inline
def _run_pass(job: View, addresses: View, worker: int) -> bool:
    """Lead one pass, and say whether all stayed finite."""
    if not addresses[_COUNTERS]:
        call(addresses[_FUNCTION], (addresses[_JOB], worker))
        return True
    counters = pointer(addresses[_COUNTERS], job)
    fault = pointer(addresses[_FAULT], job)
    fault[0] = 0
    for each in range(job[_WORKERS]):
        counters[COUNTER_PITCH * each] = 0
    if job[_WORKERS] == 1:
        call(addresses[_FUNCTION], (addresses[_JOB], worker))
    else:
        team.share(job, addresses[_FUNCTION], addresses[_JOB], worker)
    return not fault[0]


@inline
def _lead(job: View, worker: int) -> bool:
    clock = pointer(job[_CLOCK], job)
    for _ in range(job[_CYCLES]):
        cycle = clock[0] % job[_PERIOD]
        for n in range(job[_PASSES]):
            addresses = pointer(address(job, _FIRST_PASS + _PER_PASS * n), job)
            if addresses[_CYCLE] == cycle and not _run_pass(job, addresses, worker):
                return False
        clock[0] += 1
        if job[_WATCH_FUNCTION]:
            call(job[_WATCH_FUNCTION], (job[_WATCH_JOB], worker))
            if pointer(job[_WATCH_STOP], job)[0]:
                break
    return True


def _run_cycles(job: View, worker: int) -> None:
    if job[_WORKERS] == 1:
        job[_IS_FINITE] = _lead(job, worker)
    elif team.arrives_first(job):
        job[_IS_FINITE] = _lead(job, worker)
        team.dismiss(job)
    else:
        team.assist(job, worker)


@functools.cache
def _routine() -> int:
    return int(routine(_run_cycles, pointer_to(np.int64), numba.intp).address)


class Loop:
    """Runs cycles of passes in turn, again and again, and counts them in `clock[0]`.

    The clock picks the next cycle, and kernels may read it.
    """

    def __init__(self, cycles: Sequence[Cycle], clock: IndexArray) -> None:
        self._cycles = cycles
        self._clock = clock
        passes = [each for cycle in cycles for each in cycle]
        compiled = [
            [*each.addresses, number]
            for number, cycle in enumerate(cycles)
            for each in cycle
            if isinstance(each, Pass | SerialPass)
        ]
        settings = next((each.space.settings for each in passes if isinstance(each, Pass)), None)
        #: Whether a run is one compiled call. On a small grid, Python between the passes shows.
        self.is_compiled = False
        if settings and settings.ranks.size == 1 and len(compiled) == len(passes):
            self.is_compiled = True
            self._workers = settings.threads
            self._spawned = settings.spawned_threads
            self._job = zeros([_FIRST_PASS + _PER_PASS * len(passes)], np.int64)
            self._job[_PASSES] = len(passes)
            self._job[_PERIOD] = len(cycles)
            self._job[_WORKERS] = settings.threads
            self._job[_CLOCK] = clock.ctypes.data
            self._job[_FIRST_PASS:] = [word for words in compiled for word in words]
            self._job_address = self._job.ctypes.data
            self._function = _routine()
            self._watch: Watch | None = None

    def run(self, cycles: int, watch: Watch | None = None) -> bool:
        """Run this many cycles while all stays finite, and say whether it did.

        A `watch` may stop it sooner.
        """
        if self.is_compiled:
            return self._run_compiled(cycles, watch)
        for _ in range(cycles):
            cycle = self._cycles[self._clock.item() % len(self._cycles)]
            if not all(each() for each in cycle):
                return False
            self._clock[0] += 1
            if watch:
                watch()
                if watch.stop[0]:
                    break
        return True

    def _run_compiled(self, cycles: int, watch: Watch | None) -> bool:
        job = self._job
        job[_CYCLES] = cycles
        if watch is not self._watch:
            job[_WATCH_FUNCTION : _WATCH_STOP + 1] = watch.addresses if watch else 0
            self._watch = watch
        if self._workers > 1:
            team.prepare(job)
        run_workers(self._function, self._job_address, self._workers, self._spawned)
        return bool(job[_IS_FINITE])
