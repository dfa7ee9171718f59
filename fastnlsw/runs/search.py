"""The passes of a case with a `tol`. Each writes checkpoints of its own, and no other output.

After a kill the search runs again from its beginning, and every pass goes on from its checkpoint.
"""

import contextlib
import math
import time
from pathlib import Path

from ..domain.ranks import Ranks
from ..drivers import tolerance
from ..drivers.progress import Progress
from ..drivers.schedule import march
from ..integrators.options import SolverOptions
from ..stepping import results
from ..stepping.simulation import Simulation
from .cases.case import Case
from .interruption import Interruption
from .output import checkpoints
from .output.writer_lock import WriterLock


class _Stopped(Exception):
    """A pass has been interrupted."""


class _Checkpointer:
    def __init__(
        self,
        folder: Path,
        writer_lock: WriterLock | None,
        case: Case,
        simulation: Simulation,
        prefix: str,
    ) -> None:
        self._folder = folder
        self._writer_lock = writer_lock
        self._case = case
        self._prefix = prefix
        self._simulation = simulation
        self._step = simulation.steps
        self._time = time.monotonic()

    def next_step(self) -> float:
        return math.inf

    def visit(self) -> bool:
        late = time.monotonic() - self._time > self._case.tables["output"]["checkpoint_seconds"]
        if self._simulation.ranks.any(late):
            self.write()
        return False

    def write(self) -> None:
        if self._simulation.steps > self._step:
            with self._simulation.ranks.together():
                if self._writer_lock:
                    self._writer_lock.check()
            checkpoints.write(self._folder, self._case, self._simulation, {}, self._prefix)
            self._step = self._simulation.steps
            self._time = time.monotonic()


def search(
    folder: Path,
    writer_lock: WriterLock | None,
    case: Case,
    ranks: Ranks,
    stop: tuple[list[int], float],
    progress: bool,
) -> tolerance.SearchResult | None:
    """Return the segments that meet the tol, or None after a signal or the deadline in `stop`."""
    t_end = case.line.t_end

    def run_pass(options: SolverOptions, number: int) -> tolerance.PassResult:
        prefix = f"pass_{number}_"
        found = checkpoints.restore(
            folder, case, ranks, set_aside=True, options=options, prefix=prefix
        )
        simulation = found[0] if found else Simulation(case.problem, options, ranks.comm)
        keeper = _Checkpointer(folder, writer_lock, case, simulation, prefix)
        with contextlib.closing(Progress(simulation, t_end, progress)) as bar:
            finished = march(simulation, t_end, [keeper, bar, Interruption(simulation, *stop)])
        keeper.write()
        if not finished:
            raise _Stopped
        simulation.finish()
        return tolerance.PassResult.of(simulation, [results.field(simulation, "psi")])

    with contextlib.suppress(_Stopped):
        return tolerance.search(run_pass, case.options, case.grid, ranks)
    return None
