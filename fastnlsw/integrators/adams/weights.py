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
from typing import NamedTuple

from ...aliases import ComplexArray, RealArray
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, conj, every, rint, some, sqrt, times_i, where
from ...compiled.views import DOUBLE_LANES, SCRATCH, View, doubles, scratch

# The places in a harmonic's parameters, which the routines here call `p`.
EPS2 = 0
TAU = 1
#: The parts of θ₋ and of θ₊ that all modes share.
SLOW_OFFSET = 2
FAST_OFFSET = 3
#: The real and the imaginary part of E₊E₋.
PRODUCT_REAL = 4
PRODUCT_IMAG = 5
#: The factor of the fast branch's γ: 1, or 0 if there is no such branch.
FAST_FACTOR = 6
PARAMETER_COUNT = 7

# The rows of a table of weights. d₁ and d₂ follow d₀, as far as the order has them.
SLOW_GROWTH = 0  # E₋ − 1
FAST_C = 1
SLOW_C = 2
D0 = 3  # The sum of both branches' d₀.

# The Taylor series of φ₄(iθ), split by parity, is good to 1e-17 for |θ| ≤ π/2.
_EVEN = tuple((-1) ** n / math.factorial(2 * n + 4) for n in range(9))
_ODD = tuple((-1) ** n / math.factorial(2 * n + 5) for n in range(9))


class ModeScales(NamedTuple):
    """τ/r and τβ₋ for a vector of modes."""

    gain: Vector
    tau_beta: Vector


class Phi(NamedTuple):
    """E − 1 and φ₁, …, φ₄ for a vector of modes."""

    growth: Vector
    phi1: Vector
    phi2: Vector
    phi3: Vector
    phi4: Vector


class BranchWeights(NamedTuple):
    """One branch's E − 1, c and dⱼ for a vector of modes. The dⱼ that the order lacks are zero."""

    growth: Vector
    c: Vector
    d0: Vector
    d1: Vector
    d2: Vector


@inline
def _polynomial(c: tuple[float, ...], x: Vector) -> Vector:
    square = x * x  # Two chains of half the length keep the multipliers busier than one.
    even = (((c[8] * square + c[6]) * square + c[4]) * square + c[2]) * square + c[0]
    return (((c[7] * square + c[5]) * square + c[3]) * square + c[1]) * x + even


@inline
def _phi_by_series(theta: Vector) -> Phi:
    """Return the φ-functions for small θ, by φⱼ = 1/j! + zφⱼ₊₁."""
    square = theta * theta
    phi4 = complex(_polynomial(_EVEN, square), theta * _polynomial(_ODD, square))
    phi3 = 1 / 6 + theta * times_i(phi4)
    phi2 = 0.5 + theta * times_i(phi3)
    phi1 = 1.0 + theta * times_i(phi2)
    return Phi(theta * times_i(phi1), phi1, phi2, phi3, phi4)


@inline
def _exp_i(theta: Vector) -> Vector:
    """Return exp(iθ). The reduction errs by no more than the rounding of θ itself."""
    half_circles = theta * (1 / math.pi)
    nearest = rint(half_circles)
    sign = 1.0 - 2.0 * abs(nearest - 2.0 * rint(0.5 * nearest))  # (−1) to the power `nearest`
    return sign * (1.0 + _phi_by_series(math.pi * (half_circles - nearest)).growth)


@inline
def _phi(theta: Vector, exponential: Vector) -> Phi:
    """Return the φ-functions for any θ, given E. For large θ, φⱼ₊₁ = (φⱼ − 1/j!)/z."""
    is_small = abs(theta) < math.pi / 2
    if every(is_small):
        return _phi_by_series(theta)
    inverse = -1.0 / theta
    growth = exponential - 1.0
    phi1 = inverse * times_i(growth)
    phi2 = inverse * times_i(phi1 - 1.0)
    phi3 = inverse * times_i(phi2 - 0.5)
    phi4 = inverse * times_i(phi3 - 1 / 6)
    if not some(is_small):
        return Phi(growth, phi1, phi2, phi3, phi4)
    series = _phi_by_series(theta)
    return Phi(
        where(is_small, series.growth, growth),
        where(is_small, series.phi1, phi1),
        where(is_small, series.phi2, phi2),
        where(is_small, series.phi3, phi3),
        where(is_small, series.phi4, phi4),
    )


@inline
def mode_scales(p: View, mu2: Vector) -> ModeScales:
    """Return τ/r and τβ₋ = −2τμ²/(1 + r), with one division."""
    r = sqrt(1.0 + (4.0 * p[EPS2]) * mu2)
    quotient = p[TAU] / (r + r * r)
    return ModeScales(quotient + quotient * r, (-2.0 * mu2 * r) * quotient)


@inline
def slow_phi(p: View, mode: ModeScales) -> Phi:
    """Return the φ-functions of the slow branch."""
    theta = p[SLOW_OFFSET] + mode.tau_beta
    if every(abs(theta) < math.pi / 2):
        return _phi_by_series(theta)
    return _phi(theta, _exp_i(theta))


@inline
def fast_phi(p: View, mode: ModeScales, slow_growth: Vector) -> Phi:
    """Return those of the fast branch. β₊ = 1/ε² − β₋, so it needs no second exponential."""
    exponential = complex(p[PRODUCT_REAL], p[PRODUCT_IMAG]) * conj(1.0 + slow_growth)
    return _phi(p[FAST_OFFSET] - mode.tau_beta, exponential)


@inline
def fast_gain(p: View, mode: ModeScales) -> Vector:
    """Return τγ/i of the fast branch. That of the slow branch is `mode.gain`."""
    return -p[FAST_FACTOR] * mode.gain


@inline
def adams_weights(
    phi: Phi, inverse_exponential: Vector, third_fraction: Vector, gain: Vector, order: int
) -> BranchWeights:
    """Return the weights of a branch with τγ = i·gain, given 1/E.

    Only `third_fraction` of the third backward difference of F̂ counts.
    """
    w0 = phi.phi1 + phi.phi2
    w1 = -phi.phi2
    d1 = d2 = 0.0 * phi.phi1
    if order > 2:
        second = phi.phi3 + 0.5 * phi.phi2  # The weight of the second backward difference.
        w0 = w0 + second
        w1 = w1 - 2.0 * second
        w2 = second
        if order > 3:
            third = third_fraction * (phi.phi4 + phi.phi3 + (1 / 3) * phi.phi2)
            d2 = inverse_exponential * third
            w0 = w0 + third
            w1 = w1 - 3.0 * third
            w2 = w2 + 3.0 * third - d2
        d1 = -(inverse_exponential * w2)
        w1 = w1 - d1
    c = w1 + (1.0 + phi.growth) * w0
    return BranchWeights(
        growth=phi.growth,
        c=gain * times_i(c),
        d0=gain * times_i(w0),
        d1=gain * times_i(d1),
        d2=gain * times_i(d2),
    )


@inline
def _undamped_weights(phi: Phi, gain: Vector, order: int) -> BranchWeights:
    return adams_weights(phi, conj(1.0 + phi.growth), 1.0, gain, order)


@inline
def store_step_weights(
    table: View, stride: int, at: int, fast: BranchWeights, slow: BranchWeights, order: int
) -> None:
    """Store one vector in each row of a table of weights, up to the last dⱼ."""
    doubles(table, at + SLOW_GROWTH * stride)[0] = slow.growth
    doubles(table, at + FAST_C * stride)[0] = fast.c
    doubles(table, at + SLOW_C * stride)[0] = slow.c
    doubles(table, at + D0 * stride)[0] = fast.d0 + slow.d0
    if order > 2:
        doubles(table, at + (D0 + 1) * stride)[0] = fast.d1 + slow.d1
    if order > 3:
        doubles(table, at + (D0 + 2) * stride)[0] = fast.d2 + slow.d2


def _step_weights(order: int) -> Callable[..., None]:
    def fill(p: View, mu2: View, table: View, stride: int, count: int) -> None:
        """Fill a table whose rows lie `stride` apart."""
        real = doubles(mu2, 0)[0]
        zero = 0j * real
        modes = scratch(ModeScales(real, real))
        slows = scratch(BranchWeights(zero, zero, zero, zero, zero))
        # Three short loops, since the CPU overlaps their iterations but not those of a long one.
        for first in range(0, count, SCRATCH * DOUBLE_LANES):
            vectors = min(SCRATCH, -((first - count) // DOUBLE_LANES))
            for v in range(vectors):
                modes[v] = mode_scales(p, doubles(mu2, first)[v])
            for v in range(vectors):
                slows[v] = _undamped_weights(slow_phi(p, modes[v]), modes[v].gain, order)
            for v in range(vectors):
                phi = fast_phi(p, modes[v], slows[v].growth)
                fast = _undamped_weights(phi, fast_gain(p, modes[v]), order)
                store_step_weights(table, stride, first + v * DOUBLE_LANES, fast, slows[v], order)

    fill.__qualname__ = f"step_weights{order}"
    return fill


#: The routine for each order. It rounds `count` up to whole vectors.
STEP_WEIGHTS = {order: _step_weights(order) for order in (2, 3, 4)}


@inline
def velocity_of(p: View, mode: ModeScales, fast: Vector, slow: Vector) -> Vector:
    """Return ψ̂_t = iβ₊Y₊ + iβ₋Y₋."""
    slow_beta = mode.tau_beta * (1 / p[TAU])
    fast_beta = (1 / p[EPS2] if p[EPS2] else 0.0) - slow_beta
    return times_i(fast_beta * fast + slow_beta * slow)


@inline
def unfold_branch(
    weights: BranchWeights, branch: ComplexArray, past: ComplexArray, h: int, at: int
) -> None:
    """Take one vector of X to Y = X + Σⱼ dⱼ·past[j], for each component of one harmonic."""
    for c in range(branch.shape[1]):
        total = doubles(branch[h, c], at)[0] + weights.d0 * doubles(past[0, h, c], at)[0]
        if len(past) > 1:
            total += weights.d1 * doubles(past[1, h, c], at)[0]
        if len(past) > 2:
            total += weights.d2 * doubles(past[2, h, c], at)[0]
        doubles(branch[h, c], at)[0] = total


@kernel
def unfold(
    parameters: RealArray, mu2: RealArray, branches: ComplexArray, past: ComplexArray
) -> None:
    """Take X± to Y± = X± + Σⱼ dⱼ·past[j] in place, with arrays as in `algebra.py`."""
    order = len(past) + 1
    real = doubles(mu2, 0)[0]
    modes = scratch(ModeScales(real, real))
    slow_growths = scratch(0j * real)
    for first in range(0, len(mu2), SCRATCH * DOUBLE_LANES):
        vectors = min(SCRATCH, (len(mu2) - first) // DOUBLE_LANES)
        for v in range(vectors):
            modes[v] = mode_scales(parameters[0], doubles(mu2, first)[v])
        for h in range(len(parameters)):
            p = parameters[h]
            for v in range(vectors):
                weights = _undamped_weights(slow_phi(p, modes[v]), modes[v].gain, order)
                slow_growths[v] = weights.growth
                unfold_branch(weights, branches[1], past, h, first + v * DOUBLE_LANES)
            for v in range(vectors):
                phi = fast_phi(p, modes[v], slow_growths[v])
                weights = _undamped_weights(phi, fast_gain(p, modes[v]), order)
                unfold_branch(weights, branches[0], past, h, first + v * DOUBLE_LANES)
