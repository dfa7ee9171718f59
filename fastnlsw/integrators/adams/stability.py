"""Where the Adams methods go wrong: the signs of it, and the growth that a potential causes."""

import math
from dataclasses import replace

import numpy as np

from ...aliases import Array, RealArray
from ..growth import SAMPLED_MU2, excess_growth, find_safe_step
from ..protocol import Limits
from ..scales import PAPER_PACE, Scales
from .scheme import Scheme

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

    if scheme.tuning:  # Its unresolved modes are slaved, and may well grow with the solution.
        return Limits(DRIFT[scheme.order], is_unresolved, math.inf, advice)
    other = "method='damped'" if scheme.eps2 else "method='split' or method='damped'"
    return Limits(DRIFT[scheme.order], is_unresolved, UNRESOLVED[scheme.order], advice, other)


def doubts(scheme: Scheme, scales: Scales) -> dict[str, str]:
    """Return the warnings that the initial data earns."""
    prepared = 2 * (scheme.eps2 * scales.pace / PAPER_PACE) ** 1.5  # 2ε³, in its own units.
    if (
        scheme.tuning
        or scheme.order == 2
        or not _resonates(scheme)
        or scales.share <= max(prepared, _LEAST_SHARE)
    ):
        return {}
    return {
        "ill-prepared": f"the initial data is ill-prepared and dt is {scheme.dt / scheme.eps2:.2g} "
        f"times eps², where order {scheme.order} can be worse than order 2: use method='two-scale'"
    }


def growth_rate(scheme: Scheme, potential: float, most_mu2: float) -> float:
    """Return the fastest growth rate over all modes, beyond that of the equation itself."""
    dt = scheme.dt  # In units of the step, the entries of the matrix are of one size.
    scheme, potential = replace(scheme, eps=scheme.eps / math.sqrt(dt), dt=1.0), dt * potential
    mu2 = dt * most_mu2 * SAMPLED_MU2
    growth, fast, slow, *taps = scheme.step_weights(mu2).swapaxes(0, 1)
    size = scheme.order + 1  # X₊, X₋, and the last order − 1 values of F̂.
    step = np.zeros((*growth.shape, size, size), complex)
    step[..., 0, 0] = (1 + scheme.turns()[:, None]) * (1 + growth.conj())
    step[..., 1, 1], step[..., 0, 2], step[..., 1, 2] = 1 + growth, fast, slow
    step[..., 2, :2], step[..., 2, 2:] = -potential, -potential * np.stack(taps, axis=-1)
    step[..., range(3, size), range(2, size - 1)] = 1
    return excess_growth(step, 1.0, scheme.eps2, mu2 + potential) / dt


def safe_step(
    scheme: Scheme, extremes: tuple[float, float], most_mu2: float, duration: float
) -> float | None:
    """Return a step that is safe for this long, or None if the scheme's own already is."""

    def rate(dt: float, potential: float) -> float:
        return growth_rate(replace(scheme, dt=dt), potential, most_mu2)

    return find_safe_step(rate, scheme.dt, extremes, duration, most_phase=1.0)
