"""What a case means: its problem, its options and its schedule of output."""

import bisect
import dataclasses
import re
from collections.abc import Hashable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ...aliases import FieldLike, Record
from ...domain.grid import Grid, bases_of
from ...domain.ranks import Ranks
from ...integrators.methods import FORMAT_1_TOL_METHOD
from ...integrators.options import SolverOptions
from ...model.fields import ROLES, Placed
from ...model.klein_gordon import KleinGordon
from ...model.mirror import towards
from ...model.problem import Problem
from ...model.timeline import Timeline, rounding
from ...stepping.arguments import STEP_NAMES, checked_options
from ...storage import files
from ...support import checks
from ...version import __version__
from ..input import field_files
from ..input.wanted import FILE_ENTRIES, QUANTITIES, Wanted
from . import casefile, formula, terms
from .casefile import Tables, naming
from .constants import Constants
from .functions import Noise
from .waves import Waves

#: The name of a run's own copy of its case, and of the folder for the fields that it reads.
STORED = "run.toml"
INPUTS = "inputs"
_MAX_SNAPSHOTS = 1_000_000
#: What the diagnostics have only on request.
_DIAGNOSTICS = ("momentum", "angular_momentum", "energy_parts")


class Case:
    """A checked case. `tables` is its resolved form: defaults filled in, and dt made to fit.

    Relative paths count from `base`. Fields from files are only outlined, unless they lie in
    `base` as a run's own inputs.
    """

    def __init__(self, tables: Tables, base: Path) -> None:
        self.tables = tables
        self.base = base
        self._parsed_texts: dict[Hashable, Any] = {}
        with naming():
            self.constants = Constants(tables)
            self.grid = Grid(**tables["grid"])
            tables["grid"] = casefile.grid_table(self.grid)
            self.options = self._read_options(tables["time"], tables["solver"])
            self.dtype = self.options.dtype
            self._read_output(tables["output"])
            #: The table of each field that comes from a file or a run, with its key.
            self.sources: list[tuple[str, Record]] = []
            problem = self._read_problem(tables["equation"], tables["initial"])
            #: The problem that is stepped. Like `line`, it has the time −t in a backward run.
            self.problem = towards(problem, tables["time"]["t_end"])

    def _read_options(self, time: Record, solver: Record) -> SolverOptions:
        stored = self.tables["stored"]
        t0 = checks.real("t0", time.setdefault("t0", 0.0))
        t_end = checks.real("t_end", time["t_end"])
        # In format 1, a tol was met by a single dt of one method, and that dt was stored.
        is_format_1_tol = bool(stored) and "dt" in time and "tol" in time
        if is_format_1_tol:
            options = checked_options(self.grid, t0, t_end, solver, dt=time["dt"])
            options = dataclasses.replace(
                options, method=FORMAT_1_TOL_METHOD, max_method_error=time["tol"] / 100
            )
        else:
            steps = {name: time[name] for name in STEP_NAMES if name in time}
            options = checked_options(self.grid, t0, t_end, solver, **steps)
        if stored and "dt" in time:  # It was fitted before, and must stay.
            options = dataclasses.replace(options, dt=time["dt"])
        if "legs" in stored:  # That was their name in format 2.
            stored["segments"] = stored.pop("legs")
        if "segments" in stored:
            options = dataclasses.replace(options, prescribed=tuple(stored["segments"]))
        options.engine_settings(self.grid, None)  # This checks the threads.

        self.line = Timeline.between(t0, t_end, options.dt)
        time["t0"] = t0
        time["t_end"] = t_end
        if "dt" in time:
            time["dt"] = options.dt
        if options.is_adaptive and "tol" not in time:
            time["rtol"] = options.rtol
        if not options.is_adaptive and not is_format_1_tol:
            solver["method"] = options.method.name
            solver["order"] = options.method.order
        for name, value in {"engine": options.engine, "planning": options.planning}.items():
            if name in solver:
                solver[name] = value
        solver["dtype"] = options.dtype.name
        return options

    @property
    def needs_search(self) -> bool:
        """Whether it has a tol for which the steps are still to be found."""
        return self.options.tol is not None and "segments" not in self.tables["stored"]

    def _read_output(self, output: Record) -> None:
        line = self.line
        axes = "xyz"[: self.grid.ndim]
        if "snapshot_every" not in output:
            output.setdefault("snapshot_at", [line.user_time(line.t0)])
        times = line.within("snapshot_at", output.get("snapshot_at", []))
        output["snapshot_at"] = list(map(line.user_time, times))
        if "snapshot_every" in output:
            # In decimal, the third multiple of 0.1 is the 0.3 that was meant.
            every = Decimal(repr(checks.positive("snapshot_every", output["snapshot_every"])))
            count = int((Decimal(repr(line.t_end)) - Decimal(repr(line.t0))) / every)
            if count > _MAX_SNAPSHOTS:
                raise ValueError(f"snapshot_every asks for {count} snapshots, over a million")
            times += [float(Decimal(repr(line.t0)) + n * every) for n in range(count + 1)]
        times = sorted(min(t, line.t_end) for t in [*times, line.t_end])
        pairs = zip(times, [*times[1:], np.inf], strict=True)
        self.snapshot_times = [t for t, after in pairs if after - t > rounding(line.t0, t)]

        strides = output.setdefault("stride", 1)
        strides = strides if isinstance(strides, list) else [strides] * len(axes)
        if len(strides) != len(axes):
            raise ValueError(
                f"stride has {len(strides)} entries, but the grid has {len(axes)} axes"
            )
        #: The points that snapshots keep, along each axis.
        self.kept = [
            range(0, size, checks.whole("stride", stride, 1))
            for size, stride in zip(self.grid.shape, strides, strict=True)
        ]
        with naming("slice"):
            for name, where in checks.instance("slice", output.get("slice", {}), dict).items():
                axis = axes.index(checks.choice("axis", name, axes))
                basis = bases_of(self.grid)[axis]
                if not basis.a <= checks.real(name, where) <= basis.b:
                    raise ValueError(f"{name} = {where} is outside the bounds {basis.a, basis.b}")
                nearest = int(abs(basis.points - where).argmin())
                self.kept[axis] = range(nearest, nearest + 1)

        for key, default in {"dpsi_dt": False, "paraview": True}.items():
            checks.instance(key, output.setdefault(key, default), bool)
        checks.instance("joined", output.get("joined", True), bool)
        with naming("diagnostics"):
            for name in checks.instance("diagnostics", output.get("diagnostics", []), list):
                checks.exact_choice("quantity", name, _DIAGNOSTICS)
                if name == "angular_momentum" and self.grid.ndim == 1:
                    raise ValueError("angular_momentum needs a 2D or 3D grid")
        steps = output.get("diagnostics_steps", max(100, line.steps // 1000))
        output["diagnostics_steps"] = checks.whole("diagnostics_steps", steps, 1)
        checks.positive("checkpoint_seconds", output.setdefault("checkpoint_seconds", 1800.0))
        checks.positive("checkpoint_every", output.get("checkpoint_every", 1.0))

    def _read_problem(self, equation: Record, initial: Record) -> Problem:
        field, rate = ("u0", "u1") if "u0" in initial else ("psi0", "psi1")
        is_moving = isinstance(initial[field], dict) and {"run", "waves"} & set(initial[field])
        if is_moving and not {rate, "omega"} & set(initial):  # It goes on as it was moving.
            initial[rate] = dict(initial[field])
        arguments: Record = {**equation, **initial}
        with naming("nonlinearity"):
            f = self.constants.nonlinearity(equation["nonlinearity"], self.grid.ndim)
        arguments |= {"nonlinearity": f, **self._read_operators(equation)}
        is_listed = isinstance(equation["nonlinearity"], list)
        components = len(equation["nonlinearity"]) if is_listed else 1
        kind = KleinGordon if "u0" in initial else Problem

        def make(grid: Grid, guess: FieldLike, own_terms: Record) -> Problem:
            left_out = "source", "absorber", "extra_term"
            kept = {key: arguments[key] for key in equation if key not in left_out}
            kept[field] = guess
            return kind(grid, **kept | own_terms)

        self.waves = Waves(self.grid, components, self.constants, make, self.wanted, self.base)
        # The terms come first, since waves are those of the case's own equation.
        keys = [key for key in ROLES if key in arguments]
        for key in sorted(keys, key=lambda key: key in initial):
            with naming(key):
                table = equation if key in equation else initial
                read = self._matrix if key == "coupling" else self._field
                table[key], arguments[key] = read(key, table[key])
        _check_component_axis(field, initial[field], arguments[field], components, self.grid)
        return kind(self.grid, t0=self.tables["time"]["t0"], **arguments)

    def _read_operators(self, equation: Record) -> Record:
        """Return what `Problem` takes for the entries that act on more than a point."""
        constants = self.constants
        ndim = self.grid.ndim
        found: Record = {}
        with naming("dispersion"):
            if terms.has_wavenumbers(equation.get("dispersion"), constants, ndim):
                found["dispersion"] = terms.symbol(equation["dispersion"], constants, ndim)
            elif "dispersion" in equation:
                found["dispersion"] = constants.numbers(equation["dispersion"])
                equation["dispersion"] = found["dispersion"]
        if "long_range" in equation:
            with naming("long_range"):
                found["long_range"] = terms.long_range(equation["long_range"], constants, ndim)
        if "extra_term" in equation:
            with naming("extra_term"):
                found["extra_term"] = terms.extra_term(equation["extra_term"], constants, self.grid)
        return found

    def _matrix(self, key: str, given: Any) -> tuple[Any, Any]:
        """Do as `_field` does, for a matrix of numbers and fields."""
        if not isinstance(given, list) or not all(isinstance(row, list) for row in given):
            raise ValueError('must be a list of rows, as in [[0, "w"], ["w", 0]]')
        known: dict[str, tuple[Any, Any]] = {}

        def entry(text: Any) -> tuple[Any, Any]:
            is_formula = isinstance(text, str) and not field_files.is_file_name(text, self.base)
            varies = is_formula and (formula.names_in(text) & set("xyzt") or "rand" in text)
            if isinstance(text, int | float) or (is_formula and not varies):
                return text, self.constants.numbers(text)
            if (
                label := repr(text)
            ) not in known:  # An entry and its mirror image may be one field.
                known[label] = self._field(key, text)
            return known[label]

        pairs = [list(map(entry, row)) for row in given]
        return [[e for e, _ in row] for row in pairs], [[f for _, f in row] for row in pairs]

    def _field(self, key: str, given: Any, component: int = 0) -> tuple[Any, Any]:
        """Return a field's resolved entry, and what `Problem` takes for it."""
        if isinstance(given, list) and given and not any(isinstance(g, list) for g in given):
            entries, fields = zip(
                *(self._field(key, part, n) for n, part in enumerate(given)), strict=True
            )
            return list(entries), list(fields)
        if isinstance(given, Path) or (
            isinstance(given, str) and field_files.is_file_name(given, self.base)
        ):
            given = {"file": given}
        if not isinstance(given, dict):
            variables = list("xyz"[: self.grid.ndim] + ("t" if ROLES[key].term else ""))
            noise = Noise(f"{key} {component}", self.grid.bounds)
            return given, self.constants.formula([given], variables, noise)
        for name in given:
            checks.exact_choice("entry", name, [*FILE_ENTRIES, "grid", "run", "repeat", "waves"])
        if len({"file", "run", "waves"} & set(given)) != 1 and set(given) != {"file", "waves"}:
            raise ValueError('a table here needs either file = "…" or run = "…", or else waves')
        self.sources.append((key, given))
        if "file" not in given and key not in QUANTITIES:
            raise ValueError(
                "only the initial field and its velocity can come from a run or from waves"
            )
        if "file" not in given and "waves" in given:  # Once they have a file, they are only a note.
            return given, Placed(self.waves.outline(given["waves"]))
        if "grid" in given or "run" in given:
            # Runs that were stored without this entry did repeat, and must go on as they began.
            checks.instance("repeat", given.setdefault("repeat", self.is_own(given)), bool)
        if "run" in given:
            return given, self._earlier_run(given)
        path = self.base / given["file"]
        if self.is_own(given):
            values = np.load(path, mmap_mode="r")
        else:
            given["file"] = str(path.resolve())
            values = field_files.outline(self.wanted(key, given))
        own_grid = Grid(**given["grid"]) if "grid" in given else None
        return given, Placed(values, grid=own_grid, repeats=given.get("repeat", False))

    def wanted(self, key: str, source: Record, grid: Grid | None = None) -> Wanted:
        """Return what a table asks of its file, on this grid or else on the table's own."""
        grid = grid or (Grid(**source["grid"]) if "grid" in source else self.grid)
        return Wanted.of(self.base, source, key, grid)._replace(parsed=self._parsed_texts)

    def is_own(self, source: Record) -> bool:
        """Say whether a source has already been copied into the run's folder."""
        return bool(self.tables["stored"]) and str(source.get("file")).startswith(f"{INPUTS}/")

    def _earlier_run(self, given: Record) -> Placed:
        given["run"] = str((self.base / given["run"]).resolve())
        earlier = stored_case(Path(given["run"]))
        return Placed(np.broadcast_to(0.0, earlier.problem.shape), grid=earlier.grid)

    def kept_within(self, planes: slice | range) -> range:
        """Return which of a snapshot's planes come from a run of the grid's planes."""
        kept = self.kept[0]
        return range(bisect.bisect_left(kept, planes.start), bisect.bisect_left(kept, planes.stop))

    @property
    def text(self) -> str:
        """The resolved case, as the TOML that a run stores."""
        stored = self.tables["stored"] | {"format": casefile.FORMAT, "version": __version__}
        return casefile.write(self.tables | {"stored": stored})


def _check_component_axis(key: str, entry: Any, field: Any, components: int, grid: Grid) -> None:
    """Refuse a file's array with a further axis, unless that is for the equation's components."""
    if not isinstance(field, Placed) or "file" not in entry:
        return
    shape = field.values.shape
    is_column = grid.ndim == 1 and shape[1:] == (1,)
    if len(shape) == grid.ndim + 1 and shape[0] != components and not is_column:
        raise ValueError(
            f"{key} has shape {shape} in {Path(entry['file']).name}, but {components} component(s) "
            f"on this grid have shape {(field.grid or grid).shape} each. To take one column or "
            'plane, end its name in an index, as in name = "u(:, 1)" or name = "u[0, :]"'
        )


def holds_run(folder: Path) -> bool:
    """Say whether a run wrote the folder's case file. A user's own has no [stored] table."""
    path = folder / STORED
    return path.is_file() and bool(re.search(rb"(?m)^\[stored\]", path.read_bytes()))


def stored_case(folder: Path, overrides: Record | None = None, ranks: Ranks | None = None) -> Case:
    """Return the case of the run in a folder. Rank 0 reads it, as others may see an old one."""
    ranks = ranks or Ranks()
    tables = {}
    with ranks.together():
        if ranks.is_root:
            if not holds_run(folder):
                raise FileNotFoundError(
                    f"{folder} holds no run: it has no {STORED} that a run wrote"
                )
            tables = casefile.read(folder / STORED, is_own=True)
    return shared_case(folder, ranks.first(tables), overrides or {}, ranks)


def shared_case(folder: Path, tables: Tables, overrides: Record, ranks: Ranks) -> Case:
    """Return the case with these stored tables, once every rank can see the folder's inputs."""
    copies = ranks.first(list((folder / INPUTS).glob("*.npy")))
    with ranks.together():
        if not ranks.is_root:
            for path in copies:
                files.awaited(path)
        return Case(casefile.merge(tables, overrides), folder)
