"""A run in progress: an equation, a controller, and the checks on them. The drivers use it."""

import contextlib
import math
import time
from collections.abc import Sequence

import numpy as np

from ..aliases import Communicator, ComplexArray, FieldLike, Record
from ..control.adaptive import AdaptiveSteps, SegmentRejected
from ..control.discretise import discretise, on_own_grid, own_space
from ..control.fixed import FixedStep
from ..control.grids.grid_control import GridControl
from ..control.planner import PlannedSegment
from ..control.protocol import StepController
from ..control.warning_log import WarningLog
from ..engine.layout import WorkArray
from ..equation.equation import Equation
from ..equation.initial import InitialData
from ..equation.state import ArrayState, SpectralState
from ..integrators.branches import effective_eps2
from ..integrators.hartley import with_fourier_modes
from ..integrators.methods import INTEGRATORS
from ..integrators.options import CHECK_INTERVAL, SolverOptions
from ..integrators.saved import SavedState, StoredPencils
from ..model.fields import BorrowedArray, Sampler
from ..model.part import Part
from ..model.problem import Problem, frame_of, sampler_for, user_time
from ..model.timeline import rounding
from ..support import checks
from ..terms.field_term import FieldTerm
from .cancellation import check_cancelled
from .observables import Observables
from .reflection import ReflectionMonitor, check_layers
from .resolution import GridCheck, check_walls

#: Batches of steps grow until they take this many seconds, and so still answer Ctrl-C promptly.
_BATCH_SECONDS = 0.02
#: Reading ψ brings a check, if more steps have gone unchecked than this, and than went before.
UNCHECKED_STEPS = 32
#: A check costs a few steps on a large grid, and far more on a small one. So there are also at
#: least this many point-steps between the regular ones.
_CHECK_WORK = 1 << 21
#: Without a fast branch, ε²ψ_t must be below this fraction of ψ.
_NEGLIGIBLE_FRACTION = 1e-8


class Simulation:
    """A problem after `steps` steps: from its initial data, or from a `saved` state.

    Attributes:
        shape: The shape of this rank's part of a field.
        batch: The steps that are taken between two returns to Python.
    """

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        comm: Communicator | None = None,
        saved: SavedState | None = None,
    ) -> None:
        self.problem = problem
        self.options = options
        own = own_space(problem, options, comm)
        self.settings = own.settings
        self.ranks = self.settings.ranks
        self.part = Part(problem.grid, comm)
        self.shape = problem.shape[: -problem.grid.ndim] + self.part.shape
        self.log = WarningLog(self.ranks, options.quiet)
        self._own_space = own
        self._grid_check = GridCheck(options, self.log)
        self._reflections = ReflectionMonitor(problem, self.log) if any(problem.absorber) else None
        self.batch = 1
        self.controller: StepController
        self._stored_method = "automatic" if options.is_adaptive else options.method.name
        self._keeps_psi = frame_of(problem).keeps_psi
        self._earlier_evaluations = 0
        self._present: Observables | None = None
        if saved is None:
            self._start_from(problem)
        else:
            self._restore(saved)

    # Starting, saving and restoring

    def _equation_with(self, problem: Problem, cells: Sequence[int] | None) -> Equation:
        """Return the equation on this many cells, by default the problem's own."""
        if not cells or tuple(cells) == problem.grid.cells:
            return on_own_grid(problem, self.options, self._own_space)
        return discretise(problem, self.options, self.ranks.comm, cells)

    def _start_from(self, problem: Problem) -> None:
        options = self.options
        data = InitialData(problem, self._own_space, effective_eps2(problem.eps, options.dt))
        grids = None
        if options.prescribed:
            cells = PlannedSegment.from_record(options.prescribed[0]).cells
            initial = data.state(self._equation_with(problem, cells))
        elif options.adaptive_grid:
            grids, initial = GridControl.start(data, options, self.ranks.comm)
        else:
            initial = data.state(self._equation_with(problem, None))
        wall_values = data.wall_values
        del data  # Its memory is free for the start.
        self._check_fast_branch(initial)
        check_walls(self.log, problem, wall_values)
        check_layers(self.log, initial)
        self._start(initial, grids)

    def _check_fast_branch(self, initial: SpectralState) -> None:
        norm = initial.integrals.l2_norm
        fast_part = self.problem.eps**2 * initial.integrals.rate_norm
        if not initial.eps2 and norm and fast_part > _NEGLIGIBLE_FRACTION * norm:
            raise ValueError(
                "the initial velocity excites the frequency 1/eps², whose phase over a step of "
                f"dt={self.options.dt:g} no double can hold: use a shorter step, or well-prepared "
                "data"
            )

    def _start(self, initial: ArrayState, grids: GridControl | None = None) -> None:
        self._grid_check.check(initial)
        if self.options.is_adaptive:
            self.controller = AdaptiveSteps.start(self.options, initial, self.log, grids)
        else:
            self.controller = FixedStep.start(self.options, initial, self.log)
        self._present = None
        self._schedule_check()
        self.controller.check_accuracy(initial)

    def _restore(self, saved: SavedState) -> None:
        method = saved.record.get("method")
        if method not in (None, self._stored_method):
            raise ValueError(f"the stored state is for method={method!r}")
        if "periodic" in self.problem.grid.boundary and saved.record.get("period") != "fourier":
            saved = with_fourier_modes(saved)
        self._earlier_evaluations = saved.record.get("evaluations", 0)
        kind = AdaptiveSteps if self.options.is_adaptive else FixedStep
        equation = self._equation_with(self.problem, saved.record.get("cells"))
        self.controller = kind.restore(equation, self.options, saved, self.log)
        if checks_so_far := saved.record.get("checks"):
            self._grid_check.max_squared_norm = checks_so_far["max_squared_norm"]
            self.equation.tail_monitor.restore(checks_so_far["tails"])
            if self._reflections:
                self._reflections.restore(checks_so_far["reflections"])
        else:  # Formats 1 and 2 have none.
            self._grid_check.max_squared_norm = self.controller.initial_mass_scale
            if self._reflections:
                self._reflections.start_at(self.t)
        self._schedule_check()

    def save(self) -> SavedState:
        """Return what continues this run exactly. Its arrays are valid until the next step."""
        self._check_alive()
        record, arrays = self.controller.save()
        checks_so_far = {
            "max_squared_norm": self._grid_check.max_squared_norm,
            "tails": self.equation.tail_monitor.record(),
            "reflections": self._reflections.record() if self._reflections else None,
        }
        own = {
            "method": self._stored_method,
            "evaluations": self.evaluations,
            "checks": checks_so_far,
            "period": "fourier",
            "cells": self.cells,
        }
        return SavedState(record | own, arrays)

    def __reduce__(self) -> tuple[type, tuple[Problem, SolverOptions, None, SavedState]]:
        if self.ranks.size > 1:
            raise TypeError("a stepper shared among MPI ranks cannot be pickled: use checkpoints")
        space = self.equation.space
        record, arrays = self.save()
        copies = {}
        for name, array in arrays.items():
            blocks = [array.read(space, block) for block in space.blocks()]
            copies[name] = StoredPencils(np.concatenate(blocks, axis=-2))
        problem = self.equation.current_problem()
        return Simulation, (problem, self.options, None, SavedState(record, copies))

    # Where it is

    @property
    def equation(self) -> Equation:
        """The equation on the grid that is in use."""
        return self.controller.equation

    @property
    def cells(self) -> tuple[int, ...]:
        """The cells of that grid."""
        return self.equation.space.grid.cells

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return self.controller.step

    @property
    def dt(self) -> float:
        """The length of the next step."""
        return self.controller.segment.dt

    @property
    def t(self) -> float:
        """The time."""
        return self.controller.segment.time(self.controller.step)

    def user_time(self, t: float | None = None) -> float:
        """Take a time of the steps, by default the present one, to the user's, or back."""
        return user_time(self.problem, self.t if t is None else t)

    @property
    def evaluations(self) -> int:
        """How often F has been evaluated on the grid since t0."""
        return self._earlier_evaluations + self.equation.evaluations

    @property
    def info(self) -> Record:
        """The method and the order that run, and whatever else a user should see of the steps."""
        method = self.controller.method
        cells = {"cells": self.cells} if self.options.adaptive_grid else {}
        return INTEGRATORS[method.name].describe(method) | self.controller.info | cells

    @property
    def is_alive(self) -> bool:
        """Whether there is a state to read."""
        return not self.controller.failure

    def _check_alive(self) -> None:
        if self.controller.failure:
            raise self.controller.failure

    def locate(self, t: float) -> tuple[float, bool]:
        """Return the last step at or before t, as `StepController.locate` does."""
        return self.controller.locate(t)

    # Stepping

    def aim(self, t: float) -> None:
        """Tell the controller the time to land on."""
        self._present = None
        self.controller.aim(t)

    def advance(self, steps: float) -> None:
        """Take this many steps, or fewer if a segment ends. Check the solution now and then."""
        self._check_alive()
        controller = self.controller
        segments_ended = controller.segments_ended
        step = controller.step
        end = step + steps
        while step < end and controller.segments_ended == segments_ended:
            count = min(end - step, self.batch)
            if step < self._next_check:
                count = min(count, self._next_check - step)
            if self._reflections:
                self._run_and_sample(self._reflections, int(count))
            else:
                self._run_batch(int(count))
            step = controller.step
            if step >= self._next_check:
                self.check()

    def advance_at_least(self, steps: int) -> None:
        """Take this many steps, and any more that it takes to reach an accepted state."""
        controller = self.controller
        end = controller.step + steps
        while controller.step < end or not controller.is_accepted:
            self.advance(controller.aim_past(end))
        if controller.failure:
            raise controller.failure

    def advance_to(self, t: float) -> None:
        """Advance to a time that is not in the past, and that a step of a fixed dt reaches."""
        if t < self.t - rounding(self.problem.t0, t):
            raise ValueError(
                f"t must not lie before the present time {self.user_time():g}, but is "
                f"{self.user_time(t):g}"
            )
        self.aim(max(t, self.t))
        while True:
            step, is_between = self.locate(t)
            if is_between:
                before = self.user_time(self.controller.segment.time(int(step)))
                raise ValueError(
                    f"t={self.user_time(t):g} lies between two steps of dt={self.dt:g}: advance to "
                    f"{before:.15g} and read state(t), or use rtol in place of dt"
                )
            if step == self.steps:
                break
            self.advance(step - self.steps)
        if state := self.controller.measured_state:
            self._check_state(state)

    def _run_batch(self, steps: int) -> None:
        check_cancelled()
        self._present = None
        began = time.perf_counter()
        if self.controller.is_atomic:
            self.controller.advance(steps)
        else:
            with self.ranks.uninterrupted():
                self.controller.advance(steps)
        if steps == self.batch and not self.ranks.any(time.perf_counter() - began > _BATCH_SECONDS):
            self.batch *= 2

    def _run_and_sample(self, monitor: ReflectionMonitor, steps: int) -> None:
        """Run a batch that ends when the absorber's next sample is due, and take that."""
        monitor.go_back(self.t)
        steps_until_due = (monitor.next_time - self.t) / self.dt
        if steps_until_due < steps:
            steps = max(math.ceil(steps_until_due), 1)
        self._run_batch(steps)
        if self.t >= monitor.next_time:
            with contextlib.suppress(SegmentRejected):
                monitor.sample(self.observe().state)

    def replace_field(self, term: FieldTerm, field: FieldLike | None) -> None:
        """Give V or S another value at the present time."""
        self._check_alive()
        sampler: Sampler | None
        if term.can_borrow(field):
            sampler = BorrowedArray(term.role, self.problem.grid, field)
        else:
            with self.ranks.together():
                sampler = sampler_for(self.problem, term.role, field, self.t)
        self._present = None
        if self.controller.step:
            self.controller.replace_field(term, sampler)
        else:  # The start, and a well-prepared velocity, rest on the old field.
            self.equation.replace_field(term, sampler, self.t)
            self._start_from(self.equation.current_problem())

    def restart(self) -> None:
        """Start afresh from the present ψ and ψ_t."""
        self._check_alive()
        self._present = None
        if state := self.controller.restart():
            self._start(state)

    def finish(self) -> WorkArray | None:
        """Free what only stepping needs, and return a work array that the last reading may ruin."""
        self._present = None
        return self.controller.finish()

    # Reading

    def observe(self, t: float | None = None) -> Observables:
        """Return the solution now, or at a time within the next step."""
        self._check_alive()
        if t is not None:
            fraction = (checks.real("t", t) - self.t) / self.dt
            slack = rounding(self.problem.t0, self.t) / self.dt
            if not -slack <= fraction <= 1 + slack:
                raise ValueError(
                    f"t must lie within the next step, from {self.user_time():g} on, not at "
                    f"{self.user_time(t)}"
                )
            if fraction > slack:
                return self._observe(fraction, t)
        if self._present is None:
            self._present = self._observe(0.0, self.t)
        return self._present

    def _observe(self, fraction: float, t: float) -> Observables:
        controller = self.controller
        try:
            state = controller.dense_output(fraction)
        except BaseException:  # The segment may have been rejected.
            self._present = None
            raise
        segment = controller.segment
        cap = INTEGRATORS[segment.method.name].absorber_cap(segment.method, segment.dt)
        return Observables(state, t, cap, None if fraction else controller.psi_on_grid)

    def psi_from_the_steps(self, out: ComplexArray) -> bool:
        """Write ψ to `out` if the integrator gets it on the way to the next step, and say so."""
        self._check_alive()
        return self._keeps_psi and self.controller.psi_on_grid(out) is not None

    # Checking

    def _schedule_check(self) -> None:
        self._last_check = self.steps
        points = self.equation.space.grid.size
        self._next_check = self.steps + max(CHECK_INTERVAL, _CHECK_WORK // points)

    def check(self, unchecked_steps: int = 0) -> None:
        """Look for signs of a wrong answer, if more than this many steps have gone unchecked."""
        if (
            self.controller.step > self._last_check + unchecked_steps
            and self.controller.is_accepted
        ):
            self._check_state(self.observe().state)

    def check_before_reading(self) -> None:
        """Check before ψ is read: soon in a young run, and ever more seldom later."""
        self.check(max(UNCHECKED_STEPS, self._last_check))

    def check_velocity(self, state: SpectralState) -> None:
        """Warn if a state's ψ_t, which is about to be read, is far less accurate than its ψ."""
        if warning := self.controller.velocity_warning(state):
            self.log.warn("velocity", warning)

    def _check_state(self, state: SpectralState) -> None:
        self._schedule_check()
        if self.controller.check_stability(state):  # An instability would fill the spectrum too.
            self._grid_check.check(state)
        else:
            self.equation.tail_monitor.discard()
        if self._reflections:
            self._reflections.go_back(self.t)
            self._reflections.check(self.t, self._grid_check.max_squared_norm)
        self.controller.check_accuracy(state)
