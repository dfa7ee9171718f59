"""Planning each segment's method, step and length, so that the local errors add up to rtol."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

from ..aliases import Record
from ..equation.activity import Activity
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState
from ..equation.statistics import measure
from ..errors import BlowUpError
from ..integrators.branches import slow_frequency
from ..integrators.estimation import AdaptiveIntegrator, LocalError
from ..integrators.options import SolverOptions
from ..model.timeline import rounding
from . import absorption, acceptance, step_size
from .control_state import MAX_RTOL, MIN_STEP, ControlState
from .coverage import Coverage
from .drift import Drift
from .events import ForcingEvents
from .grids.grid_control import GridControl
from .planner import PlannedSegment, Planner

#: An exception from f reaches the caller once the step is below this fraction of the run.
_MIN_STEP_FOR_F = 1e-12
#: Methods are tried only within this many first steps, where all meet much the same solution.
_FIRST_STEPS = 8
#: The phase per stage at which a packet of the mean |μ|² moves by its wavelength.
_MAX_STAGE_PHASE = math.pi
#: The nominal seconds that Python takes for a change of grid, beside the method's new start.
_REGRID_SECONDS = 5e-3
#: A coarser grid must be kept for this many times as long as the change takes.
_PAYBACK = 3


class ErrorControl(Planner):
    """The planner for an rtol, and for the first pass towards a tol."""

    estimates_errors: ClassVar[bool] = True

    def __init__(self, state: ControlState) -> None:
        self._state = state

    @classmethod
    def start(cls, options: SolverOptions, initial: ArrayState, grids: GridControl | None) -> Self:
        """Return the planner of a run from this state."""
        return cls(ControlState.start(options, initial, grids))

    def record(self) -> Record:
        return self._state.record()

    @classmethod
    def restore(cls, equation: Equation, options: SolverOptions, record: Record) -> Self:
        """Undo `record`."""
        return cls(ControlState.restore(equation, options, record))

    @property
    def segments(self) -> Sequence[PlannedSegment]:
        return self._state.segments

    # Planning a segment

    def first_segment(self, initial: ArrayState) -> PlannedSegment:
        control = self._state
        control.selector.choose(control.history.duration, is_running=False)
        chosen = control.selector.chosen
        dt = min(chosen.optimal_step, chosen.max_step, control.options.max_step)
        return PlannedSegment(chosen.method, initial.t + dt, steps=1, restarts=True)

    def regridded(self, accepted: ArrayState, target: float) -> ArrayState:
        control = self._state
        if not control.grids:
            return accepted
        control.history.duration = max(control.options.duration, target - control.t0)
        chosen = control.selector.chosen
        steps = _PAYBACK * (chosen.cost.start + _REGRID_SECONDS) / chosen.cost.step
        payback = steps * control.history.dt
        span = self._likely_span(accepted.t, target)
        state = control.grids.next_state(accepted, control.need(accepted), payback, span)
        if state is not accepted:
            control.move_to(state)
        return state

    def plan(self, accepted: ArrayState, target: float, is_running: bool) -> PlannedSegment:
        control = self._state
        history = control.history
        t = accepted.t
        history.duration = max(control.options.duration, target - control.t0)
        has_jumped = self._update_events(accepted, target)
        stop = control.events.next_stop(target)
        goes_on = self._choose_method(accepted, stop, is_running, has_jumped)
        chosen = control.selector.chosen
        min_steps = chosen.proposal.min_steps

        present = history.dt if goes_on else None
        bound = self._step_bound(accepted)
        dt = step_size.next_step(present, chosen.optimal_step, bound, history.duration)
        dt, stop = control.events.limit_for_pulses(t, dt, stop, chosen.proposal.max_phase)
        if dt < max(16 * rounding(control.t0, t), MIN_STEP * history.duration):
            raise control.collapse.step_underflow(accepted)
        remaining = max(math.ceil((stop - t) / dt - 1e-6), min_steps)
        dt = (stop - t) / remaining

        estimate_steps = chosen.cost.estimate / chosen.cost.step
        wanted = 0.0  # A step that is only a guess is checked at once.
        if chosen.is_measured:
            run_steps = history.duration / dt
            wanted = step_size.steps_until_estimate(history.steady_steps, run_steps, estimate_steps)
        wanted = min(wanted, (control.events.next_peak(t + dt) - t) / dt + 0.5)
        steps = step_size.segment_steps(wanted, remaining, min_steps, estimate_steps)
        if control.grids:
            steps = round(
                min(steps, max((control.grids.next_check(t + dt / 2) - t) / dt, min_steps))
            )

        self._note_plan(accepted, dt, goes_on)
        end = stop if steps == remaining else t + steps * dt
        cells = control.equation.space.grid.cells if control.grids else ()
        return PlannedSegment(chosen.method, end, steps, not goes_on, control.events.window, cells)

    def _update_events(self, accepted: ArrayState, target: float) -> bool:
        """Scan V and S up to the target, and say whether they have just changed suddenly."""
        control = self._state
        has_new_field = control.history.has_new_field
        control.history.has_new_field = False
        if has_new_field:
            control.events = ForcingEvents(control.t0, accepted.t, min_norm=control.events.min_norm)
        if control.events.scanned_until < target:
            norm = accepted.integrals.l2_norm
            peak = control.collapse.initial_peak
            control.events.scan(
                control.equation, control.options.breaks, target, norm, control.rtol, peak
            )
        return control.events.move_to(accepted.t) or has_new_field

    def _choose_method(
        self, accepted: ArrayState, stop: float, is_running: bool, has_jumped: bool
    ) -> bool:
        """Choose the method for the way to `stop`, and say whether the running one goes on."""
        control = self._state
        selector = control.selector
        is_running = is_running and not has_jumped
        present = selector.chosen.method if is_running else None
        if has_jumped or selector.is_outdated(control.history.duration):
            after_jump = accepted.retimed(max(accepted.t, control.events.window[0]))
            control.renew_proposals(after_jump, measure(after_jump))
        span = self._likely_span(accepted.t, stop) if is_running else stop - accepted.t
        before = selector.chosen.method
        # A rejection after accepted steps shows that the solution is changing.
        taken = control.history.taken
        is_changing = taken > 0 and math.isfinite(selector.chosen.ceiling)
        selector.choose(span, is_running, may_try=taken < _FIRST_STEPS and not is_changing)
        if has_jumped or selector.chosen.method != before:
            control.coverage = Coverage()
            control.drift = Drift()
        return selector.chosen.method == present and selector.chosen.is_measured

    def _likely_span(self, t: float, stop: float) -> float:
        """Return the time that a choice must serve. A host is likely to go on for as long again."""
        control = self._state
        return stop - t if control.options.duration else max(stop - t, t - control.t0)

    def _step_bound(self, accepted: ArrayState) -> float:
        """Return the longest step that may be taken, whatever the error estimates say."""
        control = self._state
        chosen = control.selector.chosen
        bound = min(chosen.max_step, control.options.max_step, control.history.duration)
        # Even where long steps would be exact, no packet may move more than a wavelength per stage.
        if frequency := slow_frequency(accepted.integrals.mean_mu2, accepted.eps2):
            bound = min(bound, _MAX_STAGE_PHASE * chosen.cost.stages / frequency)
        if control.equation.absorber.is_present:
            max_leak = control.rtol * control.norm(accepted)
            bound = absorption.step_without_leak(accepted, chosen.method, bound, max_leak)
        return bound

    def _note_plan(self, accepted: ArrayState, dt: float, goes_on: bool) -> None:
        control = self._state
        history = control.history
        if not goes_on or not math.isclose(dt, history.dt, rel_tol=0.05):
            history.steady_steps = 0
        history.dt = dt
        allowed = step_size.allowed_error(
            control.budget, dt, history.duration, history.taken, history.longest_dt
        )
        norm = accepted.integrals.l2_norm
        rounding = control.step_rounding(accepted) / norm if norm else 0.0
        history.allowed = max(allowed, min(rounding, MAX_RTOL))

    def begin(self, accepted: ArrayState, integrator: AdaptiveIntegrator) -> None:
        control = self._state
        assert integrator.indicator
        squared_norm = control.norm(accepted) ** 2
        integrator.indicator.begin(squared_norm, control.coverage.covered, control.history.allowed)
        if control.grids:
            grid = control.equation.space.grid
            integrator.indicator.watch_tails(
                control.grids.tail_limits(grid, control.norm(accepted))
            )

    # After a segment

    def accepts(
        self,
        old: ArrayState,
        new: ArrayState,
        segment: PlannedSegment,
        error: LocalError,
        activity: Activity,
    ) -> bool:
        return acceptance.accepts(self._state, old, new, segment, error, activity)

    def note_failure(self, error: Exception) -> None:
        control = self._state
        is_tiny = control.history.dt < _MIN_STEP_FOR_F * control.history.duration
        if is_tiny and not isinstance(error, BlowUpError):
            raise error
        acceptance.note_rejection(control, control.history.dt / 2)

    def note_new_field(self) -> None:
        self._state.history.has_new_field = True

    # What it says of the result

    @property
    def dropped_h1(self) -> float:
        return self._state.global_error.dropped_h1

    def warnings(self, accepted: ArrayState) -> dict[str, str]:
        control = self._state
        if control.options.tol:  # The next pass measures the error.
            return {}
        warning = control.global_error.warning(
            control.options.dtype, control.rtol, control.norm(accepted), control.frequency(accepted)
        )
        return {"rtol": warning} if warning else {}

    def velocity_warning(self, state: SpectralState) -> str:
        control = self._state
        # The segment under way may have dropped an oscillation too.
        global_error = replace(control.global_error)
        if control.selector.has_candidates:
            global_error.add_start(control.selector.chosen.proposal, global_error.max_norm)
        return global_error.velocity_warning(state, control.rtol)
