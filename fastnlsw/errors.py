"""The errors and warnings that a caller may want to catch by name."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class BlowUpError(FloatingPointError):
    """The solution stopped being finite, or collapsed, at `step`, time `t`.

    From `solve`, `saved` holds the `State` at each `save_at` time that was reached. Without dt,
    `state` is the last good `State`.

    Example:
        >>> grid, gain = nl.Grid((0, 1), 8, "periodic"), nl.cubic(-1j)  # So ρ = 1/(1 − 2t).
        >>> try:
        ...     nl.solve(nl.Problem(grid, eps=0, psi0=1, nonlinearity=gain), t_end=1)
        ... except nl.BlowUpError as error:
        ...     print(f"{error.state.t:.2f}")
        0.50
    """

    def __init__(self, message: str, step: int = 0, t: float = 0.0) -> None:
        super().__init__(message)
        self.step = step
        self.t = t
        self.saved: tuple[Any, ...] = ()
        self.state: Any = None


class NoWaveError(ValueError):
    """`standing_wave` or `ground_state` has found no wave. The message says what happened.

    Example:
        >>> grid, f = nl.Grid((-20, 20), 256), nl.cubic(-1)  # It defocuses.
        >>> guess = np.exp(-grid.coords[0] ** 2)
        >>> nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, frequency=1)
        Traceback (most recent call last):
        fastnlsw.errors.NoWaveError: ...
    """


class SolverWarning(UserWarning):
    """The base of every warning from this package.

    Example:
        >>> import warnings
        >>> cut_off = nl.Problem(nl.Grid((-2, 2), 64), eps=0, psi0=lambda x: np.exp(-(x**2)))
        >>> with warnings.catch_warnings(action="ignore", category=nl.SolverWarning):
        ...     print(nl.solve(cut_off, t_end=0.1, dt=0.01).steps)
        10
    """


class AccuracyWarning(SolverWarning):
    """The result may be wrong: the box, the grid or the time step does not suit the solution.

    Example:
        >>> import warnings
        >>> cut_off = nl.Problem(nl.Grid((-2, 2), 64), eps=0, psi0=lambda x: np.exp(-(x**2)))
        >>> with warnings.catch_warnings(action="error", category=nl.AccuracyWarning):
        ...     nl.solve(cut_off, t_end=0.1, dt=0.01)
        Traceback (most recent call last):
        fastnlsw.errors.AccuracyWarning: psi0 ... wall...
    """


class PerformanceWarning(SolverWarning):
    """The result is right, but a small change would bring it sooner.

    Example:
        >>> import warnings
        >>> from fractions import Fraction
        >>> grid, f = nl.Grid((0, 1), 8, "periodic"), lambda rho: float(Fraction(1, 3)) * rho
        >>> with warnings.catch_warnings(action="error", category=nl.PerformanceWarning):
        ...     nl.solve(nl.Problem(grid, eps=0, psi0=1, nonlinearity=f), t_end=0.1, dt=0.01)
        Traceback (most recent call last):
        fastnlsw.errors.PerformanceWarning: ...Numba...
    """


_collected: ContextVar[list[SolverWarning] | None] = ContextVar("collected", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[SolverWarning]]:
    """Put this thread's warnings in a list. `warnings.catch_warnings` would take every thread's."""
    caught: list[SolverWarning] = []
    token = _collected.set(caught)
    try:
        yield caught
    finally:
        _collected.reset(token)


def warn(message: str, category: type[SolverWarning] = AccuracyWarning) -> None:
    """Warn, pointing at the caller's own line."""
    if (caught := _collected.get()) is not None:
        caught.append(category(message))
        return
    package = Path(__file__).parent
    frame = sys._getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
