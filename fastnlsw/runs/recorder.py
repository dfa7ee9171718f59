"""What a run writes as it goes, and when."""

import contextlib
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

from ..aliases import Record
from ..drivers.progress import Progress, invariants
from ..errors import SolverWarning, warn
from ..stepping.instant import Instant
from ..stepping.simulation import UNSEEN_STEPS, Simulation
from . import checkpoints, files, index, paraview, snapshots
from .case import Case
from .claim import Claim
from .folder import DONE, INDEX, LOG

#: Until the run has ended, output.h5 is rewritten only while it holds fewer bytes than this.
_CHEAP_INDEX = 1 << 30
#: Rewriting it takes at most this share of the time.
_INDEX_SHARE = 1 / 20


class Recorder:
    """Writes snapshots, diagnostics and checkpoints.

    `notes` says how far the output had come at a checkpoint. A resumed run writes whatever came
    after that once more, under the same names, so nothing is doubled or missing. Rank 0 has the
    `claim` on the folder.
    """

    def __init__(
        self,
        folder: Path,
        claim: Claim | None,
        case: Case,
        simulation: Simulation,
        notes: Record,
        bar: Progress,
    ) -> None:
        self._claim = claim
        self._folder, self._case, self._simulation, self._bar = folder, case, simulation, bar
        self._output, self._ranks = case.tables["output"], simulation.ranks
        self._notes = notes or {"t": None, "snapshots": 0, "bytes": 0, "first": None}
        self._checkpointed, self._checkpoint_time = simulation.steps, time.monotonic()
        self._publish_time = 0.0
        with self._writing() as first:
            if first:
                self._rewind_log()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[bool]:
        """Check that the folder is still ours, and say whether this rank writes the small files."""
        with self._ranks.together():
            if self._claim:
                self._claim.check()
            yield not self._ranks.rank

    def _rewind_log(self) -> None:
        path, components = self._folder / LOG, self._case.problem.components
        if self._notes["bytes"] and path.exists():
            kept = path.read_bytes()[: self._notes["bytes"]].rfind(b"\n") + 1
            if kept:
                return os.truncate(path, kept)
        masses = [f"mass_{k + 1}" for k in range(components)] if components > 1 else []
        files.write_text(
            path, ",".join(["step", "t", "mass", *masses, "energy", "l2", "h1"]) + "\n"
        )
        return None

    @property
    def t(self) -> float:
        """The time that the run has reached, which at its end may lie between steps."""
        line = self._case.line
        return line.t_end if self._simulation.steps == line.steps else self._simulation.t

    def _log(self, instant: Instant, t: float) -> None:
        (mass, energy), sums = invariants(instant), instant.sums
        masses = instant.mass.tolist() if len(instant.mass) > 1 else []
        row = [self._simulation.steps, t, mass, *masses, energy]
        with self._writing() as first:
            if first:
                with (self._folder / LOG).open("a") as stream:
                    print(*row, sums.norm("l2"), sums.norm("h1"), sep=",", file=stream)
        self._notes["first"] = self._notes["first"] or (mass, energy)
        self._bar.measured((mass, energy), self._notes["first"])
        self._simulation.inspect(0 if instant is self._simulation.instant() else UNSEEN_STEPS)

    def _next_snapshot(self) -> tuple[float, bool]:
        """Return the step of the next snapshot, and whether it lies beyond that step."""
        times, number = self._case.snapshot_times, self._notes["snapshots"]
        return self._case.line.locate(times[number]) if number < len(times) else (math.inf, False)

    def _next_checkpoint(self) -> float:
        """Return the first step at or after the next multiple of `checkpoint_every`."""
        every = self._output.get("checkpoint_every", math.inf) / self._case.line.dt
        due = (math.floor(self._checkpointed / every + 1e-9) + 1) * every
        return max(math.ceil(due - 1e-9 * every), self._checkpointed + 1) if due < math.inf else due

    def next_step(self) -> float:
        """Return the next step at which something is to be written."""
        every = self._output["diagnostics_steps"]
        logged = (self._simulation.steps // every + 1) * every
        return min(logged, self._next_snapshot()[0], self._next_checkpoint())

    def visit(self) -> bool:
        """Write whatever is due at this step."""
        self._write_output()
        late = time.monotonic() - self._checkpoint_time > self._output["checkpoint_seconds"]
        if self._ranks.any(late or self._simulation.steps >= self._next_checkpoint()):
            self.checkpoint()
        return False

    def _write_output(self) -> None:
        simulation, notes = self._simulation, self._notes
        fresh = notes["t"] is None or simulation.steps > self._checkpointed
        periodic = fresh and simulation.steps % self._output["diagnostics_steps"] == 0
        if periodic and self._next_snapshot() != (simulation.steps, False):
            self._log(simulation.instant(), simulation.t)
        while self._next_snapshot()[0] == simulation.steps:
            t = self._case.snapshot_times[notes["snapshots"]]
            instant = simulation.instant(t)
            self._log(instant, t)
            snapshots.write(self._folder, self._case, simulation, instant, notes["snapshots"])
            notes["snapshots"] += 1
            self._publish_if_due()

    def _publish_if_due(self) -> None:
        began = time.monotonic()
        if self._ranks.first(began > self._publish_time):
            self._publish(ended=False)
            self._publish_time = began + (time.monotonic() - began) / _INDEX_SHARE

    def _publish(self, ended: bool) -> OSError | None:
        """Rewrite the indexes. The run can do without them, so a failure is only returned."""
        count = self._notes["snapshots"]
        try:
            with self._writing() as first:
                if first and self._output["paraview"]:
                    paraview.publish(self._folder, self._case.snapshot_times[:count])
            if ended or index.copied_bytes(self._case, count) < _CHEAP_INDEX:
                index.write(self._folder, self._case, count, self._ranks)
        except OSError as error:
            return error
        return None

    def close(self, ended: bool) -> None:
        """Bring the indexes up to date, and mark a run that has reached t_end."""
        failure = self._publish(ended)
        with self._writing() as first:
            if first and self._notes["t"] == self._case.line.t_end:
                files.write_text(self._folder / DONE, f"t = {self._case.line.t_end}\n")
            if first and failure:
                warn(
                    f"{INDEX} is not up to date, but the snapshots are: {failure}. "
                    f"`fastnlsw resume {self._folder}` tries again, and --set output.joined=false "
                    "spares the copies",
                    SolverWarning,
                )

    def checkpoint(self) -> None:
        """Write a checkpoint, once all the output that it counts on is on the disk."""
        if self._notes["t"] == self.t:
            return
        with self._writing() as first:
            if first:
                files.sync(self._folder / LOG)
                self._notes["bytes"] = (self._folder / LOG).stat().st_size
        self._notes["t"] = self.t
        checkpoints.write(self._folder, self._case, self._simulation, self._notes)
        self._checkpointed, self._checkpoint_time = self._simulation.steps, time.monotonic()
        self._publish_if_due()
