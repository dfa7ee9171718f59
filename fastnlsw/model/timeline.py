"""Steps that end exactly at t_end, and where a time falls among them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support import checks


@dataclass(frozen=True)
class Timeline:
    """The times t0 + n·dt, up to t_end. The user's times are those times the `direction`."""

    t0: float
    t_end: float
    dt: float
    direction: int = 1

    @classmethod
    def between(cls, t0: float, t_end: float, dt: float) -> "Timeline":
        """Return the times of the steps from the user's t0 to their t_end, which may be earlier."""
        return cls(t0, t_end, dt) if t_end >= t0 else cls(0.0 - t0, 0.0 - t_end, dt, direction=-1)

    def user_time(self, t: float) -> float:
        """Take a time of the steps to the user's, or back."""
        return t if self.direction > 0 else 0.0 - t

    @classmethod
    def fit(cls, t0: float, t_end: float, dt: float) -> "Timeline":
        """Keep dt if it divides the span up to rounding, and else shrink it until it does."""
        line = cls.between(t0, checks.real("t_end", t_end), checks.positive("dt", dt))
        span = line.t_end - line.t0
        if span / dt > 1e15:
            raise ValueError(f"dt={dt:g} is too small: it takes over 1e15 steps to reach t_end")
        step, between = line.locate(line.t_end)
        return replace(line, dt=span / (step + 1)) if between else line

    @property
    def steps(self) -> int:
        """The last step at or before t_end."""
        return self.locate(self.t_end)[0]

    def locate(self, t: float) -> tuple[int, bool]:
        """Return the last step at or before t, and whether t is past it by more than rounding."""
        position = (t - self.t0) / self.dt
        if abs(self.t0 + round(position) * self.dt - t) <= rounding(self.t0, t):
            return round(position), False
        return math.floor(position), True

    def within(self, name: str, times: Any) -> list[float]:
        """Check times of the user's that must lie in the run. Return those of the steps, sorted."""
        listed = times if isinstance(times, Iterable) else [times]
        found = sorted({self.user_time(checks.real(name, t)) for t in listed})
        for t in found:
            if not self.t0 <= t <= self.t_end + rounding(self.t0, t):
                ends = sorted(map(self.user_time, (self.t0, self.t_end)))
                raise ValueError(f"{name} has the time {self.user_time(t)}, outside {ends}")
        return found


def rounding(t0: float, t: float) -> float:
    """Return how far apart two ways to compute the time t can come out."""
    return float(4 * np.spacing(abs(t0) + abs(t)))
