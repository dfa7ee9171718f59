"""Choosing each leg so that the errors of all steps add up to rtol."""

import math
from dataclasses import asdict, dataclass, field

import numpy as np

from ..aliases import Record
from ..errors import BlowUpError
from ..integrators import initial
from ..integrators.branches import slow_frequency
from ..integrators.protocol import Errors, Offer, Outlook, Setting
from ..model.timeline import rounding
from ..support.memory import available
from .activity import Activity
from .choice import Candidate, Choice
from .legs import Anchor, Control, Leg
from .scan import Forecast
from .script import FIRST_HARMONICS, MOST_HARMONICS, joined
from .verdicts import Account, survey_of

#: The share of rtol that the steps' estimated errors may add up to.
_SAFETY = 0.5
#: The share for what a method leaves out, if that must be negligible in the H¹ norm too.
_SAFETY_FOR_TOL = 0.05
#: A leg is tried again if its steps erred this many times as much as they may, unless all of them
#: together used less than this share of rtol.
_TOO_MUCH, _HARMLESS = 5.0, 0.2
#: The step stays while the best one is within the first two factors, and grows by at most the last.
_SHRINK, _GROW, _MOST_GROWTH = 0.88, 1.25, 3.0
#: One check shortens the step by at most this factor.
_MOST_FALL = 20
#: Errors can set in far more steeply than the order says. So steps stay this far below one that
#: has failed, and that bound doubles only in this many steps.
_BELOW_FAILURE, _FORGETTING = 1.5, 128
#: While the best step is falling, a leg is as long as it takes to fall by this logarithm.
_FALL = 0.36
#: Within this many radians of its end, a solution that has sped up has no time to slow down again.
_FINALE = 6.0
#: Steps are the run's duration over a power of this, so that rounding hardly ever changes one.
_RUNG = 2 ** (1 / 8)
#: While the step stays, each leg is this many times as long as the last, up to this many
#: evaluations per harmonic and this share of the run.
_LONGER, _LONGEST_LEG, _LEAST_LEGS = 4, 2048, 3
#: Steps are kept short for this many of its own times on either side of a pulse.
_PULSE = 8
#: The share of tol that a first pass aims at, and the greatest rtol that it takes.
_FIRST_PASS, _LOOSEST = 1.0, 1e-2
#: Stands for no bound on the time, in files that cannot hold an infinity.
_NEVER = 1e300


@dataclass
class _Pace:
    """What the legs so far say of the next."""

    rtol: float = 0.0
    duration: float = 0.0
    #: The last leg's step, and the steps that the next may have.
    dt: float = 0.0
    length: int = 0
    #: The step that was best at the last good check, and the rate in time at which it is falling.
    best: float = 0.0
    trend: float = 0.0
    #: Whether the last check found an error near the allowed one.
    was_tight: bool = False
    #: The good steps so far, and the longest of them.
    taken: int = 0
    longest: float = 0.0
    #: For the present leg: its stride, ‖ψ‖ at its start, and the relative error allowed per step.
    stride: int = 1
    size: float = 0.0
    allowed: float = 0.0
    #: Whether the terms have changed suddenly since the offers were made.
    disturbed: bool = False
    window: tuple[float, float] = (-_NEVER, _NEVER)
    script: list[Leg] = field(default_factory=list)


class Controller:
    """The `Pilot` for an rtol. A `record` restores one."""

    checks = True

    def __init__(self, setting: Setting, control: Control, record: Record | None) -> None:
        self._setting, self._equation, self._control = setting, setting.equation, control
        self._t0, self._ranks = setting.equation.problem.t0, setting.equation.space.ranks
        self._equation.gauge = self._equation.slab_sums(True)
        if record is None:
            room = min(self._ranks.everyone(available(setting.budget.here)))
            self._pace, self._choice = _Pace(), Choice(room + setting.budget.data)
            self._forecast, self._activity = Forecast(self._t0), Activity()
            self._account = Account(0.0, 0.0)
            return
        self._pace, self._choice = _Pace(**record["pace"]), Choice(**record["choice"])
        self._forecast, self._activity = (
            Forecast(**record["forecast"]),
            Activity(**record["activity"]),
        )
        self._account = Account(**record["account"])
        self._pace.script = [Leg(*leg) for leg in self._pace.script]
        self._forecast.breaks = [(low, high) for low, high in self._forecast.breaks]
        self._forecast.sights = [(t, scale) for t, scale in self._forecast.sights]
        self._choice.candidates = [
            Candidate(**each | {"offer": Offer(*each["offer"])})
            for each in record["choice"]["candidates"]
        ]

    def record(self) -> Record:
        return {
            "pace": asdict(self._pace),
            "choice": asdict(self._choice),
            "forecast": asdict(self._forecast),
            "activity": asdict(self._activity)
            | {"carried": self._activity.pending(self._equation)},
            "account": asdict(self._account),
        }

    @property
    def stride(self) -> int:
        return self._pace.stride

    @property
    def script(self) -> list[Leg]:
        return self._pace.script

    @property
    def lost(self) -> float:
        return self._account.lost_h1

    def _renew(self, anchor: Anchor) -> None:
        """Ask the integrators for their offers."""
        equation, pace = self._equation, self._pace
        found = survey_of(equation, anchor)
        if not self._choice.candidates:
            self._account = Account(found.peak, max(anchor.sums.tails()))
            pace.duration = self._setting.request.duration or 1 / (
                slow_frequency(found.spread + anchor.sums.mean_mu2, anchor.eps2)
                or equation.space.most_mu2
            )

        def data() -> initial.InitialData:
            return initial.from_modes(equation, anchor.arrays, anchor.t, 0)

        goal = (_SAFETY_FOR_TOL if self._control.tol else _SAFETY) * pace.rtol
        outlook = Outlook(data, anchor.sums, found, pace.duration, goal)
        self._choice.renew(self._setting, outlook)
        pace.disturbed = False

    def first_leg(self, anchor: Anchor) -> Leg:
        control, size = self._control, anchor.sums.norm("h1")
        self._pace.rtol, self._forecast.until = control.rtol, anchor.t
        if control.tol and size:
            self._pace.rtol = min(_FIRST_PASS * control.tol / size, _LOOSEST)
        self._renew(anchor)
        self._choice.pick(self._pace.duration, control.max_step, running=False)
        dt, offer = min(self._choice.best.step, control.max_step), self._choice.best.offer
        return Leg(*offer[:3], anchor.t + dt, 1, True, -_NEVER, _NEVER)

    def changed(self) -> None:
        self._pace.disturbed = True

    def _look_ahead(self, anchor: Anchor, target: float) -> tuple[float, bool]:
        """Return the next break or else the target, and whether a break has just passed."""
        pace, forecast, t = self._pace, self._forecast, anchor.t
        if pace.disturbed:
            forecast = self._forecast = Forecast(t, floor=forecast.floor)
        if forecast.until < target:
            size = anchor.sums.norm("l2")
            forecast.extend(self._equation, self._control.breaks, target, size, pace.rtol)
        low, passed = -_NEVER if pace.disturbed else pace.window[0], False
        while forecast.breaks and forecast.breaks[0][0] <= t + rounding(self._t0, t):
            low, passed = forecast.breaks.pop(0)[1], True
        forecast.sights = [(at, scale) for at, scale in forecast.sights if at + _PULSE * scale > t]
        high, end = forecast.breaks[0] if forecast.breaks else (_NEVER, _NEVER)
        pace.window = self._equation.window = low, high
        return target if end >= target else high, passed

    def _wanted_step(self, anchor: Anchor, running: bool) -> float:
        """Return the step that the errors ask for, within the bounds that keep them measurable."""
        pace, best = self._pace, self._choice.best
        frequency = slow_frequency(anchor.sums.mean_mu2, anchor.eps2)
        bound = min(best.offer.turn / frequency if frequency else math.inf, self._control.max_step)
        bound = min(bound, best.offer.longest, best.ceiling)
        wanted = best.dt * (math.exp(-_FALL / 2) if pace.trend else 1)
        if running and _SHRINK < min(wanted, bound) / pace.dt < _GROW and pace.dt <= bound:
            return pace.dt
        dt = min(wanted, _MOST_GROWTH * pace.dt if running else math.inf)
        rungs = math.floor(math.log(min(dt, bound) / pace.duration, _RUNG) + 1e-6)
        return min(pace.duration * _RUNG**rungs, bound)

    def _heed_pulses(self, t: float, dt: float, stop: float) -> tuple[float, float]:
        """Return a step and a stop that do not jump over a pulse."""
        turn, sights = self._choice.best.offer.turn, self._forecast.sights
        near = t + rounding(self._t0, t)
        dt = min([dt, *(turn * scale for at, scale in sights if at - _PULSE * scale <= near)])
        ahead = (at - _PULSE * scale for at, scale in sights if turn * scale < dt)
        return dt, min([stop, *ahead])

    def plan(self, anchor: Anchor, target: float, running: bool) -> Leg:
        pace, choice, t = self._pace, self._choice, anchor.t
        known = self._setting.request.duration
        pace.duration = max(known, target - self._t0)
        stop, passed = self._look_ahead(anchor, target)
        running, present = running and not passed, choice.best.offer[:3]
        if passed or pace.disturbed or choice.is_stale(pace.duration):
            self._renew(anchor)
        # A host that leaves the terms alone is likely to go on for as long again.
        span = max(stop - t, t - self._t0) if running and not known else stop - t
        choice.pick(span, self._control.max_step, running)
        offer = choice.best.offer
        running = running and offer[:3] == present and choice.best.tried

        dt, stop = self._heed_pulses(t, self._wanted_step(anchor, running), stop)
        if dt < 16 * rounding(self._t0, t) or dt < 1e-15 * pace.duration:
            raise self._account.dead_end(self._equation, anchor)
        remaining = max(math.ceil((stop - t) / dt - 1e-6), offer.least_steps)
        dt = (stop - t) / remaining
        steps = self._length(t, dt, running)
        if steps + offer.least_steps > remaining:
            steps = remaining
        self._begin(anchor, dt, running)
        end = stop if steps == remaining else t + steps * dt
        return Leg(*offer[:3], end, steps, not running, *pace.window)

    def _length(self, t: float, dt: float, running: bool) -> int:
        """Return how many steps may pass before the next check."""
        pace, offer = self._pace, self._choice.best.offer
        if not running:
            pace.length = offer.least_steps
        elif self._choice.best.step > 2 * dt > 3 * pace.dt:  # The step is still on its way up.
            pace.length = _LONGER * offer.least_steps // 2
        else:
            most = _LONGEST_LEG * max(offer.harmonics, 1) // offer.stages
            pace.length = min(_LONGER * pace.length, most)
        sights = (round((at - t) / dt) + 1 for at, _ in self._forecast.sights if at > t + dt)
        span = min(pace.duration / _LEAST_LEGS, _FALL / pace.trend if pace.trend else math.inf)
        steps = min(pace.length, math.ceil(span / dt), next(sights, 1 << 62))
        return max(steps, offer.least_steps)

    def _begin(self, anchor: Anchor, dt: float, running: bool) -> None:
        pace, offer, account = self._pace, self._choice.best.offer, self._account
        if not running:
            account.lost = max(account.lost, offer.lost[0])
            account.lost_h1 = max(account.lost_h1, offer.lost[1])
        pace.dt, pace.size, pace.allowed = dt, anchor.sums.norm("l2"), self._allowed(anchor, dt)
        # The solution turns by about the root of the error per step, and a stride by a fixed angle.
        turn = pace.allowed ** (1 / (offer.order + 1)) * offer.stages / max(offer.harmonics, 1)
        pace.stride = max(1, min(32, 2 ** math.floor(-math.log2(8 * turn))))
        self._activity.begin(self._equation)

    def _allowed(self, anchor: Anchor, dt: float) -> float:
        """Return the relative error that a step may have.

        That is its share of the run's time. But where steps have had to shorten, an equal share
        for each step is cheaper, and adds up only to a logarithm. And a solution that ends much
        faster than it began has magnified its early errors, so the late ones may be as large.
        """
        pace = self._pace
        share = max(dt, min(pace.longest, pace.duration / (pace.taken + 1)) / 2) / pace.duration
        goal, frequency = _SAFETY * pace.rtol, self._frequency(anchor)
        end = self._t0 + self._setting.request.duration
        if 0 < (end - anchor.t) * frequency < _FINALE:
            goal = max(goal, self._account.delay * frequency)
        return max(goal * share, self._rounding(anchor))

    def _rounding(self, anchor: Anchor) -> float:
        """Return the relative rounding of a step. The two branches may be far larger than ψ."""
        speed = math.sqrt(anchor.sums.speed.sum() / (anchor.sums.square.sum() or math.inf))
        return float(np.finfo(self._equation.space.dtype).eps) * (
            1 + min(anchor.eps2 * speed, 1e12)
        )

    def watch(self) -> bool:
        pace = self._pace
        mass = pace.size**2 * pace.stride * self._choice.best.offer.stages
        least = pace.allowed / pace.dt / pace.dt / pace.dt
        return self._activity.has_risen(self._equation, mass, pace.stride * pace.dt, least)

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        pace, best = self._pace, self._choice.best
        size = max(pace.size, new.sums.norm("l2"), self._forecast.floor)
        of_step, at_once, of_harmonics = (error / (size or 1) for error in errors)
        leapt = self._activity.leap * pace.dt * pace.dt * pace.dt > pace.rtol
        if leapt or not math.isfinite(sum(errors) + size):
            self._choice.learn(min(best.dt, pace.dt / 2))
            return False
        excess = max(of_step / pace.allowed + at_once / (_SAFETY * pace.rtol), 1e-9)
        spent = leg.steps * of_step + at_once
        factor = max(excess ** (-1 / (leg.order + (excess < 1))), 1 / _MOST_FALL)
        # An error that oscillates may have been caught near a zero, so it must be small twice.
        self._choice.learn(
            pace.dt * (min(factor, _GROW) if pace.was_tight and not leg.fresh else factor)
        )
        pace.was_tight = excess > 1 / _TOO_MUCH
        if excess > _TOO_MUCH and spent > _HARMLESS * pace.rtol:
            best.ceiling = pace.dt / _BELOW_FAILURE
            return False
        if of_harmonics * pace.duration / pace.dt > 2 * max(pace.rtol, pace.allowed):
            most = FIRST_HARMONICS if self._control.tol else MOST_HARMONICS
            helped = self._choice.add_harmonics(self._setting, most, pace.duration)
            if helped and (not pace.taken or leg.steps * of_harmonics > _HARMLESS * pace.rtol):
                return False
        self._account.check_grid(self._equation, old, new)

        self._account.delay += leg.steps * of_step / self._frequency(new)
        self._account.steps += spent - at_once
        self._account.harmonics += leg.steps * of_harmonics
        self._account.evaluations += leg.steps * best.offer.stages // max(leg.harmonics, 1)
        self._activity.accept()
        if self._control.tol:
            before = pace.script[-1] if pace.script else leg
            start = pace.script[-2].stop if len(pace.script) > 1 else self._t0
            same_step = math.isclose((before.stop - start) / before.steps, pace.dt, rel_tol=1e-9)
            pace.script = joined(pace.script, leg, same_step)
        fall = math.log(pace.best / best.dt) if pace.best and not leg.fresh else 0.0
        pace.best, pace.trend = best.dt, fall / (new.t - old.t) if fall > _FALL / 3 else 0.0
        pace.taken, pace.longest = pace.taken + leg.steps, max(pace.longest, pace.dt)
        pace.length = leg.steps if excess > 2 else max(pace.length // _LONGER, leg.steps)
        best.ceiling *= 2 ** ((leg.steps + _FORGETTING / 16) / _FORGETTING)
        return True

    def _frequency(self, anchor: Anchor) -> float:
        return slow_frequency(anchor.sums.mean_mu2, anchor.eps2) + 1 / self._pace.duration

    def failed(self, anchor: Anchor, leg: Leg, error: Exception) -> None:
        pace = self._pace
        if pace.dt < 1e-12 * pace.duration and not isinstance(error, BlowUpError):
            raise error  # It is f's own, and no step avoids it.
        self._choice.best.ceiling = pace.dt / _BELOW_FAILURE
        self._choice.learn(min(self._choice.best.dt, pace.dt / 2))

    def doubts(self, anchor: Anchor) -> dict[str, str]:
        if self._control.tol:  # The next pass measures the error.
            return {}
        return self._account.doubts(self._equation, self._pace.rtol, self._frequency(anchor))
