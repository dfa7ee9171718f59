"""Running a case into a folder, resuming it, and loading its state."""

import contextlib
import dataclasses
import functools
import math
import os
import signal
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from .. import checks
from ..compiled.threads import held_signals
from ..driver import solve
from ..errors import BlowUpError
from ..progress import Progress
from ..ranks import Ranks
from ..state import State
from ..stepper import Stepper
from . import casefile, checkpoints, files, folder, inputs
from .case import INPUTS, Case, naming, stored_case
from .estimate import describe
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
    comm: Any = None,
) -> bool:
    """Run a case into the folder `out`, and say whether it reached t_end.

    Ctrl-C, SIGTERM and SIGUSR1 first write a checkpoint, and then have their usual effect.

    Args:
        case: The path of a case file, or its tables as a dict.
        out: The folder for the run.
        overrides: Values that replace the case's, as in {"time.dt": 5e-4}.
        overwrite: Whether to replace a run that is already in the folder.
        dry_run: Only check the case, and print the memory and disk that it needs.
        max_wall_time: The seconds after which to write a checkpoint and stop.
        progress: Whether to show progress on standard error.
        comm: An mpi4py communicator, all of whose ranks make this call.
    """
    deadline, ranks, path = _deadline(max_wall_time), Ranks(comm), Path(out)
    checks.extra("h5py", "runs")
    with ranks.together():
        given = case if isinstance(case, Mapping) else casefile.read(Path(case))
        base = Path() if isinstance(case, Mapping) else Path(case).parent
        tables = casefile.merge(given, overrides or {})
        if tables.pop("stored") and "tol" in tables["time"]:  # A run's own case, run anew.
            tables["time"].pop("dt", None)
        checked = Case(tables | {"stored": {}}, base)
    if dry_run:
        text = describe(checked, path, ranks)
        print(text * (not ranks.rank), end="")
        return False
    with contextlib.ExitStack() as stack:
        with ranks.together():
            if not ranks.rank:
                stack.enter_context(folder.created(path, checked, overwrite))
        try:
            prepared = _prepare(path, ranks)
        except (ValueError, TypeError, MemoryError):
            if not ranks.rank:  # The case is at fault, and nothing should stand in its fix's way.
                folder.clear(path)
            raise
        return _march(path, *prepared, deadline, progress)


def resume(
    out: Place,
    *,
    t_end: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    max_wall_time: float | None = None,
    progress: bool = False,
    comm: Any = None,
) -> bool:
    """Continue the run in a folder from its last good checkpoint, bit for bit.

    `t_end` extends the run with the same dt. `overrides` may change the engine, the threads and
    how often checkpoints and diagnostics are written. The rest is as for `run`.
    """
    deadline, ranks, path = _deadline(max_wall_time), Ranks(comm), Path(out)
    changes = dict(overrides or {}) | ({} if t_end is None else {"time.t_end": t_end})
    with contextlib.ExitStack() as stack:
        with ranks.together():
            for key in changes:
                if key not in _CHANGEABLE:
                    raise ValueError(f"resume cannot change {key}, only {', '.join(_CHANGEABLE)}")
            if not ranks.rank:
                stored_case(path)
                stack.enter_context(folder.locked(path))
                folder.sweep(path)
                _amend(path, changes)
        return _march(path, *_prepare(path, ranks), deadline, progress)


def load(out: Place, *, comm: Any = None) -> State:
    """Return the latest `State` of the run in a folder: that of its last good checkpoint.

    A run writes one whenever it ends or stops. Before the first, this is the initial state.
    With `comm`, each rank gets its `Part`.
    """
    stepper, t = _latest(Path(out), Ranks(comm))
    return stepper.state(t)


def _latest(path: Path, ranks: Ranks) -> tuple[Stepper, float]:
    with ranks.together():
        case = stored_case(path)
    case.options = dataclasses.replace(case.options, quiet=True, store_weights=False)
    had_any = ranks.first(bool(checkpoints.existing(path)))
    if found := checkpoints.restore(path, case, ranks):
        return found[0], found[1]["t"]
    if had_any or not all(case.is_own(source) for _, source in case.sources):
        raise ValueError(f"{path} has no intact checkpoint: `fastnlsw resume` will compute one")
    return Stepper._from_options(case.problem, case.options, ranks.comm), case.line.t0


def _deadline(seconds: float | None) -> float:
    allowed = math.inf if seconds is None else checks.positive("max_wall_time", seconds)
    return time.monotonic() + allowed


def _amend(path: Path, changes: dict[str, Any]) -> None:
    before = stored_case(path)
    with naming():
        t_end = checks.real(
            "t_end", changes.get("time.t_end", before.line.t_end), before.line.t_end
        )
    if t_end > before.line.t_end:  # The old last snapshot keeps its place in the sequence.
        times = [*before.tables["output"]["snapshot_at"], before.line.t_end]
        changes = changes | {"output.snapshot_at": times}
    if changes:
        case = stored_case(path, changes)
        (path / folder.DONE).unlink(missing_ok=True)
        folder.save_case(path, case)


def _prepare(path: Path, ranks: Ranks) -> tuple[Case, Stepper, dict[str, Any]]:
    """Bring a run to where it can step. Each stage is stored, and so survives a kill."""

    def saved(case: Case | None = None) -> Case:
        with ranks.together():
            if case and not ranks.rank:
                folder.save_case(path, case)
        with ranks.together():
            return stored_case(path)

    case = saved()
    if not all(case.is_own(source) for _, source in case.sources):
        _import_sources(path, case, ranks)
        case = saved(case)
    with naming():
        if "dt" not in case.tables["time"]:
            options = case.tables["solver"] | {"tol": case.tol, "comm": ranks.comm}
            case.tables["time"]["dt"] = solve(case.problem, case.line.t_end, **options).dt
            case = saved(case)
        found = checkpoints.restore(path, case, ranks, set_aside=True)
        return case, *(found or (Stepper._from_options(case.problem, case.options, ranks.comm), {}))


def _import_sources(path: Path, case: Case, ranks: Ranks) -> None:
    """Copy every field that the case reads into the folder, and point the case at the copies."""
    latest = functools.cache(lambda earlier: _latest(Path(earlier), ranks))
    for number, (key, source) in enumerate(case.sources):
        name = f"{INPUTS}/{number}_{key}.npy"
        if "run" in source:
            stepper, t = latest(source.pop("run"))
            inputs.export(stepper, t, "psi" if key == "psi0" else "dpsi_dt", path / name)
            source["grid"] = {k: getattr(stepper.grid, k) for k in casefile.KEYS["grid"]}
        else:
            with ranks.together():
                if not ranks.rank:
                    inputs.copy(Path(source["file"]), source.get("name"), key, path / name)
        source.pop("name", None)
        source["file"] = name


def _march(
    path: Path, case: Case, stepper: Stepper, notes: dict[str, Any], deadline: float, progress: bool
) -> bool:
    ranks, last = stepper._ranks, case.line.steps
    with (
        held_signals(*SIGNALS) as caught,
        contextlib.closing(Progress(stepper, last, progress)) as bar,
    ):
        recorder = Recorder(path, case, stepper, notes, bar)
        while True:
            recorder.record()
            stop = ranks.any(stepper.steps == last or caught or time.monotonic() > deadline)
            if (stop and recorder.t != notes.get("t")) or recorder.checkpoint_is_due():
                recorder.checkpoint()
            if stop:
                break
            try:
                stepper.advance(min(recorder.next_step() - stepper.steps, stepper._batch))
            except BlowUpError:
                recorder.publish()
                raise
            bar.update()
        recorder.publish()
        with ranks.together():
            if stepper.steps == last and not ranks.rank:
                files.write_text(path / folder.DONE, f"t = {case.line.t_end}\n")
    with ranks.together():
        if caught:
            signal.raise_signal(caught[0])
    return stepper.steps == last
