"""How fast an explicit potential makes modes grow, and which step avoids that.

With V frozen at one of its extremes, F̂ = −Vψ̂ and each mode's step is a small matrix. Its largest
eigenvalue gives the growth. That overstates it, since waves do not stay where V is extreme.
"""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray

#: The modes that are tried, as fractions of each extreme of |μ|².
_SAMPLED_FRACTIONS = np.linspace(0, 1, 96) ** 2
#: The logarithm of the growth over a run that earns a warning.
WARNING_GROWTH = math.log(1e6)
#: The logarithm of the growth that a suggested step allows.
_SUGGESTED_GROWTH = math.log(1e3)
#: The growth per step that the eigenvalues' own rounding can feign.
_ROUNDING = 1e-13
#: The search for a stable step shortens it by this factor at a time.
_SHORTEN = 0.7


def sampled_mu2(extremes: tuple[float, float]) -> RealArray:
    """Return the |μ|² of the modes that are tried, given the least and the greatest."""
    return np.outer([each for each in extremes if each] or [0.0], _SAMPLED_FRACTIONS).ravel()


def excess_growth(steps: ComplexArray, dt: float, eps2: float, eigenvalues: RealArray) -> float:
    """Return the fastest growth rate of these matrices beyond that of the equation itself.

    The equation's modes grow where 1 + 4ε²(|μ|² + V) < 0, and `eigenvalues` has each |μ|² + V.
    """
    growth = np.log(abs(np.linalg.eigvals(steps)).max(axis=-1)) - _ROUNDING
    genuine = np.sqrt(np.maximum(0, -1 - 4 * eps2 * eigenvalues)) / (2 * eps2 or 1)
    return float((growth / dt - genuine).max())


def find_stable_step(
    growth_rate: Callable[[float, float], float],
    dt: float,
    potential_range: tuple[float, float],
    duration: float,
    max_phase: float = math.inf,
) -> float | None:
    """Return a step that is stable for this long, or None if dt is.

    `growth_rate` takes a step and a value of V. dt·max|V| may be at most `max_phase`, and a step
    that is suggested keeps well within that. It has two digits, for the user to copy.
    """
    max_potential = max(map(abs, potential_range))

    def is_stable(dt: float, phase: float, growth: float) -> bool:
        if dt * max_potential > phase:
            return False
        return all(growth_rate(dt, v) * duration <= growth for v in potential_range if v)

    if is_stable(dt, max_phase, WARNING_GROWTH):
        return None
    dt = min(_SHORTEN * dt, 0.25 * max_phase / max_potential)
    while True:
        dt = float(f"{dt:.1e}")
        if is_stable(dt, 0.3 * max_phase, _SUGGESTED_GROWTH):
            return dt
        dt *= _SHORTEN
