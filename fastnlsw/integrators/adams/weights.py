"""The weights of the exponential Adams methods, fast enough to recompute in every step.

Each branch of each mode obeys Y′ = iλY + γF̂. With z = iτλ = iθ and E = exp(z), integrating the
polynomial through the last k values of F̂ exactly gives Yⁿ⁺¹ = E Yⁿ + τγ Σⱼ wⱼ F̂ⁿ⁻ʲ. Order 2 is
Bao and Cai's EWI-SP. The state is X, which absorbs the oldest term:

    Yⁿ⁺¹ = Xⁿ + Σⱼ dⱼ F̂ⁿ⁻ʲ  (j ≤ k − 2),        Xⁿ⁺¹ = Xⁿ + (E − 1)Xⁿ + c F̂ⁿ.

E − 1 is kept in place of E, whose rounding error would add up over the steps. All arithmetic is
in double precision. docs/derivation.md has the derivation.
"""

import math
from collections.abc import Callable
from typing import Any

from ...aliases import Array
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, every, rint, some, sqrt, times_i, where
from ...compiled.views import DOUBLE_LANES, SCRATCH, View, doubles, scratch

#: The places in a harmonic's parameters. SLOW and FAST are the constant parts of θ₋ and θ₊,
#: TURN (two numbers) is E₊E₋, and GAIN is 1, or 0 if there is no fast branch.
EPS2, TAU, SLOW, FAST, TURN, GAIN = 0, 1, 2, 3, 4, 6

# The Taylor series of φ₄(iθ), split by parity, is good to 1e-17 for |θ| ≤ π/2.
_EVEN = tuple((-1) ** n / math.factorial(2 * n + 4) for n in range(9))
_ODD = tuple((-1) ** n / math.factorial(2 * n + 5) for n in range(9))


@inline
def _polynomial(c: Any, x: Vector) -> Vector:
    square = x * x  # Two chains of half the length keep the multipliers busier than one.
    even = (((c[8] * square + c[6]) * square + c[4]) * square + c[2]) * square + c[0]
    return (((c[7] * square + c[5]) * square + c[3]) * square + c[1]) * x + even


@inline
def _series(theta: Vector) -> Any:
    """Return (E − 1, φ₁, …, φ₄) for small θ, by φⱼ = 1/j! + zφⱼ₊₁."""
    square = theta * theta
    phi4 = complex(_polynomial(_EVEN, square), theta * _polynomial(_ODD, square))
    phi3 = 1 / 6 + theta * times_i(phi4)
    phi2 = 0.5 + theta * times_i(phi3)
    phi1 = 1.0 + theta * times_i(phi2)
    return theta * times_i(phi1), phi1, phi2, phi3, phi4


@inline
def _exp_i(theta: Vector) -> Vector:
    """Return exp(iθ). The reduction errs by no more than the rounding of θ itself."""
    half_turns = theta * (1 / math.pi)
    nearest = rint(half_turns)
    sign = 1.0 - 2.0 * abs(nearest - 2.0 * rint(0.5 * nearest))
    return sign * (1.0 + _series(math.pi * (half_turns - nearest))[0])


@inline
def _phi(theta: Vector, phase: Vector) -> Any:
    """Return (E − 1, φ₁, …, φ₄) for any θ, given E."""
    small = abs(theta) < math.pi / 2
    if every(small):
        return _series(theta)
    inverse = -1.0 / theta
    phi1 = inverse * times_i(phase - 1.0)
    phi2 = inverse * times_i(phi1 - 1.0)
    phi3 = inverse * times_i(phi2 - 0.5)
    phi4 = inverse * times_i(phi3 - 1 / 6)
    if not some(small):
        return phase - 1.0, phi1, phi2, phi3, phi4
    s = _series(theta)
    return (
        where(small, s[0], phase - 1.0),
        where(small, s[1], phi1),
        where(small, s[2], phi2),
        where(small, s[3], phi3),
        where(small, s[4], phi4),
    )


@inline
def dispersion(p: View, mu2: Vector) -> Any:
    """Return τ/r and τβ₋ = −2τμ²/(1 + r)."""
    r = sqrt(1.0 + (4.0 * p[EPS2]) * mu2)
    share = p[TAU] / (r + r * r)
    return share + share * r, (-2.0 * mu2 * r) * share


@inline
def slow_phi(p: View, tau_beta: Vector) -> Any:
    """Return (E − 1, φ₁, …, φ₄) of the slow branch."""
    theta = p[SLOW] + tau_beta
    return _series(theta) if every(abs(theta) < math.pi / 2) else _phi(theta, _exp_i(theta))


@inline
def fast_phi(p: View, tau_beta: Vector, slow_growth: Vector) -> Any:
    """β₊ = 1/ε² − β₋, so the fast branch needs no second exponential."""
    return _phi(p[FAST] - tau_beta, complex(p[TURN], p[TURN + 1]) * conj(1.0 + slow_growth))


@inline
def adams(phi: Any, inverse: Vector, kept: Vector, gain: Vector, order: int) -> Any:
    """Return (c, d₀, d₁, d₂) for a branch with τγ = i·gain and 1/E = inverse.

    The share `kept` of the third difference counts.
    """
    growth, phi1, phi2, phi3, phi4 = phi
    w0, w1, d1, d2 = phi1 + phi2, -phi2, 0.0 * phi1, 0.0 * phi1
    if order > 2:
        second = phi3 + 0.5 * phi2  # The weight of the second backward difference of F̂.
        w0, w1, w2 = w0 + second, w1 - 2.0 * second, second
        if order > 3:
            third = kept * (phi4 + phi3 + (1 / 3) * phi2)
            d2 = inverse * third
            w0, w1, w2 = w0 + third, w1 - 3.0 * third, w2 + 3.0 * third - d2
        d1 = -(inverse * w2)
        w1 = w1 - d1
    c = w1 + (1.0 + growth) * w0
    return gain * times_i(c), gain * times_i(w0), gain * times_i(d1), gain * times_i(d2)


@inline
def _adams(phi: Any, gain: Vector, order: int) -> Any:
    return adams(phi, conj(1.0 + phi[0]), 1.0, gain, order)


def _step_weights(order: int) -> Callable[..., None]:
    def fill(p: View, mu2: View, table: View, stride: int, count: int) -> None:
        """Fill rows of the table with (E₋ − 1, c₊, c₋, d₀, …)."""
        real = doubles(mu2, 0)[0]
        nil = 0j * real
        modes, slows = scratch((real, real)), scratch((nil, nil, nil, nil))
        # Three short loops, since the CPU overlaps their turns but not those of one long loop.
        for first in range(0, count, SCRATCH * DOUBLE_LANES):
            run = min(SCRATCH, -((first - count) // DOUBLE_LANES))
            for v in range(run):
                modes[v] = dispersion(p, doubles(mu2, first)[v])
            for v in range(run):
                gain, tau_beta = modes[v]
                phi = slow_phi(p, tau_beta)
                c, d0, d1, d2 = _adams(phi, gain, order)
                doubles(table, first)[v] = phi[0]
                doubles(table, first + 2 * stride)[v] = c
                slows[v] = phi[0], d0, d1, d2
            for v in range(run):
                (gain, tau_beta), slow = modes[v], slows[v]
                phi = fast_phi(p, tau_beta, slow[0])
                c, d0, d1, d2 = _adams(phi, -p[GAIN] * gain, order)
                doubles(table, first + stride)[v] = c
                doubles(table, first + 3 * stride)[v] = d0 + slow[1]
                if order > 2:
                    doubles(table, first + 4 * stride)[v] = d1 + slow[2]
                if order > 3:
                    doubles(table, first + 5 * stride)[v] = d2 + slow[3]

    fill.__qualname__ = f"step_weights{order}"
    return fill


#: The routine for each order. It rounds `count` up to whole vectors.
STEP_WEIGHTS = {order: _step_weights(order) for order in (2, 3, 4)}


@inline
def _branches(p: View, mu2: Vector) -> Any:
    gain, tau_beta = dispersion(p, mu2)
    slow = slow_phi(p, tau_beta)
    return gain, fast_phi(p, tau_beta, slow[0]), slow


@inline
def put(table: Array, at: int, values: Any) -> None:
    """Store one vector in each row of a table."""
    for row in range(len(table)):
        doubles(table[row], at)[0] = values[row]


@inline
def carried(taps: Any, past: Any, order: int, base: Array, at: int) -> Vector:
    """Return one vector of base + Σⱼ dⱼ·past[j]."""
    total = doubles(base, at)[0] + taps[0] * doubles(past[0], at)[0]
    if order > 2:
        total += taps[1] * doubles(past[1], at)[0]
        if order > 3:
            total += taps[2] * doubles(past[2], at)[0]
    return total


@inline
def put_branches(p: Array, tau_beta: Vector, y: Any, joined: bool, out: Any, at: int) -> None:
    """Store one vector of Y₊ and Y₋, or if `joined` of ψ̂ and ψ̂_t."""
    fast, slow = y
    if joined:
        beta, gap = tau_beta * (1 / p[TAU]), 1 / p[EPS2] if p[EPS2] else 0.0
        fast, slow = fast + slow, times_i((gap - beta) * fast + beta * slow)
    doubles(out[0], at)[0], doubles(out[1], at)[0] = fast, slow


@kernel
def unfold(
    p: Array, mu2: Array, order: int, past: Any, folded: Any, joined: bool, out: Any
) -> None:
    """Put out the branches X± + Σⱼ dⱼ·past[j], where each has its own dⱼ."""
    real = doubles(mu2, 0)[0]
    modes, slows = scratch((real, real)), scratch((0j * real, 0j * real))
    for first in range(0, len(mu2), SCRATCH * DOUBLE_LANES):
        run = min(SCRATCH, (len(mu2) - first) // DOUBLE_LANES)
        for v in range(run):
            modes[v] = dispersion(p, doubles(mu2, first)[v])
        for v in range(run):
            phi, at = slow_phi(p, modes[v][1]), first + v * DOUBLE_LANES
            slows[v] = (
                phi[0],
                carried(_adams(phi, modes[v][0], order)[1:], past, order, folded[1], at),
            )
        for v in range(run):
            (gain, tau_beta), (growth, slow), at = modes[v], slows[v], first + v * DOUBLE_LANES
            taps = _adams(fast_phi(p, tau_beta, growth), -p[GAIN] * gain, order)[1:]
            fast = carried(taps, past, order, folded[0], at)
            put_branches(p, tau_beta, (fast, slow), joined, out, at)


@kernel
def fill_phi(p: Array, mu2: Array, table: Array) -> None:
    """Fill table[branch] with E − 1, φ₁, φ₂, …"""
    for at in range(0, len(mu2), DOUBLE_LANES):
        _, fast, slow = _branches(p, doubles(mu2, at)[0])
        put(table[0], at, fast)
        put(table[1], at, slow)
