"""The stepper: state, clock and diagnostics, for a solver that owns the loop."""

import dataclasses
import math
import signal
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .compiled.threads import held_signals
from .engine.settings import warn_if_slow
from .engine.space import Space
from .equation import FLUX_STEPS, Equation
from .errors import BlowUpError
from .grid import Grid
from .instant import Instant
from .integrator import Integrator
from .memory import require
from .methods import Oscillation, choose_scheme
from .monitor import Monitor
from .options import Options
from .part import Part
from .problem import Problem
from .scheme.scheme import Scheme
from .start import Start
from .state import State, existing
from .timeline import rounding


class Stepper:
    """Advances a problem by steps of `dt`. After n steps the time is t0 + n·dt.

    Results do not depend on how the steps are split over calls, on the number of threads, or on
    being pickled in between. One stepper belongs to one thread at a time.

    Args:
        problem: The equation and its initial data.
        dt: The time step τ > 0.
        method: "ewi", the exponential wave integrator, or "two-scale", which keeps its order for
            every ε on ill-prepared data.
        order: 2, the paper's scheme, or 3 or 4.
        dealias: Evaluate F on a grid finer by this factor; True means 2. That gives the exact
            projection for a cubic f, which is the paper's spectral method.
        engine: "tiled", "fftw", or "auto": tiled if no cell count has a prime factor above 5.
        threads: The most threads to use. By default, this process's share of the cores.
        dtype: complex128 or complex64.
        planning: How hard FFTW searches for a plan: "estimate", "measure" or "patient".
        store_weights: Whether to store the per-mode weights, which is faster, or recompute them
            in every step, which needs half the memory. By default, stored if they fit easily.
        comm: An mpi4py communicator to share the grid among. Then every rank makes every call,
            and fields are this rank's `part`.
    """

    def __init__(
        self,
        problem: Problem,
        dt: float,
        *,
        method: str = "ewi",
        order: int = 2,
        dealias: float | bool | None = None,
        engine: str = "auto",
        threads: int | None = None,
        dtype: Any = np.complex128,
        planning: str = "estimate",
        store_weights: bool | None = None,
        comm: Any = None,
    ) -> None:
        options = Options(
            dt, method, order, dealias, engine, threads, dtype, planning, store_weights
        )
        self._build(checks.instance("problem", problem, Problem), options, comm)
        self._start_from_problem()

    @classmethod
    def _from_options(cls, problem: Problem, options: Options, comm: Any) -> "Stepper":
        stepper = cls.__new__(cls)
        stepper._build(problem, options, comm)
        stepper._start_from_problem()
        return stepper

    @classmethod
    def _pace(cls, problem: Problem, options: Options, comm: Any) -> float:
        """Return the problem's own frequency, without starting a scheme."""
        stepper = cls.__new__(cls)
        stepper._build(problem, options, comm)
        start = Start(stepper._equation, problem.t0)
        start.read_problem(stepper._plain)
        return Oscillation.measure(start, Scheme.of(problem.eps, options.dt)).pace

    def _build(self, problem: Problem, options: Options, comm: Any) -> None:
        self.problem, self._options, grid = problem, options, problem.grid
        fine, settings = options.fine_grid(grid), options.settings(grid, comm)
        self._settings, self._ranks = settings, settings.ranks
        options.check_range(settings)
        self._require_memory(Scheme.of(problem.eps, options.dt, options.order))
        with self._ranks.together():
            if not self._ranks.rank:
                warn_if_slow(grid, options.engine)
        #: The planes that this rank holds, their coordinates, and `gather`.
        self.part = Part(grid, comm)
        self._plain = Space(grid, grid, settings)
        space = self._plain if fine == grid else Space(grid, fine, settings)
        self._equation = Equation(problem, space)
        self._monitor = Monitor(self._equation, options.duration, options.quiet)
        self._failure: BaseException | None = None
        self._now: tuple[int, Instant] | None = None
        self._batch = 1

    def _require_memory(self, scheme: Scheme) -> None:
        grid, here, ranks = self.grid, len(self._ranks.neighbours()), self._ranks.size
        with self._ranks.together():
            size, stored = self._options.plan_memory(
                self.problem, scheme, self._settings, here, ranks
            )
            require(size, f"a grid of {' × '.join(map(str, grid.cells))} cells", here)
        self._stored = not self._ranks.any(not stored)  # Ranks may see different free memory.

    def _start_from_problem(self) -> None:
        start = Start(self._equation, self.problem.t0)
        start.read_problem(self._plain)
        self._begin(start, 0)

    def _begin(self, start: Start, step: int) -> None:
        scheme, oscillation = choose_scheme(self._options, start)
        if scheme.harmonics > 1:
            self._require_memory(scheme)
        self._monitor.begin(start, scheme, oscillation, step)
        self._integrator = Integrator(self._equation, scheme, step, step, start)
        del start.force  # The weights may need the room.
        self._integrator.connect(self._stored)
        self._now = None

    @property
    def grid(self) -> Grid:
        """The problem's grid."""
        return self.problem.grid

    @property
    def dt(self) -> float:
        """The time step."""
        return self._options.dt

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return int(self._integrator.clock[0])

    @property
    def t(self) -> float:
        """The time, t0 + steps·dt."""
        return self.problem.t0 + self.steps * self.dt

    @property
    def engine(self) -> str:
        """The engine in use: "tiled" or "fftw"."""
        return self._settings.engine

    @property
    def method(self) -> str:
        """The method in use. The two-scale method hands over to "ewi" where that is as good."""
        return "two-scale" if self._integrator.scheme.harmonics > 1 else "ewi"

    @property
    def order(self) -> int:
        """The order of the method in use."""
        return self._integrator.scheme.order

    def advance(self, steps: int = 1) -> None:
        """Take this many steps. Ctrl-C stops it after a whole step, and it can then go on.

        Raises:
            BlowUpError: If the solution stops being finite. The state is then lost.
        """
        if type(steps) is not int or steps < 0:
            steps = checks.whole("steps", steps, 0)
        self._check_alive()
        end = self.steps + steps
        while (now := self.steps) < end:
            most = FLUX_STEPS[self.grid.ndim] if "source" in self._equation.fields else math.inf
            self._run(int(min(end - now, self._monitor.due - now, self._batch, most)))
            if self.steps >= self._monitor.due:
                self._inspect()

    def _run(self, steps: int) -> None:
        equation, began = self._equation, time.perf_counter()
        if equation.timed:
            equation.refresh(self.t)
            self._monitor.check_potential(self.t)
        serial = self._settings.threads == self._ranks.size == 1
        if (
            serial and not equation.f.calls_back and "source" not in equation.fields
        ):  # No Python runs, so no signal is handled.
            self._step(1 if equation.timed else steps)
        else:
            with held_signals(signal.SIGINT) as caught:
                self._step(1 if equation.timed else steps)
            with self._ranks.together():
                if caught:
                    signal.raise_signal(signal.SIGINT)
        # Batches grow until Python's share is nil, but stay short enough to answer Ctrl-C.
        if steps == self._batch and not equation.timed:
            self._batch *= 1 if self._ranks.any(time.perf_counter() - began > 0.02) else 2

    def _step(self, steps: int) -> None:
        if self._integrator.run(steps):
            if "source" in self._equation.fields:
                self._monitor.supplied(self._integrator.take_flux(steps))
            return
        self._failure = BlowUpError(
            f"the solution blew up at step {self.steps}, t = {self.t:g}: f(|psi|²)·psi is not "
            "finite. If the equation itself does not collapse here, reduce dt or the order",
            self.steps,
            self.t,
        )
        with self._ranks.together():
            self._equation.f.check()
        raise self._failure

    def _check_alive(self) -> None:
        if self._failure:
            raise self._failure

    def _instant(self, t: float | None = None) -> Instant:
        self._check_alive()
        fraction = 0.0 if t is None else (checks.real("t", t) - self.t) / self.dt
        slack = rounding(self.problem.t0, self.t) / self.dt
        if not -slack <= fraction <= 1 + slack:
            raise ValueError(f"t must lie within the next step, from {self.t:g} on, not at {t}")
        if t is not None and fraction > slack:
            return Instant(self._integrator, self._plain, t, fraction)
        if self._now is None or self._now[0] != self.steps:
            self._now = self.steps, Instant(self._integrator, self._plain, self.t, 0.0)
        return self._now[1]

    def _inspect(self, after: int = 0) -> None:
        """Look for signs of a wrong answer, if more than `after` steps have gone unseen."""
        if self.steps > self._monitor.seen + after:
            self._monitor.check(self._instant().sums, self.steps, self.t)

    def _output(self, out: Any) -> Array:
        shape = self.problem.shape[: -self.grid.ndim] + self.part.shape
        with self._ranks.together():
            return checks.output(out, shape, self._settings.dtype)

    def _read(self, instant: Instant, name: str, out: Any) -> Array:
        return instant.store(name, self._output(out))

    def get_psi(self, out: Array | None = None) -> Array:
        """Return ψ on the grid's points, written into `out` if that is given."""
        self._inspect(after=32)
        return self._read(self._instant(), "psi", out)

    def get_dpsi_dt(self, out: Array | None = None) -> Array:
        """Return ψ_t on the grid's points, written into `out` if that is given."""
        return self._read(self._instant(), "dpsi_dt", out)

    psi = property(get_psi, doc="ψ, as a new array of the problem's shape.")
    dpsi_dt = property(get_dpsi_dt, doc="ψ_t, as a new array of the problem's shape.")

    def state(self, t: float | None = None, out: Array | None = None) -> State:
        """Return the solution now, or at a time t within the next step. `out` receives its ψ."""
        instant = self._instant(t)
        energy, mass = instant.energy, self._per_component(instant.mass)
        self._inspect()
        fields = self._read(instant, "psi", out), self._read(instant, "dpsi_dt", None)
        return State(self.grid, self.t if t is None else float(t), *fields, mass, energy)

    def _per_component(self, values: Array) -> Any:
        return values.copy() if self.problem.shape != self.grid.shape else float(values[0])

    def mass(self) -> Any:
        """Return ∫ |ψ|² − 2ε² Im(ψ̄ψ_t): one per component, and conserved if there is no source."""
        return self._per_component(self._instant().mass)

    def energy(self) -> float:
        """Return ∫ ε²|ψ_t|² + |∇ψ|² + V|ψ|² + 2 Re(S̄ψ) − G(|ψ|²), where G′ = f and G(0) = 0.

        It sums over the components, and is conserved if V and S do not change.

        Raises:
            ValueError: If the components are coupled by an f that has no G.
        """
        return existing(self._instant().energy)

    def norm(self, kind: str = "l2") -> float:
        """Return a norm of ψ over all components and ranks, as `fastnlsw.norm` defines it."""
        if (kind := checks.choice("kind", kind, ["l2", "h1", "max"])) == "max":
            return float(self._instant().peak.max())
        return self._instant().sums.norm(kind)

    @property
    def potential(self) -> Any:
        """V. Assign a field, or None, to give its value at the present time `t`.

        Successive values count as samples of a smooth V(t). After a sudden change, `restart`.
        """
        return getattr(self._equation.fields.get("potential"), "given", None)

    @potential.setter
    def potential(self, field: Any) -> None:
        self._replace("potential", field)

    @property
    def source(self) -> Any:
        """S, which can be replaced as `potential` can."""
        return getattr(self._equation.fields.get("source"), "given", None)

    @source.setter
    def source(self, field: Any) -> None:
        self._replace("source", field)

    def _replace(self, name: str, field: Any) -> None:
        self._check_alive()
        with self._ranks.together():
            sampler = None if field is None else self.problem._field(name, field, self.t)
        moved, self._now = self._equation.replace(name, sampler, self.t), None
        if not self.steps:  # The start, and a well-prepared velocity, rest on the old field.
            self._start_from_problem()
        elif moved:
            self._integrator.connect(self._stored)
        self._monitor.check_potential(self.t)

    def restart(self) -> None:
        """Start afresh from the present ψ and ψ_t, forgetting how F varied before.

        Without this, a sudden change of V or S is extrapolated, and costs an error of order dt.
        """
        instant, start = self._instant(), Start(self._equation, self.t)
        start.read_modes(instant.modes)
        self._begin(start, self.steps)

    def _record(self) -> dict[str, Any]:
        """Return the numbers that, with the integrator's arrays, continue this run exactly."""
        self._check_alive()
        return {
            "scheme": self._integrator.scheme.record(),
            "step": self.steps,
            "origin": self._integrator.origin,
            "monitor": self._monitor.record(),
        }

    @classmethod
    def _from_record(cls, problem: Problem, options: Options, comm: Any, *stored: Any) -> "Stepper":
        stepper = cls.__new__(cls)
        stepper._build(problem, options, comm)
        stepper._resume(*stored)
        return stepper

    def _resume(self, record: dict[str, Any], arrays: Mapping[str, Any]) -> None:
        scheme = Scheme.from_record(record["scheme"])
        if (scheme.eps, scheme.dt) != (self.problem.eps, self.dt):
            raise ValueError(f"the stored state is for eps={scheme.eps} and dt={scheme.dt}")
        self._require_memory(scheme)
        self._monitor.resume(scheme, record["step"], record["monitor"])
        self._integrator = Integrator(self._equation, scheme, record["step"], record["origin"])
        self._equation.space.map(lambda block: self._integrator.restore(block, arrays))
        self._integrator.connect(self._stored)

    def __getstate__(self) -> dict[str, Any]:
        if self._ranks.size > 1:
            raise TypeError("a stepper shared among MPI ranks cannot be pickled: use checkpoints")
        problem = self.problem._with(self._equation.fields)
        blocks = self._equation.space.map(self._integrator.export)
        arrays = {name: np.concatenate([b[name] for b in blocks], axis=-2) for name in blocks[0]}
        options = dataclasses.asdict(self._options)
        return {"problem": problem, "options": options, "record": self._record(), "arrays": arrays}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(state["problem"], Options(**state["options"]), None)
        self._resume(state["record"], state["arrays"])

    def __repr__(self) -> str:
        harmonics, settings = self._integrator.scheme.harmonics, self._settings
        text = f"t={self.t:g}, dt={self.dt:g}, shape={self.problem.shape}, method={self.method!r}"
        text += f", order={self.order}" + f", harmonics={harmonics}" * (harmonics > 1)
        text += f", engine={self.engine!r}, dtype={settings.dtype}, threads={settings.threads}"
        return f"Stepper({text}{f', ranks={self._ranks.size}' * (self._ranks.size > 1)})"
