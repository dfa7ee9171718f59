"""How fast the explicit treatment of a potential makes modes grow.

With V frozen at one of its extremes, F̂ = −Vψ̂ and each mode's step is a small matrix. Its largest
eigenvalue gives the growth. That overstates it, since waves do not stay where V is extreme.
"""

import math
from dataclasses import replace

import numpy as np

from .scheme.scheme import Scheme

#: The growth over a run that earns a warning, and the growth that a suggested step allows.
TOO_MUCH, HARMLESS = math.log(1e6), math.log(1e3)


def growth_rate(scheme: Scheme, potential: float, most_mu2: float) -> float:
    """Return the fastest growth rate over all modes, beyond that of the equation itself."""
    dt = scheme.dt  # In units of the step, the entries of the matrix are of one size.
    scheme, potential = replace(scheme, eps=scheme.eps / math.sqrt(dt), dt=1.0), dt * potential
    mu2 = dt * most_mu2 * np.linspace(0, 1, 96) ** 2
    growth, fast, slow, *taps = scheme.step_weights(mu2).swapaxes(0, 1)
    size = scheme.order + 1  # X₊, X₋, and the last order − 1 values of F̂.
    step = np.zeros((*growth.shape, size, size), complex)
    step[..., 0, 0] = (1 + scheme.turns()[:, None]) * (1 + growth.conj())
    step[..., 1, 1], step[..., 0, 2], step[..., 1, 2] = 1 + growth, fast, slow
    step[..., 2, :2], step[..., 2, 2:] = -potential, -potential * np.stack(taps, axis=-1)
    step[..., range(3, size), range(2, size - 1)] = 1
    excess = np.log(abs(np.linalg.eigvals(step)).max(axis=-1)) - 1e-13
    genuine = np.sqrt(np.maximum(0, -1 - 4 * scheme.eps2 * (mu2 + potential)))
    return float((excess - genuine / (2 * scheme.eps2 or 1)).max() / dt)


def safe_step(
    scheme: Scheme, extremes: tuple[float, float], most_mu2: float, duration: float
) -> float | None:
    """Return a step that is safe for this long, or None if the scheme's own already is."""

    def fits(dt: float, phase: float, growth: float, duration: float) -> bool:
        rates = (growth_rate(replace(scheme, dt=dt), v, most_mu2) for v in extremes if v)
        return dt * max(map(abs, extremes)) <= phase and all(r * duration <= growth for r in rates)

    if fits(scheme.dt, 1.0, TOO_MUCH, duration):
        return None
    dt = min(0.7 * scheme.dt, 0.25 / max(map(abs, extremes)))
    while not fits(dt := float(f"{dt:.1e}"), 0.3, HARMLESS, duration):
        dt *= 0.7
    return dt
