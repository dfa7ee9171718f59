"""The weights of the damped Adams methods. docs/derivation.md has the reasoning.

F̂ is extrapolated in a frame that turns by R per step, and θ is a branch's turn within that frame.
For polynomial F̂ the branch has the slaved solution Yₛ = −τγ Σⱼ τʲF̂⁽ʲ⁾/zʲ⁺¹, with z = iθ. Adding
−σE(Y − Yₛ) to the step damps what is free, and only replaces E by (1 − σ)E and φⱼ by φⱼ − σE/zʲ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...aliases import ComplexArray, RealArray
from ...compiled.elementary import clip
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, times_i, where
from ...compiled.views import DOUBLE_LANES, SCRATCH, View, doubles, scratch
from ..survey import Strength
from .weights import (
    FAST,
    GAIN,
    SLOW,
    TAU,
    adams,
    carried,
    dispersion,
    fast_phi,
    put_branches,
    slow_phi,
)

#: The places of the further parameters: R − 1 (two numbers), and what `parameters` returns.
ROTATION, ALONG, AGAINST, TOTAL, RISE, CREST, ONSET, PEAK, FADE, DRAG = 7, *range(9, 18)
#: Folding divides by 1 − σ.
_MOST_DAMPING = 0.75
#: The growth falls off like 1/|θ| beyond this turn.
_DECAY = 10.0
#: A greater turn counts as this one, at which σ is nil and no power of θ overflows.
_FARTHEST = 1e15


class Envelope(NamedTuple):
    """σ as a function of θ = |θ|, which is an upper bound on the growth that extrapolation causes:

        σ = (τ/r)·[A·rise·θᵖ/(1 + rise·θᵖ/crest) + B·peak·θ⁸/(onset⁸ + θ⁸)]/(1 + θ/10).

    Slow waves grow for one sign of ∂F/∂ψ only, and A is its greatest value of that `sign`. p is 3,
    or 5 at order 4. Fast waves grow for any sign, and B is the greatest |∂F/∂ψ| + |∂F/∂ψ̄|. F adds
    up to τB to a wave's turn, and so the onset comes earlier: by `advance` at `MOST_TURN`.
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
#: Order 4 drops its third difference, by half at this share of the onset. The modes beyond are
#: slaved, so their errors do not add up.
_FADE = 0.72
#: By order, the turn per step that F may add to a wave. Beyond it no damping is stable.
MOST_TURN = {2: 0.25, 3: 0.18, 4: 0.17}


def parameters(order: int, dt: float, strength: Strength, drag: float) -> list[float]:
    """Return A for waves that turn their branch's own way and the other way, B, and the shape.

    The last is the decay per step in an absorber. It adds to τB/r, whatever r is.
    """
    e, (upward, downward, total) = ENVELOPES[order], strength
    onset = e.onset - e.advance * min(dt * total / MOST_TURN[order], 1) ** 2
    signed = (upward, downward) if e.sign > 0 else (downward, upward)
    return [*signed, total, e.rise, e.crest, onset, e.peak, _FADE * onset, dt * drag]


@inline
def _quotient(p: View, theta: Vector, gain: Vector, order: int) -> Vector:
    """Return σ/|θ|ᵖ for a branch with τγ = i·gain. It is finite at θ = 0."""
    size, square = abs(theta), theta * theta
    cube, fifth = size * square, size * square * square
    power, rest = (fifth, cube) if order == 4 else (cube, fifth)
    signed = where(gain * theta < 0.0, p[ALONG] + 0.0 * size, p[AGAINST])
    slow, fast = 1.0 + (p[RISE] / p[CREST]) * power, p[ONSET] ** 8 + cube * fifth
    strong = (abs(gain) * p[TOTAL] + p[DRAG]) * p[PEAK]
    above = abs(gain) * signed * p[RISE] * fast + strong * rest * slow
    below = slow * fast * (1.0 + size * (1 / _DECAY))
    least = above * power * (1 / _MOST_DAMPING)
    return above / where(below < least, least, below)


@inline
def _damping(theta: Vector, quotient: Vector, order: int) -> Any:
    """Return σ, and σ/θʲ for j from 1 to the order."""
    fourth, square = quotient * abs(theta), theta * theta
    third = fourth * theta if order == 4 else where(theta < 0.0, -quotient, quotient)
    return third * theta * square, third * square, third * theta, third, fourth


@inline
def _turn(p: View, offset: float, tau_beta: Vector, gain: Vector, order: int) -> Any:
    """Return a branch's θ as the damping sees it, its σ/|θ|ᵖ, and its gain."""
    theta = clip(offset + tau_beta, -_FARTHEST, _FARTHEST)
    return theta, _quotient(p, theta, gain, order), gain


@inline
def _branch(p: View, turn: Any, phi: Any, order: int) -> Any:
    """Return (E − 1, c, d₀, d₁, d₂) of one branch, back outside the frame."""
    (theta, quotient, gain), (growth, phi1, phi2, phi3, phi4) = turn, phi
    sigma, s1, s2, s3, s4 = _damping(theta, quotient, order)
    e = 1.0 + growth
    growth, phi1, phi2 = growth - sigma * e, phi1 + s1 * times_i(e), phi2 + s2 * e
    damped = growth, phi1, phi2, phi3 - s3 * times_i(e), phi4 - s4 * e
    scaled = theta * theta * (1 / p[FADE] ** 2)
    faded, left = 1.0 + scaled * scaled * scaled, 1.0 - sigma
    share = 1.0 / (faded * left)
    c, d0, d1, d2 = adams(damped, (share * faded) * conj(e), share * left, gain, order)
    rotation = complex(p[ROTATION], p[ROTATION + 1])
    once = 1 + rotation
    twice = once * once
    return rotation + once * growth, twice * c, once * d0, twice * d1, (twice * once) * d2


@inline
def _turns(p: View, tau_beta: Vector, gain: Vector, order: int) -> Any:
    fast = _turn(p, p[FAST], -tau_beta, -p[GAIN] * gain, order)
    return fast, _turn(p, p[SLOW], tau_beta, gain, order)


def _step_weights(order: int) -> Callable[..., None]:
    def fill(p: View, mu2: View, table: View, stride: int, count: int) -> None:
        """Fill rows of the table with (E₋ − 1, c₊, c₋, d₀, …), and E₊ − 1 if there is one.

        With an absorber too, r and each r(d₋ − d₊) follow.
        """
        real = doubles(mu2, 0)[0]
        nil, turn = 0j * real, (real, real, real)
        modes, turns = scratch((real, real)), scratch((turn, turn))
        phis, slows = scratch((nil, nil, nil, nil, nil)), scratch((nil, nil, nil, nil, nil))
        # Short loops, since the CPU overlaps their turns but not those of one long loop.
        for first in range(0, count, SCRATCH * DOUBLE_LANES):
            run = min(SCRATCH, -((first - count) // DOUBLE_LANES))
            for v in range(run):
                modes[v] = dispersion(p, doubles(mu2, first)[v])
            for v in range(run):
                turns[v] = _turns(p, modes[v][1], modes[v][0], order)
            for v in range(run):
                phis[v] = slow_phi(p, modes[v][1])
            for v in range(run):
                slows[v] = slow = _branch(p, turns[v][1], phis[v], order)
                doubles(table, first)[v], doubles(table, first + 2 * stride)[v] = slow[:2]
            for v in range(run):
                slow, fast = slows[v], (nil, nil, nil, nil, nil)
                if p[GAIN]:
                    fast = _branch(p, turns[v][0], fast_phi(p, modes[v][1], phis[v][0]), order)
                    doubles(table, first + (order + 2) * stride)[v] = fast[0]
                doubles(table, first + stride)[v] = fast[1]
                for j in range(2, order + 1):
                    doubles(table, first + (1 + j) * stride)[v] = fast[j] + slow[j]
                if p[GAIN] and p[DRAG]:
                    r = p[TAU] / modes[v][0]
                    doubles(table, first + (order + 3) * stride)[v] = complex(r, 0 * r)
                    for j in range(2, order + 1):
                        doubles(table, first + (order + 2 + j) * stride)[v] = r * (
                            slow[j] - fast[j]
                        )

    fill.__qualname__ = f"step_weights{order}"
    return fill


#: The routine for each order. It rounds `count` up to whole vectors.
STEP_WEIGHTS = {order: _step_weights(order) for order in (2, 3, 4)}


@kernel
def unfold(
    p: RealArray, mu2: RealArray, order: int, past: Any, folded: Any, joined: bool, out: Any
) -> None:
    """Put out the branches X± + Σⱼ dⱼ·past[j], where each has its own dⱼ."""
    y = scratch(doubles(folded[0], 0)[0])
    for at in range(0, len(mu2), DOUBLE_LANES):
        gain, tau_beta = dispersion(p, doubles(mu2, at)[0])
        slow = slow_phi(p, tau_beta)
        turns, phis = _turns(p, tau_beta, gain, order), (fast_phi(p, tau_beta, slow[0]), slow)
        for n in range(2):
            y[n] = carried(_branch(p, turns[n], phis[n], order)[2:], past, order, folded[n], at)
        put_branches(p, tau_beta, (y[0], y[1]), joined, out, at)


@kernel
def fill_damping(p: RealArray, mu2: RealArray, table: ComplexArray) -> None:
    """Fill table[branch, j] with σ/θʲ, for j up to the order."""
    for at in range(0, len(mu2), DOUBLE_LANES):
        gain, tau_beta = dispersion(p, doubles(mu2, at)[0])
        order = table.shape[1] - 1
        for branch, (theta, quotient, _) in enumerate(_turns(p, tau_beta, gain, order)):
            found = _damping(theta, quotient, order)
            for j in range(table.shape[1]):
                doubles(table[branch, j], at)[0] = complex(found[j], 0.0 * theta)
