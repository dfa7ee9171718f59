"""Running a case into a folder, resuming it, and loading its state."""

import contextlib
import math
import os
import signal
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ..aliases import Communicator, Record
from ..compiled.threads import held_signals
from ..domain.ranks import Ranks
from ..drivers.progress import Progress
from ..drivers.schedule import march
from ..errors import BlowUpError
from ..model.state import State
from ..stepping.simulation import Simulation
from ..support import checks
from . import casefile, checkpoints, folder
from .case import Case, naming, stored_case
from .claim import Claim, locked
from .estimate import describe
from .preparation import prepare
from .recorder import Recorder

Place: TypeAlias = str | os.PathLike[str]

#: These stop a run at a checkpoint. Batch schedulers send the last two as a warning.
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]
#: The keys that `resume` may change. None of them alters the solution beyond rounding.
_CHANGEABLE = (
    "time.t_end",
    *(f"solver.{key}" for key in ("engine", "threads", "planning", "store_weights")),
    *(f"output.{key}" for key in ("checkpoint_every", "checkpoint_seconds", "diagnostics_steps")),
    "output.joined",
)


def run(
    case: Place | Mapping[str, Any],
    out: Place,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    max_wall_time: float | None = None,
    progress: bool = False,
    comm: Communicator | None = None,
) -> bool:
    """Run a case into the folder `out`, and say whether it reached t_end.

    Ctrl-C, SIGTERM and SIGUSR1 first write a checkpoint, and then have their usual effect.

    Args:
        case: The path of a case file, or its tables as a dict.
        out: The folder for the run.
        overrides: Values that replace the case's, as in {"time.dt": 5e-4}.
        overwrite: Whether to replace a run in the folder, once this one has started well.
        dry_run: Only check the case, and print the memory and disk that it needs.
        max_wall_time: The seconds after which to write a checkpoint and stop.
        progress: Whether to show progress on standard error.
        comm: An mpi4py communicator, all of whose ranks make this call.
    """
    deadline, ranks, path = _deadline(max_wall_time), Ranks(comm), Path(out)
    checks.extra("h5py", "runs")
    with ranks.together():
        checked = read_case(case, overrides)
    if dry_run:
        if not ranks.rank:
            print(describe(checked, path, ranks.size))
        return False
    with contextlib.ExitStack() as stack:
        claim, occupied = None, False
        with ranks.together():
            if not ranks.rank:
                occupied = stack.enter_context(folder.entered(path, checked, overwrite))
                claim = Claim(path)
                folder.sweep(path)
        start = _start_in_place if ranks.first(occupied) else _start_anew
        return _record_run(path, claim, *start(path, checked, ranks), {}, deadline, progress)


def read_case(case: Place | Mapping[str, Any], overrides: Mapping[str, Any] | None) -> Case:
    """Return the case to begin a run with, from a file or from its tables."""
    given = case if isinstance(case, Mapping) else casefile.read(Path(case))
    base = Path() if isinstance(case, Mapping) else Path(case).parent
    tables = casefile.merge(given, overrides or {})
    if tables.pop("stored") and "tol" in tables["time"]:  # A run's own case, run anew.
        tables["time"].pop("dt", None)
    return Case(tables | {"stored": {}}, base)


def _start(
    path: Path, case: Case, ranks: Ranks, keep: Callable[[Case], None]
) -> tuple[Case, Simulation]:
    case = prepare(path, case, ranks, keep)
    with naming():
        return case, Simulation(case.problem, case.config, ranks.comm)


def _start_anew(path: Path, case: Case, ranks: Ranks) -> tuple[Case, Simulation]:
    """Start in a folder of the case's own. Each stage is stored, and so survives a kill."""
    try:
        return _start(path, case, ranks, lambda stage: folder.save_case(path, stage))
    except (ValueError, TypeError, MemoryError):
        if not ranks.rank:  # The case is at fault, and nothing should stand in its fix's way.
            folder.withdraw(path)
        raise


def _start_in_place(path: Path, case: Case, ranks: Ranks) -> tuple[Case, Simulation]:
    """Start beside an old run, and remove that only once the start has gone well."""
    old_inputs = folder.INPUT_FILES.within(path)
    try:
        case, simulation = _start(path, case, ranks, lambda _: None)
    except BaseException:
        if not ranks.rank:
            folder.drop_unused_inputs(path, old_inputs)
        raise
    with ranks.together():
        if not ranks.rank:
            folder.replace(path, case)
    return case, simulation


def resume(
    out: Place,
    *,
    t_end: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    max_wall_time: float | None = None,
    progress: bool = False,
    comm: Communicator | None = None,
) -> bool:
    """Continue the run in a folder from its last good checkpoint, bit for bit.

    `t_end` extends the run with the same dt. `overrides` may change the engine, the threads and
    how often checkpoints and diagnostics are written. The rest is as for `run`.
    """
    deadline, ranks, path = _deadline(max_wall_time), Ranks(comm), Path(out)
    changes = dict(overrides or {}) | ({} if t_end is None else {"time.t_end": t_end})
    with contextlib.ExitStack() as stack:
        claim = None
        with ranks.together():
            for key in changes:
                if key not in _CHANGEABLE:
                    raise ValueError(f"resume cannot change {key}, only {', '.join(_CHANGEABLE)}")
            if not ranks.rank:
                stored_case(path)
                stack.enter_context(locked(path))
                amended = _amended(path, changes)
                claim = Claim(path)
                folder.sweep(path)
                if changes:
                    (path / folder.DONE).unlink(missing_ok=True)
                    folder.save_case(path, amended)
        case = stored_case(path, ranks=ranks)
        case = prepare(path, case, ranks, lambda stage: folder.save_case(path, stage))
        with naming():
            found = checkpoints.restore(path, case, ranks, set_aside=True)
            found = found or (Simulation(case.problem, case.config, ranks.comm), {})
        return _record_run(path, claim, case, *found, deadline, progress)


def load(out: Place, *, comm: Communicator | None = None) -> State:
    """Return the latest `State` of the run in a folder: that of its last good checkpoint.

    A run writes one whenever it ends or stops. Before the first, this is the initial state.
    With `comm`, each rank gets its `Part`.
    """
    path, ranks = Path(out), Ranks(comm)
    case = stored_case(path, ranks=ranks)
    had_any = ranks.first(bool(checkpoints.existing(path)))
    if found := checkpoints.latest(path, case, ranks):
        return found[0].state(found[1])
    if had_any or not all(case.is_own(source) for _, source in case.sources):
        raise ValueError(f"{path} has no intact checkpoint: `fastnlsw resume` will compute one")
    return Simulation(case.problem, case.config, ranks.comm).state(case.line.t0)


def _deadline(seconds: float | None) -> float:
    allowed = math.inf if seconds is None else checks.positive("max_wall_time", seconds)
    return time.monotonic() + allowed


def _amended(path: Path, changes: Record) -> Case:
    before = stored_case(path)
    with naming():
        t_end = checks.real(
            "t_end", changes.get("time.t_end", before.line.t_end), before.line.t_end
        )
    if t_end > before.line.t_end:  # The old last snapshot keeps its place in the sequence.
        times = [*before.tables["output"]["snapshot_at"], before.line.t_end]
        changes = changes | {"output.snapshot_at": times}
    return stored_case(path, changes)


class _Interruption(NamedTuple):
    """Stops a run within a batch of a signal, or of its deadline."""

    simulation: Simulation
    signals: list[int]
    deadline: float

    def next_step(self) -> float:
        return self.simulation.steps + self.simulation.batch

    def visit(self) -> bool:
        return self.simulation.ranks.any(self.signals or time.monotonic() > self.deadline)


def _record_run(
    path: Path,
    claim: Claim | None,
    case: Case,
    simulation: Simulation,
    notes: Record,
    deadline: float,
    progress: bool,
) -> bool:
    ranks, last = simulation.ranks, case.line.steps
    with (
        held_signals(*SIGNALS) as caught,
        contextlib.closing(Progress(simulation, last, progress)) as bar,
    ):
        recorder = Recorder(path, claim, case, simulation, notes, bar)
        try:
            march(simulation, last, [recorder, bar, _Interruption(simulation, caught, deadline)])
        except BlowUpError:
            recorder.close(ended=True)
            raise
        recorder.checkpoint()
        recorder.close(ended=simulation.steps == last)
    with ranks.together():
        if caught:
            signal.raise_signal(caught[0])
    return simulation.steps == last
