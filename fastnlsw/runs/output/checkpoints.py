"""Checkpoints: the integrator's state by pencils, which no engine, thread or rank count shapes."""

import contextlib
import dataclasses
import json
import os
import time
from pathlib import Path

from ...aliases import Hdf5File, Record
from ...domain.ranks import Ranks
from ...engine.layout import Block
from ...errors import SolverWarning, warn
from ...integrators.options import SolverOptions
from ...integrators.saved import SavedState, StoredPencils
from ...stepping.simulation import Simulation
from ...storage import files, hdf5
from ...storage.pieces import is_intact
from ...support import checks
from ..cases.case import Case
from .folder import CHECKPOINT_FILES, CHECKPOINTS, stamp
from .writer_lock import WriterLock


def existing(folder: Path, prefix: str = "") -> list[Path]:
    """Return the checkpoints, newest first. Those of a search have a prefix for each pass."""
    names = CHECKPOINT_FILES._replace(pattern=prefix + CHECKPOINT_FILES.pattern)
    return names.within(folder)[::-1]


class CheckpointWriter:
    """Writes a simulation's checkpoints. Rank 0 has the folder's `writer_lock`.

    Attributes:
        step: The step of the last checkpoint, or at first the present one. `t` is its time.
    """

    def __init__(
        self,
        folder: Path,
        writer_lock: WriterLock | None,
        case: Case,
        simulation: Simulation,
        prefix: str = "",
    ) -> None:
        self._folder = folder
        self._writer_lock = writer_lock
        self._case = case
        self._simulation = simulation
        self._prefix = prefix
        self._note_the_present()

    def _note_the_present(self) -> None:
        self.step = self._simulation.steps
        self.t = self._simulation.t
        self._wall_time = time.monotonic()

    @property
    def is_late(self) -> bool:
        """Whether the case's `checkpoint_seconds` have passed, by this rank's clock."""
        allowed: float = self._case.tables["output"]["checkpoint_seconds"]
        return time.monotonic() - self._wall_time > allowed

    def write(self, notes: Record) -> None:
        """Store the simulation and the run's notes, if the folder is still ours."""
        with self._simulation.ranks.together():
            if self._writer_lock:
                self._writer_lock.check()
        _write(self._folder, self._case, self._simulation, notes, self._prefix)
        self._note_the_present()


def _write(folder: Path, case: Case, simulation: Simulation, notes: Record, prefix: str) -> None:
    """Store a simulation and the run's notes. Once that reads back, keep only one before it."""
    ranks = simulation.ranks
    space = simulation.equation.space
    saved = simulation.save()
    record = json.dumps({"stepper": saved.record, "run": notes})

    def lay_out(file: Hdf5File) -> dict[str, files.Region]:
        stamp(file, case)
        file.attrs["record"] = record
        return {
            name: hdf5.reserve(file, name, array.stored_shape(space), space.dtype)
            for name, array in saved.arrays.items()
        }

    path = folder / CHECKPOINTS / f"{prefix}step_{simulation.steps:012d}.h5"
    with hdf5.created(path, ranks, lay_out, sealed=True) as (writer, regions):

        def store(block: Block) -> None:
            first = space.pencil_range(block).start
            for name, array in saved.arrays.items():
                values = array.read(space, block)
                regions[name].write(writer, values, values.ndim - 2, first)

        space.map(store)
    with ranks.together():
        if ranks.is_root:
            for old in existing(folder, prefix)[2:]:
                old.unlink()


def restore(
    folder: Path,
    case: Case,
    ranks: Ranks,
    set_aside: bool = False,
    options: SolverOptions | None = None,
    prefix: str = "",
) -> tuple[Simulation, Record] | None:
    """Return the simulation and notes in the newest intact checkpoint, if there is one.

    A damaged one is named in a warning. `set_aside` renames it, lest it outlive a good one. A pass
    of a search has its own `options`.
    """
    for path in ranks.first(existing(folder, prefix)):
        with contextlib.ExitStack() as stack:
            try:
                descriptor = stack.enter_context(files.opened_by_all(path, os.O_RDONLY, ranks))
            except FileNotFoundError:
                if ranks.first(path in existing(folder, prefix)):
                    raise
                # A live run has just dropped it.
                return restore(folder, case, ranks, set_aside, options, prefix)
            if is_intact(descriptor, ranks):
                stream = stack.enter_context(os.fdopen(descriptor, "rb", closefd=False))
                h5py = checks.extra("h5py", "runs")
                file = stack.enter_context(h5py.File(stream, "r"))
                return _read(file, case, options or case.options, ranks)
        with ranks.together():
            if ranks.is_root:
                warn(f"the checkpoint {path} is damaged: going back to before it", SolverWarning)
                if set_aside:
                    path.replace(path.with_suffix(".damaged"))
    return None


def latest(folder: Path, case: Case, ranks: Ranks) -> tuple[Simulation, float] | None:
    """Return a simulation to read the newest intact checkpoint with, and its time."""
    case.options = dataclasses.replace(case.options, store_weights=False, quiet=True)
    found = restore(folder, case, ranks)
    return (found[0], found[1]["t"]) if found else None


def _read(
    file: Hdf5File, case: Case, options: SolverOptions, ranks: Ranks
) -> tuple[Simulation, Record]:
    record = json.loads(file.attrs["record"])
    saved = SavedState(record["stepper"], {name: StoredPencils(file[name]) for name in file})
    return Simulation(case.problem, options, ranks.comm, saved), record["run"]
