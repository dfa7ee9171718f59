"""Where the Adams methods go wrong: the signs of it, and the growth that a potential causes."""

import math
from dataclasses import replace

import numpy as np

from ...aliases import Array, RealArray
from ..growth import excess_growth, find_stable_step, sampled_mu2
from ..protocol import InstabilitySigns
from .oscillation import PAPER_RATE, Oscillation
from .scheme import Scheme
from .weights import D0, FAST_C, SLOW_C, SLOW_GROWTH

# These two limits part the good runs from the bad in the stability table of docs/accuracy.md.
#: By order, the relative drift of the mass that is still no sign of an instability.
MAX_DRIFT = {2: 5e-2, 3: 1e-3, 4: 1e-3}
#: By order, the fraction of ψ that may lie in modes with a phase of over a radian per step.
_MAX_UNRESOLVED = {2: 3e-3, 3: 1e-4, 4: 1e-4}
#: The range of dt/ε² in which a single harmonic resonates with the fast scale.
_RESONANT_RANGE = (0.25, 20)
#: A free oscillation below this fraction of ψ is never worth a warning.
_MIN_OSCILLATION = 1e-6


def _resonates(scheme: Scheme) -> bool:
    low, high = _RESONANT_RANGE
    return scheme.harmonics == 1 and low * scheme.eps2 < scheme.dt < high * scheme.eps2


def instability_signs(scheme: Scheme) -> InstabilitySigns:
    """Return the signs of an unstable run."""
    advice = f"reduce dt from {scheme.dt:g}"
    if scheme.order > 2:
        advice += ", or use order=2"
    if _resonates(scheme):
        advice += ", or use method='two-scale', since dt is near eps²"
    if scheme.tuning:  # Its unresolved modes are slaved, and may well grow with the solution.
        return InstabilitySigns(advice, MAX_DRIFT[scheme.order])

    def is_unresolved(mu2: RealArray) -> Array:
        return scheme.dt * scheme.branches.frequencies(mu2).slow < -1

    return InstabilitySigns(
        advice=advice,
        max_drift=MAX_DRIFT[scheme.order],
        is_unresolved=is_unresolved,
        max_unresolved=_MAX_UNRESOLVED[scheme.order],
        alternative="method='damped'" if scheme.eps2 else "method='split' or method='damped'",
    )


def initial_warnings(scheme: Scheme, oscillation: Oscillation) -> dict[str, str]:
    """Return the warnings that the initial data earns."""
    if scheme.tuning or scheme.order == 2 or not _resonates(scheme):
        return {}
    # Data counts as well prepared up to an oscillation of 2ε³, in the problem's natural units.
    well_prepared = 2 * (scheme.eps2 * oscillation.slow_rate / PAPER_RATE) ** 1.5
    if oscillation.fraction <= max(well_prepared, _MIN_OSCILLATION):
        return {}
    return {
        "ill-prepared": f"the initial data is ill-prepared and dt is {scheme.dt / scheme.eps2:.2g} "
        f"times eps², where order {scheme.order} can be worse than order 2: use method='two-scale'"
    }


def _growth_rate(scheme: Scheme, potential: float, extremes: tuple[float, float]) -> float:
    """Return the fastest growth rate over all modes, beyond that of the equation itself."""
    # In units of the step, the entries of the matrix are of one size.
    dt = scheme.dt
    scheme = replace(scheme, eps=scheme.eps / math.sqrt(dt), dt=1.0)
    potential = dt * potential
    mu2 = dt * sampled_mu2(extremes)
    weights = scheme.step_weights(mu2).swapaxes(0, 1)
    slow_exponential = 1 + weights[SLOW_GROWTH]

    # The step acts on X₊, X₋, and the last order − 1 values of F̂ = −Vψ̂, newest first.
    size = scheme.order + 1
    step = np.zeros((*slow_exponential.shape, size, size), complex)
    step[..., 0, 0] = (1 + scheme.product_growth()[:, None]) * slow_exponential.conj()
    step[..., 0, 2] = weights[FAST_C]
    step[..., 1, 1] = slow_exponential
    step[..., 1, 2] = weights[SLOW_C]
    step[..., 2, :2] = -potential
    step[..., 2, 2:] = -potential * np.moveaxis(weights[D0:], 0, -1)
    step[..., range(3, size), range(2, size - 1)] = 1
    return excess_growth(step, 1.0, scheme.eps2, mu2 + potential) / dt


def stable_step(
    scheme: Scheme,
    potential_range: tuple[float, float],
    extremes: tuple[float, float],
    duration: float,
) -> float | None:
    """Return a step that is stable for this long, or None if the scheme's own already is."""

    def growth_rate(dt: float, potential: float) -> float:
        return _growth_rate(replace(scheme, dt=dt), potential, extremes)

    return find_stable_step(growth_rate, scheme.dt, potential_range, duration, max_phase=1.0)
