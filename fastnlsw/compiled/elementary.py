"""Elementary functions of vectors."""

import math
from typing import Any

from .jit import inline
from .simd import Vector, every, rint, where

# (cos θ − 1)/θ² and (sin θ − θ)/θ³ as series in θ². Ten terms are good to 2e-17 for |θ| ≤ π/2, and
# five to 4e-18 for |θ| < _SMALL.
COSINE = tuple((-1) ** (n + 1) / math.factorial(2 * n + 2) for n in range(10))
SINE = tuple((-1) ** (n + 1) / math.factorial(2 * n + 3) for n in range(10))
_SMALL = 0.18


@inline
def clip(x: Vector, low: float, high: float) -> Vector:
    """Return x within these bounds."""
    above = where(x > low, x, low)
    return where(above < high, above, high)


@inline
def _five_terms(c: Any, n: int, x: Vector, square: Vector) -> Vector:
    """Return c[n] + c[n + 1]·x + … + c[n + 4]·x⁴, in two short chains."""
    return ((c[n + 4] * square + c[n + 2]) * square + c[n]) + (c[n + 3] * square + c[n + 1]) * x


@inline
def expm1_i(theta: Vector) -> Vector:
    """Return exp(iθ) − 1. The reduction errs by no more than the rounding of θ itself.

    A rotation z + (exp(iθ) − 1)z is unitary to a rounding of θ², where exp(iθ)z is so only to a
    rounding of 1. Over many steps that would show in the mass.
    """
    if every(abs(theta) < _SMALL):
        x = theta * theta
        square = x * x
        cosine = _five_terms(COSINE, 0, x, square)
        sine = _five_terms(SINE, 0, x, square)
        return complex(x * cosine, theta + (theta * x) * sine)
    half_turns = theta * (1 / math.pi)
    nearest = rint(half_turns)
    odd = abs(nearest - 2.0 * rint(0.5 * nearest))
    rest = math.pi * (half_turns - nearest)
    sign = 1.0 - 2.0 * odd
    x = rest * rest
    square = x * x
    fifth = square * square * x
    cosine = _five_terms(COSINE, 0, x, square) + fifth * _five_terms(COSINE, 5, x, square)
    sine = _five_terms(SINE, 0, x, square) + fifth * _five_terms(SINE, 5, x, square)
    return complex(sign * x * cosine - 2.0 * odd, sign * (rest + (rest * x) * sine))
