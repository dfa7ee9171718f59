"""A run in legs. Each has one method and one step, and is tried again if it was not good enough.

A leg starts from an anchor, which is the last good state. The states within it are provisional.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Self

from ..aliases import ComplexArray, Record
from ..engine.layout import Block, WorkArray
from ..engine.sums import Sums
from ..errors import BlowUpError
from ..integrators import initial
from ..integrators.branches import effective_eps2
from ..integrators.initial import InitialData
from ..integrators.methods import INTEGRATORS
from ..integrators.protocol import (
    Errors,
    Integrator,
    Limits,
    Moment,
    Request,
    Setting,
    Stored,
    stored_block,
)
from ..model.fields import Sampler
from ..model.timeline import rounding
from ..terms.term import Term
from .controller import Controller
from .legs import Anchor, Control, Leg, Pilot
from .script import Script

#: A step may grow by this factor without a new start. More would magnify the history's errors.
_MOST_GROWTH = 4.0


class Retried(Exception):
    """A provisional state could not be read, and the run has gone back to its anchor."""


def _pilot(setting: Setting, control: Control, start: Anchor | Record) -> Pilot:
    if control.script:
        return Script(control.script, setting.equation.problem.t0)
    return Controller(setting, control, start)


class Course:
    """A `Motion` under step control. It goes as far as `aim` says, and lands exactly there.

    Attributes:
        step: The steps taken, with those that were tried in vain.
        legs: How many legs have ended, and `retries` how many of them in vain.
    """

    is_atomic = False
    #: The checks take the place of the monitor's signs.
    limits = Limits(math.inf, lambda mu2: mu2 < 0, math.inf, "")

    def __init__(
        self, setting: Setting, control: Control, pilot: Pilot, anchor: Anchor, step: int
    ) -> None:
        self._setting, self._equation, self._control = setting, setting.equation, control
        self.pilot, self.anchor, self.target = pilot, anchor, anchor.t
        self.step, self.legs, self.retries = step, 0, 0
        self.request = setting.request
        self._integrator: Integrator | None = None
        self._foreseen: ComplexArray | None = None
        #: The leg under way, if any, with its first and its last step.
        self._leg: Leg | None = None
        self._first = self._last = step

    @classmethod
    def start(cls, setting: Setting, control: Control, data: InitialData) -> Self:
        """Return the course from the data, whose modes become the first anchor."""
        equation, request, _ = setting
        eps2 = effective_eps2(equation.problem.eps, request.dt)
        anchor = Anchor.of(equation, data.t, data.modes, eps2, data.absorbed)
        course = cls(setting, control, _pilot(setting, control, anchor), anchor, data.step)
        course.request = course._request(course.pilot.first_leg(anchor))
        return course

    @classmethod
    def restore(cls, setting: Setting, control: Control, stored: Stored) -> Self:
        """Return a stored course, which goes on bit for bit."""
        equation, record = setting.equation, stored.record
        space, arrays = equation.space, equation.space.modes(2, equation.components)
        foreseen = space.modes(len(stored.arrays["foreseen"]))

        def fill(block: Block) -> None:
            own = _own_arrays(setting, arrays, foreseen)
            shapes = {name: space.stored_shape(*rows.shape[:-1]) for name, rows in own.items()}
            for name, pencils in stored_block(stored, shapes, space.pencil_range(block)).items():
                if len(pencils):
                    own[name][..., block.span] = space.from_pencils(pencils, block)

        space.map(fill)
        absorbed = stored.absorbed(equation.components)
        anchor = Anchor.of(equation, record["t"], arrays, record["eps2"], absorbed)
        pilot = _pilot(setting, control, record["pilot"])
        course = cls(setting, control, pilot, anchor, record["step"])
        course.request, course.target = Request(**record["request"]), record["target"]
        course._foreseen = foreseen if len(foreseen) else None
        course._leg = Leg(*record["leg"]) if record["leg"] else None
        course._first, course._last = record["steps"]
        equation.window = record["window"][0], record["window"][1]
        if inner := record["integrator"]:
            own = setting._replace(request=Request(**inner["request"]))
            kind = INTEGRATORS[own.request.method]
            course._integrator = kind.restore(own, Stored(inner, stored.arrays))
        return course

    @property
    def eps2(self) -> float:
        return self._integrator.eps2 if self._integrator else self.anchor.eps2

    @property
    def facts(self) -> Record:
        request, control = self.request, self._control
        facts: Record = {"method": request.method, "order": request.order}
        facts |= {"harmonics": request.harmonics} if request.harmonics > 1 else {}
        return facts | ({} if control.tol else {"rtol": control.rtol})

    @property
    def is_settled(self) -> bool:
        """Whether the present state is final."""
        return self.step == self._first or not self.pilot.checks

    def locate(self, t: float) -> tuple[float, bool]:
        """Return what `Request.locate` does, or an infinite step if t lies beyond this leg."""
        end = self._leg.stop - self._slack(t) if self._leg else self.anchor.t + 2 * self._slack(t)
        if t >= end:
            return math.inf, False
        step, between = self.request.locate(t)
        return (step, between) if step >= self.step else (self.step, False)

    def _slack(self, t: float) -> float:
        return rounding(self._equation.problem.t0, t) / 2

    def aim(self, target: float) -> None:
        """Make this the time to land on, and be ready for the next step towards it."""
        self.target = target
        if self._leg and self._leg.stop > target:
            self._go_back()
        self._open_leg()

    def _request(self, leg: Leg) -> Request:
        dt = (leg.stop - self.anchor.t) / leg.steps
        return Request(
            leg.method,
            leg.order,
            dt,
            start=self.anchor.t,
            first=self.step,
            harmonics=leg.harmonics,
            is_checked=True,
        )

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
            if not isinstance(error, BlowUpError) and error is not self._equation.raised:
                raise
            self.pilot.failed(self.anchor, leg, error)

    def _open_leg(self) -> None:
        if not self._leg and 0 < self.target - self.anchor.t <= 2 * self._slack(self.target):
            self.anchor = replace(self.anchor, t=self.target)
            self._rest()
        while not self._leg and self.anchor.t < self.target:
            with self._undone_on_error():
                leg = self.pilot.plan(self.anchor, self.target, self._integrator is not None)
            with self._attempt(leg):
                self._enter(leg)

    def _enter(self, leg: Leg) -> None:
        equation, request = self._equation, self._request(leg)
        setting, equation.window = self._setting._replace(request=request), (leg.low, leg.high)
        now = self._integrator.request if self._integrator and not leg.fresh else None
        same = now and (now.method, now.order, now.harmonics) == leg[:3]
        if not (self._integrator and now and same and request.dt <= _MOST_GROWTH * now.dt):
            self._integrator = None  # Its memory is free for the next.
            modes = initial.copy_modes(equation, self.anchor.modes)
            data = initial.from_modes(
                equation, modes, self.anchor.t, self.step, self.anchor.absorbed
            )
            self._integrator = INTEGRATORS[leg.method].start(setting, data)
        elif abs(now.time(self.step + leg.steps) - leg.stop) > self._slack(leg.stop):
            self._integrator = self._integrator.with_step(setting)
        self.request, self._leg, self._last = self._integrator.request, leg, self.step + leg.steps

    def _rest(self) -> None:
        """Stand at the anchor, between two legs."""
        self._leg, self._foreseen, self._first, self._last = None, None, self.step, self.step
        self.request = replace(self.request, start=self.anchor.t, first=self.step)
        self.legs += 1

    def _go_back(self) -> None:
        self._integrator = None
        self.retries += 1
        self._rest()

    def advance(self, steps: int) -> bool:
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
        return True

    def _take_steps(self, end: int) -> Errors | None:
        """Take steps up to this one, and return the errors if the leg has ended."""
        integrator, pilot = self._integrator, self.pilot
        assert integrator and self._leg
        while self.step < min(end, self._last):
            check = self._last - integrator.check_steps
            if pilot.checks and self.step == check:
                self._foreseen = integrator.foresee()
            look = self.step + pilot.stride - (self.step - self._first) % pilot.stride
            stop = min(end, look, check if self.step < check else self._last)
            finite, self.step = integrator.advance(stop - self.step), integrator.step
            if not finite:
                self._equation.check()
                t = self.request.time(self.step)
                raise BlowUpError(f"the solution blew up at t = {t:g}", self.step, t)
            if self.step == look and pilot.watch() and self.step < check:
                self._last = self.step + integrator.check_steps
                stop_time, steps = self.request.time(self._last), self._last - self._first
                self._leg = self._leg._replace(stop=stop_time, steps=steps)
        if self.step < self._last:
            return None
        if self._foreseen is None:
            return Errors(0.0)
        foreseen, self._foreseen = self._foreseen, None
        span = max(self._setting.request.duration, self.target - self._equation.problem.t0)
        return integrator.estimate(foreseen, span / self.request.dt)

    def _present(self, t: float) -> Anchor:
        assert self._integrator
        moment = self._integrator.at(0.0)
        modes = initial.copy_modes(self._equation, moment.modes)
        return Anchor.of(self._equation, t, modes, self.eps2, moment.absorbed.copy())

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

    def at(self, fraction: float) -> Moment:
        if not fraction and self.step == self._first:
            return self.anchor
        if not self._integrator or not self._leg:
            raise ValueError("with rtol, only the present state can be read: use advance_to(t)")
        with self._attempt(self._leg):
            return self._integrator.at(fraction)
        self._open_leg()
        raise Retried

    def break_off(self) -> None:
        if self._integrator and self.step > self._first:
            self._integrator.break_off()
            self.anchor = self._present(self.request.time(self.step))
        self._integrator = None
        self._rest()
        self.pilot.changed()

    def replace(self, term: Term, sampler: Sampler | None) -> None:
        """Give a term another field from now on. That counts as a sudden change."""
        self.break_off()
        term.replace(sampler, self.anchor.t)

    def psi_at_hand(self, out: ComplexArray | None = None) -> ComplexArray | None:
        return None

    def safe_step(self, extremes: tuple[float, float], duration: float) -> float | None:
        return None

    def review(self, sums: Sums) -> dict[str, str]:
        return self.pilot.doubts(self.anchor) if self.anchor.t == self.target else {}

    def finish(self) -> WorkArray | None:
        if self.step == self._first:
            self._integrator = None
        return None

    def record(self) -> Record:
        inner = self._integrator
        return {
            "step": self.step,
            "t": self.anchor.t,
            "eps2": self.anchor.eps2,
            "absorbed": self.anchor.absorbed.tolist(),
            "target": self.target,
            "request": asdict(self.request),
            "leg": self._leg,
            "steps": (self._first, self._last),
            "window": self._equation.window,
            "pilot": self.pilot.record(),
            "integrator": inner and inner.record() | {"request": asdict(inner.request)},
        }

    def _arrays(self) -> dict[str, ComplexArray]:
        foreseen = self._equation.space.modes(0) if self._foreseen is None else self._foreseen
        return _own_arrays(self._setting, self.anchor.arrays, foreseen)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        shape = self._equation.space.stored_shape
        own = {name: shape(*rows.shape[:-1]) for name, rows in self._arrays().items()}
        return own | (self._integrator.shapes() if self._integrator else {})

    def export(self, block: Block) -> dict[str, ComplexArray]:
        to_pencils = self._equation.space.to_pencils
        own = {k: to_pencils(rows[..., block.span], block) for k, rows in self._arrays().items()}
        return own | (self._integrator.export(block) if self._integrator else {})


def _own_arrays(
    setting: Setting, anchor: ComplexArray, foreseen: ComplexArray
) -> dict[str, ComplexArray]:
    return {"anchor": anchor[: 2 if setting.equation.problem.eps else 1], "foreseen": foreseen}
