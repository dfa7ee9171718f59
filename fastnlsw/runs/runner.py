"""Running a case into a folder, resuming it, and loading its state."""

import contextlib
import dataclasses
import math
import os
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..aliases import Communicator, Record
from ..compiled.threads import held_signals
from ..domain.ranks import Ranks
from ..drivers.progress import Progress
from ..drivers.schedule import Observer, march
from ..errors import BlowUpError
from ..model.state import State
from ..stepping import results
from ..stepping.simulation import Simulation
from ..support import checks
from .cases import casefile
from .cases.case import Case, stored_case
from .cases.casefile import naming
from .estimate import describe
from .interruption import SIGNALS, Interruption
from .output import checkpoints, folder
from .output.recorder import Recorder
from .output.writer_lock import WriterLock, locked
from .preparation import prepare, settled
from .search import search

Place: TypeAlias = str | os.PathLike[str]
_Started: TypeAlias = tuple[Case, tuple[Simulation, Record] | None]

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

    Example:
        >>> case = {
        ...     "grid": {"bounds": [-20, 20], "cells": 256},
        ...     "equation": {"eps": 0, "nonlinearity": "2*rho"},
        ...     "initial": {"psi0": "sech(x)"},
        ...     "time": {"t_end": 1},
        ... }
        >>> nl.run(case, "soliton")
        True
    """
    deadline = _deadline(max_wall_time)
    ranks = Ranks(comm)
    path = Path(out)
    checks.extra("h5py", "runs")
    with ranks.together():
        checked = read_case(case, overrides)
    if dry_run:
        if ranks.is_root:
            print(describe(checked, path, ranks.size))
        return False
    with contextlib.ExitStack() as stack:
        writer_lock = None
        occupied = False
        with ranks.together():
            if ranks.is_root:
                occupied = stack.enter_context(folder.entered(path, checked, overwrite))
                writer_lock = WriterLock(path)
                folder.sweep(path)
        start = _start_in_place if ranks.first(occupied) else _start_anew
        checked, found = start(path, checked, ranks)
        return _carry_out(path, writer_lock, checked, ranks, found, deadline, progress)


def read_case(case: Place | Mapping[str, Any], overrides: Mapping[str, Any] | None) -> Case:
    """Return the case to begin a run with, from a file or from its tables."""
    given = case if isinstance(case, Mapping) else casefile.read(Path(case))
    base = Path() if isinstance(case, Mapping) else Path(case).parent
    tables = casefile.merge(given, overrides or {})
    if tables.pop("stored") and "tol" in tables["time"]:  # A run's own case, run anew.
        tables["time"].pop("dt", None)
    return Case(tables | {"stored": {}}, base)


def _start(path: Path, case: Case, ranks: Ranks, keep: Callable[[Case], None]) -> _Started:
    case = prepare(path, case, ranks, keep)
    with naming():  # A search starts its own passes, so then this only shows that the case can.
        options = dataclasses.replace(case.options, quiet=case.needs_search)
        simulation = Simulation(case.problem, options, ranks.comm)
    return case, None if case.needs_search else (simulation, {})


def _start_anew(path: Path, case: Case, ranks: Ranks) -> _Started:
    """Start in a folder of the case's own. Each stage is stored, and so survives a kill."""
    try:
        return _start(path, case, ranks, lambda stage: folder.save_case(path, stage))
    except OSError:  # The disk is at fault, and the run can be resumed once that is mended.
        raise
    except Exception:
        if ranks.is_root:  # The case is at fault, and nothing should stand in its fix's way.
            folder.withdraw(path)
        raise


def _start_in_place(path: Path, case: Case, ranks: Ranks) -> _Started:
    """Start beside an old run, and remove that only once the start has gone well."""
    old_inputs = folder.INPUT_FILES.within(path)
    try:
        case, found = _start(path, case, ranks, lambda _: None)
    except BaseException:
        if ranks.is_root:
            folder.drop_unused_inputs(path, old_inputs)
        raise
    with ranks.together():
        if ranks.is_root:
            folder.replace(path, case)
    return case, found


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

    `t_end` extends the run, with the same dt or rtol. `overrides` may change the engine, the
    threads and how often checkpoints and diagnostics are written. The rest is as for `run`.

    Example:
        >>> case = {
        ...     "grid": {"bounds": [-20, 20], "cells": 256},
        ...     "equation": {"eps": 0, "nonlinearity": "2*rho"},
        ...     "initial": {"psi0": "sech(x)"},
        ...     "time": {"t_end": 1},
        ... }
        >>> nl.run(case, "soliton")
        True
        >>> nl.resume("soliton", t_end=2)
        True
    """
    deadline = _deadline(max_wall_time)
    ranks = Ranks(comm)
    path = Path(out)
    changes = dict(overrides or {}) | ({} if t_end is None else {"time.t_end": t_end})
    with contextlib.ExitStack() as stack:
        writer_lock = None
        with ranks.together():
            for key in changes:
                if key not in _CHANGEABLE:
                    raise ValueError(f"resume cannot change {key}, only {', '.join(_CHANGEABLE)}")
            if ranks.is_root:
                stored_case(path)
                stack.enter_context(locked(path))
                amended = _amended(path, changes)
                writer_lock = WriterLock(path)
                folder.sweep(path)
                if "time.t_end" in changes or not amended.needs_search:
                    folder.drop_search(path)
                if changes:
                    (path / folder.DONE).unlink(missing_ok=True)
                    folder.save_case(path, amended)
        case = stored_case(path, ranks=ranks)
        case = prepare(path, case, ranks, lambda stage: folder.save_case(path, stage))
        with naming():
            found = checkpoints.restore(path, case, ranks, set_aside=True)
        return _carry_out(path, writer_lock, case, ranks, found, deadline, progress)


def load(out: Place, *, comm: Communicator | None = None) -> State:
    """Return the latest `State` of the run in a folder: that of its last good checkpoint.

    A run writes one whenever it ends or stops. Before the first, this is the initial state.
    With `comm`, each rank gets its `Part`.

    Example:
        >>> case = {
        ...     "grid": {"bounds": [-20, 20], "cells": 256},
        ...     "equation": {"eps": 0, "nonlinearity": "2*rho"},
        ...     "initial": {"psi0": "sech(x)"},
        ...     "time": {"t_end": 1},
        ... }
        >>> nl.run(case, "soliton")
        True
        >>> nl.load("soliton").t
        1.0
    """
    path = Path(out)
    ranks = Ranks(comm)
    case = stored_case(path, ranks=ranks)
    had_any = ranks.first(bool(checkpoints.existing(path)))
    if found := checkpoints.latest(path, case, ranks):
        return results.state(*found)
    if had_any or not all(case.is_own(source) for _, source in case.sources):
        raise ValueError(f"{path} has no intact checkpoint: `fastnlsw resume` will compute one")
    return results.state(Simulation(case.problem, case.options, ranks.comm), case.line.t0)


def _deadline(seconds: float | None) -> float:
    allowed = math.inf if seconds is None else checks.positive("max_wall_time", seconds)
    return time.monotonic() + allowed


def _amended(path: Path, changes: Record) -> Case:
    before = stored_case(path)
    old_end = before.tables["time"]["t_end"]
    is_forward = before.line.direction > 0
    with naming():
        least = old_end if is_forward else -math.inf
        t_end = checks.real("t_end", changes.get("time.t_end", old_end), least)
        if not is_forward and t_end > old_end:
            raise ValueError(f"t_end must be <= {old_end:g} in a run that goes backward")
    if t_end != old_end:  # The old last snapshot keeps its place in the sequence.
        times = [*before.tables["output"]["snapshot_at"], old_end]
        changes = changes | {"output.snapshot_at": times}
    return stored_case(path, changes)


def _carry_out(
    path: Path,
    writer_lock: WriterLock | None,
    case: Case,
    ranks: Ranks,
    found: tuple[Simulation, Record] | None,
    deadline: float,
    progress: bool,
) -> bool:
    """Search if need be, and record the run from a simulation and its notes, or from the start."""
    finished = False
    with held_signals(*SIGNALS) as caught:
        if case.needs_search:
            case = _searched(path, writer_lock, case, ranks, (caught, deadline), progress)
        if not case.needs_search:
            with naming():
                simulation, notes = found or (
                    Simulation(case.problem, case.options, ranks.comm),
                    {},
                )
            with contextlib.closing(Progress(simulation, case.line.t_end, progress)) as bar:
                recorder = Recorder(path, writer_lock, case, simulation, notes, bar)
                observers: list[Observer] = [bar, Interruption(simulation, caught, deadline)]
                finished = _record(simulation, case.line.t_end, recorder, observers)
    with ranks.together():
        if caught:
            signal.raise_signal(caught[0])
    return finished


def _searched(
    path: Path,
    writer_lock: WriterLock | None,
    case: Case,
    ranks: Ranks,
    stop: tuple[list[int], float],
    progress: bool,
) -> Case:
    """Return the case with the segments that meet its tol, or as it is if the search stopped."""

    def keep(case: Case) -> None:
        folder.save_case(path, case)
        folder.drop_search(path)

    with naming():
        found = search(path, writer_lock, case, ranks, stop, progress)
    if not found:
        return case
    rows = [segment.record() for segment in found.segments]
    case.tables["stored"] |= {"error_estimate": found.estimate, "segments": rows}
    case = settled(path, case, ranks, keep)
    found.warn(ranks)
    return case


def _record(
    simulation: Simulation, t_end: float, recorder: Recorder, others: Sequence[Observer]
) -> bool:
    try:
        finished = march(simulation, t_end, [recorder, *others])
    except BlowUpError:
        if simulation.is_alive:  # Step control has kept the last good state.
            recorder.visit()
            recorder.checkpoint()
        recorder.close(ended=True)
        raise
    recorder.checkpoint()
    recorder.close(ended=finished)
    return finished
