"""Choosing and judging each leg, so that the errors of all steps add up to rtol."""

import math
from dataclasses import asdict

import numpy as np

from ..aliases import Record
from ..errors import BlowUpError
from ..integrators import initial
from ..integrators.branches import effective_eps2, slow_frequency
from ..integrators.protocol import Errors, Outlook, Setting
from ..integrators.survey import Survey
from ..model.timeline import rounding
from ..support.memory import available
from ..terms import absorber
from .activity import Activity
from .choice import Choice
from .forecast import NEVER, Forecast
from .legs import Anchor, Control, Leg
from .pace import TOO_MUCH, Pace
from .script import FIRST_HARMONICS, MOST_HARMONICS, joined
from .verdicts import Account, survey_of

#: The share of rtol that the steps' estimated errors may add up to.
_SAFETY = 0.5
#: The share for what a method leaves out, if the next pass is to find it small in the H¹ norm.
_SAFETY_FOR_TOL = 0.25
#: A leg that has used less than this share of rtol is never tried again.
_HARMLESS = 0.2
#: The greatest rtol that a first pass towards a tol takes.
_LOOSEST = 1e-2
#: Within this many radians of its end, a solution that has sped up has no time to slow down again.
_FINALE = 6.0
#: The shortest step, as a share of the run, and that below which an exception from f stands.
_SHORTEST, _SHORTEST_FOR_F = 1e-15, 1e-12


class Controller:
    """The `Pilot` for an rtol. It starts at an anchor, or from a record."""

    checks = True

    def __init__(self, setting: Setting, control: Control, start: Anchor | Record) -> None:
        self._setting, self._equation, self._control = setting, setting.equation, control
        self._t0, equation = setting.equation.problem.t0, setting.equation
        equation.gauge = equation.slab_sums(True)
        self.script: list[Leg] = []
        if not isinstance(start, Anchor):
            self._rtol, self._disturbed = start["rtol"], start["disturbed"]
            self._pace, self._choice = Pace(**start["pace"]), Choice.from_record(start["choice"])
            self._forecast = Forecast.from_record(start["forecast"])
            self._activity, self._account = (
                Activity(**start["activity"]),
                Account(**start["account"]),
            )
            self.script = [Leg(*leg) for leg in start["script"]]
            return
        found, sums = survey_of(equation, start), start.sums
        size, self._disturbed = sums.norm("h1"), False
        self._rtol = min(control.tol / size, _LOOSEST) if control.tol and size else control.rtol
        frequency = slow_frequency(found.spread + sums.mean_mu2, start.eps2)
        self._pace = Pace(setting.request.duration or 1 / (frequency or equation.space.most_mu2))
        room = min(equation.space.ranks.everyone(available(setting.budget.here)))
        self._choice = Choice(room + setting.budget.data)
        floor = sums.norm("l2") if equation.absorber.present else 0.0
        self._forecast, self._activity = Forecast(self._t0, start.t, floor=floor), Activity()
        self._account = Account(found.peak, max(sums.tails()))
        self._renew(start, found)

    def record(self) -> Record:
        pending = self._activity.pending(self._equation)
        return {
            "rtol": self._rtol,
            "disturbed": self._disturbed,
            "pace": asdict(self._pace),
            "choice": asdict(self._choice),
            "forecast": asdict(self._forecast),
            "activity": asdict(self._activity) | {"carried": pending},
            "account": asdict(self._account),
            "script": self.script,
        }

    @property
    def stride(self) -> int:
        return self._pace.stride

    @property
    def lost(self) -> float:
        return self._account.lost_h1

    def changed(self) -> None:
        self._disturbed = True

    def first_leg(self, anchor: Anchor) -> Leg:
        self._choice.pick(self._pace.duration, self._control.max_step, running=False)
        best = self._choice.best
        dt = min(best.step, self._control.max_step)
        return Leg(*best.offer[:3], anchor.t + dt, 1, True, -NEVER, NEVER)

    def plan(self, anchor: Anchor, target: float, running: bool) -> Leg:
        pace, t = self._pace, anchor.t
        pace.duration = max(self._setting.request.duration, target - self._t0)
        sudden, forecast = self._look_ahead(anchor, target), self._forecast
        running = self._choose(anchor, forecast.stop(target), running, sudden)
        best = self._choice.best

        # No packet may cross its own width unseen, even where long steps would be exact.
        frequency = slow_frequency(anchor.sums.mean_mu2, anchor.eps2)
        bound = min(best.offer.turn / frequency if frequency else math.inf, self._control.max_step)
        bound = min(bound, best.offer.longest, best.ceiling)
        if self._equation.absorber.present:
            bound = self._absorbing(anchor, min(bound, pace.duration))
        dt = pace.next_dt(best.dt, bound, running)
        dt, stop = forecast.heed_pulses(t, dt, forecast.stop(target), best.offer.turn)
        if dt < max(16 * rounding(self._t0, t), _SHORTEST * pace.duration):
            raise self._account.dead_end(self._equation, anchor)

        remaining = max(math.ceil((stop - t) / dt - 1e-6), best.offer.least_steps)
        dt = (stop - t) / remaining
        steps = pace.next_length(best, dt, forecast.next_sight(t + dt) - t + dt / 2, running)
        if steps + max(best.offer.least_steps, steps // 3) > remaining:  # Leave no short rest.
            steps = remaining
        pace.begin(best.offer, dt, self._goal(anchor), self._rounding(anchor))
        self._activity.begin(self._equation, anchor.sums.square.sum())
        end = stop if steps == remaining else t + steps * dt
        return Leg(*best.offer[:3], end, steps, not running, *forecast.window)

    def _absorbing(self, anchor: Anchor, dt: float) -> float:
        """Return a step up to dt that does not cap the absorber too low for the present waves."""
        size = max(anchor.sums.norm("l2"), self._forecast.floor)
        most = _SAFETY * min(self._rtol, absorber.LEAK) * size
        return self._equation.absorber.longest_step(
            anchor.sums.spectra, self._choice.best.offer[:2], dt, most
        )

    def _look_ahead(self, anchor: Anchor, target: float) -> bool:
        """Bring the forecast up to date, and say whether the terms have just changed suddenly."""
        if self._disturbed:
            self._forecast = Forecast(self._t0, anchor.t, floor=self._forecast.floor)
        if self._forecast.until < target:
            size = anchor.sums.norm("l2")
            self._forecast.extend(self._equation, self._control.breaks, target, size, self._rtol)
        sudden, self._disturbed = self._forecast.move_to(anchor.t) or self._disturbed, False
        self._equation.window = self._forecast.window
        return sudden

    def _renew(self, anchor: Anchor, found: Survey) -> None:
        """Ask the integrators for their offers."""

        def data() -> initial.InitialData:
            return initial.from_modes(self._equation, anchor.arrays, anchor.t, 0, anchor.absorbed)

        goal = (_SAFETY_FOR_TOL if self._control.tol else _SAFETY) * self._rtol
        eps2 = effective_eps2(self._equation.problem.eps, _SHORTEST * self._pace.duration)
        outlook = Outlook(data, anchor.sums, found, self._pace.duration, goal, eps2)
        self._choice.renew(self._setting, outlook)

    def _choose(self, anchor: Anchor, stop: float, running: bool, sudden: bool) -> bool:
        """Pick the method for the way to `stop`, and say whether the running one goes on."""
        choice, running, span = self._choice, running and not sudden, stop - anchor.t
        present = choice.best.offer[:3]
        if sudden or choice.is_stale(self._pace.duration):
            self._renew(anchor, survey_of(self._equation, anchor))
        if running and not self._setting.request.duration:
            span = max(span, anchor.t - self._t0)  # A host is likely to go on for as long again.
        choice.pick(span, self._control.max_step, running)
        return running and choice.best.offer[:3] == present and choice.best.tried

    def _frequency(self, anchor: Anchor) -> float:
        return slow_frequency(anchor.sums.mean_mu2, anchor.eps2) + 1 / self._pace.duration

    def _goal(self, anchor: Anchor) -> float:
        """Return the relative error for all steps together.

        A solution that ends much faster than it began has magnified its early errors. Then the late
        ones may be as large.
        """
        left, frequency = (
            self._t0 + self._setting.request.duration - anchor.t,
            self._frequency(anchor),
        )
        magnified = self._account.delay * frequency if 0 < left * frequency < _FINALE else 0.0
        return max(_SAFETY * self._rtol, magnified)

    def _rounding(self, anchor: Anchor) -> float:
        """Return the relative rounding of a step. The two branches may be far larger than ψ."""
        speed = math.sqrt(anchor.sums.speed.sum() / (anchor.sums.square.sum() or math.inf))
        eps = float(np.finfo(self._equation.space.dtype).eps)
        return min(eps * (1 + anchor.eps2 * speed), _LOOSEST)

    def _cancels(self, old: Anchor, new: Anchor) -> bool:
        """Say whether ψ has just been lost in the rounding of two far larger branches."""
        eps, size = float(np.finfo(self._equation.space.dtype).eps), new.sums.norm("l2")
        return size < min(old.sums.norm("l2") / 2, eps * new.eps2 * new.sums.speed.sum() ** 0.5)

    def watch(self) -> bool:
        pace, stages = self._pace, self._choice.best.offer.stages
        return self._activity.has_risen(self._equation, stages, pace.stride, pace.dt, pace.allowed)

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        pace, choice, rtol = self._pace, self._choice, self._rtol
        best, size = (
            choice.best,
            max(old.sums.norm("l2"), new.sums.norm("l2"), self._forecast.floor),
        )
        if (
            self._activity.leap > rtol
            or not math.isfinite(sum(errors) + size)
            or self._cancels(old, new)
        ):
            choice.learn(min(best.dt, pace.dt / 2))
            return False
        errors = Errors(*(error / (size or 1) for error in errors))
        excess = max(errors.step / pace.allowed + errors.at_once / (_SAFETY * rtol), 1e-9)
        choice.learn(pace.best_dt(leg, excess))
        if excess > TOO_MUCH and leg.steps * errors.step + errors.at_once > _HARMLESS * rtol:
            best.fail(pace.dt)
            return False
        if errors.harmonics * pace.duration / pace.dt > 2 * max(rtol, pace.allowed):
            most = FIRST_HARMONICS if self._control.tol else MOST_HARMONICS
            helped = choice.add_harmonics(self._setting, most, pace.duration)
            if helped and (not pace.taken or leg.steps * errors.harmonics > _HARMLESS * rtol):
                return False
        self._account.check_grid(self._equation, old, new)

        self._account.add(best.offer, leg, errors, self._frequency(new))
        self._activity.accept()
        best.succeed(leg.steps, excess)
        pace.accept(leg, best.dt, excess)
        if self._control.tol:
            self.script = joined(self.script, leg, self._t0)
        return True

    def failed(self, anchor: Anchor, leg: Leg, error: Exception) -> None:
        dt = self._pace.dt
        if dt < _SHORTEST_FOR_F * self._pace.duration and not isinstance(error, BlowUpError):
            raise error
        self._choice.best.fail(dt)
        self._choice.learn(min(self._choice.best.dt, dt / 2))

    def doubts(self, anchor: Anchor) -> dict[str, str]:
        if self._control.tol:  # The next pass measures the error.
            return {}
        return self._account.doubts(self._equation, self._rtol, self._frequency(anchor))
