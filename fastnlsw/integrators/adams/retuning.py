"""When a damped scheme measures its solution again, and when it needs another tuning.

The schedule depends on the steps alone, so that reading a solution never changes its trajectory.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...aliases import Record
from ...equation.equation import Equation
from ...equation.statistics import FieldStatistics
from .scheme import Scheme
from .tuning import RESOLVED_PHASE, best_shift, jacobian_bounds, mean_frequency

#: Retune once a bound on the Jacobian has grown by this factor.
_MAX_GROWTH = 1.15
#: Retune once the total bound has stayed below this fraction of the tuning's.
_MIN_FRACTION = 0.5
#: Retune once the shift or the frequency has moved by this fraction of the solution's bandwidth.
_MAX_MOVE = 0.5
#: An earlier bound counts for this much less at each measurement, and so halves in four.
_FADING = 0.84
#: A change that adds less than this to a wave's phase per step is never worth retuning.
_NEGLIGIBLE_PHASE = 1e-4
#: The steps between measurements start from this, and double while nothing changes.
_MIN_PERIOD = 32
#: They double up to this.
_MAX_PERIOD = 512
#: On a small grid a measurement costs far more steps, so they double up to this many point-steps.
_MAX_PERIOD_WORK = 1 << 20


def _has_moved(now: float, then: float, scheme: Scheme, statistics: FieldStatistics) -> bool:
    return abs(now - then) > _MAX_MOVE * statistics.bandwidth + _NEGLIGIBLE_PHASE / scheme.dt


def shift_has_moved(scheme: Scheme, statistics: FieldStatistics) -> bool:
    """Say whether the best shift is too far from the scheme's. A new one needs a new start."""
    return _has_moved(best_shift(statistics, scheme.eps2), scheme.shift, scheme, statistics)


def _capped_range(scheme: Scheme, equation: Equation) -> tuple[float, float]:
    """Return the least and the greatest V under the scheme's cap, without the shift."""
    low, high = scheme.potential_cap.apply(np.array(equation.potential_range())) + scheme.shift
    return float(low), float(high)


@dataclass
class RetuneSchedule:
    """When to measure next, and what the measurements so far have found.

    Attributes:
        due: The step of the next measurement, which is `period` steps after the last.
        recent_bound: The greatest total bound on the Jacobian of late.
        potential_range: The least and the greatest capped V at the last measurement.
        held_until: No measurement comes before this step, as an error estimate is under way.
    """

    due: int
    period: int = _MIN_PERIOD
    recent_bound: float = 0.0
    potential_range: tuple[float, float] = (0.0, 0.0)
    held_until: int = 0

    @classmethod
    def starting_at(cls, step: int, scheme: Scheme, equation: Equation) -> Self:
        """Return the schedule of a scheme that starts at this step."""
        schedule = cls(due=step + _MIN_PERIOD)
        schedule.note_tuning(scheme, equation)
        return schedule

    def record(self) -> Record:
        """Return the schedule as a checkpoint stores it."""
        return {
            "due": self.due,
            "period": self.period,
            "recent_strength": self.recent_bound,
            "extremes": self.potential_range,
            "held": self.held_until,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `record`."""
        low, high = record["extremes"]
        return cls(
            due=record["due"],
            period=record["period"],
            recent_bound=record["recent_strength"],
            potential_range=(low, high),
            held_until=record.get("held", 0),
        )

    @property
    def next_step(self) -> int:
        """The step at which the next measurement comes, unless V changes."""
        return max(self.due, self.held_until)

    def note_tuning(self, scheme: Scheme, equation: Equation) -> None:
        """Take note of a new scheme."""
        self.recent_bound = scheme.tuning.jacobian.total if scheme.tuning else 0.0
        self.potential_range = _capped_range(scheme, equation)

    def is_due(self, step: int, scheme: Scheme, equation: Equation) -> bool:
        """Say whether a measurement is due, or V has changed so much that it cannot wait."""
        if step < self.held_until:
            return False
        if step >= self.due:
            return True
        if not equation.potential.is_present and not any(self.potential_range):
            return False
        low, high = _capped_range(scheme, equation)
        old_low, old_high = self.potential_range
        change = max(abs(low - old_low), abs(high - old_high))
        allowed = max((_MAX_GROWTH - 1) * self.recent_bound, 10 * _NEGLIGIBLE_PHASE / scheme.dt)
        return change > allowed

    def note_measurement(
        self, step: int, scheme: Scheme, equation: Equation, statistics: FieldStatistics
    ) -> bool:
        """Schedule the next measurement, and say whether the scheme needs another tuning."""
        self.recent_bound = max(jacobian_bounds(statistics).total, _FADING * self.recent_bound)
        is_outdated = self._is_outdated(scheme, statistics)
        if is_outdated:
            self.period = max(_MIN_PERIOD, self.period // 4)
        else:
            max_period = max(_MAX_PERIOD, _MAX_PERIOD_WORK // equation.space.grid.size)
            self.period = min(2 * self.period, max_period)
        self.due = step + self.period
        self.potential_range = _capped_range(scheme, equation)
        return is_outdated

    def _is_outdated(self, scheme: Scheme, statistics: FieldStatistics) -> bool:
        bounds = jacobian_bounds(statistics)
        tuning = scheme.tuning
        if tuning is None:
            return scheme.dt * bounds.total > RESOLVED_PHASE
        negligible = _NEGLIGIBLE_PHASE / scheme.dt
        pairs = zip(bounds, tuning.jacobian, strict=True)
        has_grown = any(now > _MAX_GROWTH * then + negligible for now, then in pairs)
        has_fallen = self.recent_bound + negligible < _MIN_FRACTION * tuning.jacobian.total
        frequency = mean_frequency(statistics, scheme.eps2)
        frame_has_moved = _has_moved(frequency, tuning.frequency, scheme, statistics)
        return has_grown or has_fallen or frame_has_moved or shift_has_moved(scheme, statistics)
