"""Choosing each segment's method, step and length, so that the local errors add up to rtol."""

import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..aliases import Record
from ..equation.activity import Activity
from ..equation.equation import Equation
from ..equation.state import ArrayState, SpectralState
from ..equation.statistics import FieldStatistics, measure
from ..errors import BlowUpError
from ..integrators.branches import effective_eps2, slow_frequency
from ..integrators.estimation import AdaptiveIntegrator, LocalError, SolutionScales
from ..integrators.options import SolverOptions
from ..model.timeline import rounding
from . import absorption, step_size
from .collapse import CollapseTest
from .coverage import Coverage
from .events import ForcingEvents
from .global_error import GlobalError, growth_by_drift, mass_drift
from .planner import PlannedSegment, Planner
from .prescribed import joined
from .selection import MethodSelector

#: The greatest rtol that a first pass towards a tol takes, and the greatest floor from rounding.
_MAX_RTOL = 1e-2
#: A tol covers ∇ψ too, and the second pass must come within it at once. So rtol is this part of it.
_TOL_FRACTION = 0.25
#: The shortest step, as a fraction of the run.
_MIN_STEP = 1e-15
#: An exception from f reaches the caller once the step is below this fraction of the run.
_MIN_STEP_FOR_F = 1e-12
#: Methods are tried only within this many first steps, where all meet much the same solution.
_FIRST_STEPS = 8
#: The phase per stage at which a packet of the mean |μ|² moves by its wavelength.
_MAX_STAGE_PHASE = math.pi
#: After a rejection, steps stay below this fraction of the rejected one.
_BELOW_REJECTED = 0.7
#: Each accepted segment raises that ceiling by this factor.
_RELAXATION = 1.1


@dataclass
class StepHistory:
    """What the next plan needs to know of the steps so far.

    Attributes:
        duration: The time from t0 to the end of the run, as far as that is known.
        dt: The step of the last plan, and `allowed` the relative error that each may have.
        steady_steps: The steps that have been accepted since the step last changed.
        taken: All the steps that have been accepted, and `longest_dt` the longest of them.
        pairing: The frequency that the mean of |ρf′| gave when the methods were last proposed.
        has_new_field: Whether V or S has been replaced since the last plan.
    """

    duration: float
    dt: float = 0.0
    allowed: float = 0.0
    steady_steps: int = 0
    taken: int = 0
    longest_dt: float = 0.0
    pairing: float = 0.0
    has_new_field: bool = False


def _rounding(state: ArrayState) -> float:
    """Return the L² rounding of a stage. The two branches may be far larger than ψ."""
    fast_branch = state.eps2 * state.integrals.rate_norm
    machine_eps = float(np.finfo(state.equation.space.dtype).eps)
    return machine_eps * (state.integrals.l2_norm + fast_branch)


class ErrorControl(Planner):
    """The planner for an rtol, and for the first pass towards a tol."""

    estimates_errors: ClassVar[bool] = True

    def __init__(
        self,
        equation: Equation,
        options: SolverOptions,
        rtol: float,
        history: StepHistory,
        events: ForcingEvents,
        collapse: CollapseTest,
        global_error: GlobalError,
    ) -> None:
        self._equation = equation
        self._options = options
        self._t0 = equation.problem.t0
        self._rtol = rtol
        self._budget = step_size.BUDGET * rtol
        self._history = history
        self._events = events
        self._collapse = collapse
        self._global_error = global_error
        self._coverage = Coverage()
        self._selector = MethodSelector(equation, options)
        self.segments = []

    # Starting, saving and restoring

    @classmethod
    def start(cls, options: SolverOptions, initial: ArrayState) -> Self:
        """Return the planner of a run from this state."""
        equation = initial.equation
        integrals = initial.integrals
        statistics = measure(initial)
        rtol = options.rtol or 0.0
        if options.tol and (size := integrals.norm("h1")):
            rtol = min(_TOL_FRACTION * options.tol / size, _MAX_RTOL)
        frequency = slow_frequency(statistics.bandwidth, initial.eps2)
        duration = options.duration or 1 / (frequency or equation.linear.max_eigenvalue)
        self = cls(
            equation,
            options,
            rtol,
            StepHistory(duration),
            ForcingEvents(equation.problem.t0, scanned_until=initial.t),
            CollapseTest(statistics.peak_density, max(integrals.tails())),
            GlobalError(max_norm=integrals.l2_norm),
        )
        self._renew_proposals(initial, statistics)
        return self

    def record(self) -> Record:
        return {
            "rtol": self._rtol,
            "history": asdict(self._history),
            "events": asdict(self._events),
            "collapse": asdict(self._collapse),
            "global_error": asdict(self._global_error),
            "covered_activity": self._coverage.covered,
            "selector": self._selector.record(),
            "segments": [segment.record() for segment in self.segments],
        }

    @classmethod
    def restore(cls, equation: Equation, options: SolverOptions, record: Record) -> Self:
        """Undo `record`. Without one of the selector, the methods are proposed anew."""
        self = cls(
            equation,
            options,
            record["rtol"],
            StepHistory(**record["history"]),
            ForcingEvents.from_record(record["events"]),
            CollapseTest(**record["collapse"]),
            GlobalError(**record["global_error"]),
        )
        self._coverage = Coverage(record["covered_activity"])
        if record["selector"]:
            self._selector.restore(record["selector"])
        self.segments = [PlannedSegment.from_record(row) for row in record["segments"]]
        return self

    # The scales of a state

    def _norm(self, state: ArrayState) -> float:
        """Return the ‖ψ‖ that errors are measured against.

        What an absorber leaves is measured against what there was, and what a source has only begun
        to build up against a little of all that it gives.
        """
        norm = max(state.integrals.l2_norm, self._events.min_norm)
        if self._equation.absorber.is_present:
            return max(norm, self._global_error.max_norm)
        return norm

    def _frequency(self, state: ArrayState) -> float:
        """Return the frequency of the mean |μ|², and at least that of the run itself."""
        return slow_frequency(state.integrals.mean_mu2, state.eps2) + 1 / self._history.duration

    def _step_rounding(self, state: ArrayState) -> float:
        """Return the L² error of a step that an estimate cannot tell from rounding."""
        return self._selector.chosen.cost.stages * _rounding(state)

    # Planning a segment

    def first_segment(self, initial: ArrayState) -> PlannedSegment:
        self._selector.choose(self._history.duration, is_running=False)
        chosen = self._selector.chosen
        dt = min(chosen.optimal_step, chosen.max_step, self._options.max_step)
        return PlannedSegment(chosen.method, initial.t + dt, steps=1, restarts=True)

    def plan(self, accepted: ArrayState, target: float, is_running: bool) -> PlannedSegment:
        history = self._history
        t = accepted.t
        history.duration = max(self._options.duration, target - self._t0)
        has_jumped = self._update_events(accepted, target)
        stop = self._events.next_stop(target)
        goes_on = self._choose_method(accepted, stop, is_running, has_jumped)
        chosen = self._selector.chosen
        min_steps = chosen.proposal.min_steps

        present = history.dt if goes_on else None
        bound = self._step_bound(accepted)
        dt = step_size.next_step(present, chosen.optimal_step, bound, history.duration)
        dt, stop = self._events.limit_for_pulses(t, dt, stop, chosen.proposal.max_phase)
        if dt < max(16 * rounding(self._t0, t), _MIN_STEP * history.duration):
            raise self._collapse.step_underflow(accepted)
        remaining = max(math.ceil((stop - t) / dt - 1e-6), min_steps)
        dt = (stop - t) / remaining

        estimate_steps = chosen.cost.estimate / chosen.cost.step
        wanted = 0.0  # A step that is only a guess is checked at once.
        if chosen.is_measured:
            run_steps = history.duration / dt
            wanted = step_size.steps_until_estimate(history.steady_steps, run_steps, estimate_steps)
        wanted = min(wanted, (self._events.next_peak(t + dt) - t) / dt + 0.5)
        steps = step_size.segment_steps(wanted, remaining, min_steps, estimate_steps)

        self._note_plan(accepted, dt, goes_on)
        end = stop if steps == remaining else t + steps * dt
        return PlannedSegment(chosen.method, end, steps, not goes_on, self._events.window)

    def _update_events(self, accepted: ArrayState, target: float) -> bool:
        """Scan V and S up to the target, and say whether they have just changed suddenly."""
        has_new_field = self._history.has_new_field
        self._history.has_new_field = False
        if has_new_field:
            self._events = ForcingEvents(self._t0, accepted.t, min_norm=self._events.min_norm)
        if self._events.scanned_until < target:
            norm = accepted.integrals.l2_norm
            self._events.scan(self._equation, self._options.breaks, target, norm, self._rtol)
        return self._events.move_to(accepted.t) or has_new_field

    def _renew_proposals(self, state: ArrayState, statistics: FieldStatistics) -> None:
        duration = self._history.duration
        eps2 = effective_eps2(self._equation.problem.eps, _MIN_STEP * duration)
        scales = SolutionScales(state, statistics, self._options, duration, self._budget, eps2)
        self._selector.renew(scales)
        self._history.pairing = slow_frequency(statistics.mean_pairing, eps2)

    def _choose_method(
        self, accepted: ArrayState, stop: float, is_running: bool, has_jumped: bool
    ) -> bool:
        """Choose the method for the way to `stop`, and say whether the running one goes on."""
        selector = self._selector
        is_running = is_running and not has_jumped
        present = selector.chosen.method if is_running else None
        if has_jumped or selector.is_outdated(self._history.duration):
            after_jump = accepted.retimed(max(accepted.t, self._events.window[0]))
            self._renew_proposals(after_jump, measure(after_jump))
        span = stop - accepted.t
        if is_running and not self._options.duration:
            span = max(span, accepted.t - self._t0)  # A host is likely to go on for as long again.
        before = selector.chosen.method
        selector.choose(span, is_running, may_try=self._history.taken < _FIRST_STEPS)
        if has_jumped or selector.chosen.method != before:
            self._coverage = Coverage()
        return selector.chosen.method == present and selector.chosen.is_measured

    def _step_bound(self, accepted: ArrayState) -> float:
        """Return the longest step that may be taken, whatever the error estimates say."""
        chosen = self._selector.chosen
        bound = min(chosen.max_step, self._options.max_step, self._history.duration)
        # Even where long steps would be exact, no packet may move more than a wavelength per stage.
        if frequency := slow_frequency(accepted.integrals.mean_mu2, accepted.eps2):
            bound = min(bound, _MAX_STAGE_PHASE * chosen.cost.stages / frequency)
        if self._equation.absorber.is_present:
            max_leak = self._rtol * self._norm(accepted)
            bound = absorption.step_without_leak(accepted, chosen.method, bound, max_leak)
        return bound

    def _note_plan(self, accepted: ArrayState, dt: float, goes_on: bool) -> None:
        history = self._history
        if not goes_on or not math.isclose(dt, history.dt, rel_tol=0.05):
            history.steady_steps = 0
        history.dt = dt
        allowed = step_size.allowed_error(
            self._budget, dt, history.duration, history.taken, history.longest_dt
        )
        norm = accepted.integrals.l2_norm
        rounding = self._step_rounding(accepted) / norm if norm else 0.0
        history.allowed = max(allowed, min(rounding, _MAX_RTOL))

    def begin(self, accepted: ArrayState, integrator: AdaptiveIntegrator) -> None:
        assert integrator.indicator
        squared_norm = self._norm(accepted) ** 2
        integrator.indicator.begin(squared_norm, self._coverage.covered, self._history.allowed)

    # Judging a segment

    def accepts(
        self,
        old: ArrayState,
        new: ArrayState,
        segment: PlannedSegment,
        error: LocalError,
        activity: Activity,
    ) -> bool:
        history = self._history
        coverage = self._coverage
        norm = max(self._norm(old), self._norm(new)) or 1.0
        is_usable = math.isfinite(sum(error) + new.integrals.l2_norm)
        if not is_usable or self._is_lost_in_rounding(old, new):
            self._note_rejection(history.dt / 2)
            return False

        per_step = self._weighted_error(old, new, segment.steps, error) / norm
        offset = (error.offset + absorption.cap_error(new, segment.method, history.dt)) / norm
        ratio = per_step / history.allowed + offset / self._budget
        known = self._selector.chosen.optimal_step
        optimal = step_size.optimal_step(history.dt, ratio, segment.method.order, known)
        segment_error = segment.steps * per_step + offset
        segment_allowed = segment.steps * history.allowed
        if not step_size.is_acceptable(segment_error, segment_allowed, self._budget):
            self._note_rejection(optimal)
            coverage.note_rejection(activity)
            return False

        factor = optimal / history.dt
        coverage.note_acceptance(activity, factor)
        factor = coverage.limit_growth(activity, factor, negligible=history.allowed)
        self._selector.note_optimal_step(factor * history.dt)
        if not self._is_fine_enough(segment, error.variant / norm):
            return False
        self._collapse.check(old, new)
        self._note_acceptance(old, new, segment, error)
        return True

    def _weighted_error(
        self, old: ArrayState, new: ArrayState, steps: int, error: LocalError
    ) -> float:
        """Return the error of a step as it counts at the end of the run. Rounding counts once."""
        noise = self._step_rounding(new)
        if error.per_step <= noise:
            return error.per_step
        history = self._history
        time_left = self._t0 + history.duration - (old.t + new.t) / 2
        drift = mass_drift(old, new, steps * noise)
        # The mass also oscillates, and so only a segment of a radian or more shows its drift.
        drift *= min(1, (new.t - old.t) * self._frequency(new))
        weight = growth_by_drift(drift, steps * error.per_step, history.pairing * time_left)
        if self._options.tol and (h1_norm := new.integrals.norm("h1")):
            # The H¹ norm weighs an error in short waves more than it weighs ψ.
            weight *= max(1, (1 + error.wavenumber) * new.integrals.l2_norm / h1_norm)
        return noise + weight * (error.per_step - noise)

    def _is_lost_in_rounding(self, old: ArrayState, new: ArrayState) -> bool:
        """Say whether ψ has just vanished in the rounding of two far larger branches."""
        return new.integrals.l2_norm < min(old.integrals.l2_norm / 2, _rounding(new))

    def _is_fine_enough(self, segment: PlannedSegment, variant_error: float) -> bool:
        """Refine a method whose variant errs too much, and say whether the segment stands."""
        history = self._history
        if variant_error * history.duration / history.dt <= max(self._budget, history.allowed):
            return True
        spare_variants = 2 if self._options.tol else 0  # Each later pass takes one.
        if not self._selector.refine(spare_variants, history.duration):
            return True
        return bool(history.taken) and step_size.is_acceptable(
            segment.steps * variant_error, 0.0, self._budget
        )

    def _note_rejection(self, optimal: float) -> None:
        chosen = self._selector.chosen
        chosen.ceiling = _BELOW_REJECTED * self._history.dt
        self._selector.note_optimal_step(optimal)

    def _note_acceptance(
        self, old: ArrayState, new: ArrayState, segment: PlannedSegment, error: LocalError
    ) -> None:
        history = self._history
        chosen = self._selector.chosen
        chosen.ceiling *= _RELAXATION
        history.steady_steps += segment.steps
        history.taken += segment.steps
        history.longest_dt = max(history.longest_dt, history.dt)

        global_error = self._global_error
        old_norm = self._norm(old)
        new_norm = self._norm(new)
        if segment.restarts:
            global_error.add_start(chosen.proposal, old_norm)
        if self._equation.has_losses and new_norm < old_norm:
            global_error.decay(new_norm / old_norm)
        frequency = self._frequency(new)
        if error.per_step <= 2 * self._step_rounding(new):  # `GlobalError` counts that by itself.
            error = error._replace(per_step=0.0)
        global_error.add_steps(segment.steps, chosen.cost.stages, error, new_norm, frequency)
        if self._options.tol:
            self.segments = joined(self.segments, segment, self._t0)

    def note_failure(self, error: Exception) -> None:
        is_tiny = self._history.dt < _MIN_STEP_FOR_F * self._history.duration
        if is_tiny and not isinstance(error, BlowUpError):
            raise error
        self._note_rejection(self._history.dt / 2)

    def note_new_field(self) -> None:
        self._history.has_new_field = True

    # What it says of the result

    @property
    def dropped_h1(self) -> float:
        return self._global_error.dropped_h1

    def warnings(self, accepted: ArrayState) -> dict[str, str]:
        if self._options.tol:  # The next pass measures the error.
            return {}
        warning = self._global_error.warning(
            self._options.dtype, self._rtol, self._norm(accepted), self._frequency(accepted)
        )
        return {"rtol": warning} if warning else {}

    def velocity_warning(self, state: SpectralState) -> str:
        # The segment under way may have dropped an oscillation too.
        global_error = replace(self._global_error)
        if self._selector.has_candidates:
            global_error.add_start(self._selector.chosen.proposal, global_error.max_norm)
        return global_error.velocity_warning(state, self._rtol)
