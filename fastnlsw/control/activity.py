"""A watch on every step, so that nothing happens unseen between two checks of the error.

The steps add up g = ∫|ψ|²(f − V) as they go. Its second derivative in time, the activity, rises
when packets collide, focus, or meet a barrier.
"""

import math
from dataclasses import dataclass, field

#: A leg ends once the activity is this many times what the checks have covered.
_RISEN = 2.0
#: An activity that leaps by this factor within a stride has not been resolved.
_LEAP = 100.0
#: What the checks have covered counts for this much less after each leg.
_FADING = 0.7


@dataclass
class Activity:
    """|g″| over ∫|ψ|²: the greatest that is `covered` by checks, and the greatest in this leg."""

    covered: float = 0.0
    peak: float = 0.0
    #: The greatest activity that came as a leap in this leg, times dt³, which bounds its error.
    leap: float = 0.0
    #: ∫|ψ|² at the leg's start.
    mass: float = 0.0
    #: The means of g over this leg's last two strides.
    means: list[float] = field(default_factory=list)
    #: The part of this stride's sum that came before a checkpoint.
    carried: float = 0.0

    def begin(self, mass: float) -> None:
        """Begin a leg."""
        self.peak, self.leap, self.means, self.carried = 0.0, 0.0, [], 0.0
        self.mass = float(mass)

    def has_risen(self, total: float, stages: int, steps: int, dt: float, allowed: float) -> bool:
        """Take a stride of these steps, each with this error allowed. Say if it needs a check."""
        total += self.carried
        mean, span = total / (self.mass * stages * steps or math.inf), steps * dt
        self.carried = 0.0
        before, self.means = self.means, [*self.means[-1:], mean]
        if len(before) < 2:
            return False
        now, known = abs(mean - 2 * before[1] + before[0]) / span / span, self.peak
        if known and now > _LEAP * max(known, self.covered):
            self.leap = max(self.leap, now * dt * dt * dt)
        self.peak = max(known, now)
        return now > _RISEN * self.covered and now * dt * dt * dt > allowed

    def accept(self) -> None:
        """Count the leg as covered."""
        self.covered = max(_FADING * self.covered, self.peak)
