"""Where splitting goes wrong: an unresolved fast scale, resonances, and a large V for ε > 0."""

import functools
import math

import numpy as np

from ...aliases import Array, RealArray
from ...equation.statistics import FieldStatistics
from ...terms import absorber
from ...terms.soft_clip import SoftClip
from ..branches import Branches, slow_frequency
from ..growth import WARNING_GROWTH, excess_growth, find_stable_step, sampled_mu2
from ..protocol import InstabilitySigns
from .compositions import Composition

#: The fast branch's phase per stage up to which the kicks resolve it. At this value Strang's
#: splitting misjudges W by 0.75%, and order 6 by about a tenth of that.
_MAX_FAST_PHASE = 0.3
#: The mass is conserved to rounding, so only a failure of single precision can reach this drift.
_MAX_DRIFT = 1e-3
#: The fraction of ψ that may grow in modes beyond the first resonance.
_MAX_RESONANT_FRACTION = 1e-4
#: A pair of modes resonates at a phase of π per step. The band begins at this phase.
FIRST_BAND = 0.9 * math.pi
#: The most multiples of π that are searched for a resonance.
MAX_RESONANCES = 1000
#: The greatest s·dt in an absorber with which the negative kicks stay stable.
_MAX_ABSORPTION = 1.5
#: By order, the greatest τ(β₊ − β₋) within an absorber. Beyond it the negative kicks, which
#: amplify, can outweigh the others.
_MAX_PHASE_GAP = {2: math.inf, 4: 22.0, 6: 35.0}


def absorber_cap(dt: float) -> SoftClip:
    """Return how such steps limit an absorber's rate."""
    return absorber.cap_at(_MAX_ABSORPTION / dt)


def instability_signs(dt: float, eps2: float) -> InstabilitySigns:
    """Return the signs of a run that has gone wrong."""

    def is_unresolved(mu2: RealArray) -> Array:
        return dt * Branches(eps2).frequencies(mu2).slow < -FIRST_BAND

    return InstabilitySigns(
        advice=f"the splitting resonates, so reduce dt from {dt:g}",
        max_drift=_MAX_DRIFT,
        is_unresolved=is_unresolved,
        max_unresolved=_MAX_RESONANT_FRACTION,
        alternative="method='damped'",
    )


def fast_scale_warning(dt: float, eps2: float, composition: Composition) -> dict[str, str]:
    """Return a warning if the stages do not resolve 1/ε²."""
    max_step = _MAX_FAST_PHASE * len(composition.drifts) * eps2
    if not eps2 or dt <= max_step:
        return {}
    return {
        "fast scale": "the stages of the splitting do not resolve the frequency 1/eps², since dt "
        f"is {dt / eps2:.2g} times eps²: use dt={max_step:.2g} or less, or method='damped'"
    }


def max_step_with_absorber(order: int, eps2: float, max_mu2: float) -> float:
    """Return the longest step at which an absorber damps every mode. β₊ − β₋ is r/ε²."""
    if not eps2:
        return math.inf
    return _MAX_PHASE_GAP[order] * eps2 / math.sqrt(1 + 4 * eps2 * max_mu2)


def absorber_warning(order: int, dt: float, eps2: float, max_mu2: float) -> dict[str, str]:
    """Return a warning if the step is longer than that."""
    max_step = max_step_with_absorber(order, eps2, max_mu2)
    if dt <= max_step:
        return {}
    return {
        "amplifier": "at this step the splitting can amplify the shortest waves in the absorber: "
        f"use dt={0.95 * max_step:.2g} or less, or order=2"
    }


def resonance_count(dt: float, eps2: float, max_mu2: float) -> int:
    """Return how many multiples of π the slow modes' phases per step reach."""
    return int(dt * slow_frequency(max_mu2, eps2) / math.pi)


@functools.cache
def _quadrature_errors(composition: Composition) -> RealArray:
    """Return |Σⱼ bⱼ·exp(2πincⱼ)| for n = 1, 2, …, with the kicks bⱼ at the times cⱼ."""
    n = np.arange(1, MAX_RESONANCES + 1)
    return np.abs(np.exp(2j * np.pi * np.outer(n, composition.times)) @ composition.kicks)


def first_resonance(
    composition: Composition, statistics: FieldStatistics, count: int, max_rate: float
) -> int | None:
    """Return the first of this many resonances that grows faster than this rate, if any does.

    Modes with a phase of nπ per step are pumped in pairs, at the mean of |∂F/∂ψ̄| over the box
    times the kicks' quadrature of exp(2πins), which should be zero. A W that differs between the
    solution and the rest of the box, as in a trap, detunes them.
    """
    quadrature = _quadrature_errors(composition)[:count]
    pairing = statistics.box_mean_pairing
    detuning = abs(statistics.mean_f - statistics.mean_potential - statistics.box_mean_w)
    rates = quadrature * pairing**2 / (pairing + detuning or 1)
    too_fast = np.flatnonzero(rates > max_rate)
    return int(too_fast[0]) + 1 if too_fast.size else None


def resonance_warning(
    composition: Composition, statistics: FieldStatistics, count: int, dt: float, duration: float
) -> dict[str, str]:
    """Return a warning if one of that many resonances can grow too much in this time."""
    n = first_resonance(composition, statistics, count, WARNING_GROWTH / duration)
    if n is None:
        return {}
    return {
        "resonance": f"the splitting is near a resonance: on this background, modes with dt·mu² "
        f"near {n}·pi can grow. Use dt={dt * n / (count + 1):.2g} or less, or method='damped'"
    }


def stable_step(
    dt: float,
    eps2: float,
    composition: Composition,
    potential_range: tuple[float, float],
    extremes: tuple[float, float],
    duration: float,
) -> float | None:
    """Return a step that is stable with V frozen at its extremes. At ε = 0 every step is."""
    if not eps2:
        return None
    mu2 = sampled_mu2(extremes)
    beta = Branches(eps2).frequencies(mu2)
    frequencies = np.stack([beta.fast, beta.slow], axis=1)[..., None]

    def growth_rate(dt: float, potential: float) -> float:
        # A kick of length b·dt multiplies (Y₊, Y₋) by 1 + b·coupling.
        coupling = (1j * dt * potential / beta.r)[:, None, None] * np.array([[1, 1], [-1, -1]])
        step = np.eye(2) + composition.kicks[0] * coupling
        for drift, kick in zip(composition.drifts, composition.kicks[1:], strict=True):
            step = np.exp(1j * drift * dt * frequencies) * step
            step = (np.eye(2) + kick * coupling) @ step
        return excess_growth(step, dt, eps2, mu2 + potential)

    return find_stable_step(growth_rate, dt, potential_range, duration)
