"""The weights of the damped Adams methods. docs/derivation.md has the reasoning.

F̂ is extrapolated in a frame that rotates by R per step, and θ is a branch's phase per step
within that frame. With z = iθ and a polynomial F̂, the branch has the slaved solution

    Yₛ = −τγ Σⱼ τʲF̂⁽ʲ⁾/zʲ⁺¹.

Adding −σE(Y − Yₛ) to the step damps what is free. That only replaces E by (1 − σ)E, and φⱼ by
φⱼ − σE/zʲ.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...aliases import ComplexArray, RealArray
from ...compiled.elementary import clip
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, times_i, where
from ...compiled.views import DOUBLE_LANES, SCRATCH, View, doubles, scratch
from ...equation.statistics import JacobianBounds
from .weights import (
    D0,
    FAST_FACTOR,
    FAST_OFFSET,
    SLOW_OFFSET,
    TAU,
    BranchWeights,
    ModeScales,
    Phi,
    adams_weights,
    fast_gain,
    fast_phi,
    mode_scales,
    slow_phi,
    store_step_weights,
    unfold_branch,
)

# The places of the further parameters. `Envelope` says what most of them mean.
#: The real and the imaginary part of R − 1.
ROTATION_REAL = 7
ROTATION_IMAG = 8
#: A for waves that rotate their branch's own way, and for those that rotate the other way.
A_FORWARD = 9
A_BACKWARD = 10
B = 11
RISE = 12
CREST = 13
ONSET = 14
PEAK = 15
#: The θ at which order 4 drops half of its third difference.
FADE = 16
#: The decay per step in an absorber. It adds to τB/r, whatever r is.
ABSORPTION = 17
PARAMETER_COUNT = 18

#: The greatest σ. Folding the state divides by 1 − σ.
_MAX_DAMPING = 0.75
#: The growth falls off like 1/|θ| beyond this θ.
_DECAY_PHASE = 10.0
#: A greater θ counts as this one, at which σ is zero and no power of θ overflows.
_HUGE_PHASE = 1e15
#: FADE over the onset. The modes beyond it are slaved, so their errors do not add up.
_FADE_FRACTION = 0.72
#: By order, the phase per step that F may add to a wave. Beyond it no damping is stable.
MAX_FORCE_PHASE = {2: 0.25, 3: 0.18, 4: 0.17}


class Envelope(NamedTuple):
    """σ as a function of θ = |θ|, which is an upper bound on the growth that extrapolation causes:

        σ = (τ/r)·[A·rise·θᵖ/(1 + rise·θᵖ/crest) + B·peak·θ⁸/(onset⁸ + θ⁸)]/(1 + θ/10).

    Slow waves grow for one sign of ∂F/∂ψ only, and A is its greatest value of that `sign`. p is 3,
    or 5 at order 4. Fast waves grow for any sign, and B is the greatest |∂F/∂ψ| + |∂F/∂ψ̄|. F adds
    up to τB to a wave's θ, and so the onset comes earlier: by `advance` at `MAX_FORCE_PHASE`.
    docs/derivation.md has the growth rates that the constants cover.
    """

    sign: int
    rise: float
    crest: float
    onset: float
    advance: float
    peak: float


ENVELOPES = {
    2: Envelope(sign=-1, rise=0.8, crest=1.5, onset=2.0, advance=0.4, peak=1.8),
    3: Envelope(sign=+1, rise=0.5, crest=0.3, onset=1.75, advance=0.35, peak=4.6),
    4: Envelope(sign=+1, rise=1.0, crest=0.55, onset=1.95, advance=0.5, peak=4.6),
}


def set_parameters(
    table: RealArray,
    order: int,
    dt: float,
    rotation: ComplexArray,
    jacobian: JacobianBounds,
    absorption_rate: float,
) -> None:
    """Fill in the further parameters of a table [harmonic, place], given each harmonic's R − 1."""
    envelope = ENVELOPES[order]
    load = min(dt * jacobian.total / MAX_FORCE_PHASE[order], 1)
    onset = envelope.onset - envelope.advance * load**2
    table[:, ROTATION_REAL] = rotation.real
    table[:, ROTATION_IMAG] = rotation.imag
    table[:, A_FORWARD] = jacobian.positive if envelope.sign > 0 else jacobian.negative
    table[:, A_BACKWARD] = jacobian.negative if envelope.sign > 0 else jacobian.positive
    table[:, B] = jacobian.total
    table[:, RISE] = envelope.rise
    table[:, CREST] = envelope.crest
    table[:, ONSET] = onset
    table[:, PEAK] = envelope.peak
    table[:, FADE] = _FADE_FRACTION * onset
    table[:, ABSORPTION] = dt * absorption_rate


class Wave(NamedTuple):
    """A branch of a vector of modes: its θ, its σ/|θ|ᵖ, which is finite at θ = 0, and its τγ/i."""

    theta: Vector
    reduced_sigma: Vector
    gain: Vector


class Quotients(NamedTuple):
    """σ/θʲ for j from 0 to 4. Those beyond the order are not used."""

    sigma: Vector
    first: Vector
    second: Vector
    third: Vector
    fourth: Vector


@inline
def _wave(p: View, theta: Vector, gain: Vector, order: int) -> Wave:
    """Evaluate the formula of `Envelope` over a common denominator, with one division."""
    theta = clip(theta, -_HUGE_PHASE, _HUGE_PHASE)
    size = abs(theta)
    square = theta * theta
    cube = size * square
    fifth = cube * square
    power = fifth if order == 4 else cube  # |θ|ᵖ
    complement = cube if order == 4 else fifth  # θ⁸/|θ|ᵖ
    a = where(gain * theta < 0.0, p[A_FORWARD] + 0.0 * size, p[A_BACKWARD])
    slow_numerator = abs(gain) * a * p[RISE]
    slow_denominator = 1.0 + (p[RISE] / p[CREST]) * power
    fast_numerator = (abs(gain) * p[B] + p[ABSORPTION]) * p[PEAK] * complement
    fast_denominator = p[ONSET] ** 8 + cube * fifth
    numerator = slow_numerator * fast_denominator + fast_numerator * slow_denominator
    denominator = slow_denominator * fast_denominator * (1.0 + size * (1 / _DECAY_PHASE))
    min_denominator = numerator * power * (1 / _MAX_DAMPING)
    denominator = where(denominator < min_denominator, min_denominator, denominator)
    return Wave(theta, numerator / denominator, gain)


@inline
def slow_wave(p: View, mode: ModeScales, order: int) -> Wave:
    """Return the slow branch of some modes."""
    return _wave(p, p[SLOW_OFFSET] + mode.tau_beta, mode.gain, order)


@inline
def fast_wave(p: View, mode: ModeScales, order: int) -> Wave:
    """Return their fast branch."""
    return _wave(p, p[FAST_OFFSET] - mode.tau_beta, fast_gain(p, mode), order)


@inline
def quotients(wave: Wave, order: int) -> Quotients:
    """Return σ/θʲ, without dividing by θ."""
    theta = wave.theta
    square = theta * theta
    fourth = wave.reduced_sigma * abs(theta)
    if order == 4:
        third = fourth * theta
    else:
        third = where(theta < 0.0, -wave.reduced_sigma, wave.reduced_sigma)
    return Quotients(third * theta * square, third * square, third * theta, third, fourth)


@inline
def _damped_weights(p: View, wave: Wave, phi: Phi, order: int) -> BranchWeights:
    """Return the weights of one branch, back outside the frame."""
    sigmas = quotients(wave, order)
    exponential = 1.0 + phi.growth
    damped = Phi(
        growth=phi.growth - sigmas.sigma * exponential,
        phi1=phi.phi1 + sigmas.first * times_i(exponential),
        phi2=phi.phi2 + sigmas.second * exponential,
        phi3=phi.phi3 - sigmas.third * times_i(exponential),
        phi4=phi.phi4 - sigmas.fourth * exponential,
    )
    # One division gives both 1/((1 − σ)E) and the third difference's fraction 1/(1 + (θ/FADE)⁶).
    scaled = wave.theta * wave.theta * (1 / p[FADE] ** 2)
    fade = 1.0 + scaled * scaled * scaled
    undamped = 1.0 - sigmas.sigma
    reciprocal = 1.0 / (fade * undamped)
    inverse_exponential = (reciprocal * fade) * conj(exponential)
    framed = adams_weights(damped, inverse_exponential, reciprocal * undamped, wave.gain, order)

    # F̂ from j steps before the new one is rotated by Rʲ.
    rotation = complex(p[ROTATION_REAL], p[ROTATION_IMAG])
    once = 1 + rotation
    twice = once * once
    return BranchWeights(
        growth=rotation + once * framed.growth,
        c=twice * framed.c,
        d0=once * framed.d0,
        d1=twice * framed.d1,
        d2=(twice * once) * framed.d2,
    )


def weight_rows(order: int, has_fast_branch: bool, needs_chi: bool) -> int:
    """Return the rows of a damped table.

    After the last dⱼ comes E₊ − 1, if there is a fast branch. For χ, r and each r(d₋ − d₊) follow.
    """
    rows = D0 + order - 1
    if has_fast_branch:
        rows += 1
    if needs_chi:
        rows += order
    return rows


def _step_weights(order: int) -> Callable[..., None]:
    fast_growth_row = D0 + order - 1
    r_row = fast_growth_row + 1

    def fill(p: View, mu2: View, table: View, stride: int, count: int) -> None:
        """Fill a table whose rows lie `stride` apart."""
        real = doubles(mu2, 0)[0]
        zero = 0j * real
        no_weights = BranchWeights(zero, zero, zero, zero, zero)
        modes = scratch(ModeScales(real, real))
        fast_waves = scratch(Wave(real, real, real))
        slow_waves = scratch(Wave(real, real, real))
        phis = scratch(Phi(zero, zero, zero, zero, zero))
        slows = scratch(no_weights)
        # Short loops, since the CPU overlaps their iterations but not those of a long one.
        for first in range(0, count, SCRATCH * DOUBLE_LANES):
            vectors = min(SCRATCH, -((first - count) // DOUBLE_LANES))
            for v in range(vectors):
                modes[v] = mode_scales(p, doubles(mu2, first)[v])
            for v in range(vectors):
                fast_waves[v] = fast_wave(p, modes[v], order)
                slow_waves[v] = slow_wave(p, modes[v], order)
            for v in range(vectors):
                phis[v] = slow_phi(p, modes[v])
            for v in range(vectors):
                slows[v] = _damped_weights(p, slow_waves[v], phis[v], order)
            for v in range(vectors):
                at = first + v * DOUBLE_LANES
                slow = slows[v]
                fast = no_weights
                if p[FAST_FACTOR]:
                    phi = fast_phi(p, modes[v], phis[v].growth)
                    fast = _damped_weights(p, fast_waves[v], phi, order)
                    doubles(table, at + fast_growth_row * stride)[0] = fast.growth
                store_step_weights(table, stride, at, fast, slow, order)
                if p[FAST_FACTOR] and p[ABSORPTION]:
                    r = p[TAU] / modes[v].gain
                    doubles(table, at + r_row * stride)[0] = complex(r, 0 * r)
                    doubles(table, at + (r_row + 1) * stride)[0] = r * (slow.d0 - fast.d0)
                    if order > 2:
                        doubles(table, at + (r_row + 2) * stride)[0] = r * (slow.d1 - fast.d1)
                    if order > 3:
                        doubles(table, at + (r_row + 3) * stride)[0] = r * (slow.d2 - fast.d2)

    fill.__qualname__ = f"step_weights{order}"
    return fill


#: The routine for each order. It rounds `count` up to whole vectors.
STEP_WEIGHTS = {order: _step_weights(order) for order in (2, 3, 4)}


@kernel
def unfold(
    parameters: RealArray, mu2: RealArray, branches: ComplexArray, past: ComplexArray
) -> None:
    """Take X± to Y± = X± + Σⱼ dⱼ·past[j] in place, with arrays as in `algebra.py`."""
    order = len(past) + 1
    for h in range(len(parameters)):
        p = parameters[h]
        for at in range(0, len(mu2), DOUBLE_LANES):
            mode = mode_scales(p, doubles(mu2, at)[0])
            phi = slow_phi(p, mode)
            weights = _damped_weights(p, slow_wave(p, mode, order), phi, order)
            unfold_branch(weights, branches[1], past, h, at)
            if p[FAST_FACTOR]:
                phi = fast_phi(p, mode, phi.growth)
                weights = _damped_weights(p, fast_wave(p, mode, order), phi, order)
                unfold_branch(weights, branches[0], past, h, at)
