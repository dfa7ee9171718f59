"""What a run writes as it goes, and when."""

import bisect
import contextlib
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

from ...aliases import Record
from ...drivers.progress import Progress, invariants, mass_name
from ...errors import SolverWarning, warn
from ...model.problem import has_losses
from ...model.timeline import rounding
from ...stepping.observables import Observables
from ...stepping.simulation import UNCHECKED_STEPS, Simulation
from ...storage import files
from ..cases.case import Case
from . import further, index, paraview, snapshots
from .checkpoints import CheckpointWriter
from .folder import DONE, INDEX, LOG
from .writer_lock import WriterLock

#: Until the run has ended, output.h5 is rewritten only while it holds fewer bytes than this.
_CHEAP_INDEX = 1 << 30
#: Rewriting it takes at most this fraction of the time.
_INDEX_FRACTION = 1 / 20


class Recorder:
    """Writes snapshots, diagnostics and checkpoints.

    `notes` says how far the output had come at a checkpoint. A resumed run writes whatever came
    after that once more, under the same names, so nothing is doubled or missing. Rank 0 has the
    folder's `writer_lock`.
    """

    def __init__(
        self,
        folder: Path,
        writer_lock: WriterLock | None,
        case: Case,
        simulation: Simulation,
        notes: Record,
        bar: Progress,
    ) -> None:
        self._writer_lock = writer_lock
        self._folder = folder
        self._case = case
        self._simulation = simulation
        self._bar = bar
        self._output = case.tables["output"]
        self._ranks = simulation.ranks
        self._notes = notes or {"t": None, "snapshots": 0, "bytes": 0, "first": None}
        self._checkpoints = CheckpointWriter(folder, writer_lock, case, simulation)
        self._publish_time = 0.0
        self._segments_ended = simulation.controller.segments_ended
        self._rejections = simulation.controller.rejections
        with self._writing() as is_root:
            if is_root:
                self._rewind_log()
        self._has_absorbed = self._ranks.first(
            is_root and "absorbed" in index.columns(folder / LOG)
        )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[bool]:
        """Check that the folder is still ours, and say whether this rank writes the small files."""
        with self._ranks.together():
            if self._writer_lock:
                self._writer_lock.check()
            yield self._ranks.is_root

    def _rewind_log(self) -> None:
        path = self._folder / LOG
        components = self._case.problem.components
        if self._notes["bytes"] and path.exists():
            kept = path.read_bytes()[: self._notes["bytes"]].rfind(b"\n") + 1
            if kept:
                return os.truncate(path, kept)
        mass = mass_name(self._case.problem)
        masses = [f"{mass}_{k + 1}" for k in range(components)] if components > 1 else []
        chosen = ["dt", "order", "harmonics"] if self._simulation.options.is_adaptive else []
        if self._simulation.options.adaptive_grid:
            chosen += [f"cells_{axis}" for axis in "xyz"[: self._case.grid.ndim]]
        absorbed = ["absorbed"] if has_losses(self._case.problem) else []
        names = ["step", "t", mass, *masses, *absorbed, "energy", "l2", "h1", *chosen]
        names += further.names(self._case, self._simulation)
        files.write_text(path, ",".join(names) + "\n")
        return None

    def _go_back(self) -> None:
        """Take back the output from the present time on, since those steps were rejected."""
        self._rejections = self._simulation.controller.rejections
        t = self._simulation.t
        since = t - rounding(self._case.line.t0, t)
        user_time = self._case.line.user_time
        count = min(self._notes["snapshots"], bisect.bisect_left(self._case.snapshot_times, since))
        with self._writing() as is_root:
            if is_root:
                header, *rows = (self._folder / LOG).read_bytes().splitlines(keepends=True)
                kept = [row for row in rows if user_time(float(row.split(b",")[1])) < since]
                os.truncate(self._folder / LOG, len(header) + sum(map(len, kept)))
                for number in range(count, self._notes["snapshots"]):
                    snapshots.path_of(self._folder, number).unlink(missing_ok=True)
        self._notes["snapshots"] = count

    @property
    def t(self) -> float:
        """The time that the run has reached, which at its end may lie between steps."""
        simulation = self._simulation
        t_end = self._case.line.t_end
        return t_end if simulation.locate(t_end)[0] == simulation.steps else simulation.t

    def _log(self, observed: Observables, t: float) -> None:
        mass, energy = invariants(observed)
        state = observed.state
        row: list[float] = [
            self._simulation.steps,
            self._case.line.user_time(t),
            float(observed.mass.sum()),
        ]
        if len(state.mass) > 1:
            row += observed.mass.tolist()
        if self._has_absorbed:
            row.append(float(observed.absorbed.sum()))
        row += [energy, state.integrals.norm("l2"), state.integrals.norm("h1")]
        if self._simulation.options.is_adaptive:
            segment = self._simulation.controller.segment
            row += [segment.dt, segment.method.order, segment.method.variant]
        if self._simulation.options.adaptive_grid:
            row += self._simulation.cells
        row += further.values(self._case, self._simulation, observed)
        with self._writing() as is_root:
            if is_root:
                with (self._folder / LOG).open("a") as stream:
                    print(*row, sep=",", file=stream)
        self._notes["first"] = self._notes["first"] or (mass, energy)
        self._bar.measured((mass, energy), self._notes["first"])
        is_at_step = observed is self._simulation.observe()
        self._simulation.check(0 if is_at_step else UNCHECKED_STEPS)

    def _next_snapshot(self) -> tuple[float, bool]:
        """Return the step of the next snapshot, and whether it lies beyond that step."""
        times = self._case.snapshot_times
        number = self._notes["snapshots"]
        return self._simulation.locate(times[number]) if number < len(times) else (math.inf, False)

    def _next_checkpoint(self) -> float:
        """Return the first step at or after the next multiple of `checkpoint_every`."""
        every = self._output.get("checkpoint_every")
        t0 = self._case.line.t0
        if every is None:
            return math.inf
        due = t0 + (math.floor((self._checkpoints.t - t0) / every + 1e-9) + 1 - 1e-9) * every
        step, between = self._simulation.locate(due)
        return max(step + 1 if between else step, self._checkpoints.step + 1)

    def next_step(self) -> float:
        """Return the next step at which something is to be written."""
        every = self._output["diagnostics_steps"]
        logged = (self._simulation.steps // every + 1) * every
        return min(logged, self._next_snapshot()[0], self._next_checkpoint())

    def visit(self) -> bool:
        """Write whatever is due at this step."""
        if self._simulation.controller.rejections > self._rejections:
            self._go_back()
        self._write_output()
        is_due = self._simulation.steps >= self._next_checkpoint()
        if self._ranks.any(is_due or self._checkpoints.is_late):
            self.checkpoint()
        return False

    def _write_output(self) -> None:
        simulation = self._simulation
        notes = self._notes
        fresh = notes["t"] is None or simulation.steps > self._checkpoints.step
        periodic = fresh and simulation.steps % self._output["diagnostics_steps"] == 0
        checked = simulation.controller.segments_ended > self._segments_ended
        self._segments_ended = simulation.controller.segments_ended
        if (periodic or checked) and self._next_snapshot() != (simulation.steps, False):
            self._log(simulation.observe(), simulation.t)
        while self._next_snapshot()[0] == simulation.steps:
            t = self._case.snapshot_times[notes["snapshots"]]
            observed = simulation.observe(t)
            self._log(observed, t)
            snapshots.write(self._folder, self._case, simulation, observed, notes["snapshots"])
            notes["snapshots"] += 1
            self._publish_if_due()

    def _publish_if_due(self) -> None:
        began = time.monotonic()
        if self._ranks.first(began > self._publish_time):
            self._publish(ended=False)
            self._publish_time = began + (time.monotonic() - began) / _INDEX_FRACTION

    def _publish(self, ended: bool) -> OSError | None:
        """Rewrite the indexes. The run can do without them, so a failure is only returned."""
        count = self._notes["snapshots"]
        try:
            with self._writing() as is_root:
                if is_root and self._output["paraview"]:
                    times = map(self._case.line.user_time, self._case.snapshot_times[:count])
                    paraview.publish(self._folder, list(times))
            if ended or index.copied_bytes(self._case, count) < _CHEAP_INDEX:
                index.write(self._folder, self._case, count, self._ranks)
        except OSError as error:
            return error
        return None

    def close(self, ended: bool) -> None:
        """Bring the indexes up to date, and mark a run that has reached t_end."""
        failure = self._publish(ended)
        with self._writing() as is_root:
            if is_root and self._notes["t"] == self._case.line.t_end:
                files.write_text(self._folder / DONE, f"t = {self._case.tables['time']['t_end']}\n")
            if is_root and failure:
                warn(
                    f"{INDEX} is not up to date, but the snapshots are: {failure}. "
                    f"`fastnlsw resume {self._folder}` tries again, and --set output.joined=false "
                    "spares the copies",
                    SolverWarning,
                )

    def checkpoint(self) -> None:
        """Write a checkpoint, once all the output that it counts on is on the disk."""
        if self._notes["t"] == self.t and self._checkpoints.step == self._simulation.steps:
            return
        with self._writing() as is_root:
            if is_root:
                files.sync(self._folder / LOG)
                self._notes["bytes"] = (self._folder / LOG).stat().st_size
        self._notes["t"] = self.t
        self._checkpoints.write(self._notes)
        self._publish_if_due()
