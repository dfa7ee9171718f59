"""A run in legs. Each has one method and one step, and is tried again if it was not good enough.

A leg starts from an anchor, which is the last good state. The states within it are provisional.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, Self, cast

import numpy as np

from ..aliases import ComplexArray, Record
from ..engine.layout import WorkArray
from ..equation.equation import Equation
from ..equation.state import SpectralState, stored_rows
from ..errors import BlowUpError
from ..integrators.estimation import AdaptiveIntegrator
from ..integrators.methods import adaptive_integrator
from ..integrators.options import SolverOptions
from ..integrators.saved import ModeArray, SavedState
from ..integrators.segment import Method, Segment
from ..model.fields import Sampler
from ..model.timeline import rounding
from ..terms.field_term import FieldTerm
from .controller import Controller
from .legs import Anchor, Errors, Leg, Pilot
from .protocol import StepController
from .script import Script
from .warning_log import WarningLog

#: A step may grow by this factor without a new start. More would magnify the history's errors.
_MOST_GROWTH = 4.0
#: With no time to aim at, it aims this many steps ahead, or as far again as it has come.
_FIRST_STEPS = 64


class Retried(Exception):
    """A provisional state could not be read, and the run has gone back to its anchor."""


def _pilot(equation: Equation, options: SolverOptions, start: Anchor | Record) -> Pilot:
    if options.prescribed:
        return Script([Leg(*cast(Any, leg)) for leg in options.prescribed], equation.problem.t0)
    return Controller(equation, options, start)


def _segment_record(segment: Segment) -> Record:
    name, order, variant = segment.method
    times = {"dt": segment.dt, "start": segment.t_start, "first": segment.first_step}
    return {"method": name, "order": order, "harmonics": variant} | times


def _stored_segment(record: Record, window: list[float]) -> Segment:
    method = Method(record["method"], record["order"], record["harmonics"])
    return Segment(method, record["dt"], record["start"], record["first"], (window[0], window[1]))


class Course(StepController):
    """Step control. It goes as far as `aim` says, and lands exactly there."""

    def __init__(
        self, options: SolverOptions, pilot: Pilot, anchor: Anchor, size: float, log: WarningLog
    ) -> None:
        self._options, self._equation, self._log = options, anchor.equation, log
        self.pilot, self.anchor, self.target = pilot, anchor, anchor.t
        self.step, self._size = anchor.step, size
        self._integrator: AdaptiveIntegrator | None = None
        self._foreseen: ComplexArray | None = None
        #: The leg under way, if any, with its first and its last step.
        self._leg: Leg | None = None
        self._first = self._last = anchor.step

    @classmethod
    def start(cls, options: SolverOptions, initial: Anchor, log: WarningLog) -> Self:
        """Return the course from a state, whose array becomes the first anchor."""
        anchor = initial.retimed(initial.t)
        size = anchor.integrals.mass_scale(anchor.eps2)
        course = cls(options, _pilot(anchor.equation, options, anchor), anchor, size, log)
        course.segment = course._segment(course.pilot.first_leg(anchor))
        return course

    @classmethod
    def restore(
        cls, equation: Equation, options: SolverOptions, saved: SavedState, log: WarningLog
    ) -> Self:
        """Return a stored course, which goes on bit for bit."""
        record, space = saved.record, equation.space
        arrays = space.modes(2, equation.components)
        foreseen = space.modes(saved.arrays["foreseen"].stored_shape(space)[0])
        saved.load(space, _own_arrays(equation, arrays, foreseen))
        absorbed = np.array(record.get("absorbed", [0.0] * equation.components))
        anchor = Anchor(equation, record["t"], record["step"], record["eps2"], arrays, absorbed)
        pilot = _pilot(equation, options, record["pilot"])
        course = cls(options, pilot, anchor, record["monitor"]["size"], log)
        course.segment = _stored_segment(record["request"], record["window"])
        course.target = record["target"]
        course._foreseen = foreseen if len(foreseen) else None
        course._leg = Leg(*record["leg"]) if record["leg"] else None
        course._first, course._last = record["steps"]
        if inner := record["integrator"]:
            segment = _stored_segment(inner["request"], record["window"])
            kind = adaptive_integrator(segment.method)
            course._integrator = kind.restore(
                equation, options, segment, SavedState(inner, saved.arrays)
            )
        return course

    @property
    def method(self) -> Method:
        return self.segment.method

    @property
    def initial_mass_scale(self) -> float:
        return self._size

    @property
    def info(self) -> Record:
        return {} if self._options.tol else {"rtol": self._options.rtol}

    @property
    def is_accepted(self) -> bool:
        return self.step == self._first or not self.pilot.checks

    @property
    def measured_state(self) -> SpectralState:
        return self.anchor

    def aim_past(self, step: int) -> float:
        t, t0 = self.segment.time(self.step), self._equation.problem.t0
        if self.target <= t:
            self.aim(t + max(t - t0, _FIRST_STEPS * self.segment.dt))
        return math.inf if self.pilot.checks else step - self.step

    def locate(self, t: float) -> tuple[float, bool]:
        """Return what `Segment.locate` does, or an infinite step if t lies beyond this leg."""
        end = self._leg.stop - self._slack(t) if self._leg else self.anchor.t + 2 * self._slack(t)
        if t >= end:
            return math.inf, False
        step, between = self.segment.locate(t)
        return (step, between) if step >= self.step else (self.step, False)

    def _slack(self, t: float) -> float:
        return rounding(self._equation.problem.t0, t) / 2

    def aim(self, target: float) -> None:
        """Make this the time to land on, and be ready for the next step towards it."""
        self.target = target
        if self._leg and self._leg.stop > target:
            self._go_back()
        self._open_leg()

    def _segment(self, leg: Leg) -> Segment:
        dt = (leg.stop - self.anchor.t) / leg.steps
        return Segment(leg.method, dt, self.anchor.t, self.step, (leg.low, leg.high))

    @contextlib.contextmanager
    def _undone_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._go_back()
            raise

    @contextlib.contextmanager
    def _attempt(self, leg: Leg) -> Iterator[None]:
        """Go back to the anchor if the block fails, and carry on if a shorter step may help."""
        try:
            with self._undone_on_error():
                yield
        except Exception as error:
            if not isinstance(error, BlowUpError) and not self._equation.came_from_f(error):
                raise
            self.pilot.failed(self.anchor, leg, error)

    def _open_leg(self) -> None:
        if not self._leg and 0 < self.target - self.anchor.t <= 2 * self._slack(self.target):
            self.anchor = self.anchor.retimed(self.target)
            self._rest()
        while not self._leg and self.anchor.t < self.target:
            with self._undone_on_error():
                leg = self.pilot.plan(self.anchor, self.target, self._integrator is not None)
            with self._attempt(leg):
                self._enter(leg)

    def _enter(self, leg: Leg) -> None:
        segment = self._segment(leg)
        now = self._integrator.segment if self._integrator and not leg.fresh else None
        same = now and now.method == leg.method
        if not (self._integrator and now and same and segment.dt <= _MOST_GROWTH * now.dt):
            self._integrator = None  # Its memory is free for the next.
            initial = self.anchor.copy(segment.clamp(self.anchor.t), self.step)
            kind = adaptive_integrator(leg.method)
            self._integrator = kind.start(self._options, segment, initial)
        elif abs(now.time(self.step + leg.steps) - leg.stop) > self._slack(leg.stop):
            self._integrator = self._integrator.with_step(segment)
        else:
            self._integrator.segment = now._replace(window=segment.window)
        self._integrator.potential_energy_sum(clear=True)
        self.segment, self._leg, self._last = self._integrator.segment, leg, self.step + leg.steps

    def _rest(self) -> None:
        """Stand at the anchor, between two legs."""
        self._leg, self._foreseen, self._first, self._last = None, None, self.step, self.step
        self.segment = self.segment._replace(t_start=self.anchor.t, first_step=self.step)
        self.segments_ended += 1

    def _go_back(self) -> None:
        self._integrator = None
        self.rejections += 1
        self._rest()

    def advance(self, steps: int) -> None:
        """Take this many steps, or fewer if the leg ends first. A failure is raised."""
        try:
            self._open_leg()
            if leg := self._leg:
                errors = None
                with self._attempt(leg):
                    errors = self._take_steps(self.step + steps)
                if errors:
                    self._close_leg(errors)
                self._open_leg()
        except BlowUpError as error:
            error.step = self.step
            raise

    def _take_steps(self, end: int) -> Errors | None:
        """Take steps up to this one, and return the errors if the leg has ended."""
        integrator, pilot = self._integrator, self.pilot
        assert integrator and self._leg
        while self.step < min(end, self._last):
            check = self._last - integrator.estimate_steps
            if pilot.checks and self.step == check:
                self._foreseen = integrator.begin_error_estimate()
            look = self.step + pilot.stride - (self.step - self._first) % pilot.stride
            stop = min(end, look, check if self.step < check else self._last)
            finite, self.step = integrator.advance(stop - self.step), integrator.step
            if not finite:
                self._equation.raise_pending()
                t = self.segment.time(self.step)
                raise BlowUpError(f"the solution blew up at t = {t:g}", self.step, t)
            risen = self.step == look and pilot.watch(integrator.potential_energy_sum(clear=True))
            if risen and self.step < check:
                self._last = self.step + integrator.estimate_steps
                stop_time, steps = self.segment.time(self._last), self._last - self._first
                self._leg = self._leg._replace(stop=stop_time, steps=steps)
        if self.step < self._last:
            return None
        if self._foreseen is None:
            return Errors(0.0)
        foreseen, self._foreseen = self._foreseen, None
        span = max(self._options.duration, self.target - self._equation.problem.t0)
        return integrator.local_error(foreseen, span / self.segment.dt)

    def _present(self, t: float) -> Anchor:
        assert self._integrator
        return self._integrator.dense_output(0.0).copy(t)

    def _close_leg(self, errors: Errors) -> None:
        assert self._leg
        with self._undone_on_error():
            new = self._present(self._leg.stop)
            good = self.pilot.judge(self.anchor, new, self._leg, errors)
        if good:
            self.anchor = new
            self._rest()
        else:
            self._go_back()

    def dense_output(self, fraction: float) -> SpectralState:
        if not fraction and self.step == self._first:
            return self.anchor.retimed(self.segment.clamp(self.anchor.t))
        if not self._integrator or not self._leg:
            raise ValueError("with rtol, only the present state can be read: use advance_to(t)")
        with self._attempt(self._leg):
            return self._integrator.dense_output(fraction)
        self._open_leg()
        raise Retried

    def restart(self) -> None:
        if self._integrator and self.step > self._first:
            self._integrator.synchronise()
            self.anchor = self._present(self.segment.time(self.step))
        self._integrator = None
        self._rest()
        self.pilot.changed()

    def replace_field(self, term: FieldTerm, sampler: Sampler | None) -> None:
        """Give a term another field from now on. That counts as a sudden change."""
        self.restart()
        self._equation.replace_field(term, sampler, self.anchor.t)

    def check_accuracy(self, state: SpectralState) -> None:
        if self.anchor.t == self.target:
            self._log.warn_all(self.pilot.doubts(self.anchor))

    def finish(self) -> WorkArray | None:
        if self.step == self._first:
            self._integrator = None
        return None

    def save(self) -> SavedState:
        inner = self._integrator
        foreseen = self._equation.space.modes(0) if self._foreseen is None else self._foreseen
        record = {
            "step": self.step,
            "t": self.anchor.t,
            "eps2": self.anchor.eps2,
            "absorbed": self.anchor.absorbed.tolist(),
            "target": self.target,
            "request": _segment_record(self.segment),
            "leg": self._leg,
            "steps": (self._first, self._last),
            "window": self.segment.window,
            "pilot": self.pilot.record(inner.potential_energy_sum(clear=False) if inner else 0.0),
            "integrator": None,
            "monitor": {"size": self._size},
        }
        arrays = _own_arrays(self._equation, self.anchor.array, foreseen)
        if not inner:
            return SavedState(record, arrays)
        saved = inner.save()
        record["integrator"] = saved.record | {"request": _segment_record(inner.segment)}
        return SavedState(record, {**arrays, **saved.arrays})


def _own_arrays(
    equation: Equation, anchor: ComplexArray, foreseen: ComplexArray
) -> dict[str, ModeArray]:
    return {"anchor": ModeArray(anchor[: stored_rows(equation)]), "foreseen": ModeArray(foreseen)}
