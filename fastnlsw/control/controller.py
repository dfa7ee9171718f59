"""Choosing and judging each leg, so that the errors of all steps add up to rtol."""

import math
from dataclasses import asdict

import numpy as np

from ..aliases import Record
from ..equation.equation import Equation
from ..equation.statistics import FieldStatistics, measure
from ..errors import BlowUpError
from ..integrators.branches import effective_eps2, slow_frequency
from ..integrators.estimation import SolutionScales
from ..integrators.memory import MemoryModel
from ..integrators.methods import adaptive_integrator
from ..integrators.options import SolverOptions
from ..model.timeline import rounding
from ..support.memory import available
from ..terms import absorber
from .activity import Activity
from .choice import Choice
from .forecast import NEVER, Forecast
from .legs import Anchor, Errors, Leg
from .pace import TOO_MUCH, Pace
from .script import joined
from .verdicts import Account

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

    def __init__(self, equation: Equation, control: SolverOptions, start: Anchor | Record) -> None:
        self._equation, self._control, self._t0 = equation, control, equation.problem.t0
        self._model = MemoryModel.of(equation, control)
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
        found, sums = measure(start), start.integrals
        size, self._disturbed = sums.norm("h1"), False
        self._rtol = (
            min(control.tol / size, _LOOSEST) if control.tol and size else control.rtol or 0.0
        )
        frequency = slow_frequency(found.spread + sums.mean_mu2, start.eps2)
        self._pace = Pace(control.duration or 1 / (frequency or equation.linear.max_eigenvalue))
        room = min(equation.space.ranks.everyone(available(self._model.local_ranks)))
        self._choice = Choice(room + self._model.local_initial_data)
        floor = sums.norm("l2") if equation.absorber.is_present else 0.0
        self._forecast, self._activity = Forecast(self._t0, start.t, floor=floor), Activity()
        self._account = Account(found.peak_density, max(sums.tails()))
        self._renew(start, found)

    def record(self, potential_energy: float) -> Record:
        pending = self._activity.carried + potential_energy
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
        pace.duration = max(self._control.duration, target - self._t0)
        sudden, forecast = self._look_ahead(anchor, target), self._forecast
        running = self._choose(anchor, forecast.stop(target), running, sudden)
        best = self._choice.best

        # No packet may cross its own width unseen, even where long steps would be exact.
        frequency = slow_frequency(anchor.integrals.mean_mu2, anchor.eps2)
        bound = min(best.offer.turn / frequency if frequency else math.inf, self._control.max_step)
        bound = min(bound, best.offer.longest, best.ceiling)
        if self._equation.absorber.is_present:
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
        self._activity.begin(anchor.integrals.squared_norm.sum())
        end = stop if steps == remaining else t + steps * dt
        return Leg(*best.offer[:3], end, steps, not running, *forecast.window)

    def _absorbing(self, anchor: Anchor, dt: float) -> float:
        """Return a step up to dt that does not cap the absorber too low for the present waves."""
        size = max(anchor.integrals.norm("l2"), self._forecast.floor)
        most = _SAFETY * min(self._rtol, absorber.MAX_LEAK) * size
        method, spectra = self._choice.best.offer.method, anchor.integrals.spectra
        kind = adaptive_integrator(method)
        while self._equation.absorber.leak(spectra, kind.absorber_cap(method, dt)) > most:
            dt *= 0.8
        return dt

    def _look_ahead(self, anchor: Anchor, target: float) -> bool:
        """Bring the forecast up to date, and say whether the terms have just changed suddenly."""
        if self._disturbed:
            self._forecast = Forecast(self._t0, anchor.t, floor=self._forecast.floor)
        if self._forecast.until < target:
            size = anchor.integrals.norm("l2")
            self._forecast.extend(self._equation, self._control.breaks, target, size, self._rtol)
        sudden, self._disturbed = self._forecast.move_to(anchor.t) or self._disturbed, False
        return sudden

    def _renew(self, anchor: Anchor, found: FieldStatistics) -> None:
        """Ask the integrators for their offers."""
        goal = (_SAFETY_FOR_TOL if self._control.tol else _SAFETY) * self._rtol
        eps2 = effective_eps2(self._equation.problem.eps, _SHORTEST * self._pace.duration)
        self._choice.renew(
            self._model, SolutionScales(anchor, found, self._pace.duration, goal, eps2)
        )

    def _choose(self, anchor: Anchor, stop: float, running: bool, sudden: bool) -> bool:
        """Pick the method for the way to `stop`, and say whether the running one goes on."""
        choice, running, span = self._choice, running and not sudden, stop - anchor.t
        present = choice.best.offer[:3]
        if sudden or choice.is_stale(self._pace.duration):
            side = anchor.retimed(max(anchor.t, self._forecast.since))
            self._renew(side, measure(side))
        if running and not self._control.duration:
            span = max(span, anchor.t - self._t0)  # A host is likely to go on for as long again.
        choice.pick(span, self._control.max_step, running)
        return running and choice.best.offer[:3] == present and choice.best.tried

    def _frequency(self, anchor: Anchor) -> float:
        return slow_frequency(anchor.integrals.mean_mu2, anchor.eps2) + 1 / self._pace.duration

    def _goal(self, anchor: Anchor) -> float:
        """Return the relative error for all steps together.

        A solution that ends much faster than it began has magnified its early errors. Then the late
        ones may be as large.
        """
        left, frequency = (
            self._t0 + self._control.duration - anchor.t,
            self._frequency(anchor),
        )
        magnified = self._account.delay * frequency if 0 < left * frequency < _FINALE else 0.0
        return max(_SAFETY * self._rtol, magnified)

    def _rounding(self, anchor: Anchor) -> float:
        """Return the relative rounding of a step. The two branches may be far larger than ψ."""
        speed = math.sqrt(
            anchor.integrals.squared_rate.sum() / (anchor.integrals.squared_norm.sum() or math.inf)
        )
        eps = float(np.finfo(self._equation.space.dtype).eps)
        return min(eps * (1 + anchor.eps2 * speed), _LOOSEST)

    def _cancels(self, old: Anchor, new: Anchor) -> bool:
        """Say whether ψ has just been lost in the rounding of two far larger branches."""
        eps, size = float(np.finfo(self._equation.space.dtype).eps), new.integrals.norm("l2")
        return size < min(
            old.integrals.norm("l2") / 2, eps * new.eps2 * new.integrals.squared_rate.sum() ** 0.5
        )

    def watch(self, potential_energy: float) -> bool:
        pace, stages = self._pace, self._choice.best.offer.stages
        return self._activity.has_risen(
            potential_energy, stages, pace.stride, pace.dt, pace.allowed
        )

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        pace, choice, rtol = self._pace, self._choice, self._rtol
        best, size = (
            choice.best,
            max(old.integrals.norm("l2"), new.integrals.norm("l2"), self._forecast.floor),
        )
        if (
            self._activity.leap > rtol
            or not math.isfinite(sum(errors) + size)
            or self._cancels(old, new)
        ):
            choice.learn(min(best.dt, pace.dt / 2))
            return False
        errors = Errors(*(error / (size or 1) for error in errors))
        excess = max(errors.per_step / pace.allowed + errors.offset / (_SAFETY * rtol), 1e-9)
        choice.learn(pace.best_dt(leg, excess))
        if excess > TOO_MUCH and leg.steps * errors.per_step + errors.offset > _HARMLESS * rtol:
            best.fail(pace.dt)
            return False
        if errors.variant * pace.duration / pace.dt > 2 * max(rtol, pace.allowed):
            helped = choice.refine(self._model, 2 if self._control.tol else 0, pace.duration)
            if helped and (not pace.taken or leg.steps * errors.variant > _HARMLESS * rtol):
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
