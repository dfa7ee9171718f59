"""How fast an explicit potential makes modes grow, and which step avoids that.

With V frozen at one of its extremes, F̂ = −Vψ̂ and each mode's step is a small matrix. Its largest
eigenvalue gives the growth. That overstates it, since waves do not stay where V is extreme.
"""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import ComplexArray, RealArray

#: The modes that are tried, as shares of the greatest |μ|².
SAMPLED_MU2 = np.linspace(0, 1, 96) ** 2
#: The growth over a run that earns a warning, and the growth that a suggested step allows.
_TOO_MUCH, _HARMLESS = math.log(1e6), math.log(1e3)
#: The growth per step that the eigenvalues' own rounding can feign.
_ROUNDING = 1e-13


def excess_growth(steps: ComplexArray, dt: float, eps2: float, levels: RealArray) -> float:
    """Return the fastest growth rate of these matrices beyond the equation's own, at |μ|² + V."""
    growth = np.log(abs(np.linalg.eigvals(steps)).max(axis=-1)) - _ROUNDING
    genuine = np.sqrt(np.maximum(0, -1 - 4 * eps2 * levels)) / (2 * eps2 or 1)
    return float((growth / dt - genuine).max())


def find_safe_step(
    growth_rate: Callable[[float, float], float],
    dt: float,
    extremes: tuple[float, float],
    duration: float,
    most_phase: float = math.inf,
) -> float | None:
    """Return a step that is safe for this long, or None if dt is.

    `growth_rate` takes a step and a value of V. dt·max|V| may be at most `most_phase`.
    """
    size = max(map(abs, extremes))

    def fits(dt: float, phase: float, growth: float) -> bool:
        return dt * size <= phase and all(
            growth_rate(dt, v) * duration <= growth for v in extremes if v
        )

    if fits(dt, most_phase, _TOO_MUCH):
        return None
    dt = min(0.7 * dt, 0.25 * most_phase / size)
    while not fits(dt := float(f"{dt:.1e}"), 0.3 * most_phase, _HARMLESS):
        dt *= 0.7
    return dt
