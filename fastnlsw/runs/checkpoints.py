"""Checkpoints: the integrator's state by pencils, which no engine, thread or rank count shapes."""

import contextlib
import json
from pathlib import Path
from typing import Any

from .. import checks
from ..engine.layout import Block
from ..errors import SolverWarning, warn
from ..ranks import Ranks
from ..stepper import Stepper
from . import files
from .case import Case
from .folder import CHECKPOINTS, stamp


def existing(folder: Path) -> list[Path]:
    """Return the checkpoints, newest first."""
    return sorted((folder / CHECKPOINTS).glob("step_*.h5"), reverse=True)


def write(folder: Path, case: Case, stepper: Stepper, notes: dict[str, Any]) -> None:
    """Store the stepper with the run's own notes, and keep only one checkpoint before it."""
    integrator, ranks = stepper._integrator, stepper._ranks
    space, record = integrator.space, json.dumps({"stepper": stepper._record(), "run": notes})

    def lay_out(file: Any) -> dict[str, files.Region]:
        stamp(file, case)
        file.attrs["record"] = record
        return {k: files.reserve(file, k, v, space.dtype) for k, v in integrator.shapes().items()}

    path = folder / CHECKPOINTS / f"step_{stepper.steps:012d}.h5"
    with files.hdf5(path, ranks, lay_out) as (descriptor, regions):

        def store(block: Block) -> None:
            first = space.pencil_range(block).start
            for name, values in integrator.export(block).items():
                regions[name].write(descriptor, values, values.ndim - 2, first)

        space.map(store)
        files.seal(descriptor, ranks)
    with ranks.together():
        for old in existing(folder)[2:] if not ranks.rank else ():
            old.unlink()


def restore(
    folder: Path, case: Case, ranks: Ranks, set_aside: bool = False
) -> tuple[Stepper, dict[str, Any]] | None:
    """Return the stepper and notes in the newest intact checkpoint, if there is one.

    A damaged one is named in a warning. `set_aside` renames it, lest it outlive a good one.
    """
    for path in ranks.first(existing(folder)):
        with contextlib.ExitStack() as stack:
            try:
                with ranks.together():
                    stream = stack.enter_context(path.open("rb"))
            except FileNotFoundError:  # A run in progress has just replaced it.
                return restore(folder, case, ranks, set_aside)
            if files.is_intact(stream.fileno(), ranks):
                h5py = checks.extra("h5py", "runs")
                return _read(stack.enter_context(h5py.File(stream, "r")), case, ranks)
        with ranks.together():
            if not ranks.rank:
                warn(f"the checkpoint {path} is damaged: going back to before it", SolverWarning)
                if set_aside:
                    path.replace(path.with_suffix(".damaged"))
    return None


def _read(file: Any, case: Case, ranks: Ranks) -> tuple[Stepper, dict[str, Any]]:
    record = json.loads(file.attrs["record"])
    stepper = Stepper._from_record(case.problem, case.options, ranks.comm, record["stepper"], file)
    return stepper, record["run"]
