"""Workers that stay together for many short tasks, within one call of the thread pool.

Waking the pool takes as long as a pass over a small grid. So one worker *leads*: it runs each task,
and lets the others join in, who spin until there is one. It waits only for those who have joined.
So the team cannot hang, even if the pool runs its workers one after another. A task must be
complete once any one worker has run it to its end, and those who have joined have left.
"""

import ctypes
import functools
import sys

from ..aliases import IndexArray
from .jit import inline
from .views import View, call, peek, take

# The places in a team's integers. Those that different workers write are a cache line apart.
_ARRIVED = 0
_YIELD = 1
#: Counts up as tasks open and close, and so is odd while one is open. It is negative at the end.
_ROUND = 8
_FUNCTION = 9
_JOB = 10
#: The workers that have joined the task.
_INSIDE = 16
TEAM_SIZE = 24

#: A worker that has waited for this many loads, which take some µs, lets other threads run.
_SPINS = 1 << 12


@functools.cache
def _yield_function() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def prepare(team: IndexArray) -> None:
    """Make a team's integers ready for its workers."""
    team[_ARRIVED] = 0
    team[_ROUND] = 0
    team[_YIELD] = _yield_function()


@inline
def _wait_for_change(team: View, place: int, old: int) -> int:
    spins = 0
    new = peek(team, place)
    while new == old:
        spins += 1
        if spins > _SPINS:
            call(team[_YIELD], (0,))
        new = peek(team, place)
    return int(new)


@inline
def arrives_first(team: View) -> bool:
    """Say whether this worker leads. Any other must `assist`."""
    return bool(take(team, _ARRIVED, 1) == 0)


@inline
def share(team: View, function: int, job: int, worker: int) -> None:
    """Run `function(job, worker)`, with all who join in. Return once they have left it."""
    team[_FUNCTION] = function
    team[_JOB] = job
    take(team, _ROUND, 1)
    call(function, (job, worker))
    take(team, _ROUND, 1)
    inside = peek(team, _INSIDE)
    while inside:
        inside = _wait_for_change(team, _INSIDE, inside)


@inline
def dismiss(team: View) -> None:
    """Let the others return."""
    take(team, _ROUND, -1 - team[_ROUND])


@inline
def assist(team: View, worker: int) -> None:
    """Join each task that is open, until the team is dismissed."""
    seen = _wait_for_change(team, _ROUND, 0)
    while seen >= 0:
        if seen % 2:
            take(team, _INSIDE, 1)
            if peek(team, _ROUND) == seen:  # Otherwise it has closed, and the leader has gone on.
                call(team[_FUNCTION], (team[_JOB], worker))
            take(team, _INSIDE, -1)
        seen = _wait_for_change(team, _ROUND, seen)
