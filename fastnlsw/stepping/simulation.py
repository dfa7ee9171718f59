"""A run in progress: an integrator, its clock and its monitor. The drivers use it openly."""

import signal
import time

import numpy as np

from ..aliases import Communicator, ComplexArray, FieldLike, Quantity, RealArray, Record
from ..compiled.threads import held_signals
from ..engine.layout import WorkArray
from ..errors import BlowUpError
from ..integrators import initial
from ..integrators.branches import effective_eps2
from ..integrators.initial import InitialData
from ..integrators.methods import INTEGRATORS
from ..integrators.protocol import Setting, Stored
from ..model.part import Part
from ..model.problem import Problem, sampler_for
from ..model.state import State
from ..model.timeline import rounding
from ..support import checks
from ..terms.term import Term
from .discretisation import Discretisation
from .instant import Instant
from .monitor import Monitor, Notices
from .options import Configuration

#: Batches of steps grow until they take this many seconds, and so still answer Ctrl-C promptly.
_BATCH_SECONDS = 0.02
#: Reading ψ makes the monitor look, if more steps than this have gone unseen.
UNSEEN_STEPS = 32
#: Without a fast branch, ε²ψ_t must be below this share of ψ.
_NEGLIGIBLE_SHARE = 1e-8


class Simulation:
    """A problem after `steps` steps: from its initial data, or from a `stored` state."""

    def __init__(
        self,
        problem: Problem,
        config: Configuration,
        comm: Communicator | None = None,
        stored: Stored | None = None,
    ) -> None:
        self.problem, self.config = problem, config
        self.layout = Discretisation(problem, config, comm)
        self.equation, self.ranks = self.layout.equation, self.layout.settings.ranks
        self.part = Part(problem.grid, comm)
        self._setting = Setting(self.equation, config.request, self.layout.budget)
        self._kind = INTEGRATORS[config.request.method]
        self.notices = Notices(self._setting, config.quiet)
        #: The steps that are taken between two returns to Python.
        self.batch = 1
        self._failure: BaseException | None = None
        self._now: Instant | None = None
        if stored is None:
            self._start(initial.from_problem(self.equation, self.layout.coarse))
        else:
            if (method := stored.record.get("method")) not in (None, config.request.method):
                raise ValueError(f"the stored state is for method={method!r}")
            self.integrator = self._kind.restore(self._setting, stored)
            record = stored.record["monitor"]
            self._monitor = Monitor(self._setting, self.integrator, self.notices, record)

    def _start(self, data: InitialData) -> None:
        sums, eps, dt = data.sums(self.equation.space), self.problem.eps, self.config.dt
        fast_part = eps**2 * sums.speed.sum() ** 0.5
        if not effective_eps2(eps, dt) and fast_part > _NEGLIGIBLE_SHARE * sums.norm("l2") > 0:
            raise ValueError(
                "the initial velocity excites the frequency 1/eps², whose phase over a step of "
                f"dt={dt:g} no double can hold: use a shorter step, or well-prepared data"
            )
        self.notices.check_walls(data.walls)
        self.notices.check_grid(sums, data.t)
        self.integrator, self._now = self._kind.start(self._setting, data), None
        self._monitor = Monitor(self._setting, self.integrator, self.notices, sums)
        self._monitor.review(sums, data.t)

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self.integrator.step

    @property
    def t(self) -> float:
        """The time, t0 + steps·dt."""
        return self.problem.t0 + self.steps * self.config.dt

    def _check_alive(self) -> None:
        if self._failure:
            raise self._failure

    def advance(self, steps: int) -> None:
        """Take this many steps, in batches, with a look at the solution now and then."""
        self._check_alive()
        now = self.integrator.step
        end = now + steps
        while now < end:
            batch = min(end - now, self._monitor.due - now, self.batch)
            self._run_batch(batch)
            now += batch
            if now >= self._monitor.due:
                self.inspect()

    def _run_batch(self, steps: int) -> None:
        began, self._now = time.perf_counter(), None
        if self.integrator.is_atomic:
            self._step(steps)
        else:
            with held_signals(signal.SIGINT) as caught:
                self._step(steps)
            with self.ranks.together():
                if caught:
                    signal.raise_signal(signal.SIGINT)
        if steps == self.batch and not self.ranks.any(time.perf_counter() - began > _BATCH_SECONDS):
            self.batch *= 2

    def _step(self, steps: int) -> None:
        if not self.integrator.advance(steps):
            self._failure = BlowUpError(
                f"the solution blew up at step {self.steps}, t = {self.t:g}: f(|psi|²)·psi is not "
                "finite. If the equation itself does not collapse here, reduce dt or the order"
                + self._monitor.or_alternative,
                self.steps,
                self.t,
            )
        if self.equation.potential.timed:
            self._monitor.check_step(self.t)
        if self._failure:
            self.equation.check()
            raise self._failure

    def instant(self, t: float | None = None) -> Instant:
        """Return the solution now, or at a time within the next step."""
        self._check_alive()
        dt, integrator = self.config.dt, self.integrator
        fraction = 0.0 if t is None else (checks.real("t", t) - self.t) / dt
        slack = rounding(self.problem.t0, self.t) / dt
        if not -slack <= fraction <= 1 + slack:
            raise ValueError(f"t must lie within the next step, from {self.t:g} on, not at {t}")
        if t is not None and fraction > slack:
            return Instant(self.layout, integrator.at(fraction), t, integrator.eps2)
        self._now = self._now or Instant(self.layout, integrator.at(0.0), self.t, integrator.eps2)
        return self._now

    def inspect(self, unseen: int = 0) -> None:
        """Look for signs of a wrong answer, if more than this many steps have gone unseen."""
        if self.steps > self._monitor.seen + unseen:
            self._monitor.look(self.instant().sums, self.t)

    def output(self, out: ComplexArray | None) -> ComplexArray:
        """Return `out` if it can hold this rank's part of a field, or a new array if it is None."""
        shape = self.problem.shape[: -self.problem.grid.ndim] + self.part.shape
        with self.ranks.together():
            return checks.output(out, shape, self.layout.settings.dtype)

    def read(self, quantity: Quantity, out: ComplexArray | None = None) -> ComplexArray:
        """Return ψ or ψ_t now."""
        return self.instant().store(quantity, self.output(out))

    def per_component(self, values: RealArray) -> float | RealArray:
        """Return one value per component, or a plain number if ψ has no component axis."""
        return float(values[0]) if self.problem.shape == self.problem.grid.shape else values.copy()

    def state(
        self,
        t: float | None = None,
        out: ComplexArray | None = None,
        spare: WorkArray | None = None,
    ) -> State:
        """Return the solution now, or at a time within the next step. `out` receives its ψ.

        Reading ψ may use up a `spare` work array from `finish`.
        """
        instant, out = self.instant(t), self.output(out)
        energy, mass = instant.energy, self.per_component(instant.mass)
        self.inspect()
        velocity = instant.store("dpsi_dt", self.output(None))
        psi = instant.store("psi", out, spare)
        t = self.t if t is None else float(t)
        return State(self.problem.grid, t, psi, velocity, mass, energy)

    def finish(self) -> WorkArray | None:
        """Free what only stepping needs, and return a work array that the last reading may ruin."""
        self._now = None
        return self.integrator.finish()

    def replace(self, term: Term, field: FieldLike | None) -> None:
        """Give V or S another value at the present time."""
        self._check_alive()
        with self.ranks.together():
            sampler = sampler_for(self.problem, term.role, field, self.t)
        self._now = None
        if self.steps:
            self.integrator.replace(term, sampler)
            self._monitor.check_step(self.t)
        else:  # The start, and a well-prepared velocity, rest on the old field.
            term.replace(sampler, self.t)
            self._start(initial.from_problem(self.equation, self.layout.coarse))

    def restart(self) -> None:
        """Start afresh from the present ψ and ψ_t."""
        self._check_alive()
        self.integrator.break_off()
        self._start(
            initial.from_modes(self.equation, self.integrator.at(0.0).modes, self.t, self.steps)
        )

    def record(self) -> Record:
        """Return the numbers that, with the integrator's arrays, continue this run exactly."""
        self._check_alive()
        return self.integrator.record() | {
            "method": self.config.request.method,
            "monitor": self._monitor.record(),
        }

    def __reduce__(self) -> tuple[type, tuple[Problem, Configuration, None, Stored]]:
        if self.ranks.size > 1:
            raise TypeError("a stepper shared among MPI ranks cannot be pickled: use checkpoints")
        equation, record = self.equation, self.record()
        problem = equation.current_problem()
        blocks = equation.space.map(self.integrator.export)
        arrays = {name: np.concatenate([b[name] for b in blocks], axis=-2) for name in blocks[0]}
        return Simulation, (problem, self.config, None, Stored(record, arrays))
