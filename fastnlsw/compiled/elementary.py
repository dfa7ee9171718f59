"""Elementary functions of vectors."""

import math
from typing import Any

from .jit import inline
from .simd import Vector, every, rint, where

# (cos θ − 1)/θ² and (sin θ − θ)/θ³ as series in θ². Five terms are good to 4e-18 for |θ| < _SMALL,
# and ten to 2e-17 for |θ| ≤ π/2.
_COSINE = tuple((-1) ** (n + 1) / math.factorial(2 * n + 2) for n in range(5))
SINE = tuple((-1) ** (n + 1) / math.factorial(2 * n + 3) for n in range(10))
_SMALL = 0.18

#: The numerator of the [11/11] Padé approximant of exp(iθ) is Σₖ cₖ(iθ)ᵏ. For |θ| ≤ π the phase
#: then errs by 2e-17.
_PADE = [math.comb(11, k) / math.perm(22, k) for k in range(12)]
_PADE_EVEN = tuple((-1) ** n * c for n, c in enumerate(_PADE[0::2]))
_PADE_ODD = tuple((-1) ** n * c for n, c in enumerate(_PADE[1::2]))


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
        cosine = _five_terms(_COSINE, 0, x, square)
        sine = _five_terms(SINE, 0, x, square)
        return complex(x * cosine, theta + (theta * x) * sine)
    turns = theta * (1 / math.tau)
    rest = math.tau * (turns - rint(turns))
    x = rest * rest
    square = x * x
    # exp(iθ) = (p + iq)/(p − iq), which has the modulus 1 whatever the errors of p and q.
    p = 1.0 + x * _five_terms(_PADE_EVEN, 1, x, square)
    q = rest * (0.5 + x * _five_terms(_PADE_ODD, 1, x, square))
    factor = (q + q) / (p * p + q * q)
    return complex(-factor * q, factor * p)
