"""The passes of a case with a `tol`. Each writes checkpoints of its own, and no other output.

After a kill the search runs again from its beginning, and every pass goes on from its checkpoint.
"""

import contextlib
import math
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
    """Watches a pass, which has no other output than its checkpoints."""

    def __init__(self, simulation: Simulation, writer: checkpoints.CheckpointWriter) -> None:
        self._simulation = simulation
        self._writer = writer

    def next_step(self) -> float:
        return math.inf

    def visit(self) -> bool:
        if self._simulation.ranks.any(self._writer.is_late):
            self.write()
        return False

    def write(self) -> None:
        if self._simulation.steps > self._writer.step:
            self._writer.write(notes={})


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
        writer = checkpoints.CheckpointWriter(folder, writer_lock, case, simulation, prefix)
        keeper = _Checkpointer(simulation, writer)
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
