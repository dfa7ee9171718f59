"""Checkpoints: the integrator's state by pencils, which no engine, thread or rank count shapes."""

import contextlib
import json
import os
from pathlib import Path

from ...aliases import Hdf5File, Record
from ...domain.ranks import Ranks
from ...engine.layout import Block
from ...errors import SolverWarning, warn
from ...integrators.protocol import Stored
from ...stepping.options import Configuration
from ...stepping.simulation import Simulation
from ...storage import files, hdf5
from ...storage.pieces import is_intact
from ...support import checks
from ..cases.case import Case
from .folder import CHECKPOINT_FILES, CHECKPOINTS, stamp


def existing(folder: Path, prefix: str = "") -> list[Path]:
    """Return the checkpoints, newest first. Those of a search have a prefix for each pass."""
    names = CHECKPOINT_FILES._replace(pattern=prefix + CHECKPOINT_FILES.pattern)
    return names.within(folder)[::-1]


def write(
    folder: Path, case: Case, simulation: Simulation, notes: Record, prefix: str = ""
) -> None:
    """Store a simulation and the run's notes. Once that reads back, keep only one before it."""
    integrator, ranks = simulation.integrator, simulation.ranks
    space = simulation.equation.space
    record = json.dumps({"stepper": simulation.record(), "run": notes})

    def lay_out(file: Hdf5File) -> dict[str, files.Region]:
        stamp(file, case)
        file.attrs["record"] = record
        return {k: hdf5.reserve(file, k, v, space.dtype) for k, v in integrator.shapes().items()}

    path = folder / CHECKPOINTS / f"{prefix}step_{simulation.steps:012d}.h5"
    with hdf5.created(path, ranks, lay_out, sealed=True) as (writer, regions):

        def store(block: Block) -> None:
            first = space.pencil_range(block).start
            for name, values in integrator.export(block).items():
                regions[name].write(writer, values, values.ndim - 2, first)

        space.map(store)
    with ranks.together():
        for old in existing(folder, prefix)[2:] if not ranks.rank else ():
            old.unlink()


def restore(
    folder: Path,
    case: Case,
    ranks: Ranks,
    set_aside: bool = False,
    config: Configuration | None = None,
    prefix: str = "",
) -> tuple[Simulation, Record] | None:
    """Return the simulation and notes in the newest intact checkpoint, if there is one.

    A damaged one is named in a warning. `set_aside` renames it, lest it outlive a good one. A pass
    of a search has its own `config`.
    """
    for path in ranks.first(existing(folder, prefix)):
        with contextlib.ExitStack() as stack:
            try:
                descriptor = stack.enter_context(files.opened_by_all(path, os.O_RDONLY, ranks))
            except FileNotFoundError:
                if ranks.first(path in existing(folder, prefix)):
                    raise
                # A live run has just dropped it.
                return restore(folder, case, ranks, set_aside, config, prefix)
            if is_intact(descriptor, ranks):
                stream = stack.enter_context(os.fdopen(descriptor, "rb", closefd=False))
                h5py = checks.extra("h5py", "runs")
                file = stack.enter_context(h5py.File(stream, "r"))
                return _read(file, case, config or case.config, ranks)
        with ranks.together():
            if not ranks.rank:
                warn(f"the checkpoint {path} is damaged: going back to before it", SolverWarning)
                if set_aside:
                    path.replace(path.with_suffix(".damaged"))
    return None


def latest(folder: Path, case: Case, ranks: Ranks) -> tuple[Simulation, float] | None:
    """Return a simulation to read the newest intact checkpoint with, and its time."""
    case.config = case.config.for_reading()
    found = restore(folder, case, ranks)
    return (found[0], found[1]["t"]) if found else None


def _read(
    file: Hdf5File, case: Case, config: Configuration, ranks: Ranks
) -> tuple[Simulation, Record]:
    record = json.loads(file.attrs["record"])
    stored = Stored(record["stepper"], file)
    return Simulation(case.problem, config, ranks.comm, stored), record["run"]
