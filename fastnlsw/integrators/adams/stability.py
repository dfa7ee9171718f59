"""Where the Adams methods go wrong: the signs of it, and the growth that a potential causes.

With V frozen at one of its extremes, F̂ = −Vψ̂ and each mode's step is a small matrix. Its largest
eigenvalue gives the growth. That overstates it, since waves do not stay where V is extreme.
"""

import math
from dataclasses import replace

import numpy as np

from ...aliases import Array, RealArray
from ..protocol import Limits
from ..scales import PAPER_PACE, Scales
from .scheme import Scheme

#: The growth over a run that earns a warning, and the growth that a suggested step allows.
TOO_MUCH, HARMLESS = math.log(1e6), math.log(1e3)
#: The same for dt·max|V|, and the value that the search for a step begins at.
_MOST_PHASE, _HARMLESS_PHASE, _FIRST_PHASE = 1.0, 0.3, 0.25
#: By order: the drift of the mass, and the share of ψ in modes that turn a radian per step. They
#: part the good runs from the bad in the table of long runs in docs/methods.md.
DRIFT, UNRESOLVED = {2: 5e-2, 3: 1e-3, 4: 1e-3}, {2: 3e-3, 3: 1e-4, 4: 1e-4}
#: The range of dt/ε² in which a single harmonic resonates with the fast scale.
_RESONANT = 0.25, 20
#: A free oscillation below this share of ψ is never worth a warning.
_LEAST_SHARE = 1e-6


def _resonates(scheme: Scheme) -> bool:
    low, high = _RESONANT
    return scheme.harmonics == 1 and low * scheme.eps2 < scheme.dt < high * scheme.eps2


def limits(scheme: Scheme) -> Limits:
    """Return the signs of an unstable run."""
    advice = f"reduce dt from {scheme.dt:g}"
    if scheme.order > 2:
        advice += ", or use order=2"
    if _resonates(scheme):
        advice += ", or use method='two-scale', since dt is near eps²"

    def is_unresolved(mu2: RealArray) -> Array:
        return scheme.dt * scheme.branches.frequencies(mu2)[2] < -1

    return Limits(DRIFT[scheme.order], is_unresolved, UNRESOLVED[scheme.order], advice)


def doubts(scheme: Scheme, scales: Scales) -> dict[str, str]:
    """Return the warnings that the initial data earns."""
    prepared = 2 * (scheme.eps2 * scales.pace / PAPER_PACE) ** 1.5  # 2ε³, in its own units.
    if scheme.order == 2 or not _resonates(scheme) or scales.share <= max(prepared, _LEAST_SHARE):
        return {}
    return {
        "ill-prepared": f"the initial data is ill-prepared and dt is {scheme.dt / scheme.eps2:.2g} "
        f"times eps², where order {scheme.order} can be worse than order 2: use method='two-scale'"
    }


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

    if fits(scheme.dt, _MOST_PHASE, TOO_MUCH, duration):
        return None
    dt = min(0.7 * scheme.dt, _FIRST_PHASE / max(map(abs, extremes)))
    while not fits(dt := float(f"{dt:.1e}"), _HARMLESS_PHASE, HARMLESS, duration):
        dt *= 0.7
    return dt
