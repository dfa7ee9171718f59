"""Steps that end exactly at t_end, and where a time falls among them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks


@dataclass(frozen=True)
class Timeline:
    """The times t0 + n·dt, up to t_end."""

    t0: float
    t_end: float
    dt: float

    @classmethod
    def fit(cls, t0: float, t_end: float, dt: float) -> "Timeline":
        """Keep dt if it divides the span up to rounding, and else shrink it until it does."""
        line = cls(t0, checks.real("t_end", t_end, t0), checks.positive("dt", dt))
        if (t_end - t0) / dt > 1e15:
            raise ValueError(f"dt={dt:g} is too small: it takes over 1e15 steps to reach t_end")
        step, between = line.locate(line.t_end)
        return cls(t0, line.t_end, (line.t_end - t0) / (step + 1)) if between else line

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
        """Check times that must lie in the run, and sort them."""
        listed = times if isinstance(times, Iterable) else [times]
        found = sorted({checks.real(name, t) for t in listed})
        for t in found:
            if not self.t0 <= t <= self.t_end + rounding(self.t0, t):
                raise ValueError(f"{name} has the time {t}, outside [{self.t0}, {self.t_end}]")
        return found


def rounding(t0: float, t: float) -> float:
    """Return how far apart two ways to compute the time t can come out."""
    return float(4 * np.spacing(abs(t0) + abs(t)))
