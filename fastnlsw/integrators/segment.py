"""A method, and a run of equal steps with it."""

import math
from typing import NamedTuple, Self

from ..aliases import MethodName, Record
from ..model.timeline import Timeline


class Method(NamedTuple):
    """A method's name and order.

    `variant` is any further choice that its integrator has. It means nothing to anyone else, and
    zero leaves the choice to the integrator.
    """

    name: MethodName
    order: int
    variant: int = 0


class Segment(NamedTuple):
    """Steps of length `dt` with one method, where step `first_step` lies at the time `t_start`.

    V and S are sampled only within the `window` of times, so that a step up to a jump sees only its
    own side of it.
    """

    method: Method
    dt: float
    t_start: float
    first_step: int = 0
    window: tuple[float, float] = (-math.inf, math.inf)

    def record(self) -> Record:
        """Return it as a checkpoint stores it."""
        return self._asdict()

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `record`."""
        method = Method(*record["method"])
        earliest, latest = record["window"]
        return cls(
            method, record["dt"], record["t_start"], record["first_step"], (earliest, latest)
        )

    def time(self, step: int) -> float:
        """Return the time of a step."""
        return self.t_start + (step - self.first_step) * self.dt

    def clamp(self, t: float) -> float:
        """Return the time at which V and S are sampled for the time t."""
        earliest, latest = self.window
        return min(max(t, earliest), latest)

    def locate(self, t: float) -> tuple[int, bool]:
        """Return the last step at or before t, and whether t is past it by more than rounding."""
        steps, is_between = Timeline(self.t_start, t, self.dt).locate(t)
        return self.first_step + steps, is_between
