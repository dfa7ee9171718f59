"""The jumps and pulses of the terms in time, from samples far finer than the first steps."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from ..aliases import Record
from ..equation.equation import Equation
from ..model.problem import frame_of
from ..model.timeline import rounding
from .planner import NEVER
from .scan import SEED, Scan

#: The samples in time over a whole run, and the fewest between two named times.
SAMPLES = 1024
_MIN_SAMPLES = 12
#: What changes ψ by less than this fraction of rtol is ignored.
_NEGLIGIBLE = 0.01
#: Steps are kept short for this many of its own time scales on either side of a pulse.
_PULSE = 8
#: A segment ends at the next peak, so only this many need a look, however fast a term oscillates.
_NEAR = 256


@dataclass
class ForcingEvents:
    """What lies ahead in a run from t0, up to the time `scanned_until`.

    Attributes:
        last_break: The end of the last break that has passed.
        breaks: The intervals (low, high) that each hold a jump or a kink, or a time that is named.
        peaks: The times at which a term varies most, each with its time scale, 1/frequency.
        min_norm: The least ‖ψ‖ that errors are measured against.
    """

    t0: float
    scanned_until: float
    last_break: float = -NEVER
    breaks: list[tuple[float, float]] = field(default_factory=list)
    peaks: list[tuple[float, float]] = field(default_factory=list)
    min_norm: float = 0.0

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `dataclasses.asdict`."""
        events = cls(**record)
        events.breaks = [(low, high) for low, high in events.breaks]
        events.peaks = [(t, scale) for t, scale in events.peaks]
        return events

    def scan(
        self,
        equation: Equation,
        named: Sequence[float],
        stop: float,
        norm: float,
        rtol: float,
        peak_density: float,
    ) -> None:
        """Look on as far as `stop`, for a ψ of this L² norm and about this peak."""
        ranks = equation.space.ranks
        grid = equation.problem.grid
        t0 = self.t0
        gaps = [
            (t - rounding(t0, t), t + rounding(t0, t))
            for t in named
            if self.scanned_until <= t <= stop
        ]
        ends = [self.scanned_until, *itertools.chain(*gaps), stop]
        root_volume = math.sqrt(math.prod(b - a for a, b in grid.bounds))
        breaks = self.breaks + gaps
        peaks = list(self.peaks)
        frame = frame_of(equation.problem)
        varying = [(term, each) for term in equation.terms for each in term.varying(peak_density)]
        for term, sampler in varying:
            unit = norm / root_volume if term is equation.source else 1 / frame.factor
            scan = Scan(sampler, grid, _NEGLIGIBLE * rtol, unit, stop - t0, frame.direction)
            with ranks.together():
                for a, b in zip(ends[::2], ends[1::2], strict=True):
                    if b - a > _MIN_SAMPLES * rounding(t0, b) and ranks.is_root:
                        count = math.ceil(SAMPLES * (b - a) / (stop - t0))
                        scan.cover(a, b, max(count, _MIN_SAMPLES))
            breaks += ranks.first(scan.breaks)
            peaks += ranks.first(scan.peaks)
            if term is equation.source:
                self.min_norm = max(self.min_norm, SEED * ranks.first(scan.integral) * root_volume)
        self.scanned_until = stop
        self.breaks = _merged(breaks)
        self.peaks = sorted(peaks)

    def move_to(self, t: float) -> bool:
        """Forget what lies behind this time, and say whether a break does."""
        before = self.last_break
        while self.breaks and self.breaks[0][0] <= t + rounding(self.t0, t):
            self.last_break = self.breaks.pop(0)[1]
        self.peaks[:_NEAR] = [
            (at, scale) for at, scale in self.peaks[:_NEAR] if at + _PULSE * scale > t
        ]
        return self.last_break != before

    @property
    def window(self) -> tuple[float, float]:
        """The times between the last break and the next."""
        return self.last_break, self.breaks[0][0] if self.breaks else NEVER

    def next_stop(self, target: float) -> float:
        """Return the next break, or the target if it is no later."""
        return self.window[1] if self.breaks and self.breaks[0][1] < target else target

    def limit_for_pulses(
        self, t: float, dt: float, stop: float, max_phase: float
    ) -> tuple[float, float]:
        """Return a step and a stop such that no pulse has a greater phase per step than this."""
        limits = [(at - _PULSE * scale, max_phase * scale) for at, scale in self.peaks[:_NEAR]]
        dt = min([dt, *(limit for start, limit in limits if start <= t + rounding(self.t0, t))])
        return dt, min([stop, *(start for start, limit in limits if limit < dt)])

    def next_peak(self, t: float) -> float:
        """Return the first time after t at which the error must be checked."""
        return next((at for at, _ in self.peaks if at > t), math.inf)


def _merged(intervals: list[tuple[float, float]]) -> list[tuple[float, float]]:
    found: list[tuple[float, float]] = []
    for low, high in sorted(intervals):
        if found and low <= found[-1][1]:
            before = found.pop()
            low = before[0]
            high = max(high, before[1])
        found.append((low, high))
    return found
