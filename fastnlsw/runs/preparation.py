"""Bringing a case to where it can step, with its fields copied into the folder."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

from ..aliases import Record
from ..domain.ranks import Ranks
from ..errors import warn
from ..standing.wave import Wave
from ..stepping.simulation import Simulation
from .cases import casefile
from .cases.case import INPUTS, Case, shared_case, stored_case
from .cases.casefile import naming
from .input import field_files
from .input.wanted import FILE_ENTRIES, QUANTITIES
from .output import checkpoints
from .output.folder import INPUT_FILES


def prepare(path: Path, case: Case, ranks: Ranks, keep: Callable[[Case], None]) -> Case:
    """Return the case with its own inputs. Rank 0 hands it to `keep` whenever it has changed.

    Waves come last, since they need the case's potential, which may be in a file.
    """
    for wants_waves in (False, True):
        sources = [
            (key, source)
            for key, source in case.sources
            if not case.is_own(source)
            and ("waves" in source and "file" not in source) == wants_waves
        ]
        if sources:
            _import_sources(path, case, sources, ranks)
            case = settled(path, case, ranks, keep)
    return case


def settled(path: Path, case: Case, ranks: Ranks, keep: Callable[[Case], None]) -> Case:
    """Return a case whose tables have changed as it will be read back, once it is kept."""
    with ranks.together():
        if ranks.is_root:
            keep(case)
    return shared_case(path, casefile.parse(case.text), {}, ranks)


def _result(path: Path, ranks: Ranks) -> tuple[Simulation, float]:
    """Return where an earlier run has got to, and say so if that is not its end."""
    case = stored_case(path, ranks=ranks)
    simulation, t = checkpoints.latest(path, case, ranks) or (None, case.line.t0)
    with ranks.together():
        if simulation is None or t == case.line.t0 < case.line.t_end:
            raise ValueError(
                f"the run in {path} is unfinished, and has no result beyond its initial data: "
                f"finish it with `fastnlsw resume {path}`"
            )
        if t < case.line.t_end and ranks.is_root:
            now, end = map(case.line.user_time, (t, case.line.t_end))
            warn(
                f"the run in {path} is unfinished: this is its state at t = {now:g}, not at "
                f"{end:g}. `fastnlsw resume {path}` would finish it"
            )
    return simulation, t


def _import_sources(
    path: Path, case: Case, sources: list[tuple[str, Record]], ranks: Ranks
) -> None:
    """Copy some fields that the case reads into the folder, and point the case at the copies.

    They take numbers that are free, since a run that is to be replaced still needs its own.
    """
    result = functools.cache(lambda earlier: _result(Path(earlier), ranks))
    waves: dict[str, Wave] = {}
    taken = ranks.first({int(file.name.partition("_")[0]) for file in INPUT_FILES.within(path)})
    free = (number for number in itertools.count() if number not in taken)
    for number, (key, source) in zip(free, sources, strict=False):
        name = f"{INPUTS}/{number}_{key}.npy"
        if "run" in source:
            with naming(key):
                simulation, t = result(source.pop("run"))
            field_files.export(simulation, t, QUANTITIES[key], path / name)
            source["grid"] = casefile.grid_table(simulation.problem.grid)
        elif "file" not in source:
            with ranks.together(), naming(key):
                if ranks.is_root:
                    if (listed := repr(source["waves"])) not in waves:
                        waves[listed] = case.waves.total(source["waves"])
                    field_files.save(getattr(waves[listed], QUANTITIES[key]), path / name)
        else:
            with ranks.together(), naming(key):
                if ranks.is_root:
                    field_files.copy(case.wanted(key, source), path / name)
        source["file"] = name
        for entry in set(FILE_ENTRIES) - {"file"}:  # The copy is the field itself.
            source.pop(entry, None)
