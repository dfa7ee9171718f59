"""How long the steps and the legs may be, from the errors that the checks have found.

The constants were set on the sweep of docs/measure_control.py.
"""

import math
from dataclasses import dataclass

from .choice import Candidate, Offer
from .legs import Leg

#: An error this many times the allowed one is too much, and one this many times less is slack.
TOO_MUCH = 5.0
#: The step stays while the best one is within the first two factors, and grows by at most the last.
_SHRINK, _GROW, _MOST_GROWTH = 0.88, 1.25, 3.0
#: One check shortens the step by at most this factor.
_MOST_FALL = 20
#: While the best step is falling, a leg is as long as it takes to fall by this logarithm.
_FALL = 0.36
#: Steps are the run's duration over a power of this, so that rounding hardly ever changes one.
_RUNG = 2 ** (1 / 8)
#: While the step stays, each leg is this many times as long as the last, up to this many
#: evaluations per harmonic, and so that the run has at least this many.
_LONGER, _LONGEST_LEG, _LEAST_LEGS = 6, 2048, 3
#: The fewest steps that show the activity, which is a second difference.
_SHORTEST_LEG = 3
#: A stride is the steps in which the solution turns by this angle, and at most this many.
_STRIDE_TURN, _LONGEST_STRIDE = 1 / 8, 32


@dataclass
class Pace:
    """What the legs so far say of the next, in a run of this `duration`."""

    duration: float = 0.0
    #: The present leg's step and stride, and the relative error that each step may have.
    dt: float = 0.0
    stride: int = 1
    allowed: float = 0.0
    #: The steps that a leg may have.
    length: int = 0
    #: The step that was best at the last good check, and the rate in time at which it is falling.
    best: float = 0.0
    trend: float = 0.0
    #: Whether the last check found no slack.
    was_tight: bool = False
    #: The good steps so far, and the longest of them.
    taken: int = 0
    longest: float = 0.0

    def next_dt(self, best: float, bound: float, running: bool) -> float:
        """Return a step near the best and within a bound. A `running` method keeps its own."""
        wanted = best * (math.exp(-_FALL / 2) if self.trend else 1)
        if running and self.dt <= bound and _SHRINK < min(wanted, bound) / self.dt < _GROW:
            return self.dt
        dt = min(wanted, bound, _MOST_GROWTH * self.dt if running else math.inf)
        rungs = math.floor(math.log(dt / self.duration, _RUNG) + 1e-6)
        return min(self.duration * _RUNG**rungs, bound)

    def next_length(self, candidate: Candidate, dt: float, span: float, running: bool) -> int:
        """Return how many steps may pass before the next check, which is due within this span."""
        offer = candidate.offer
        if not running:
            self.length = max(offer.least_steps, _SHORTEST_LEG)
        elif candidate.step > 2 * dt > 3 * self.dt:  # The step is still on its way up.
            self.length = 2 * offer.least_steps
        else:
            self.length = min(_LONGER * self.length, _LONGEST_LEG // offer.depth)
        span = min(
            span, self.duration / _LEAST_LEGS, _FALL / self.trend if self.trend else math.inf
        )
        return max(min(self.length, math.ceil(span / dt)), offer.least_steps)

    def begin(self, offer: Offer, dt: float, goal: float, rounding: float) -> None:
        """Begin a leg, in a run whose steps' errors may add up to this goal.

        A step's share is that of its time. But where steps have had to shorten, an equal share for
        each is cheaper, and adds up only to a logarithm.
        """
        equal = min(self.longest / self.duration, 1 / (self.taken + 1)) / 2
        self.dt, self.allowed = dt, max(goal * max(dt / self.duration, equal), rounding)
        # The error of a step is about a power of the angle by which the solution turns in it.
        turn = self.allowed ** (1 / (offer.order + 1)) * offer.depth
        self.stride = max(1, min(2 ** math.floor(math.log2(_STRIDE_TURN / turn)), _LONGEST_STRIDE))

    def best_dt(self, leg: Leg, excess: float) -> float:
        """Return the step that would have had the allowed error, if this one had `excess` times it.

        An error that oscillates may have been caught near a zero, so it must be small twice.
        """
        factor = max(excess ** (-1 / (leg.order + (excess < 1))), 1 / _MOST_FALL)
        if self.was_tight and not leg.fresh:
            factor = min(factor, _GROW)
        self.was_tight = excess > 1 / TOO_MUCH
        return factor * self.dt

    def accept(self, leg: Leg, best: float, excess: float) -> None:
        """Take note of a good leg, after which this step is the best."""
        fall = math.log(self.best / best) if self.best and not leg.fresh else 0.0
        self.best, self.trend = best, fall / (leg.steps * self.dt) if fall > _FALL / 3 else 0.0
        self.taken, self.longest = self.taken + leg.steps, max(self.longest, self.dt)
        self.length = leg.steps if excess > 2 else max(self.length // _LONGER, leg.steps)
