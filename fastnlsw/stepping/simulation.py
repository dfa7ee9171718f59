"""A run in progress: an integrator, its clock and its monitor. The drivers use it openly."""

import math
import time

import numpy as np

from ..aliases import Communicator, ComplexArray, FieldLike, Record
from ..control.course import Course
from ..engine.layout import WorkArray
from ..errors import BlowUpError
from ..integrators import initial
from ..integrators.branches import effective_eps2
from ..integrators.initial import InitialData
from ..integrators.methods import INTEGRATORS
from ..integrators.protocol import Motion, Setting, Stored
from ..model.fields import Handed, Sampler
from ..model.part import Part
from ..model.problem import Problem, frame_of, sampler_for
from ..model.timeline import rounding
from ..support import checks
from ..terms.term import Term
from .discretisation import Discretisation
from .instant import Instant
from .monitor import Monitor, Notices, Reading
from .options import Configuration

#: Batches of steps grow until they take this many seconds, and so still answer Ctrl-C promptly.
_BATCH_SECONDS = 0.02
#: Reading ψ makes the monitor look, if more steps have gone unseen than this, and than went before.
UNSEEN_STEPS = 32
#: Without a fast branch, ε²ψ_t must be below this share of ψ.
_NEGLIGIBLE_SHARE = 1e-8
#: With no time to aim at, step control aims this many steps ahead, or as far again as it has come.
_FIRST_STEPS = 64


class Simulation:
    """A problem after `steps` steps: from its initial data, or from a `stored` state.

    Under step control its `integrator` is a `course`, which may go back to an earlier time.
    """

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
        #: The shape of this rank's part of a field.
        self.shape = problem.shape[: -problem.grid.ndim] + self.part.shape
        self._carrier = frame_of(problem).carrier
        self._setting = Setting(self.equation, config.request(problem), self.layout.budget)
        self._method = "automatic" if config.control else config.options["method"]
        self._kind = INTEGRATORS[config.options["method"]]
        self.integrator: Motion
        self.course: Course | None = None
        self.notices = Notices(self._setting, config.quiet)
        #: The steps that are taken between two returns to Python.
        self.batch = 1
        self._failure: BaseException | None = None
        self._now: Instant | None = None
        if stored is None:
            self._start(initial.from_problem(self.equation, self.layout.coarse))
        else:
            if (method := stored.record.get("method")) not in (None, self._method):
                raise ValueError(f"the stored state is for method={method!r}")
            self.equation.evaluations = stored.record.get("evaluations", 0)
            if config.control:
                self.integrator = self.course = Course.restore(
                    self._setting, config.control, stored
                )
            else:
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
        if control := self.config.control:
            self.integrator = self.course = Course.start(self._setting, control, data)
        else:
            self.integrator = self._kind.start(self._setting, data)
        self._now = None
        self._monitor = Monitor(
            self._setting, self.integrator, self.notices, Reading(sums, data.absorbed, data.t)
        )
        self._monitor.review(sums, data.t)

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self.integrator.step

    @property
    def dt(self) -> float:
        """The length of the next step."""
        return self.integrator.request.dt

    @property
    def t(self) -> float:
        """The time."""
        return self.integrator.request.time(self.steps)

    @property
    def legs(self) -> int:
        """How many legs have ended under step control."""
        return self.course.legs if self.course else 0

    @property
    def retries(self) -> int:
        """How often the run has gone back."""
        return self.course.retries if self.course else 0

    @property
    def is_settled(self) -> bool:
        """Whether the run will never go back before the present state."""
        return not self.course or self.course.is_settled

    @property
    def is_alive(self) -> bool:
        """Whether there is a state to read."""
        return not self._failure

    def _check_alive(self) -> None:
        if self._failure:
            raise self._failure

    def locate(self, t: float) -> tuple[float, bool]:
        """Return the last step at or before t, and whether t is past it by more than rounding.

        The step is infinite while step control has not yet decided it.
        """
        return (self.course or self.integrator.request).locate(t)

    def aim(self, t: float) -> None:
        """Tell step control the time to land on."""
        if self.course:
            self._now = None
            self.course.aim(t)

    def advance(self, steps: float) -> None:
        """Take this many steps, in batches, with a look at the solution now and then.

        Under step control it returns as soon as a leg ends.
        """
        self._check_alive()
        now, legs = self.integrator.step, self.legs
        end = now + steps
        while now < end and self.legs == legs:
            unseen = self._monitor.due - now
            self._run_batch(int(min(end - now, unseen if unseen > 0 else math.inf, self.batch)))
            now = self.integrator.step
            if now >= self._monitor.due:
                self.inspect()

    def advance_at_least(self, steps: int) -> None:
        """Take this many steps, and any more that it takes to reach a settled state."""
        if not self.course:
            return self.advance(steps)
        end, t0 = self.steps + steps, self.problem.t0
        while self.steps < end or not self.is_settled:
            if self.course.target <= self.t:
                self.aim(self.t + max(self.t - t0, _FIRST_STEPS * self.dt))
            self.advance(math.inf if self.course.pilot.checks else end - self.steps)
        return None

    def advance_to(self, t: float) -> None:
        """Advance to a time that is not in the past, and that a step of a fixed dt reaches."""
        if t < self.t - rounding(self.problem.t0, t):
            raise ValueError(f"t must not lie before the present time {self.t:g}, but is {t:g}")
        self.aim(max(t, self.t))
        while (found := self.locate(t)) != (self.steps, False):
            if found[1]:
                before = self.integrator.request.time(int(found[0]))
                raise ValueError(
                    f"t={t:g} lies between two steps of dt={self.dt:g}: advance to {before:.15g} "
                    "and read state(t), or use rtol in place of dt"
                )
            self.advance(found[0] - self.steps)
        if self.course:
            self._monitor.look(Reading(self.course.anchor.sums, self.course.anchor.absorbed, t))

    def _run_batch(self, steps: int) -> None:
        began, self._now = time.perf_counter(), None
        if self.integrator.is_atomic:
            self._step(steps)
        else:
            with self.ranks.uninterrupted():
                self._step(steps)
        if steps == self.batch and not self.ranks.any(time.perf_counter() - began > _BATCH_SECONDS):
            self.batch *= 2

    def _step(self, steps: int) -> None:
        if not self.integrator.advance(steps):  # A course raises by itself, and stays alive.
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
        dt = self.dt
        fraction = 0.0 if t is None else (checks.real("t", t) - self.t) / dt
        slack = rounding(self.problem.t0, self.t) / dt
        if not -slack <= fraction <= 1 + slack:
            raise ValueError(f"t must lie within the next step, from {self.t:g} on, not at {t}")
        if t is not None and fraction > slack:
            return self._instant(fraction, t)
        self._now = self._now or self._instant(0.0, self.t)
        return self._now

    def _instant(self, fraction: float, t: float) -> Instant:
        self._now, now = None, self._now  # It must not outlive a retry.
        moment = self.integrator.at(fraction)
        self._now = now
        return Instant(self.layout, self.integrator, moment, t, is_at_step=not fraction)

    def inspect(self, unseen: int = 0) -> None:
        """Look for signs of a wrong answer, if more than this many steps have gone unseen."""
        if self.steps > self._monitor.seen + unseen and self.is_settled:
            instant = self.instant()
            self._monitor.look(Reading(instant.sums, instant.absorbed, self.t))

    def glance(self) -> None:
        """Inspect before ψ is read: soon in a young run, and ever more seldom later."""
        self.inspect(max(UNSEEN_STEPS, self._monitor.seen))

    def psi_at_hand(self, out: ComplexArray) -> bool:
        """Write ψ to `out` if the integrator gets it on the way to the next step, and say so."""
        self._check_alive()
        return not self._carrier and self.integrator.psi_at_hand(out) is not None

    def finish(self) -> WorkArray | None:
        """Free what only stepping needs, and return a work array that the last reading may ruin."""
        self._now = None
        return self.integrator.finish()

    def replace(self, term: Term, field: FieldLike | None) -> None:
        """Give V or S another value at the present time."""
        self._check_alive()
        sampler: Sampler | None
        step = self.integrator.step
        t = self.integrator.request.time(step)
        if term.can_borrow(field):
            sampler = Handed(term.role, self.problem.grid, field)
        else:
            with self.ranks.together():
                sampler = sampler_for(self.problem, term.role, field, t)
        self._now = None
        if step:
            extremes = self.equation.potential.extremes
            self.integrator.replace(term, sampler)
            if self.ranks.any(self.equation.potential.extremes != extremes):
                self._monitor.check_step(t)
        else:  # The start, and a well-prepared velocity, rest on the old field.
            term.replace(sampler, t)
            request = self.config.request(self.equation.current_problem())
            self._setting = self._setting._replace(request=request)
            self.equation.window = -math.inf, math.inf
            self._start(initial.from_problem(self.equation, self.layout.coarse))

    def restart(self) -> None:
        """Start afresh from the present ψ and ψ_t."""
        self._check_alive()
        self.integrator.break_off()
        self._now = None
        if not self.course:  # A course starts afresh by itself.
            moment = self.integrator.at(0.0)
            modes, absorbed = initial.copy_modes(self.equation, moment.modes), moment.absorbed
            self._start(initial.from_modes(self.equation, modes, self.t, self.steps, absorbed))

    def record(self) -> Record:
        """Return the numbers that, with the integrator's arrays, continue this run exactly."""
        self._check_alive()
        return self.integrator.record() | {
            "method": self._method,
            "evaluations": self.equation.evaluations,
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
