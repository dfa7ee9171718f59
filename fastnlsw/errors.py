"""The errors and warnings that a caller may want to catch by name."""

import sys
import warnings
from pathlib import Path
from typing import Any


class BlowUpError(FloatingPointError):
    """The solution stopped being finite, or collapsed, at `step`, time `t`.

    From `solve`, `saved` holds the `State` at each `save_at` time that was reached. Without dt,
    `state` is the last good `State`.
    """

    def __init__(self, message: str, step: int = 0, t: float = 0.0) -> None:
        super().__init__(message)
        self.step, self.t = step, t
        self.saved: tuple[Any, ...] = ()
        self.state: Any = None


class NoWaveError(ValueError):
    """`standing_wave` has found no wave. The message says what became of the guess."""


class SolverWarning(UserWarning):
    """The base of every warning from this package."""


class AccuracyWarning(SolverWarning):
    """The result may be wrong: the box, the grid or the time step does not suit the solution."""


class PerformanceWarning(SolverWarning):
    """The result is right, but a small change would bring it sooner."""


def warn(message: str, category: type[SolverWarning] = AccuracyWarning) -> None:
    """Warn, pointing at the caller's own line."""
    package = Path(__file__).parent
    frame, level = sys._getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
