"""Where splitting goes wrong: an unresolved fast scale, resonances, and a large V for ε > 0."""

import math

import numpy as np

from ...aliases import Array, RealArray
from ..branches import Branches
from ..growth import SAMPLED_MU2, excess_growth, find_safe_step
from ..protocol import Limits, Request
from ..survey import Survey
from .compositions import Composition

#: The turn of the fast branch per stage up to which the kicks resolve it. At this value Strang's
#: splitting misjudges W by 0.75%, and order 6 by about a tenth of that.
_FAST_TURN = 0.3
#: The mass is conserved to rounding, so only a failure of single precision can reach this drift.
_DRIFT = 1e-3
#: The share of ψ that may grow in modes beyond the first resonance.
_RESONANT_SHARE = 1e-4
#: The growth of a resonant mode over the run that earns a warning beforehand.
_TOO_MUCH = math.log(1e6)
#: A pair of modes resonates where each turns by π per step. The band begins a little below that.
_FIRST_BAND = 0.9 * math.pi
MOST_RESONANCES = 1000
#: By order, the most that a step may turn a mode's two branches apart within an absorber. Beyond
#: that the negative kicks, which amplify, can outweigh the others.
_MOST_PARTING = {2: math.inf, 4: 22.0, 6: 35.0}


def limits(request: Request, eps2: float, has_source: bool) -> Limits:
    """Return the signs of a run that has gone wrong. The stages keep no account of a source."""

    def is_unresolved(mu2: RealArray) -> Array:
        return request.dt * Branches(eps2).frequencies(mu2)[2] < -_FIRST_BAND

    advice = f"the splitting resonates, so reduce dt from {request.dt:g}"
    drift = math.inf if has_source else _DRIFT
    return Limits(drift, is_unresolved, _RESONANT_SHARE, advice, "method='damped'")


def fast_scale_doubt(dt: float, eps2: float, composition: Composition) -> dict[str, str]:
    """Return a warning if the stages do not resolve 1/ε²."""
    longest = _FAST_TURN * len(composition.drifts) * eps2
    if not eps2 or dt <= longest:
        return {}
    return {
        "fast scale": "the stages of the splitting do not resolve the frequency 1/eps², since dt "
        f"is {dt / eps2:.2g} times eps²: use dt={longest:.2g} or less, or method='damped'"
    }


def longest_with_absorber(order: int, eps2: float, most_mu2: float) -> float:
    """Return the longest step at which an absorber damps every mode."""
    return _MOST_PARTING[order] * eps2 / math.sqrt(1 + 4 * eps2 * most_mu2) if eps2 else math.inf


def absorber_doubt(request: Request, eps2: float, most_mu2: float) -> dict[str, str]:
    """Return a warning if the step is longer than that."""
    if request.dt <= (longest := longest_with_absorber(request.order, eps2, most_mu2)):
        return {}
    return {
        "amplifier": "at this step the splitting can amplify the shortest waves in the absorber: "
        f"use dt={0.95 * longest:.2g} or less, or order=2"
    }


def resonances(dt: float, eps2: float, most_mu2: float) -> int:
    """Return how many multiples of π the slow modes' turns per step reach."""
    return int(-dt * Branches(eps2).frequencies(np.array(most_mu2))[2] / math.pi)


def first_resonance(composition: Composition, found: Survey, count: int, rate: float) -> int | None:
    """Return the first of this many resonances that grows faster than this rate, if any does.

    Modes that turn by nπ per step are pumped in pairs, at the mean of |∂F/∂ψ̄| over the box times
    the kicks' quadrature of exp(2πins), which should be zero. A W that differs between the
    solution and the rest of the box, as in a trap, detunes them.
    """
    n = np.arange(1, min(count, MOST_RESONANCES) + 1)
    pumping = abs(np.exp(2j * np.pi * np.outer(n, composition.times)) @ composition.kicks)
    detuning = abs(found.mean_f - found.mean_potential - found.ambient)
    too_fast = n[pumping * found.pairing**2 / (found.pairing + detuning or 1) > rate]
    return int(too_fast[0]) if too_fast.size else None


def resonance_doubt(
    request: Request, composition: Composition, count: int, found: Survey
) -> dict[str, str]:
    """Return a warning if one of that many resonances can grow too much."""
    n = first_resonance(composition, found, count, _TOO_MUCH / request.horizon(0))
    if n is None:
        return {}
    return {
        "resonance": f"the splitting is near a resonance: on this background, modes with dt·mu² "
        f"near {n}·pi can grow. Use dt={request.dt * n / (count + 1):.2g} or less, or "
        "method='damped'"
    }


def safe_step(
    dt: float,
    eps2: float,
    composition: Composition,
    extremes: tuple[float, float],
    most_mu2: float,
    duration: float,
) -> float | None:
    """Return a step that is safe with V frozen at its extremes. At ε = 0 every step is."""

    def growth_rate(dt: float, potential: float) -> float:
        mu2 = most_mu2 * SAMPLED_MU2
        r, *frequencies = Branches(eps2).frequencies(mu2)
        push = (1j * dt * potential / r)[:, None, None] * np.array([[1, 1], [-1, -1]])
        step = np.eye(2) + composition.kicks[0] * push
        for drift, kick in zip(composition.drifts, composition.kicks[1:], strict=True):
            turn = np.exp(1j * drift * dt * np.transpose(frequencies))[..., None]
            step = (np.eye(2) + kick * push) @ (turn * step)
        return excess_growth(step, dt, eps2, mu2 + potential)

    return find_safe_step(growth_rate, dt, extremes, duration) if eps2 else None
