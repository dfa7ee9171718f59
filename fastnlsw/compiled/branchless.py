"""Functions of one double with no branch and no call, so that loops over them become vector code.

They are good to a few roundings of the result, or of the argument where that is worse.
"""

import math
from types import FunctionType, ModuleType
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .elementary import SINE
from .jit import fusing

#: Adding this rounds a double to a whole number, which then stands in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
# ln 2 and π as a leading part of 32 bits, whose multiples are exact, and the rest.
_LN2_HEAD = 0.6931471803691238
_LN2_TAIL = 1.9082149292705877e-10
_PI_HEAD = 3.1415926534682512
_PI_TAIL = 1.2154201013012384e-10
#: (exp(r) − 1 − r)/r² as a series, good to 2e-17 for |r| ≤ ln(2)/2.
_EXPONENTIAL = tuple(1 / math.factorial(n + 2) for n in range(12))


@intrinsic
def _lowest_bits_as_exponent(_: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), ir.DoubleType())

    return types.float64(types.float64), lower


@fusing
def _nearest(x: float) -> float:
    return (x + _ROUNDER) - _ROUNDER


@fusing
def _within(x: float, bound: float) -> float:
    """Clip to ±bound, and keep NaN."""
    x = bound if x > bound else x
    return -bound if x < -bound else x


@fusing
def _series(c: Any, x: float) -> float:
    """Return Σ cₙxⁿ for an even number of terms, in two chains."""
    square = x * x
    even = c[-2]
    odd = c[-1]
    for n in range(len(c) - 4, -1, -2):
        even = even * square + c[n]
        odd = odd * square + c[n + 1]
    return even + x * odd


@fusing
def _exponential(x: float) -> tuple[float, float, float]:
    """Return p, a and b with exp(x) = (1 + p)·a·b. The two powers of 2 cannot overflow."""
    x = _within(x, 760.0)
    n = _nearest(x * (1 / math.log(2)))
    r = (x - n * _LN2_HEAD) - n * _LN2_TAIL
    half = _nearest(0.5 * n)
    a = _lowest_bits_as_exponent(half + (_ROUNDER + 1023))
    b = _lowest_bits_as_exponent((n - half) + (_ROUNDER + 1023))
    return r + (r * r) * _series(_EXPONENTIAL, r), a, b


@fusing
def exp(x: float) -> float:
    """Return eˣ."""
    p, a, b = _exponential(x)
    return (a + a * p) * b


@fusing
def cosh(x: float) -> float:
    """Return cosh x."""
    p, a, b = _exponential(abs(x))
    half = (a + a * p) * (0.5 * b)
    return half + 0.25 / half


@fusing
def tanh(x: float) -> float:
    """Return tanh x."""
    p, a, b = _exponential(_within(2 * x, 40.0))
    excess = (a * b) * p + (a * b - 1)
    return excess / (excess + 2) if x else x  # That keeps the sign of a zero.


@fusing
def _sine_past(x: float, half_turns: float, whole: float) -> float:
    """Return sin(x − half_turns·π), with the opposite sign if `whole` is odd."""
    r = _within((x - half_turns * _PI_HEAD) - half_turns * _PI_TAIL, 1.6) + 0 * x
    sign = 1 - 2 * abs(whole - 2 * _nearest(0.5 * whole))
    return sign * (r + (r * r * r) * _series(SINE, r * r))


@fusing
def sin(x: float) -> float:
    """Return sin x."""
    n = _nearest(_within(x * (1 / math.pi), 2.0**50))
    return _sine_past(x, n, n) if x else x  # That keeps the sign of a zero.


@fusing
def cos(x: float) -> float:
    """Return cos x."""
    n = _nearest(_within(x * (1 / math.pi) + 0.5, 2.0**50))
    return _sine_past(x, n - 0.5, n)


@fusing
def complex_exp(z: complex) -> complex:
    """Return eᶻ."""
    size = exp(z.real)
    return complex(size * cos(z.imag), size * sin(z.imag))


@fusing
def complex_quotient(a: complex, b: complex) -> complex:
    """Return a/b by Smith's method, which does not overflow early. At b = 0 it is NaN."""
    is_flat = abs(b.real) >= abs(b.imag)
    ratio = b.imag / b.real if is_flat else b.real / b.imag
    if is_flat:
        scale = 1 / (b.real + b.imag * ratio)
        return complex((a.real + a.imag * ratio) * scale, (a.imag - a.real * ratio) * scale)
    scale = 1 / (b.imag + b.real * ratio)
    return complex((a.real * ratio + a.imag) * scale, (a.imag * ratio - a.real) * scale)


def substituted(function: Any) -> FunctionType:
    """Return a copy of a function that finds these in place of their namesakes from `math`."""
    ours = {"exp": exp, "cosh": cosh, "tanh": tanh, "sin": sin, "cos": cos}
    module = ModuleType("math")
    vars(module).update(vars(math) | ours)
    swaps = {id(math): module} | {id(getattr(math, name)): own for name, own in ours.items()}
    scope = {name: swaps.get(id(value), value) for name, value in function.__globals__.items()}
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
