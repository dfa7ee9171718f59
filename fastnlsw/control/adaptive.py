"""A run in segments. Each has one method and one step, and is taken again if it is rejected.

A segment starts from the last accepted state. The states within it are provisional. A `Planner`
makes every decision, and this module carries them out.
"""

import math
from typing import Self

import numpy as np

from ..aliases import ComplexArray, Record
from ..engine.layout import WorkArray
from ..equation.activity import Activity
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState, stored_rows
from ..errors import BlowUpError
from ..integrators.estimation import AdaptiveIntegrator, LocalError
from ..integrators.methods import adaptive_integrator
from ..integrators.options import SolverOptions
from ..integrators.saved import ModeArray, SavedState
from ..integrators.segment import Method, Segment
from ..model.fields import Sampler
from ..model.problem import user_time
from ..model.timeline import rounding
from ..terms.field_term import FieldTerm
from . import format_2
from .error_control import ErrorControl
from .grids.grid_control import GridControl
from .planner import PlannedSegment, Planner
from .prescribed import PrescribedSteps
from .protocol import StepController
from .warning_log import WarningLog

#: A step may grow by this factor without a new start. More would magnify the history's errors.
_MAX_GROWTH = 4.0
#: With no time to aim at, it aims this many steps ahead, or as far again as it has come.
_FIRST_STEPS = 64


class SegmentRejected(Exception):
    """A provisional state could not be read, and the run is back at its last accepted state."""


def _accepted_array(equation: Equation, array: ComplexArray) -> dict[str, ModeArray]:
    return {"accepted": ModeArray(array[: stored_rows(equation)])}


class AdaptiveSteps(StepController):
    """Step control. It goes as far as `aim` says, and lands exactly there.

    Attributes:
        accepted: The last accepted state.
        target: The time to land on.
    """

    def __init__(
        self,
        options: SolverOptions,
        planner: Planner,
        accepted: ArrayState,
        mass_scale: float,
        log: WarningLog,
    ) -> None:
        self.planner = planner
        self.accepted = accepted
        self.target = accepted.t
        self.step = accepted.step
        self._options = options
        self._mass_scale = mass_scale
        self._log = log
        self._integrator: AdaptiveIntegrator | None = None
        #: The integrator whose segment has just been rejected, until the next segment is set up.
        self._rejected: AdaptiveIntegrator | None = None
        #: The segment under way, if there is one. It began at the step `_first_step`.
        self._planned: PlannedSegment | None = None
        self._first_step = accepted.step
        #: Whether the integrator can only be read, and so the steps go on from `accepted`.
        self._must_go_back = False

    # Starting, saving and restoring

    @classmethod
    def start(
        cls, options: SolverOptions, initial: ArrayState, log: WarningLog, grids: GridControl | None
    ) -> Self:
        """Return the controller at a state, which becomes the first accepted one."""
        mass_scale = initial.integrals.mass_scale(initial.eps2)
        accepted = initial.retimed(initial.t)
        planner: Planner
        if options.prescribed:
            planner = PrescribedSteps(options, initial.equation.problem.t0)
        else:
            planner = ErrorControl.start(options, initial, grids)
        self = cls(options, planner, accepted, mass_scale, log)
        self.segment = self._segment_for(planner.first_segment(accepted))
        return self

    def save(self) -> SavedState:
        accepted = self.accepted
        record: Record = {
            "step": self.step,
            "accepted": {
                "t": accepted.t,
                "eps2": accepted.eps2,
                "absorbed": accepted.absorbed.tolist(),
            },
            "target": self.target,
            "segment": self.segment.record(),
            "planned": self._planned.record() if self._planned else None,
            "first_step": self._first_step,
            "must_go_back": self._must_go_back,
            "mass_scale": self._mass_scale,
            "planner": self.planner.record(),
            "integrator": None,
        }
        arrays = _accepted_array(self.equation, accepted.array)
        integrator = self._integrator
        if not integrator:
            return SavedState(record, arrays)
        saved = integrator.save()
        record["integrator"] = {
            "segment": integrator.segment.record(),
            "state": saved.record,
            "indicator": integrator.indicator.record() if integrator.indicator else None,
        }
        return SavedState(record, {**arrays, **saved.arrays})

    @classmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, saved: SavedState, log: WarningLog
    ) -> Self:
        """Return the controller that was saved, which goes on bit for bit."""
        if format_2.has_written(saved):
            saved = format_2.migrated(saved, equation, options)
        record = saved.record
        array = equation.space.modes(2, equation.components)
        saved.load(equation.space, _accepted_array(equation, array))
        accepted = ArrayState(
            equation,
            t=record["accepted"]["t"],
            step=record["step"],
            eps2=record["accepted"]["eps2"],
            array=array,
            absorbed=np.array(record["accepted"]["absorbed"]),
        )
        planner: Planner
        if options.prescribed:
            planner = PrescribedSteps(options, equation.problem.t0)
        else:
            planner = ErrorControl.restore(equation, options, record["planner"])
        self = cls(options, planner, accepted, record["mass_scale"], log)
        self.target = record["target"]
        self.segment = Segment.from_record(record["segment"])
        self._planned = PlannedSegment.from_record(record["planned"]) if record["planned"] else None
        self._first_step = record["first_step"]
        self._must_go_back = record["must_go_back"]
        if inner := record["integrator"]:
            segment = Segment.from_record(inner["segment"])
            state = SavedState(inner["state"], saved.arrays)
            integrator = adaptive_integrator(segment.method).restore(
                equation, options, segment, state
            )
            if integrator.indicator and inner["indicator"]:
                integrator.indicator.restore(inner["indicator"])
            self._integrator = integrator
        return self

    # Where it is

    @property
    def equation(self) -> Equation:
        return self.accepted.equation

    @property
    def method(self) -> Method:
        return self.segment.method

    @property
    def initial_mass_scale(self) -> float:
        return self._mass_scale

    @property
    def info(self) -> Record:
        return {} if self._options.tol else {"rtol": self._options.rtol}

    @property
    def is_accepted(self) -> bool:
        return self.step == self._first_step or not self.planner.estimates_errors

    @property
    def measured_state(self) -> SpectralState:
        return self.accepted

    def velocity_warning(self, state: SpectralState) -> str:
        if state.t == self.equation.problem.t0:
            return ""
        return self.planner.velocity_warning(state)

    def _slack(self, t: float) -> float:
        return rounding(self.equation.problem.t0, t) / 2

    def locate(self, t: float) -> tuple[float, bool]:
        if self._planned:
            end = self._planned.stop - self._slack(t)
        else:
            end = self.accepted.t + 2 * self._slack(t)
        if t >= end:
            return math.inf, False
        step, is_between = self.segment.locate(t)
        return (step, is_between) if step >= self.step else (self.step, False)

    # Beginning a segment

    def aim(self, t: float) -> None:
        self.target = t
        if self._must_go_back or (self._planned and self._planned.stop > t):
            self._go_back()
        self._begin_segment()

    def aim_past(self, step: int) -> float:
        t = self.segment.time(self.step)
        if self.target <= t:
            elapsed = t - self.equation.problem.t0
            self.aim(t + max(elapsed, _FIRST_STEPS * self.segment.dt))
        return math.inf if self.planner.estimates_errors else step - self.step

    def _begin_segment(self) -> None:
        """Be ready for the next step towards the target, unless the run is there."""
        if not self._planned and 0 < self.target - self.accepted.t <= 2 * self._slack(self.target):
            self.accepted = self.accepted.retimed(self.target)
            self._rest()
        while not self._planned and self.accepted.t < self.target:
            try:
                self._follow_grid()
                planned = self.planner.plan(self.accepted, self.target, bool(self._integrator))
            except BaseException:
                self._go_back()
                raise
            try:
                self._set_up(planned)
            except BaseException as error:
                self._recover_from(error)

    def _follow_grid(self) -> None:
        accepted = self.planner.regridded(self.accepted, self.target)
        if accepted is not self.accepted:
            self.accepted = accepted
            self._integrator = None
            self._rejected = None

    def _segment_for(self, planned: PlannedSegment) -> Segment:
        t = self.accepted.t
        dt = (planned.stop - t) / planned.steps
        return Segment(planned.method, dt, t, self.step, planned.window)

    def _set_up(self, planned: PlannedSegment) -> None:
        """Start an integrator for a segment, or let the present one go on."""
        segment = self._segment_for(planned)
        if planned.restarts or not self._can_go_on(segment):
            self._integrator = None  # Its memory is free for the next.
        if not self._integrator:
            self._integrator = self._started_again(segment) or self._started(segment)
        integrator = self._integrator
        end_with_same_step = integrator.segment.time(self.step + planned.steps)
        if abs(end_with_same_step - planned.stop) > self._slack(planned.stop):
            integrator.change_step(segment)
        else:
            integrator.segment = integrator.segment._replace(window=segment.window)
        self.planner.begin(self.accepted, integrator)
        self.segment = integrator.segment
        self._planned = planned

    def _started(self, segment: Segment) -> AdaptiveIntegrator:
        initial = self.accepted.copy(segment.clamp(self.accepted.t), self.step)
        return adaptive_integrator(segment.method).start(self._options, segment, initial)

    def _started_again(self, segment: Segment) -> AdaptiveIntegrator | None:
        """Return the rejected integrator at the accepted state, if it can take this segment."""
        rejected = self._rejected
        self._rejected = None
        if not rejected or rejected.segment.method != segment.method:
            return None
        initial = self.accepted.retimed(segment.clamp(self.accepted.t))
        initial.step = self.step
        return rejected if rejected.start_again(segment, initial) else None

    def _can_go_on(self, segment: Segment) -> bool:
        if not self._integrator:
            return False
        present = self._integrator.segment
        return present.method == segment.method and segment.dt <= _MAX_GROWTH * present.dt

    # Taking a segment

    def advance(self, steps: int) -> None:
        try:
            self._begin_segment()
            if not self._planned:
                return
            try:
                estimated = self._take_steps(self.step + steps)
            except BaseException as error:
                self._recover_from(error)
            else:
                if estimated:
                    self._end_segment(*estimated)
            self._begin_segment()
        except BlowUpError as error:
            error.step = self.step
            raise

    def _take_steps(self, end: int) -> tuple[ArrayState, LocalError] | None:
        """Take steps up to this one. If the segment ends, return its last state and error."""
        integrator = self._integrator
        assert integrator and self._planned
        estimate_steps = integrator.estimate_steps if self.planner.estimates_errors else 0
        last = self._first_step + self._planned.steps
        while self.step < min(end, last):
            if self.step < last - estimate_steps:
                stop = min(end, last - estimate_steps)
            else:
                integrator.prepare_error_estimate()
                stop = self.step + 1
            is_finite = integrator.advance(stop - self.step)
            self.step = integrator.step
            if not is_finite:
                self.equation.raise_pending()
                t = user_time(self.equation.problem, self.segment.time(self.step))
                raise BlowUpError(f"the solution blew up at t = {t:g}", self.step, t)
            if integrator.indicator and integrator.indicator.take_alarm():
                earliest = max(self.step + estimate_steps, integrator.first_estimate)
                if earliest < last:
                    last = earliest
                    self._planned = self._planned._replace(
                        stop=self.segment.time(last), steps=last - self._first_step
                    )
        if self.step < last:
            return None
        if not estimate_steps:
            return integrator.dense_output(0.0).copy(), LocalError(0.0)
        duration = max(self._options.duration, self.target - self.equation.problem.t0)
        return integrator.end_segment(duration / self.segment.dt)

    def _end_segment(self, last_state: ArrayState, error: LocalError) -> None:
        assert self._planned and self._integrator
        new = last_state.retimed(self._planned.stop)
        indicator = self._integrator.indicator
        activity = indicator.activity if indicator else Activity()
        try:
            is_accepted = self.planner.accepts(self.accepted, new, self._planned, error, activity)
        except BaseException:
            self._go_back()
            raise
        if is_accepted:
            self.accepted = new
            self.equation.tail_monitor.confirm()
            self._rest()
        else:
            rejected = self._integrator
            self._go_back()
            self._rejected = rejected

    def _rest(self) -> None:
        """Stand at the accepted state, between two segments."""
        self._planned = None
        self._first_step = self.step
        self.segment = self.segment._replace(t_start=self.accepted.t, first_step=self.step)
        self.segments_ended += 1

    def _go_back(self) -> None:
        self._integrator = None
        self._rejected = None
        self._must_go_back = False
        self.rejections += 1
        self.equation.tail_monitor.discard()
        self._rest()

    def _recover_from(self, error: BaseException) -> None:
        """Go back to the accepted state, and raise the error unless a shorter step may avoid it."""
        self._go_back()
        if not isinstance(error, Exception):
            raise error
        if not isinstance(error, BlowUpError) and not self.equation.came_from_f(error):
            raise error
        self.planner.note_failure(error)

    # Reading, and changing the terms

    def dense_output(self, fraction: float) -> SpectralState:
        if not fraction and self.step == self._first_step:
            return self.accepted.retimed(self.segment.clamp(self.accepted.t))
        if not self._integrator or not self._planned:
            raise ValueError("with rtol, only the present state can be read: use advance_to(t)")
        try:
            return self._integrator.dense_output(fraction)
        except BaseException as error:
            self._recover_from(error)
        self._begin_segment()
        raise SegmentRejected

    def restart(self) -> None:
        if self._integrator and self.step > self._first_step:
            self._integrator.synchronise()
            self.accepted = self._integrator.dense_output(0.0).copy(self.segment.time(self.step))
        self._integrator = None
        self._rest()
        self.planner.note_new_field()

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        """Give a term another field from now on. That counts as a sudden change."""
        self.restart()
        self.equation.replace_field(term, sampler, self.accepted.t)

    def check_accuracy(self, state: SpectralState) -> None:
        if self.accepted.t == self.target:
            self._log.warn_all(self.planner.warnings(self.accepted))

    def finish(self) -> WorkArray | None:
        if self.step == self._first_step:
            self._integrator = None
        return None
