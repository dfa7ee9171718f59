"""Choosing a damped scheme's shift, frame, damping and cap from the statistics of the solution."""

import math
from dataclasses import replace

import numpy as np

from ...equation.equation import Equation
from ...equation.state import SpectralState
from ...equation.statistics import FieldStatistics, JacobianBounds, measure
from ...terms.soft_clip import SoftClip
from .damping import MAX_FORCE_PHASE
from .scheme import Scheme, Tuning

#: The fraction of the cap's height over which V saturates.
SATURATING = 0.2
#: The shift takes all of the solution's mean f if the box's mean f is at least that over this.
_BOX_FACTOR = 1.5
#: The shift keeps r² = 1 + 4ε²(|μ|² + c) at least this large, lest the two branches merge.
_MIN_R_SQUARED = 0.25
#: If no mode's phase per step is above this, the paper's scheme needs no damping.
RESOLVED_PHASE = 0.25
#: The bound on ∂F/∂ψ of each sign is taken as at least this fraction of the total bound.
_EITHER_SIGN = 0.1


def _rounded(value: float) -> float:
    """Keep 20 bits, so that sums which are added up in another order still give the same tuning."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(fraction * 2**20), exponent - 20)


def jacobian_bounds(statistics: FieldStatistics) -> JacobianBounds:
    """Return the bounds that the damping must beat. They allow for either sign to appear."""
    measured = statistics.jacobian
    floor = _EITHER_SIGN * measured.total
    return JacobianBounds(
        positive=_rounded(max(measured.positive, floor)),
        negative=_rounded(max(measured.negative, floor)),
        total=_rounded(measured.total),
    )


def best_shift(statistics: FieldStatistics, eps2: float) -> float:
    """Return the part of −W that the solution shares with the rest of the box.

    That is its mean of −W on a background or in a trap. A lone packet gets only its mean of V,
    since any more would act on the free waves around it.
    """
    own = -statistics.mean_f
    shared = _BOX_FACTOR * (-statistics.box_mean_w - statistics.mean_potential)
    between_zero_and_own = min(max(shared, min(own, 0)), max(own, 0))
    shift = statistics.mean_potential + between_zero_and_own
    if eps2:
        shift = max(shift, (_MIN_R_SQUARED - 1) / (4 * eps2) - statistics.min_symbol)
    return _rounded(shift)


def mean_frequency(statistics: FieldStatistics, eps2: float) -> float:
    """Return ω such that ψ rotates on the whole like exp(−iωt).

    It solves ω + ε²ω² = λ, where λ is the mean of |μ|² − W. The rest of F may lessen |λ|, but not
    raise it: a source that acts on a tiny ψ says nothing of its frequency.
    """
    eigenvalue = statistics.mean_potential - statistics.mean_f + statistics.mean_symbol
    limit = abs(eigenvalue)
    eigenvalue = min(max(eigenvalue - statistics.mean_remainder, -limit), limit)
    r = math.sqrt(max(1 + 4 * eps2 * eigenvalue, _MIN_R_SQUARED))
    return _rounded(2 * eigenvalue / (1 + r))


def _cap_height(scheme: Scheme, shift: float) -> float:
    """Return the V that adds `MAX_FORCE_PHASE` to the lowest mode's phase per step."""
    rate = MAX_FORCE_PHASE[scheme.order] / scheme.dt
    return rate * math.sqrt(1 + 4 * scheme.eps2 * shift) + scheme.eps2 * rate**2


def potential_cap(statistics: FieldStatistics, scheme: Scheme, shift: float) -> SoftClip:
    """Return this shift, and a cap at that height above and below it and the solution's mean V."""
    centre = _rounded(statistics.mean_potential)
    height = _cap_height(scheme, shift)
    knee = (1 - SATURATING) * height
    return SoftClip(
        shift=shift,
        low=min(shift, centre) - knee,
        high=max(shift, centre) + knee,
        width=SATURATING * height,
    )


def rescaled(scheme: Scheme, dt: float, state: SpectralState) -> Scheme:
    """Return a scheme with another step. Its cap moves, and so may the bounds on the Jacobian."""
    if not scheme.tuning:
        return replace(scheme, dt=dt)
    old_cap = scheme.potential_cap
    new_scheme = replace(scheme, dt=dt)
    height = _cap_height(new_scheme, old_cap.shift)
    rise = (1 - SATURATING) * (height - _cap_height(scheme, old_cap.shift))
    new_cap = SoftClip(old_cap.shift, old_cap.low - rise, old_cap.high + rise, SATURATING * height)
    jacobian = scheme.tuning.jacobian
    if _either_caps(state.equation, old_cap, new_cap):
        jacobian = jacobian_bounds(measure(state, new_cap))
    return replace(new_scheme, tuning=Tuning(new_cap, scheme.tuning.frequency, jacobian))


def _either_caps(equation: Equation, first: SoftClip, second: SoftClip) -> bool:
    low, high = equation.potential_range()
    is_capped = low < max(first.low, second.low) or high > min(first.high, second.high)
    return equation.potential.is_present and is_capped


def needs_damping(statistics: FieldStatistics, scheme: Scheme, max_mu2: float) -> bool:
    """Say whether the scheme has a wave that its step does not resolve."""
    beta = scheme.branches.frequencies(np.array(max_mu2))
    rate = max(abs(float(beta.fast)), abs(float(beta.slow))) + jacobian_bounds(statistics).total
    return scheme.harmonics > 1 or scheme.dt * rate >= RESOLVED_PHASE


def retuned(scheme: Scheme, state: SpectralState, statistics: FieldStatistics) -> Scheme:
    """Return a tuned scheme with the same shift, and all else to suit its step and a state.

    The `statistics` are those under the scheme's present cap.
    """
    old_cap = scheme.potential_cap
    new_cap = potential_cap(statistics, scheme, old_cap.shift)
    frequency = mean_frequency(statistics, scheme.eps2)
    if _either_caps(state.equation, old_cap, new_cap):
        statistics = measure(state, new_cap)
    return replace(scheme, tuning=Tuning(new_cap, frequency, jacobian_bounds(statistics)))
