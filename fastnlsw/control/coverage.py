"""Which activity the error estimates have covered, since each sees only the end of its segment.

The local error rises with the activity a = |g″|τ³ of `EventIndicator`. So an estimate which finds
a step short enough at one activity vouches for all that are not much greater.
"""

from dataclasses import dataclass

from ..equation.activity import MAX_RISE, Activity


@dataclass
class Coverage:
    """The greatest activity that is `covered`, or None if no estimate has seen any."""

    covered: float | None = None

    def note_rejection(self, activity: Activity) -> None:
        """Let the next alarm come well before the activity at which a segment was rejected."""
        if self.covered and activity.latest > self.covered:
            self.covered = min(self.covered, activity.latest / MAX_RISE**2)

    def note_acceptance(self, activity: Activity, factor: float) -> None:
        """Note an estimate by which the step could change by this factor."""
        if activity.peak:
            self.covered = max(self.covered or 0.0, activity.latest * min(factor, 1) ** 3)

    def limit_growth(self, activity: Activity, factor: float, negligible: float) -> float:
        """Return the factor for the step, such that the segment's peak could safely come again."""
        if activity.peak <= negligible:
            return factor
        safe = MAX_RISE * max(self.covered or 0.0, activity.latest * factor**3)
        return min(factor, max(float((safe / activity.peak) ** (1 / 3)), 1.0))
