"""Accepting or rejecting a segment, by the local error of its last step."""

import math

from ..equation.activity import Activity
from ..equation.state import ArrayState
from ..integrators.estimation import LocalError
from . import absorption, step_size
from .control_state import ControlState, stage_rounding
from .planner import PlannedSegment
from .prescribed import joined

#: After a rejection, steps stay below this fraction of the rejected one.
_BELOW_REJECTED = 0.7
#: Each accepted segment raises that ceiling by this factor.
_RELAXATION = 1.1


def accepts(
    control: ControlState,
    old: ArrayState,
    new: ArrayState,
    segment: PlannedSegment,
    error: LocalError,
    activity: Activity,
) -> bool:
    """Do as `Planner.accepts` does, and note the step that the next segment should have."""
    history = control.history
    coverage = control.coverage
    norm = max(control.norm(old), control.norm(new)) or 1.0
    is_usable = math.isfinite(sum(error) + new.integrals.l2_norm)
    if not is_usable or _is_lost_in_rounding(old, new):
        note_rejection(control, history.dt / 2)
        return False

    noise = control.step_rounding(new)
    time_left = control.t0 + history.duration - (old.t + new.t) / 2
    drift = control.drift.extended(
        old,
        new,
        error=segment.steps * error.per_step,
        noise=segment.steps * noise,
        nonlinear_phase=history.pairing * time_left,
    )
    weight = drift.magnification(norm, history.pairing, time_left, control.budget)
    per_step = _weighted_error(control, new, error, weight) / norm
    offset = (error.offset + absorption.cap_error(new, segment.method, history.dt)) / norm
    ratio = per_step / history.allowed + offset / control.budget
    known = control.selector.chosen.optimal_step
    optimal = step_size.optimal_step(history.dt, ratio, segment.method.order, known)
    segment_error = segment.steps * per_step + offset
    segment_allowed = segment.steps * history.allowed
    if not step_size.is_acceptable(segment_error, segment_allowed, control.budget):
        note_rejection(control, optimal)
        coverage.note_rejection(activity)
        return False

    factor = optimal / history.dt
    coverage.note_acceptance(activity, factor)
    factor = coverage.limit_growth(activity, factor, negligible=history.allowed)
    control.selector.note_optimal_step(factor * history.dt)
    if not _is_fine_enough(control, segment, error.variant / norm):
        return False
    if control.grids:
        need = control.need(new)._replace(norm=norm)
        at_its_end = new.retimed(min(new.t, segment.window[1]))
        grid_error = control.grids.error(old.t, at_its_end, activity, need)
        if grid_error is None:
            return False
        control.global_error.add_grid(grid_error, control.frequency(new))
    control.collapse.check(old, new)
    control.drift = drift
    _note_acceptance(control, old, new, segment, error)
    return True


def _weighted_error(
    control: ControlState, new: ArrayState, error: LocalError, weight: float
) -> float:
    """Return the error of a step as it counts at the end of the run. Rounding counts once."""
    noise = control.step_rounding(new)
    if error.per_step <= noise:
        return error.per_step
    if control.options.tol and (h1_norm := new.integrals.norm("h1")):
        # The H¹ norm weighs an error in short waves more than it weighs ψ.
        weight *= max(1, (1 + error.wavenumber) * new.integrals.l2_norm / h1_norm)
    return noise + weight * (error.per_step - noise)


def _is_lost_in_rounding(old: ArrayState, new: ArrayState) -> bool:
    """Say whether ψ has just vanished in the rounding of two far larger branches."""
    return new.integrals.l2_norm < min(old.integrals.l2_norm / 2, stage_rounding(new))


def _is_fine_enough(control: ControlState, segment: PlannedSegment, variant_error: float) -> bool:
    """Refine a method whose variant errs too much, and say whether the segment stands."""
    history = control.history
    if variant_error * history.duration / history.dt <= max(control.budget, history.allowed):
        return True
    spare_variants = 2 if control.options.tol else 0  # Each later pass takes one.
    if not control.selector.refine(spare_variants, history.duration):
        return True
    return bool(history.taken) and step_size.is_acceptable(
        segment.steps * variant_error, 0.0, control.budget
    )


def note_rejection(control: ControlState, optimal: float) -> None:
    """Note that the present step was too long, and that this one would have been optimal."""
    chosen = control.selector.chosen
    chosen.ceiling = _BELOW_REJECTED * control.history.dt
    control.selector.note_optimal_step(optimal)


def _note_acceptance(
    control: ControlState,
    old: ArrayState,
    new: ArrayState,
    segment: PlannedSegment,
    error: LocalError,
) -> None:
    history = control.history
    chosen = control.selector.chosen
    chosen.ceiling *= _RELAXATION
    history.steady_steps += segment.steps
    history.taken += segment.steps
    history.longest_dt = max(history.longest_dt, history.dt)

    global_error = control.global_error
    old_norm = control.norm(old)
    new_norm = control.norm(new)
    if segment.restarts:
        global_error.add_start(chosen.proposal, old_norm)
    if control.equation.has_losses and new_norm < old_norm:
        global_error.decay(new_norm / old_norm)
    frequency = control.frequency(new)
    if error.per_step <= 2 * control.step_rounding(new):  # `GlobalError` counts that by itself.
        error = error._replace(per_step=0.0)
    global_error.add_steps(segment.steps, chosen.cost.stages, error, new_norm, frequency)
    if control.options.tol:
        control.segments = joined(control.segments, segment, control.t0)
